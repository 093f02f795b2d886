//! Writes and reads a batch: a sequence of any length, with a size limit for each element.

use serde::Serialize;

use super::buffer::Buffer;
use super::decode_compound::Elements;
use super::decoder::Decoder;
use super::depth::Level;
use super::encode_compound::SeqWriter;
use super::encoder::Encoder;
use super::error::WireResult;

pub(crate) struct RowWriter<'a> {
    rows: SeqWriter<'a, false>,
    row_limit: usize,
}

/// Returns the batch of the rows that `write` pushes.
#[inline(always)]
pub(crate) fn write_rows<E>(
    capacity: usize,
    row_limit: usize,
    write: impl FnOnce(&mut RowWriter) -> Result<(), E>,
) -> Result<Vec<u8>, E> {
    const FITS: &str = "a batch itself has no limit and no stated length";
    let mut encoder = Encoder::new(Buffer::new(Vec::with_capacity(capacity), usize::MAX));
    let rows = SeqWriter::begin(encoder.value(0, Level::TOP), None).expect(FITS);
    let mut writer = RowWriter { rows, row_limit: row_limit.min(usize::MAX / 2) };
    write(&mut writer)?;
    let at = writer.rows.finish().expect(FITS).at;
    Ok(encoder.finish(at).into_bytes())
}

impl RowWriter<'_> {
    #[inline(always)]
    pub(crate) fn push<T: Serialize>(&mut self, row: &T) -> WireResult<()> {
        self.rows.parts.next.encoder.buffer.end = self.bytes() + self.row_limit;
        self.rows.push(row)?;
        self.rows.parts.next.encoder.buffer.check_limit(self.bytes())
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> usize {
        self.rows.parts.next.at
    }
}

/// Begins to read what [`write_rows`] wrote.
pub(crate) fn read_rows<'a, 'de>(decoder: &'a mut Decoder<'de>) -> WireResult<Elements<'a, 'de>> {
    Elements::begin(decoder.value(Level::TOP)?)
}

//! The state of one encoding.

use serde::Serialize;

use super::buffer::Buffer;
use super::depth::{Level, StackBase};
use super::error::{MAX_DEPTH, WireResult};
use super::names::{NameGroup, NameWriter, TABLE_FOLLOWS};
use super::scalars::{self, Scalar};
use super::tag::Tag;

pub(super) struct Encoder<const SPILLS: bool> {
    pub(super) buffer: Buffer<SPILLS>,
    /// Where this encoding began in the output.
    start: usize,
    pub(super) names: NameWriter,
    /// Where to fill in the position of the table of names, once there is a name.
    table_position_at: Option<usize>,
    _base: StackBase,
}

impl<const SPILLS: bool> Encoder<SPILLS> {
    pub(super) fn new(buffer: Buffer<SPILLS>) -> Self {
        Encoder {
            start: buffer.start(),
            buffer,
            names: NameWriter::default(),
            table_position_at: None,
            _base: StackBase::mark(),
        }
    }

    /// Appends `value`, or nothing if it has an error.
    pub(super) fn whole_value(
        mut self,
        value: &(impl Serialize + ?Sized),
    ) -> (Buffer<SPILLS>, WireResult<()>) {
        let mut write = || {
            Level::TOP.check()?;
            let at = self.start;
            let at = value.serialize(self.value(at, Level::TOP).pack())?.at;
            self.buffer.check_limit(at).map(|()| at)
        };
        match write() {
            Ok(at) => (self.finish(at), Ok(())),
            Err(error) => {
                self.buffer.end_at(self.start);
                (self.buffer, Err(error))
            }
        }
    }

    pub(super) fn finish(mut self, at: usize) -> Buffer<SPILLS> {
        let bytes = self.buffer.end_at(at);
        if let Some(position) = self.table_position_at {
            self.names.write_table(bytes);
            self.buffer.fill_in(position, scalars::wide(at - self.start));
        }
        self.buffer
    }

    #[inline(always)]
    pub(super) fn value(&mut self, at: usize, level: Level) -> ValueWriter<'_, SPILLS> {
        ValueWriter { encoder: self, at, level, implied: Tag::ABSENT }
    }

    /// Writes `tag`, and room for a name's id.
    #[inline(always)]
    pub(super) fn begin_named(&mut self, at: usize, tag: Tag) -> WireResult<usize> {
        if self.table_position_at.is_some() {
            self.buffer.put(at, [tag.0, 0, 0])
        } else {
            self.begin_first_named(at, tag)
        }
    }

    #[cold]
    fn begin_first_named(&mut self, at: usize, tag: Tag) -> WireResult<usize> {
        let [low, high] = TABLE_FOLLOWS.to_le_bytes();
        let at = self.buffer.put(at, [tag.0, low, high])?;
        let at = self.buffer.put(at, scalars::wide(0))?;
        self.table_position_at = Some(at);
        self.buffer.put(at, [0, 0])
    }
}

/// Writes one value.
pub(super) struct ValueWriter<'a, const SPILLS: bool> {
    pub(super) encoder: &'a mut Encoder<SPILLS>,
    pub(super) at: usize,
    pub(super) level: Level,
    /// The tag of the run that this value is in.
    pub(super) implied: Tag,
}

/// The position after a value, and its tag if a run could leave that out.
pub(super) struct Written {
    pub(super) at: usize,
    pub(super) tag: Tag,
}

impl Written {
    #[inline(always)]
    pub(super) fn up_to(at: usize) -> Written {
        Written { at, tag: Tag::ABSENT }
    }
}

impl<'a, const SPILLS: bool> ValueWriter<'a, SPILLS> {
    #[inline(always)]
    pub(super) fn pack(self) -> PackedWriter<'a, SPILLS> {
        const { assert!(MAX_DEPTH <= 0xfff, "a level has 12 bits") };
        let ValueWriter { encoder, at, level, implied } = self;
        let bits = (at as u64) << 20 | u64::from(level.0 & 0xfff) << 8 | u64::from(implied.0);
        PackedWriter { encoder, bits }
    }

    #[inline(always)]
    pub(super) fn scalar(&mut self, tag: Tag, value: impl Scalar) -> WireResult<Written> {
        let at =
            self.encoder.buffer.scalar(self.at, (tag != self.implied).then_some(tag), value)?;
        Ok(Written { at, tag })
    }

    #[inline]
    pub(super) fn blob(mut self, tag: Tag, bytes: &[u8]) -> WireResult<Written> {
        let at = self.scalar(tag, bytes.len())?.at;
        Ok(Written { at: self.encoder.buffer.copy(at, bytes)?, tag })
    }

    /// Writes `tag`, and is ready for what follows it.
    #[inline(always)]
    pub(super) fn tag(self, tag: Tag) -> WireResult<ValueWriter<'a, SPILLS>> {
        let at = self.encoder.buffer.put(self.at, [tag.0])?;
        Ok(self.encoder.value(at, self.level))
    }

    /// Writes `tag` and a variant's name, and is ready for its content.
    #[inline(always)]
    pub(super) fn variant(
        self,
        tag: Tag,
        index: u32,
        name: &'static str,
    ) -> WireResult<ValueWriter<'a, SPILLS>> {
        let at = self.encoder.begin_named(self.at, tag)?;
        let id = self.encoder.names.id(name, NameGroup::variant(name, index))?;
        self.encoder.buffer.fill_in(at, id.to_le_bytes());
        Ok(self.encoder.value(at, self.level))
    }

    #[inline(always)]
    pub(super) fn nested<T: Serialize + ?Sized>(self, value: &T) -> WireResult<Written> {
        let written = value.serialize(self.encoder.value(self.at, self.level.deeper()?).pack())?;
        Ok(Written::up_to(written.at))
    }

    #[inline(always)]
    pub(super) fn end(self) -> Written {
        Written::up_to(self.at)
    }
}

/// A [`ValueWriter`] as it is handed to a `Serialize`. Two words travel in registers, and more do
/// not.
pub(super) struct PackedWriter<'a, const SPILLS: bool> {
    encoder: &'a mut Encoder<SPILLS>,
    /// From the lowest bit: the tag in 8 bits, the level in 12, and the position.
    bits: u64,
}

impl<'a, const SPILLS: bool> PackedWriter<'a, SPILLS> {
    #[inline(always)]
    pub(super) fn unpack(self) -> ValueWriter<'a, SPILLS> {
        let PackedWriter { encoder, bits } = self;
        let level = Level((bits >> 8) as u32 & 0xfff);
        ValueWriter { encoder, at: (bits >> 20) as usize, level, implied: Tag(bits as u8) }
    }
}

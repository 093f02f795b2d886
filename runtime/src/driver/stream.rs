//! Encodes a job's rows and decodes its results, on the caller's thread.

use std::any::TypeId;
use std::fmt::{self, Debug};
use std::iter::{Fuse, FusedIterator};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::scheduler::{BatchSize, EncodedRows, Scheduler};
use crate::error::Error;
use crate::shared::HandleSet;
use crate::sys::huge_pages;
use crate::udf::{SentValue, Site};
use crate::wire::{Decoder, WireError, check_rows, read_rows, write_rows};

/// A batch leaves after this long, so that slow input does not hold back the rows before it.
const LONGEST_FILL: Duration = Duration::from_millis(50);

/// The results of a job, in the order of its rows, from
/// [`Context::stream`](crate::Context::stream).
///
/// ```
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let ctx = Context::in_process()?;
///     #[udf]
///     let double = |x: u64| x * 2;
///     let endless = ctx.stream(&double, 0..)?;
///     assert_eq!(endless.take(3).collect::<Result<Vec<_>, _>>()?, [0, 2, 4]);
///     Ok(())
/// }
/// ```
///
/// It reads a few batches ahead. An error is its last item, and dropping it ends the job.
#[must_use = "a stream does nothing until it is read"]
pub struct Stream<'ctx, Rows, Out> {
    /// `None` once the job has ended.
    scheduler: Option<Scheduler<'ctx>>,
    rows: Fuse<Rows>,
    ready: std::vec::IntoIter<Out>,
    /// [`decode`], which needs a bound that the stream's public impls lack.
    decode: Decode<Out>,
}

type Decode<Out> = fn(&'static Site, &EncodedRows, &mut Vec<Out>) -> Result<(), Error>;

impl<'ctx, Rows: Iterator<Item: Serialize>, Out: DeserializeOwned> Stream<'ctx, Rows, Out> {
    pub(crate) fn new(scheduler: Scheduler<'ctx>, rows: Rows) -> Self
    where
        Out: 'static,
    {
        Stream {
            scheduler: Some(scheduler),
            rows: rows.fuse(),
            ready: Vec::new().into_iter(),
            decode,
        }
    }

    pub(crate) fn into_vec(mut self) -> Result<Vec<Out>, Error> {
        let mut results = Vec::new();
        // The hint may be absurd, as for an endless input that a time limit will end.
        let _ = results.try_reserve(self.rows.size_hint().0.min(1 << 26));
        huge_pages::ask_for(results.spare_capacity_mut());
        self.scheduler.iter_mut().for_each(Scheduler::keep_any_number_of_results);
        while self.append_next_batch(&mut results)? {}
        Ok(results)
    }

    /// Returns false at the end of the job.
    fn append_next_batch(&mut self, results: &mut Vec<Out>) -> Result<bool, Error> {
        let Some(mut scheduler) = self.scheduler.take() else {
            return Ok(false);
        };
        let Some(finished) = scheduler.next(&mut |size| encode(&mut self.rows, size))? else {
            return Ok(false);
        };
        (self.decode)(scheduler.job.site, &finished, results)?;
        self.scheduler = Some(scheduler);
        Ok(true)
    }
}

pub(super) fn exact_length(rows: &impl Iterator) -> Option<usize> {
    rows.size_hint().1.filter(|most| *most == rows.size_hint().0)
}

pub(super) fn encode(
    rows: &mut impl Iterator<Item: Serialize>,
    size: &BatchSize,
) -> Result<EncodedRows, Error> {
    let started = Instant::now();
    let (mut count, BatchSize { job, first_row, bytes: byte_limit, .. }) = (0, *size);
    let (bytes, handles) = HandleSet::collect(|| {
        write_rows(size.expected_bytes, job.row_limit, |writer| {
            // The clock is read each time the batch doubles.
            let (mut written, mut checkpoint) = (0, 1);
            for row in rows {
                writer.push(&row).map_err(|error| (error, written))?;
                written += 1;
                if written == checkpoint {
                    if written == size.rows || started.elapsed() > LONGEST_FILL {
                        break;
                    }
                    checkpoint = size.rows.min(written * 2);
                }
                if writer.bytes() >= byte_limit {
                    break;
                }
            }
            count = written;
            Ok(())
        })
    });
    let bytes = bytes.map_err(|(error, index): (WireError, usize)| {
        SentValue::Row(job.site, first_row + index).cannot_be_sent(&error, job.row_limit)
    })?;
    handles.check_context(job.context)?;
    Ok(EncodedRows { first_row, bytes, count, handles })
}

pub(super) fn decode<Out: DeserializeOwned + 'static>(
    site: &'static Site,
    batch: &EncodedRows,
    results: &mut Vec<Out>,
) -> Result<(), Error> {
    let before = results.len();
    let mut decode_all = || {
        let mut decoder = Decoder::new(&batch.bytes);
        let mut rows = read_rows(&mut decoder)?;
        if rows.remaining() != batch.count {
            return Err(WireError::malformed("a batch has more or fewer results than rows"));
        }
        results.reserve(batch.count);
        while rows.remaining() > 0 {
            results.push(rows.next_row()?);
        }
        let is_inexact = decoder.is_inexact;
        decoder.finish().map(|_| is_inexact)
    };
    let checked = match decode_all() {
        Ok(false) => Ok(()),
        Ok(true) => check_rows(&batch.bytes, TypeId::of::<Out>(), &mut |check| {
            results[before..].iter().for_each(|result| check(result))
        }),
        Err(error) => Err((results.len() - before, error)),
    };
    checked.map_err(|(index, error)| {
        SentValue::Result(site, batch.first_row + index).cannot_be_read(&error)
    })
}

impl<Rows: Iterator<Item: Serialize>, Out: DeserializeOwned> Iterator for Stream<'_, Rows, Out> {
    type Item = Result<Out, Error>;

    #[inline]
    fn next(&mut self) -> Option<Result<Out, Error>> {
        if self.ready.len() == 0 {
            let mut results = Vec::new();
            if let Err(error) = self.append_next_batch(&mut results) {
                return Some(Err(error));
            }
            self.ready = results.into_iter();
        }
        self.ready.next().map(Ok)
    }
}

impl<Rows: Iterator<Item: Serialize>, Out: DeserializeOwned> FusedIterator
    for Stream<'_, Rows, Out>
{
}

impl<Rows, Out> Debug for Stream<'_, Rows, Out> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Stream").finish_non_exhaustive()
    }
}

//! The loop over one batch of rows.

use std::any::TypeId;

use serde::Serialize;

use super::parameters::Receivable;
use super::sent_value::SentValue;
use super::site::Site;
#[cfg(feature = "_arrow")]
use crate::arrow::ColumnBatch;
use crate::error::Error;
use crate::wire::{Decoder, WireError, check_rows, enable_checks, read_rows, write_rows};

/// Rows in one of the forms in which engines deliver them.
pub(crate) enum Batch<'a> {
    Encoded(&'a [u8], &'a mut EncodedBatch),
    #[cfg(feature = "_arrow")]
    Columns(&'a mut ColumnBatch),
}

pub(crate) struct EncodedBatch {
    pub(crate) site: &'static Site,
    pub(crate) result_limit: usize,
    /// The index, in the whole job, of the row at work.
    pub(crate) row: usize,
    pub(crate) results: Result<Vec<u8>, Error>,
}

impl Batch<'_> {
    #[inline(always)]
    pub(crate) fn map<P: Receivable, Out: Serialize + 'static>(
        self,
        mut closure: impl for<'a> FnMut(P::Argument<'a>) -> Out,
    ) {
        match self {
            Batch::Encoded(rows, batch) => batch.map::<P, Out>(rows, &mut closure),
            #[cfg(feature = "_arrow")]
            Batch::Columns(batch) => {
                batch.map(std::any::type_name::<P::Owned>(), |slot| closure(P::lend(slot)));
            }
        }
    }
}

impl EncodedBatch {
    fn map<P: Receivable, Out: Serialize + 'static>(
        &mut self,
        rows: &[u8],
        mut closure: impl for<'a> FnMut(P::Argument<'a>) -> Out,
    ) {
        let (site, limit) = (self.site, self.result_limit);
        let unread = |error: WireError, row| SentValue::Row(site, row).cannot_be_read(&error);
        let unsent =
            |error: WireError, row| SentValue::Result(site, row).cannot_be_sent(&error, limit);
        enable_checks::<Out>();
        let (sent, first_row, mut decoder, mut check) = (rows, self.row, Decoder::new(rows), None);
        self.results = write_rows(rows.len(), limit, |results| {
            let mut rows = read_rows(&mut decoder).map_err(|error| unread(error, self.row))?;
            while rows.remaining() > 0 {
                let mut slot: P::Slot<'_> =
                    rows.next_row().map_err(|error| unread(error, self.row))?;
                if rows.is_inexact()
                    && let Err((index, error)) = check.get_or_insert_with(|| check_batch::<P>(sent))
                    && first_row + *index <= self.row
                {
                    return Err(SentValue::Row(site, first_row + *index).cannot_be_read(error));
                }
                results
                    .push(&closure(P::lend(&mut slot)))
                    .map_err(|error| unsent(error, self.row))?;
                self.row += 1;
            }
            Ok(())
        });
    }
}

/// Reads the whole batch once more, to find the first row that changes on the way.
#[cold]
fn check_batch<P: Receivable>(sent: &[u8]) -> Result<(), (usize, WireError)> {
    check_rows(sent, TypeId::of::<P::Owned>(), &mut |check| {
        // A row that cannot be read at all is reported when its turn comes.
        let mut decoder = Decoder::new(sent);
        let Ok(mut rows) = read_rows(&mut decoder) else { return };
        while rows.remaining() > 0
            && let Ok(slot) = rows.next_row()
        {
            check(&P::into_owned(slot));
        }
    })
}

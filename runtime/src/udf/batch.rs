//! The loop over one batch of rows.

use std::any::TypeId;
use std::fmt::Display;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::parameters::{ByValue, Parameter, Receivable};
use super::sent_value::SentValue;
use super::site::Site;
#[cfg(feature = "_arrow")]
use crate::arrow::ColumnBatch;
use crate::error::{Error, ErrorKind};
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

/// A batch UDF's closure, with its error as text.
pub(crate) type ManyRows<'a, In, Out> = &'a mut dyn FnMut(Vec<In>) -> Result<Vec<Out>, String>;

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

    /// Calls a batch UDF, for at most `size` rows at a time.
    pub(crate) fn map_many<In: DeserializeOwned + 'static, Out: Serialize + 'static>(
        self,
        size: usize,
        closure: ManyRows<In, Out>,
    ) {
        let size = size.max(1);
        match self {
            Batch::Encoded(rows, batch) => batch.map_many(rows, size, closure),
            #[cfg(feature = "_arrow")]
            Batch::Columns(batch) => {
                let site = batch.site.clone();
                batch.map_many(size, |rows| call_many(&site, rows, closure));
            }
        }
    }

    /// Folds rows. Encoded rows are a part of a job, and give one `Acc` for the driver to merge.
    /// Columns hold whole groups, and give an `Out` for each.
    #[cfg_attr(not(feature = "_arrow"), expect(unused_variables))]
    pub(crate) fn fold<In: DeserializeOwned + 'static, Acc: Serialize + 'static, Out: Serialize>(
        self,
        zero: impl Fn() -> Result<Acc, Error>,
        add: impl Fn(Acc, In) -> Acc,
        finish: impl Fn(Acc) -> Out,
    ) {
        match self {
            Batch::Encoded(rows, batch) => batch.fold(rows, zero, add),
            #[cfg(feature = "_arrow")]
            Batch::Columns(batch) => batch.fold(zero, add, finish),
        }
    }
}

/// Calls a batch UDF once, and checks that each row has a result.
pub(crate) fn call_many<In, Out>(
    site: &dyn Display,
    rows: Vec<In>,
    closure: ManyRows<In, Out>,
) -> Result<Vec<Out>, Error> {
    let count = rows.len();
    let results = closure(rows).map_err(|text| {
        Error::new(ErrorKind::Failed, format!("{site} returned an error: {text}"))
    })?;
    if results.len() != count {
        let message = format!("{site} returned {} results for {count} rows", results.len());
        return Err(Error::new(ErrorKind::Usage, message).with_help(
            "a batch UDF returns one result for each row, in order; for a row that has none, use `None`",
        ));
    }
    Ok(results)
}

impl EncodedBatch {
    fn map<P: Receivable, Out: Serialize + 'static>(
        &mut self,
        rows: &[u8],
        mut closure: impl for<'a> FnMut(P::Argument<'a>) -> Out,
    ) {
        let (site, limit) = (self.site, self.result_limit);
        enable_checks::<Out>();
        self.results = write_rows(rows.len(), limit, |results| {
            read_each::<P>(site, rows, &mut self.row, |mut slot, row| {
                let result = closure(P::lend(&mut slot));
                results.push(&result).map_err(|error| unsent(site, row, limit, &error))
            })
        });
    }

    fn map_many<In: DeserializeOwned + 'static, Out: Serialize + 'static>(
        &mut self,
        sent: &[u8],
        size: usize,
        closure: ManyRows<In, Out>,
    ) {
        let (site, limit) = (self.site, self.result_limit);
        enable_checks::<Out>();
        self.results = write_rows(sent.len(), limit, |results| {
            let mut rows = Vec::new();
            read_each::<ByValue<In>>(site, sent, &mut { self.row }, |slot, _| {
                rows.push(ByValue::into_owned(slot));
                Ok(())
            })?;
            let mut rows = rows.into_iter();
            while rows.len() > 0 {
                for result in call_many(site, rows.by_ref().take(size).collect(), closure)? {
                    results.push(&result).map_err(|error| unsent(site, self.row, limit, &error))?;
                    self.row += 1;
                }
            }
            Ok(())
        });
    }

    fn fold<In: DeserializeOwned + 'static, Acc: Serialize + 'static>(
        &mut self,
        rows: &[u8],
        zero: impl Fn() -> Result<Acc, Error>,
        add: impl Fn(Acc, In) -> Acc,
    ) {
        let (site, limit) = (self.site, self.result_limit);
        enable_checks::<Acc>();
        self.results = write_rows(0, limit, |results| {
            let mut sum = Some(zero()?);
            read_each::<ByValue<In>>(site, rows, &mut self.row, |slot, _| {
                sum = sum.take().map(|sum| add(sum, ByValue::into_owned(slot)));
                Ok(())
            })?;
            let pushed = sum.iter().try_for_each(|sum| results.push(sum));
            pushed.map_err(|error| unsent(site, self.row.saturating_sub(1), limit, &error))
        });
    }
}

/// Passes each row to `visit`, with its index in the job. `row` counts from the first one's.
#[inline(always)]
fn read_each<P: Receivable>(
    site: &'static Site,
    sent: &[u8],
    row: &mut usize,
    mut visit: impl FnMut(P::Slot<'_>, usize) -> Result<(), Error>,
) -> Result<(), Error> {
    let unread = |error: &WireError, row| SentValue::Row(site, row).cannot_be_read(error);
    let (first_row, mut decoder, mut check) = (*row, Decoder::new(sent), None);
    let mut rows = read_rows(&mut decoder).map_err(|error| unread(&error, *row))?;
    while rows.remaining() > 0 {
        let slot: P::Slot<'_> = rows.next_row().map_err(|error| unread(&error, *row))?;
        if rows.is_inexact()
            && let Err((index, error)) = check.get_or_insert_with(|| check_batch::<P>(sent))
            && first_row + *index <= *row
        {
            return Err(unread(error, first_row + *index));
        }
        visit(slot, *row)?;
        *row += 1;
    }
    Ok(())
}

#[cold]
fn unsent(site: &'static Site, row: usize, limit: usize, error: &WireError) -> Error {
    SentValue::Result(site, row).cannot_be_sent(error, limit)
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

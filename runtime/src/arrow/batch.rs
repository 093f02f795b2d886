//! The loop over one batch of columns.

use std::any::type_name;
use std::ops::Range;

use arrow::array::{ArrayRef, RecordBatch};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::column_type::ColumnType;
use super::input::Column;
use super::mismatch::ReadError;
use super::numbers;
use super::plain::{self, PlainColumn};
use super::read::{Cell, Row};
use super::write::ColumnWriter;
use crate::error::Error;

/// A UDF's arguments as columns, and the column of results that it fills.
pub(crate) struct ColumnBatch {
    /// The UDF's name in an error message.
    pub(crate) site: String,
    columns: Vec<Column>,
    rows: usize,
    /// For an aggregate, the rows of each group.
    groups: Vec<Range<usize>>,
    results: ColumnWriter,
    outcome: Result<(), Error>,
}

impl ColumnBatch {
    /// `names` has the names of the columns, where the driver knew them.
    pub(crate) fn new(
        site: &str,
        input: &RecordBatch,
        names: &[Option<String>],
        output: &ColumnType,
    ) -> Result<Self, Error> {
        let columns = input.columns().iter().enumerate().map(|(index, array)| {
            let label = match names.get(index) {
                Some(Some(name)) => format!("the column `{name}`"),
                _ => format!("argument {}", index + 1),
            };
            Column::argument(array, &label)
        });
        let (columns, results) = (columns.collect(), ColumnWriter::new(site, output)?);
        Ok(ColumnBatch {
            site: site.to_owned(),
            columns,
            rows: input.num_rows(),
            groups: Vec::new(),
            results,
            outcome: Ok(()),
        })
    }

    /// Makes this an aggregate's input, which has one result for each of these ranges of rows.
    #[allow(dead_code, reason = "only some engines pass whole groups")]
    pub(crate) fn in_groups(self, groups: Vec<Range<usize>>) -> Self {
        ColumnBatch { groups, ..self }
    }

    /// Calls `function` for each row. `input` is the name of the UDF's `In`.
    pub(crate) fn map<'de, In: Deserialize<'de>, Out: Serialize + 'static>(
        &'de mut self,
        input: &'static str,
        mut function: impl FnMut(&mut In) -> Out,
    ) {
        let ColumnBatch { site, columns, rows, results, outcome, .. } = self;
        let columns: &'de [Column] = columns;
        if numbers::is_number::<Out>() {
            let (mut values, mut null_rows) = (Vec::with_capacity(*rows), Vec::new());
            let plain: Vec<_> = columns.iter().map(PlainColumn::new).collect();
            // A loop of its own, which the code for all other rows does not slow down.
            while values.len() < *rows
                && let Some(mut row) = plain::read(&plain, values.len())
            {
                values.push(function(&mut row));
            }
            for index in values.len()..*rows {
                match read_row(site, columns, input, index) {
                    Ok(Some(mut row)) => values.push(function(&mut row)),
                    Ok(None) => null_rows.push(index),
                    Err(error) => return *outcome = Err(error),
                }
            }
            return *outcome = results.set_numbers(&mut values, &null_rows);
        }
        *outcome = (0..*rows).try_for_each(|index| match read_row(site, columns, input, index)? {
            Some(mut row) => results.push(&function(&mut row)),
            None => results.push(&None::<()>),
        });
    }

    /// Calls `function` for at most `size` rows at a time. It gives a result for each.
    pub(crate) fn map_many<In: DeserializeOwned, Out: Serialize>(
        &mut self,
        size: usize,
        mut function: impl FnMut(Vec<In>) -> Result<Vec<Out>, Error>,
    ) {
        let ColumnBatch { site, columns, rows, results, outcome, .. } = self;
        *outcome = (0..*rows).step_by(size).try_for_each(|start| {
            let read = |index| read_row(site, columns, type_name::<In>(), index);
            let rows = (start..*rows).take(size).map(read).collect::<Result<Vec<_>, _>>()?;
            let is_null: Vec<bool> = rows.iter().map(Option::is_none).collect();
            let rows: Vec<In> = rows.into_iter().flatten().collect();
            let mut outputs =
                if rows.is_empty() { Vec::new() } else { function(rows)? }.into_iter();
            is_null.into_iter().try_for_each(|is_null| match is_null {
                true => results.push(&None::<()>),
                false => outputs.next().iter().try_for_each(|output| results.push(output)),
            })
        });
    }

    /// Folds the rows of each group. As in SQL, a null is skipped.
    pub(crate) fn fold<In: DeserializeOwned, Acc, Out: Serialize>(
        &mut self,
        zero: impl Fn() -> Result<Acc, Error>,
        add: impl Fn(Acc, In) -> Acc,
        finish: impl Fn(Acc) -> Out,
    ) {
        let ColumnBatch { site, columns, groups, results, outcome, .. } = self;
        *outcome = groups.iter().try_for_each(|group| {
            let last = group.clone().try_fold(zero()?, |sum, index| {
                let row = read_row(site, columns, type_name::<In>(), index)?;
                Ok::<_, Error>(row.into_iter().fold(sum, &add))
            })?;
            results.push(&finish(last))
        });
    }

    /// Gives `None` for a row with a null that `In` cannot take.
    #[inline]
    pub(crate) fn read<In: DeserializeOwned>(&self, index: usize) -> Result<Option<In>, Error> {
        read_row(&self.site, &self.columns, type_name::<In>(), index)
    }

    pub(crate) fn push(&mut self, result: &impl Serialize) -> Result<(), Error> {
        self.results.push(result)
    }

    /// The results, as one array at least, or as several of about `size` bytes.
    pub(crate) fn finish(self, size: usize) -> Result<Vec<ArrayRef>, Error> {
        self.outcome.and_then(|()| self.results.finish(size))
    }
}

/// Gives `None` for a null argument whose parameter is no `Option`.
#[inline(always)]
fn read_row<'de, In: Deserialize<'de>>(
    site: &str,
    columns: &'de [Column],
    input: &'static str,
    index: usize,
) -> Result<Option<In>, Error> {
    let row = match columns {
        [column] => In::deserialize(Cell { column, index }),
        columns => In::deserialize(Row { columns, index }),
    };
    match row {
        Ok(row) => Ok(Some(row)),
        Err(ReadError::NullArgument) => Ok(None),
        Err(ReadError::Mismatch(mismatch)) => Err(mismatch.into_error(site, columns, input)),
    }
}

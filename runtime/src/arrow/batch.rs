//! The loop over one batch of columns.

use arrow::array::{ArrayRef, RecordBatch};
use serde::{Deserialize, Serialize};

use super::column_type::ColumnType;
use super::input::Column;
use super::mismatch::ReadError;
use super::read::{Cell, Row};
use super::write::ColumnWriter;
use crate::error::Error;

/// A UDF's arguments as columns, and the column of results that it fills.
pub(crate) struct ColumnBatch {
    /// The UDF's name in an error message.
    site: String,
    columns: Vec<Column>,
    rows: usize,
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
            results,
            outcome: Ok(()),
        })
    }

    /// Calls `function` for each row. `input` is the name of the UDF's `In`.
    pub(crate) fn map<'de, In: Deserialize<'de>, Out: Serialize>(
        &'de mut self,
        input: &'static str,
        mut function: impl FnMut(&mut In) -> Out,
    ) {
        let ColumnBatch { site, columns, rows, results, outcome } = self;
        let columns: &'de [Column] = columns;
        *outcome = (0..*rows).try_for_each(|index| {
            let row = match columns {
                [column] => In::deserialize(Cell { column, index }),
                columns => In::deserialize(Row { columns, index }),
            };
            match row {
                Ok(mut row) => results.push(&function(&mut row)),
                Err(ReadError::NullArgument) => results.push(&None::<()>),
                Err(ReadError::Mismatch(mismatch)) => {
                    Err(mismatch.into_error(site, columns, input))
                }
            }
        });
    }

    /// The results, in pieces that Arrow's 32-bit offsets and an engine's buffers can hold.
    pub(crate) fn finish(self) -> Result<Vec<ArrayRef>, Error> {
        self.outcome.and_then(|()| self.results.finish(64 << 20))
    }
}

//! Builds the column of results, exactly or not at all.

use std::any::Any;
use std::fmt::Display;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, PrimitiveArray, StructArray, UInt64Array,
    new_empty_array,
};
use arrow::buffer::NullBuffer;
use arrow::compute::{CastOptions, cast, cast_with_options, take};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Field, TimestampMicrosecondType,
};
use chrono::{DateTime, NaiveDateTime, Utc};
use serde::Serialize;
use serde_arrow::ArrayBuilder;

use super::column_type::{ColumnType, PRECISION, SCALE, sql_name};
use super::numbers;
use super::unwrap::{PushError, Unwrapper};
use crate::error::{Error, ErrorKind};

pub(super) struct ColumnWriter {
    site: String,
    column_type: ColumnType,
    builder: ArrayBuilder,
    may_skip: bool,
    /// The whole column, if it did not need the builder.
    numbers: Option<ArrayRef>,
}

type AnyError = Box<dyn std::error::Error>;

impl ColumnWriter {
    pub(super) fn new(site: &str, column_type: &ColumnType) -> Result<Self, Error> {
        let builder =
            ArrayBuilder::from_arrow(&[column_type.staged("result").with_nullable(true).into()]);
        let builder = builder.map_err(|cause| does_not_fit(site, column_type, cause))?;
        let may_skip = column_type.contains(|part| matches!(part, ColumnType::MaySkip(_)));
        Ok(ColumnWriter {
            may_skip,
            site: site.to_owned(),
            column_type: column_type.clone(),
            builder,
            numbers: None,
        })
    }

    #[inline]
    pub(super) fn push(&mut self, result: &impl Serialize) -> Result<(), Error> {
        if self.may_skip
            && let Some(misfit) = self.column_type.misfit(result)
        {
            return Err(does_not_fit(&self.site, &self.column_type, misfit));
        }
        Unwrapper(&mut self.builder).push(result).map_err(|error| match error {
            PushError::Returned(text) => {
                Error::new(ErrorKind::Failed, format!("{} returned an error: {text}", self.site))
            }
            cause => does_not_fit(&self.site, &self.column_type, cause),
        })
    }

    /// Takes all the results at once, as a `Vec` of a type that [`numbers::is_number`].
    pub(super) fn set_numbers(
        &mut self,
        values: &mut dyn Any,
        null_rows: &[usize],
    ) -> Result<(), Error> {
        let (staged, exact) =
            (self.column_type.staged(""), CastOptions { safe: false, ..CastOptions::default() });
        let column = numbers::column(values, null_rows)
            .and_then(|column| cast_with_options(&column, staged.data_type(), &exact));
        self.numbers =
            Some(column.map_err(|cause| does_not_fit(&self.site, &self.column_type, cause))?);
        Ok(())
    }

    /// Returns the results as one array at least, or as several of about `size` bytes.
    pub(super) fn finish(self, size: usize) -> Result<Vec<ArrayRef>, Error> {
        let finish = || -> Result<_, AnyError> {
            let pieces = match self.numbers {
                Some(numbers) => split(numbers, size)?,
                None => split(self.builder.into_arrow()?.remove(0), size)?,
            };
            pieces.iter().map(|piece| finished(piece, &self.column_type, None)).collect()
        };
        finish().map_err(|cause| does_not_fit(&self.site, &self.column_type, cause))
    }
}

impl ColumnType {
    /// The type of the arrays that a [`ColumnWriter`] gives.
    pub(crate) fn data_type(&self) -> DataType {
        let empty = new_empty_array(self.staged("").data_type());
        finished(&empty, self, None).unwrap_or(empty).data_type().clone()
    }
}

#[cold]
fn does_not_fit(site: &str, column_type: &ColumnType, cause: impl Display) -> Error {
    let sql_type = sql_name(&column_type.data_type());
    let message = format!("a result of {site} does not fit {sql_type} without loss: {cause}");
    Error::new(ErrorKind::WrongType, message)
        .with_help("change such results in the UDF, as by rounding, or return a `String`")
}

/// Copies runs of rows, since a slice of a list would keep all of its elements.
fn split(array: ArrayRef, size: usize) -> Result<Vec<ArrayRef>, AnyError> {
    let count = array.get_buffer_memory_size().div_ceil(size);
    if count <= 1 || array.len() <= 1 {
        return Ok(vec![array]);
    }
    let (rows, mut pieces) = (array.len().div_ceil(count), Vec::new());
    for start in (0..array.len()).step_by(rows) {
        let indices = UInt64Array::from_iter_values((start as u64..array.len() as u64).take(rows));
        pieces.extend(split(take(&array, &indices, None)?, size)?);
    }
    Ok(pieces)
}

/// Turns a staged array into the type that the engine was told. `hidden` has the nulls of the
/// structs around it, under which the builder wrote only placeholders.
fn finished(
    array: &ArrayRef,
    column_type: &ColumnType,
    hidden: Option<&NullBuffer>,
) -> Result<ArrayRef, AnyError> {
    let nulls = NullBuffer::union(array.nulls(), hidden);
    let field = |name, array: &ArrayRef| Field::new(name, array.data_type().clone(), true);
    Ok(match column_type {
        ColumnType::Optional(inner) | ColumnType::MaySkip(inner) => finished(array, inner, hidden)?,
        ColumnType::Timestamp => {
            let read = |text: &str| microseconds(text.parse()?);
            Arc::new(parsed::<TimestampMicrosecondType>(array, nulls, read)?.with_timezone("UTC"))
        }
        ColumnType::LocalTimestamp => {
            let read = |text: &str| microseconds(text.parse::<NaiveDateTime>()?.and_utc());
            Arc::new(parsed::<TimestampMicrosecondType>(array, nulls, read)?)
        }
        ColumnType::Decimal => {
            let read = |text: &str| Ok(unscaled(text).ok_or_else(|| format!("it is {text}"))?);
            let decimals = parsed::<Decimal128Type>(array, nulls, read)?;
            Arc::new(decimals.with_precision_and_scale(PRECISION, SCALE)?)
        }
        ColumnType::List(element) => {
            let list = array.as_list::<i32>();
            let elements = finished(list.values(), element, None)?;
            let field = field("element", &elements).into();
            Arc::new(ListArray::try_new(field, list.offsets().clone(), elements, nulls)?)
        }
        ColumnType::Map(key, value) => {
            let map = array.as_map();
            let (keys, values) =
                (finished(map.keys(), key, None)?, finished(map.values(), value, None)?);
            let fields = vec![field("key", &keys).with_nullable(false), field("value", &values)];
            let entries = StructArray::try_new(fields.into(), vec![keys, values], None)?;
            let field = Field::new("entries", entries.data_type().clone(), false).into();
            Arc::new(MapArray::try_new(field, map.offsets().clone(), entries, nulls, false)?)
        }
        ColumnType::Struct(types) => {
            let (mut fields, mut arrays) = (Vec::new(), Vec::new());
            for ((name, column_type), part) in types.iter().zip(array.as_struct().columns()) {
                let part = finished(part, column_type, nulls.as_ref())?;
                fields.push(field(name, &part));
                arrays.push(part);
            }
            Arc::new(StructArray::try_new_with_length(fields.into(), arrays, nulls, array.len())?)
        }
        ColumnType::Text => cast(array, &DataType::Utf8)?,
        ColumnType::Binary => cast(array, &DataType::Binary)?,
        _ => Arc::clone(array),
    })
}

fn parsed<T: ArrowPrimitiveType>(
    texts: &ArrayRef,
    nulls: Option<NullBuffer>,
    read: impl Fn(&str) -> Result<T::Native, AnyError>,
) -> Result<PrimitiveArray<T>, AnyError> {
    let texts = texts.as_string::<i64>();
    let is_present = |index| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(index));
    let value = |index| is_present(index).then(|| read(texts.value(index))).transpose();
    (0..texts.len()).map(value).collect()
}

fn microseconds(time: DateTime<Utc>) -> Result<i64, AnyError> {
    let micros = time.timestamp_micros();
    match DateTime::from_timestamp_micros(micros) == Some(time) {
        true => Ok(micros),
        false => Err(format!("a timestamp counts whole microseconds, and it is {time:?}").into()),
    }
}

/// The number in units of the last decimal place, if it is a whole number of those and fits.
fn unscaled(text: &str) -> Option<i128> {
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = format!("{whole}{fraction}");
    let significant = digits.trim_end_matches('0');
    if matches!(significant, "" | "-") {
        return Some(0);
    }
    let zeros = (digits.len() - significant.len()) as i64;
    let shift = i64::from(exponent.parse::<i32>().ok()?) + zeros - fraction.len() as i64;
    let factor = 10_i128.checked_pow((shift + i64::from(SCALE)).try_into().ok()?)?;
    let value = significant.parse::<i128>().ok()?.checked_mul(factor)?;
    (value.unsigned_abs() < 10_u128.pow(PRECISION.into())).then_some(value)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    fn written<T: Serialize + for<'de> Deserialize<'de>>(
        rows: &[T],
        size: usize,
    ) -> Result<Vec<ArrayRef>, Error> {
        let mut writer = ColumnWriter::new("it", &ColumnType::of::<T>("it", &"it")?)?;
        rows.iter().try_for_each(|row| writer.push(row))?;
        writer.finish(size)
    }

    #[test]
    fn large_results_come_in_pieces_that_add_up_to_the_whole() {
        let row = |index: usize| {
            (!index.is_multiple_of(7))
                .then(|| (vec!["x".repeat(index % 300); 3], vec![index as u8; 50]))
        };
        let rows: Vec<_> = (0..2000).map(row).collect();
        let (whole, pieces) =
            (written(&rows, usize::MAX).unwrap(), written(&rows, 50_000).unwrap());
        assert!(whole.len() == 1 && pieces.len() > 10);
        let pieces: Vec<&dyn Array> = pieces.iter().map(|piece| &**piece).collect();
        assert_eq!(&arrow::compute::concat(&pieces).unwrap(), &whole[0]);
        assert_eq!(written::<String>(&[], 1).unwrap()[0].data_type(), &DataType::Utf8);
    }

    #[test]
    fn a_skipped_field_of_a_tuple_does_not_shift_the_next() {
        #[derive(Serialize, Deserialize)]
        struct Range(#[serde(skip_serializing_if = "Option::is_none")] Option<u32>, Option<u32>);
        assert!(written(&[Range(Some(1), None)], usize::MAX).is_ok());
        #[derive(Serialize, Deserialize)]
        struct Pair(#[serde(skip_serializing_if = "Option::is_none")] Option<u32>, u32);
        assert!(written(&[Pair(None, 7)], usize::MAX).is_err());
        assert!(written(&[Range(None, Some(7))], usize::MAX).is_err());
        assert!(written(&[vec![Range(Some(1), None), Range(None, Some(7))]], usize::MAX).is_err());
    }
}

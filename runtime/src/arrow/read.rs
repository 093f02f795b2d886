//! Reads arguments from columns, lending strings and bytes, and refusing any loss.
//!
//! serde_arrow's reader would narrow a DOUBLE to `f32` without a word, and cannot tell a null
//! argument from a failure.

use std::any::type_name;
use std::fmt::Display;
use std::ops::Range;
use std::str::FromStr;

use arrow::buffer::OffsetBuffer;
use arrow::datatypes::TimeUnit;
use arrow::temporal_conversions as time;
use chrono::NaiveDateTime;
use serde::de::value::{BorrowedStrDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{Deserializer, Error as _, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;

use super::column_type::ColumnType;
use super::input::{Column, Values};
use super::known;
use super::mismatch::{ReadError, ReadResult};
use crate::wire::forward_requests;

/// One value of one column.
#[derive(Clone, Copy)]
pub(super) struct Cell<'de> {
    pub(super) column: &'de Column,
    pub(super) index: usize,
}

/// The arguments of a UDF that has several.
pub(super) struct Row<'de> {
    pub(super) columns: &'de [Column],
    pub(super) index: usize,
}

impl<'de> Cell<'de> {
    #[inline]
    fn is_null(self) -> bool {
        self.column.nulls.as_ref().is_some_and(|nulls| nulls.is_null(self.index))
    }

    /// Runs `read` on a value that is not null, and names the column and `T` if it fails.
    #[inline]
    fn present<T>(self, read: impl FnOnce() -> ReadResult<T>) -> ReadResult<T> {
        let value = match (self.is_null(), self.column.is_argument) {
            (false, _) => read(),
            (true, true) => return Err(ReadError::NullArgument),
            (true, false) => {
                Err(ReadError::custom("it holds a null, which only an `Option` can take"))
            }
        };
        value.map_err(|error| error.at_column(self.column, type_name::<T>()))
    }

    /// Runs `check` unless the column is already known to suit `T`.
    #[inline]
    fn check_once<T>(self, check: impl FnOnce() -> ReadResult<()>) -> ReadResult<()> {
        if !std::ptr::eq(self.column.checked_type.get(), type_name::<T>()) {
            check()?;
            self.column.checked_type.set(type_name::<T>());
        }
        Ok(())
    }

    /// Offers the value as what it is. serde's own visitors check the range of an integer.
    #[inline]
    fn visit<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        let index = self.index;
        match &self.column.values {
            Values::Boolean(values) => visitor.visit_bool(values.value(index)),
            Values::Byte(values) => visitor.visit_i64(values[index].into()),
            Values::Short(values) => visitor.visit_i64(values[index].into()),
            Values::Integer(values) => visitor.visit_i64(values[index].into()),
            Values::Long(values) => visitor.visit_i64(values[index]),
            Values::UnsignedLong(values) => visitor.visit_u64(values[index]),
            Values::Float(values) => visitor.visit_f32(values[index]),
            Values::Double(values) => visitor.visit_f64(values[index]),
            Values::Text(values) => visitor.visit_borrowed_str(values.value(index)),
            Values::LargeText(values) => visitor.visit_borrowed_str(values.value(index)),
            Values::TextView(values) => visitor.visit_borrowed_str(values.value(index)),
            Values::Binary(values) => visitor.visit_borrowed_bytes(values.value(index)),
            Values::LargeBinary(values) => visitor.visit_borrowed_bytes(values.value(index)),
            Values::BinaryView(values) => visitor.visit_borrowed_bytes(values.value(index)),
            Values::List(offsets, column) => {
                let elements = self.span(offsets).map(|index| Cell { column, index });
                SeqDeserializer::new(elements).deserialize_any(visitor)
            }
            Values::Map(offsets, columns) => {
                let [keys, values] = &**columns;
                let entry = |index| (Cell { column: keys, index }, Cell { column: values, index });
                MapDeserializer::new(self.span(offsets).map(entry)).deserialize_any(visitor)
            }
            Values::Struct(fields) => {
                let fields = fields.iter().map(|(name, column)| (&**name, Cell { column, index }));
                MapDeserializer::new(fields).deserialize_any(visitor)
            }
            _ => visitor.visit_str(&self.to_text(type_name::<V::Value>())?),
        }
    }

    fn span(self, offsets: &OffsetBuffer<i32>) -> Range<usize> {
        offsets[self.index] as usize..offsets[self.index + 1] as usize
    }

    /// A date, a timestamp or a decimal, in the form in which serde carries those.
    fn to_text(self, reader: &str) -> ReadResult<String> {
        let index = self.index;
        let text = match &self.column.values {
            Values::Date(days) => {
                time::date32_to_datetime(days[index]).map(|at| at.date().to_string())
            }
            Values::Timestamp(values, unit) => {
                date_and_time(values[index], *unit).map(|at| format!("{at:?}Z"))
            }
            Values::LocalTimestamp(values, unit) => {
                date_and_time(values[index], *unit).map(|at| format!("{at:?}"))
            }
            Values::Decimal(values) => {
                let text = values.value_as_string(index);
                let is_exact = !known::would_round(reader, &text);
                return if is_exact { Ok(text) } else { Err(inexact(text)) };
            }
            _ => return Err(ReadError::types_differ()),
        };
        text.ok_or_else(|| ReadError::custom("its year is out of range"))
    }

    /// A date's parser may accept a timestamp and drop the time, so the kinds must agree.
    fn check_known(self, reader: &str) -> ReadResult<()> {
        use Values::{Byte, Integer, Long, Short, UnsignedLong};
        match (known::find(reader).map(|(column_type, _)| column_type), &self.column.values) {
            (None | Some(ColumnType::Text), _)
            | (Some(ColumnType::Date), Values::Date(_))
            | (Some(ColumnType::Timestamp), Values::Timestamp(..))
            | (Some(ColumnType::LocalTimestamp), Values::LocalTimestamp(..))
            | (Some(ColumnType::Decimal), Values::Decimal(_))
            | (
                Some(ColumnType::Decimal),
                Byte(_) | Short(_) | Integer(_) | Long(_) | UnsignedLong(_),
            ) => Ok(()),
            _ => Err(ReadError::types_differ()),
        }
    }

    #[inline]
    fn text(self) -> Option<&'de str> {
        match &self.column.values {
            Values::Text(values) => Some(values.value(self.index)),
            Values::LargeText(values) => Some(values.value(self.index)),
            Values::TextView(values) => Some(values.value(self.index)),
            _ => None,
        }
    }

    fn binary(self) -> Option<&'de [u8]> {
        match &self.column.values {
            Values::Binary(values) => Some(values.value(self.index)),
            Values::LargeBinary(values) => Some(values.value(self.index)),
            Values::BinaryView(values) => Some(values.value(self.index)),
            _ => None,
        }
    }

    #[inline]
    fn decimal(self) -> Option<String> {
        let Values::Decimal(values) = &self.column.values else { return None };
        Some(values.value_as_string(self.index))
    }

    #[inline]
    fn to_float(self) -> ReadResult<f32> {
        if let Some(text) = self.decimal() {
            return from_decimal(&text);
        }
        let double = self.to_double()?;
        let is_exact = f64::from(double as f32) == double || double.is_nan();
        if is_exact { Ok(double as f32) } else { Err(inexact(double)) }
    }

    /// serde's visitors round any number to a float, so this checks that it is one already.
    #[inline]
    fn to_double(self) -> ReadResult<f64> {
        let index = self.index;
        match &self.column.values {
            Values::Double(values) => Ok(values[index]),
            Values::Float(values) => Ok(values[index].into()),
            Values::Byte(values) => Ok(values[index].into()),
            Values::Short(values) => Ok(values[index].into()),
            Values::Integer(values) => Ok(values[index].into()),
            Values::Long(values) => exact_double(values[index].into()),
            Values::UnsignedLong(values) => exact_double(values[index].into()),
            Values::Decimal(values) => from_decimal(&values.value_as_string(index)),
            _ => Err(ReadError::types_differ()),
        }
    }
}

fn exact_double(integer: i128) -> ReadResult<f64> {
    let double = integer as f64;
    if double as i128 == integer { Ok(double) } else { Err(inexact(integer)) }
}

fn date_and_time(value: i64, unit: TimeUnit) -> Option<NaiveDateTime> {
    match unit {
        TimeUnit::Second => time::timestamp_s_to_datetime(value),
        TimeUnit::Millisecond => time::timestamp_ms_to_datetime(value),
        TimeUnit::Microsecond => time::timestamp_us_to_datetime(value),
        TimeUnit::Nanosecond => time::timestamp_ns_to_datetime(value),
    }
}

/// In SQL, `0.1` is a decimal. Nothing is lost if the number prints as that decimal again.
fn from_decimal<N: FromStr + Display>(text: &str) -> ReadResult<N> {
    let short = match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.'),
        false => text,
    };
    let number = short.parse().ok().filter(|number: &N| number.to_string() == short);
    number.ok_or_else(|| inexact(text))
}

#[cold]
fn inexact(value: impl Display) -> ReadError {
    ReadError::custom(format_args!("it holds {value}"))
}

/// serde ignores a field that it does not know, and makes a missing `Option` a `None`. Together
/// they are a misspelling, which would lose the field.
fn check_fields(found: &[(String, Column)], wanted: &[&str]) -> ReadResult<()> {
    let extra = found.iter().find(|(name, _)| !wanted.contains(&&**name));
    let missing = wanted.iter().find(|wanted| found.iter().all(|(name, _)| name != *wanted));
    extra.zip(missing).map_or(Ok(()), |((extra, _), missing)| {
        Err(ReadError::custom(format_args!("it has the field `{extra}`, and no `{missing}`")))
    })
}

macro_rules! unconverted {
    ($($method:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
            self.present(|| self.visit(visitor))
        }
    )*};
}

macro_rules! integers {
    ($($method:ident $visit:ident)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
            self.present(|| match self.decimal() {
                Some(text) => visitor.$visit(from_decimal(&text)?),
                None => self.visit(visitor),
            })
        }
    )*};
}

impl<'de> Deserializer<'de> for Cell<'de> {
    type Error = ReadError;

    unconverted! {
        deserialize_bool deserialize_char deserialize_map deserialize_identifier
    }

    integers! {
        deserialize_i8 visit_i8 deserialize_i16 visit_i16 deserialize_i32 visit_i32
        deserialize_u8 visit_u8 deserialize_u16 visit_u16 deserialize_u32 visit_u32
        deserialize_i64 visit_i64 deserialize_i128 visit_i128
        deserialize_u64 visit_u64 deserialize_u128 visit_u128
    }

    forward_requests! {
        deserialize_string() => deserialize_str();
        deserialize_byte_buf() => deserialize_bytes();
        deserialize_unit_struct(_: &str) => deserialize_unit();
        deserialize_tuple_struct(_: &str, length: usize) => deserialize_tuple(length);
    }

    /// Whatever asks what comes next, such as `serde_json::Value`, may take a nested null.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        if self.is_null() && !self.column.is_argument {
            return visitor
                .visit_unit()
                .or_else(|_: ReadError| self.present(|| Err(ReadError::types_differ())));
        }
        self.deserialize_str(visitor)
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        self.present(|| {
            self.check_once::<V::Value>(|| self.check_known(type_name::<V::Value>()))?;
            self.visit(visitor)
        })
    }

    #[inline]
    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        self.present(|| visitor.visit_f32(self.to_float()?))
    }

    #[inline]
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        self.present(|| visitor.visit_f64(self.to_double()?))
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        if self.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        if self.is_null() { visitor.visit_unit() } else { self.present(|| self.visit(visitor)) }
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> ReadResult<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        self.present(|| match self.binary() {
            Some(bytes) => SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor),
            None => self.visit(visitor),
        })
    }

    #[inline]
    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        self.present(|| match self.text() {
            Some(text) => visitor.visit_borrowed_bytes(text.as_bytes()),
            None => self.visit(visitor),
        })
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> ReadResult<V::Value> {
        let Values::Struct(fields) = &self.column.values else {
            return self.deserialize_seq(visitor);
        };
        let fields = fields.iter().map(|(_, column)| Cell { column, index: self.index });
        self.present(|| SeqDeserializer::new(fields).deserialize_any(visitor))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        wanted: &'static [&'static str],
        visitor: V,
    ) -> ReadResult<V::Value> {
        self.present(|| {
            let Values::Struct(found) = &self.column.values else {
                return Err(ReadError::types_differ());
            };
            self.check_once::<V::Value>(|| check_fields(found, wanted))?;
            self.visit(visitor)
        })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> ReadResult<V::Value> {
        self.present(|| {
            let variant = self.text().ok_or_else(ReadError::types_differ)?;
            visitor.visit_enum(BorrowedStrDeserializer::new(variant))
        })
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> ReadResult<V::Value> {
        visitor.visit_unit()
    }
}

impl<'de> IntoDeserializer<'de, ReadError> for Cell<'de> {
    type Deserializer = Self;

    #[inline]
    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Row<'de> {
    type Error = ReadError;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> ReadResult<V::Value> {
        let count = self.columns.len();
        Err(ReadError::custom(format_args!("it does not have {count} parameters")))
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> ReadResult<V::Value> {
        if length != self.columns.len() {
            return self.deserialize_any(visitor);
        }
        let cells = self.columns.iter().map(|column| Cell { column, index: self.index });
        visitor.visit_seq(SeqDeserializer::new(cells))
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option
        unit unit_struct newtype_struct seq tuple_struct map struct enum identifier ignored_any
    }
}

//! Reads a row of numbers that need no conversion, in so few instructions that the loop over the
//! rows is about as fast as a hand-written one. Any other row is left to `read`.

use std::cell::Cell;
use std::fmt::{self, Display};

use serde::de::{Deserialize, DeserializeSeed, Deserializer, SeqAccess, Visitor};
use serde::forward_to_deserialize_any;

use super::input::{Column, Values};

/// Only the slice of the column's own type has values, and none if the column has a null. So one
/// check of an index also checks the type and the nulls.
#[derive(Clone, Copy, Default)]
pub(super) struct PlainColumn<'a> {
    integers: &'a [i32],
    longs: &'a [i64],
    doubles: &'a [f64],
}

impl<'a> PlainColumn<'a> {
    pub(super) fn new(column: &'a Column) -> PlainColumn<'a> {
        let none = PlainColumn::default();
        match &column.values {
            _ if column.nulls.as_ref().is_some_and(|nulls| nulls.null_count() > 0) => none,
            Values::Integer(integers) => PlainColumn { integers, ..none },
            Values::Long(longs) => PlainColumn { longs, ..none },
            Values::Double(doubles) => PlainColumn { doubles, ..none },
            _ => none,
        }
    }
}

#[inline(always)]
pub(super) fn read<'de, In: Deserialize<'de>>(columns: &[PlainColumn], index: usize) -> Option<In> {
    // A type may swallow an error and give a default, so the refusal is noted beside it.
    let was_refused = Cell::new(false);
    let row = Plain { columns, index, was_refused: &was_refused };
    In::deserialize(row).ok().filter(|_| !was_refused.get())
}

/// One value or, as a tuple, several.
#[derive(Clone, Copy)]
struct Plain<'a> {
    columns: &'a [PlainColumn<'a>],
    index: usize,
    was_refused: &'a Cell<bool>,
}

macro_rules! numbers {
    ($($method:ident $visit:ident $slice:ident)*) => {$(
        #[inline(always)]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, NotPlain> {
            match self.columns {
                [column] if self.index < column.$slice.len() => {
                    visitor.$visit(column.$slice[self.index].into())
                }
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Plain<'_> {
    type Error = NotPlain;

    #[inline(always)]
    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, NotPlain> {
        self.was_refused.set(true);
        Err(NotPlain)
    }

    numbers! {
        deserialize_i32 visit_i64 integers
        deserialize_i64 visit_i64 longs
        deserialize_f64 visit_f64 doubles
    }

    #[inline(always)]
    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, NotPlain> {
        if length > 1 && length == self.columns.len() {
            visitor.visit_seq(self)
        } else {
            self.deserialize_any(visitor)
        }
    }

    forward_to_deserialize_any! {
        bool i8 i16 i128 u8 u16 u32 u64 u128 f32 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> SeqAccess<'de> for Plain<'_> {
    type Error = NotPlain;

    #[inline(always)]
    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, NotPlain> {
        let Some(columns) = self.columns.split_off(..1) else { return Ok(None) };
        seed.deserialize(Plain { columns, ..*self }).map(Some)
    }
}

#[derive(Debug)]
struct NotPlain;

impl serde::de::Error for NotPlain {
    fn custom<T: Display>(_: T) -> NotPlain {
        NotPlain
    }
}

impl Display for NotPlain {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("the row is not of plain numbers")
    }
}

impl std::error::Error for NotPlain {}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, Float64Array, Int64Array};

    use super::*;

    fn first_row<In: for<'de> Deserialize<'de>>(arrays: &[&ArrayRef]) -> Option<In> {
        let columns: Vec<_> = arrays.iter().map(|array| Column::argument(array, "it")).collect();
        read(&columns.iter().map(PlainColumn::new).collect::<Vec<_>>(), 0)
    }

    #[test]
    fn only_a_row_of_exactly_the_columns_types_is_read() {
        struct OrZero(#[expect(dead_code)] f64);
        impl<'de> Deserialize<'de> for OrZero {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<OrZero, D::Error> {
                Ok(OrZero(f64::deserialize(deserializer).unwrap_or_default()))
            }
        }
        let long: ArrayRef = Arc::new(Int64Array::from(vec![7]));
        let double: ArrayRef = Arc::new(Float64Array::from(vec![0.5]));
        let null: ArrayRef = Arc::new(Int64Array::from(vec![None]));

        assert_eq!(first_row(&[&long]), Some(7_i64));
        assert_eq!(first_row(&[&long, &double]), Some((7_i64, 0.5)));
        assert_eq!(first_row::<(f64, f64)>(&[&long, &double]), None);
        assert_eq!(first_row::<i64>(&[&long, &long]), None);
        assert_eq!(first_row::<i64>(&[&null]), None);
        assert!(first_row::<OrZero>(&[&long]).is_none());
    }
}

//! An input column, taken apart once for each batch, so that reading a value is a match and an
//! index.

use std::cell::Cell;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Decimal128Array, LargeBinaryArray, LargeStringArray,
    StringArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Float32Type, Float64Type, Int8Type, Int16Type,
    Int32Type, Int64Type, TimeUnit, TimestampMicrosecondType,
};

pub(super) struct Column {
    pub(super) values: Values,
    pub(super) nulls: Option<NullBuffer>,
    pub(super) data_type: DataType,
    /// Its name in an error message.
    pub(super) label: String,
    pub(super) is_argument: bool,
    /// The Rust type that was last found to suit it, which spares that check on each row.
    pub(super) checked_type: Cell<&'static str>,
}

pub(super) enum Values {
    Boolean(BooleanBuffer),
    Byte(ScalarBuffer<i8>),
    Short(ScalarBuffer<i16>),
    Integer(ScalarBuffer<i32>),
    Long(ScalarBuffer<i64>),
    Float(ScalarBuffer<f32>),
    Double(ScalarBuffer<f64>),
    Text(StringArray),
    LargeText(LargeStringArray),
    Binary(BinaryArray),
    LargeBinary(LargeBinaryArray),
    /// Days since 1970.
    Date(ScalarBuffer<i32>),
    /// Microseconds since 1970 in UTC, whatever the session's time zone.
    Timestamp(ScalarBuffer<i64>),
    LocalTimestamp(ScalarBuffer<i64>),
    Decimal(Decimal128Array),
    List(OffsetBuffer<i32>, Box<Column>),
    Map(OffsetBuffer<i32>, Box<[Column; 2]>),
    Struct(Vec<(String, Column)>),
    /// Only its nulls can be read.
    Other,
}

impl Column {
    pub(super) fn argument(array: &ArrayRef, label: &str) -> Column {
        Column { is_argument: true, ..Column::new(array, label.to_owned()) }
    }

    fn new(array: &ArrayRef, label: String) -> Column {
        let part = |array, name: &str| Column::new(array, format!("{name} of {label}"));
        let values = match array.data_type() {
            DataType::Boolean => Values::Boolean(array.as_boolean().values().clone()),
            DataType::Int8 => Values::Byte(numbers::<Int8Type>(array)),
            DataType::Int16 => Values::Short(numbers::<Int16Type>(array)),
            DataType::Int32 => Values::Integer(numbers::<Int32Type>(array)),
            DataType::Int64 => Values::Long(numbers::<Int64Type>(array)),
            DataType::Float32 => Values::Float(numbers::<Float32Type>(array)),
            DataType::Float64 => Values::Double(numbers::<Float64Type>(array)),
            DataType::Utf8 => Values::Text(array.as_string().clone()),
            DataType::LargeUtf8 => Values::LargeText(array.as_string().clone()),
            DataType::Binary => Values::Binary(array.as_binary().clone()),
            DataType::LargeBinary => Values::LargeBinary(array.as_binary().clone()),
            DataType::Date32 => Values::Date(numbers::<Date32Type>(array)),
            DataType::Timestamp(TimeUnit::Microsecond, Some(_)) => {
                Values::Timestamp(numbers::<TimestampMicrosecondType>(array))
            }
            DataType::Timestamp(TimeUnit::Microsecond, None) => {
                Values::LocalTimestamp(numbers::<TimestampMicrosecondType>(array))
            }
            DataType::Decimal128(..) => Values::Decimal(array.as_primitive().clone()),
            DataType::List(_) => {
                let list = array.as_list::<i32>();
                Values::List(list.offsets().clone(), Box::new(part(list.values(), "an element")))
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let entries = [part(map.keys(), "a key"), part(map.values(), "a value")];
                Values::Map(map.offsets().clone(), Box::new(entries))
            }
            DataType::Struct(fields) => {
                let names = fields.iter().map(|field| field.name());
                let fields = names.zip(array.as_struct().columns()).map(|(name, array)| {
                    (name.clone(), part(array, &format!("the field `{name}`")))
                });
                Values::Struct(fields.collect())
            }
            _ => Values::Other,
        };
        let (nulls, data_type) = (array.logical_nulls(), array.data_type().clone());
        Column { values, nulls, data_type, label, is_argument: false, checked_type: Cell::new("") }
    }
}

fn numbers<T: ArrowPrimitiveType>(array: &ArrayRef) -> ScalarBuffer<T::Native> {
    array.as_primitive::<T>().values().clone()
}

//! An input column, taken apart once for each batch, so that reading a value is a match and an
//! index.

use std::cell::Cell;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BinaryViewArray, Decimal128Array, LargeBinaryArray,
    LargeStringArray, StringArray, StringViewArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::compute::{CastOptions, cast_with_options, take};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Float32Type, Float64Type, Int8Type, Int16Type,
    Int32Type, Int64Type, TimeUnit, UInt64Type,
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
    UnsignedLong(ScalarBuffer<u64>),
    Float(ScalarBuffer<f32>),
    Double(ScalarBuffer<f64>),
    Text(StringArray),
    LargeText(LargeStringArray),
    TextView(StringViewArray),
    Binary(BinaryArray),
    LargeBinary(LargeBinaryArray),
    BinaryView(BinaryViewArray),
    /// Days since 1970.
    Date(ScalarBuffer<i32>),
    /// Units since 1970 in UTC, whatever the column's time zone.
    Timestamp(ScalarBuffer<i64>, TimeUnit),
    LocalTimestamp(ScalarBuffer<i64>, TimeUnit),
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
        if let Some(plainer) = in_plainer_layout(array) {
            return Column { data_type: array.data_type().clone(), ..Column::new(&plainer, label) };
        }
        let part = |array, name: &str| Column::new(array, format!("{name} of {label}"));
        let values = match array.data_type() {
            DataType::Boolean => Values::Boolean(array.as_boolean().values().clone()),
            DataType::Int8 => Values::Byte(numbers::<Int8Type>(array)),
            DataType::Int16 => Values::Short(numbers::<Int16Type>(array)),
            DataType::Int32 => Values::Integer(numbers::<Int32Type>(array)),
            DataType::Int64 => Values::Long(numbers::<Int64Type>(array)),
            DataType::UInt64 => Values::UnsignedLong(numbers::<UInt64Type>(array)),
            DataType::Float32 => Values::Float(numbers::<Float32Type>(array)),
            DataType::Float64 => Values::Double(numbers::<Float64Type>(array)),
            DataType::Utf8 => Values::Text(array.as_string().clone()),
            DataType::LargeUtf8 => Values::LargeText(array.as_string().clone()),
            DataType::Utf8View => Values::TextView(array.as_string_view().clone()),
            DataType::Binary => Values::Binary(array.as_binary().clone()),
            DataType::LargeBinary => Values::LargeBinary(array.as_binary().clone()),
            DataType::BinaryView => Values::BinaryView(array.as_binary_view().clone()),
            DataType::Date32 => Values::Date(numbers::<Date32Type>(array)),
            DataType::Timestamp(unit, zone) => match (cast(array, &DataType::Int64), zone) {
                (Some(it), Some(_)) => Values::Timestamp(numbers::<Int64Type>(&it), *unit),
                (Some(it), None) => Values::LocalTimestamp(numbers::<Int64Type>(&it), *unit),
                (None, _) => Values::Other,
            },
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

/// The same values in a layout that [`Values`] has, if theirs is another and nothing is lost.
fn in_plainer_layout(array: &ArrayRef) -> Option<ArrayRef> {
    let plainer = match array.data_type() {
        DataType::UInt8 | DataType::UInt16 | DataType::UInt32 => DataType::Int64,
        DataType::Float16 => DataType::Float32,
        DataType::FixedSizeBinary(_) => DataType::LargeBinary,
        DataType::Time32(_) | DataType::Time64(_) => DataType::Utf8,
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal256(_, scale) => DataType::Decimal128(38, *scale),
        DataType::LargeList(element)
        | DataType::FixedSizeList(element, _)
        | DataType::ListView(element)
        | DataType::LargeListView(element) => DataType::List(element.clone()),
        DataType::RunEndEncoded(_, values) => values.data_type().clone(),
        DataType::Date64 => {
            let days = cast(array, &DataType::Date32)?;
            return (*cast(&days, &DataType::Date64)? == **array).then_some(days);
        }
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            // With views, a string is not copied for each row that has it.
            let values = dictionary.values();
            let views = match values.data_type() {
                DataType::Utf8 | DataType::LargeUtf8 => cast(values, &DataType::Utf8View),
                DataType::Binary | DataType::LargeBinary => cast(values, &DataType::BinaryView),
                _ => None,
            };
            return take(views.as_ref().unwrap_or(values), dictionary.keys(), None).ok();
        }
        _ => return None,
    };
    cast(array, &plainer)
}

/// Arrow's usual cast would make a null of a value that does not fit.
fn cast(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() }).ok()
}

fn numbers<T: ArrowPrimitiveType>(array: &ArrayRef) -> ScalarBuffer<T::Native> {
    array.as_primitive::<T>().values().clone()
}

//! Spark's names for the types of columns.

use spark_connect::{DataType, StructField};

use crate::arrow::{ColumnType, PRECISION, SCALE};

pub(super) fn spark_type(column_type: &ColumnType) -> DataType {
    let boxed = |column_type: &ColumnType| Box::new(spark_type(column_type));
    match column_type {
        ColumnType::Unknown | ColumnType::Null => DataType::Null,
        ColumnType::Boolean => DataType::Boolean,
        ColumnType::Byte => DataType::Byte,
        ColumnType::UnsignedByte | ColumnType::Short => DataType::Short,
        ColumnType::UnsignedShort | ColumnType::Integer => DataType::Integer,
        ColumnType::UnsignedInteger | ColumnType::UnsignedLong | ColumnType::Long => DataType::Long,
        ColumnType::Float => DataType::Float,
        ColumnType::Double => DataType::Double,
        // Naming even the default collation would make it another type than STRING.
        ColumnType::Text => DataType::String { collation: String::new() },
        ColumnType::Binary => DataType::Binary,
        ColumnType::Date => DataType::Date,
        ColumnType::Timestamp => DataType::Timestamp,
        ColumnType::LocalTimestamp => DataType::TimestampNtz,
        ColumnType::Decimal => {
            DataType::Decimal { precision: PRECISION.into(), scale: SCALE.into() }
        }
        ColumnType::Optional(inner) | ColumnType::MaySkip(inner) => spark_type(inner),
        ColumnType::List(element) => {
            DataType::Array { element_type: boxed(element), contains_null: true }
        }
        ColumnType::Map(key, value) => DataType::Map {
            key_type: boxed(key),
            value_type: boxed(value),
            value_contains_null: true,
        },
        ColumnType::Struct(fields) => {
            struct_of(fields.iter().map(|(name, column_type)| (&**name, spark_type(column_type))))
        }
    }
}

/// Spark has no unsigned integers, so a result is written as the next wider signed one, if any.
pub(super) fn signed(column_type: ColumnType) -> ColumnType {
    let boxed = |inner: Box<ColumnType>| Box::new(signed(*inner));
    match column_type {
        ColumnType::UnsignedByte => ColumnType::Short,
        ColumnType::UnsignedShort => ColumnType::Integer,
        ColumnType::UnsignedInteger | ColumnType::UnsignedLong => ColumnType::Long,
        ColumnType::Optional(inner) => ColumnType::Optional(boxed(inner)),
        ColumnType::MaySkip(inner) => ColumnType::MaySkip(boxed(inner)),
        ColumnType::List(element) => ColumnType::List(boxed(element)),
        ColumnType::Map(key, value) => ColumnType::Map(boxed(key), boxed(value)),
        ColumnType::Struct(fields) => {
            ColumnType::Struct(fields.into_iter().map(|(name, it)| (name, signed(it))).collect())
        }
        other => other,
    }
}

pub(super) fn struct_of<'a>(fields: impl IntoIterator<Item = (&'a str, DataType)>) -> DataType {
    let field = |(name, data_type): (&str, _)| StructField {
        name: name.to_owned(),
        data_type,
        nullable: true,
        metadata: Default::default(),
    };
    DataType::Struct { fields: fields.into_iter().map(field).collect() }
}

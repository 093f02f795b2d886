//! The type of a UDF's results, and how Arrow and SQL spell it.

use arrow::datatypes::{DataType as Arrow, Field};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A Rust decimal's type states no scale. These are what the JVM's engines give a `BigDecimal`.
pub(crate) const PRECISION: u8 = 38;
pub(crate) const SCALE: i8 = 18;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum ColumnType {
    /// Only while a type is traced.
    Unknown,
    Null,
    Boolean,
    Byte,
    Short,
    Integer,
    Long,
    /// A list of these is `Binary`.
    UnsignedByte,
    UnsignedShort,
    UnsignedInteger,
    UnsignedLong,
    Float,
    Double,
    Text,
    Binary,
    Date,
    Timestamp,
    LocalTimestamp,
    Decimal,
    Optional(Box<ColumnType>),
    List(Box<ColumnType>),
    Map(Box<ColumnType>, Box<ColumnType>),
    Struct(Vec<(String, ColumnType)>),
    /// A tuple struct. If serde skips one of its fields, the others move up and the last seems
    /// null.
    MaySkip(Box<ColumnType>),
}

impl ColumnType {
    /// The field that serde_arrow fills.
    ///
    /// It would round timestamps and decimals, so those are text until the batch is finished. A
    /// field is nullable only if it must be, so one that `Serialize` leaves out is an error.
    /// Offsets have 64 bits, since the strings of one batch may pass 2 GiB.
    pub(super) fn staged(&self, name: &str) -> Field {
        let data_type = match self {
            ColumnType::Unknown | ColumnType::Null => return Field::new(name, Arrow::Null, true),
            ColumnType::Optional(inner) => return inner.staged(name).with_nullable(true),
            ColumnType::MaySkip(inner) => return inner.staged(name),
            ColumnType::Boolean => Arrow::Boolean,
            ColumnType::Byte => Arrow::Int8,
            ColumnType::Short => Arrow::Int16,
            ColumnType::Integer => Arrow::Int32,
            ColumnType::Long => Arrow::Int64,
            ColumnType::UnsignedByte => Arrow::UInt8,
            ColumnType::UnsignedShort => Arrow::UInt16,
            ColumnType::UnsignedInteger => Arrow::UInt32,
            ColumnType::UnsignedLong => Arrow::UInt64,
            ColumnType::Float => Arrow::Float32,
            ColumnType::Double => Arrow::Float64,
            ColumnType::Text
            | ColumnType::Timestamp
            | ColumnType::LocalTimestamp
            | ColumnType::Decimal => Arrow::LargeUtf8,
            ColumnType::Binary => Arrow::LargeBinary,
            ColumnType::Date => Arrow::Date32,
            ColumnType::List(element) => Arrow::List(element.staged("element").into()),
            ColumnType::Map(key, value) => {
                let (key, value) = (key.staged("key").with_nullable(false), value.staged("value"));
                return Field::new_map(name, "entries", key, value, false, false);
            }
            ColumnType::Struct(fields) => Arrow::Struct(
                fields.iter().map(|(name, column_type)| column_type.staged(name)).collect(),
            ),
        };
        Field::new(name, data_type, false)
    }

    /// Whether this type or one inside it passes `test`.
    pub(super) fn contains(&self, test: fn(&ColumnType) -> bool) -> bool {
        test(self)
            || match self {
                ColumnType::Optional(inner)
                | ColumnType::MaySkip(inner)
                | ColumnType::List(inner) => inner.contains(test),
                ColumnType::Map(key, value) => key.contains(test) || value.contains(test),
                ColumnType::Struct(fields) => fields.iter().any(|(_, field)| field.contains(test)),
                _ => false,
            }
    }

    /// Says how `result` writes other fields than this type has. serde_arrow would drop or shift
    /// them.
    pub(super) fn misfit(&self, result: &impl Serialize) -> Option<String> {
        let mut value = &serde_json::to_value(result).ok()?;
        while let Some(unwrapped) = value.get("Ok") {
            value = unwrapped;
        }
        value.get("Err").map_or_else(|| self.misfit_in(value), |_| None)
    }

    fn misfit_in(&self, value: &Value) -> Option<String> {
        match (value, self) {
            (_, ColumnType::Optional(inner) | ColumnType::MaySkip(inner)) => inner.misfit_in(value),
            (Value::Array(items), ColumnType::List(element)) => {
                items.iter().find_map(|item| element.misfit_in(item))
            }
            (Value::Array(items), ColumnType::Struct(fields)) if items.len() != fields.len() => {
                Some(format!("a tuple writes {} of its {} fields", items.len(), fields.len()))
            }
            (Value::Array(items), ColumnType::Struct(fields)) => {
                items.iter().zip(fields).find_map(|(item, (_, field))| field.misfit_in(item))
            }
            (Value::Object(entries), ColumnType::Map(_, values)) => {
                entries.values().find_map(|value| values.misfit_in(value))
            }
            (Value::Object(written), ColumnType::Struct(fields)) => {
                written.iter().find_map(|(name, value)| {
                    match fields.iter().find(|(known, _)| known == name) {
                        Some((_, field)) => field.misfit_in(value),
                        None => {
                            Some(format!("it writes the field `{name}`, and reads none so named"))
                        }
                    }
                })
            }
            _ => None,
        }
    }
}

/// SQL's name for the type of a column.
pub(super) fn sql_name(data_type: &Arrow) -> String {
    let name = |field: &Field| sql_name(field.data_type());
    match data_type {
        Arrow::Null => "VOID".into(),
        Arrow::Boolean => "BOOLEAN".into(),
        Arrow::Int8 => "TINYINT".into(),
        Arrow::Int16 => "SMALLINT".into(),
        Arrow::Int32 => "INT".into(),
        Arrow::Int64 => "BIGINT".into(),
        Arrow::UInt8 => "TINYINT UNSIGNED".into(),
        Arrow::UInt16 => "SMALLINT UNSIGNED".into(),
        Arrow::UInt32 => "INT UNSIGNED".into(),
        Arrow::UInt64 => "BIGINT UNSIGNED".into(),
        Arrow::Float32 => "FLOAT".into(),
        Arrow::Float64 => "DOUBLE".into(),
        Arrow::Utf8 | Arrow::LargeUtf8 | Arrow::Utf8View => "STRING".into(),
        Arrow::Binary | Arrow::LargeBinary | Arrow::BinaryView => "BINARY".into(),
        Arrow::Date32 | Arrow::Date64 => "DATE".into(),
        Arrow::Timestamp(_, Some(_)) => "TIMESTAMP".into(),
        Arrow::Timestamp(_, None) => "TIMESTAMP_NTZ".into(),
        Arrow::Time32(_) | Arrow::Time64(_) => "TIME".into(),
        Arrow::Duration(_) | Arrow::Interval(_) => "INTERVAL".into(),
        Arrow::Decimal128(precision, scale) => format!("DECIMAL({precision},{scale})"),
        Arrow::Dictionary(_, values) => sql_name(values),
        Arrow::List(element) | Arrow::LargeList(element) => format!("ARRAY<{}>", name(element)),
        Arrow::Map(entries, _) => match entries.data_type() {
            Arrow::Struct(pair) if pair.len() == 2 => {
                format!("MAP<{}, {}>", name(&pair[0]), name(&pair[1]))
            }
            _ => "MAP".into(),
        },
        Arrow::Struct(fields) => {
            let fields = fields.iter().map(|field| format!("{}: {}", field.name(), name(field)));
            format!("STRUCT<{}>", fields.collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

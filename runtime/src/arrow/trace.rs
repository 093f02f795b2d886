//! Derives a [`ColumnType`] from a type, by noting what its `Deserialize` asks for.
//!
//! serde_arrow has such a tracer, but it fails on dates and decimals, and makes `Result` a union.

use std::any::type_name;
use std::fmt::Display;
use std::slice::IterMut;

use serde::Serialize;
use serde::de::value::{Error as TraceError, StrDeserializer};
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, EnumAccess, Error as _, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

use super::column_type::ColumnType;
use super::known;
use super::mismatch::without_paths;
use crate::error::{Error, ErrorKind};
use crate::wire::forward_requests;

type Traced<T> = Result<T, TraceError>;

/// Only a type that contains itself nests deeper.
const DEEPEST: usize = 24;

impl ColumnType {
    /// `engine` and `site` name the engine and the UDF in an error.
    pub(crate) fn of<Out: Serialize + DeserializeOwned>(
        engine: &str,
        site: &dyn Display,
    ) -> Result<ColumnType, Error> {
        let mut column_type = ColumnType::Unknown;
        let sample = Out::deserialize(Tracer {
            column_type: &mut column_type,
            depth: 0,
            is_outermost: true,
        });
        let cause = match (!column_type.contains(|part| *part == ColumnType::Unknown), sample) {
            (true, Ok(sample)) => match column_type.misfit(&sample) {
                Some(misfit) => misfit,
                None => return Ok(column_type),
            },
            // A type may refuse the sample, once it has asked for all its parts.
            (true, Err(_)) => return Ok(column_type),
            (false, Ok(_)) => "a field has an alias, or is never read".to_owned(),
            (false, Err(error)) => error.to_string(),
        };
        let out = without_paths(type_name::<Out>());
        let message = format!("{engine} has no type for `{out}`, which {site} returns: {cause}");
        Err(Error::new(ErrorKind::WrongType, message).with_help(
            "return a plainer type, such as a struct of `Option`s or a JSON string, \
             or use `Context::map`, which takes any",
        ))
    }
}

struct Tracer<'a> {
    column_type: &'a mut ColumnType,
    depth: usize,
    /// Only `Option`, `Result` and newtypes are around it.
    is_outermost: bool,
}

impl Tracer<'_> {
    /// Traces `count` parts, and notes the column type that `assemble` makes of them even on
    /// failure.
    fn parts<T>(
        self,
        count: usize,
        visit: impl FnOnce(Parts) -> Traced<T>,
        assemble: impl FnOnce(Vec<ColumnType>) -> ColumnType,
    ) -> Traced<T> {
        let Tracer { column_type, depth, .. } = self.inside()?;
        let mut types = vec![ColumnType::Unknown; count];
        let value = visit(Parts { types: types.iter_mut(), depth });
        *column_type = assemble(types);
        value
    }

    /// The tracer for what a wrapper holds, which has the wrapper's column type.
    fn inside(self) -> Traced<Self> {
        match self.depth {
            DEEPEST => Err(TraceError::custom("it contains itself, or nests too deeply")),
            depth => Ok(Tracer { depth: depth + 1, ..self }),
        }
    }
}

fn list(mut parts: Vec<ColumnType>) -> ColumnType {
    parts.truncate(1);
    match parts.pop().unwrap_or(ColumnType::Unknown) {
        ColumnType::UnsignedByte => ColumnType::Binary,
        element => ColumnType::List(Box::new(element)),
    }
}

macro_rules! scalars {
    ($($method:ident: $column_type:ident, $visit:ident($($sample:expr)?);)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Traced<V::Value> {
            *self.column_type = ColumnType::$column_type;
            visitor.$visit($($sample)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Tracer<'_> {
    type Error = TraceError;

    scalars! {
        deserialize_unit: Null, visit_unit();
        deserialize_bool: Boolean, visit_bool(true);
        deserialize_i8: Byte, visit_i8(1);
        deserialize_i16: Short, visit_i16(1);
        deserialize_i32: Integer, visit_i32(1);
        deserialize_i64: Long, visit_i64(1);
        deserialize_u8: UnsignedByte, visit_u8(1);
        deserialize_u16: UnsignedShort, visit_u16(1);
        deserialize_u32: UnsignedInteger, visit_u32(1);
        deserialize_u64: UnsignedLong, visit_u64(1);
        deserialize_f32: Float, visit_f32(1.0);
        deserialize_f64: Double, visit_f64(1.0);
        deserialize_char: Text, visit_char('1');
        deserialize_bytes: Binary, visit_bytes(b"1");
        deserialize_byte_buf: Binary, visit_bytes(b"1");
    }

    forward_requests! {
        deserialize_string() => deserialize_str();
        deserialize_unit_struct(_: &str) => deserialize_unit();
    }

    serde::forward_to_deserialize_any! { identifier ignored_any }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Traced<V::Value> {
        match known::find(type_name::<V::Value>()) {
            Some(_) => self.deserialize_str(visitor),
            None => Err(TraceError::custom("its form depends on its value")),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Traced<V::Value> {
        let (column_type, sample) =
            known::find(type_name::<V::Value>()).unwrap_or((&ColumnType::Text, "1"));
        *self.column_type = column_type.clone();
        visitor.visit_str(sample)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Traced<V::Value> {
        let mut inner = ColumnType::Unknown;
        let value = visitor.visit_some(Tracer { column_type: &mut inner, ..self }.inside()?);
        *self.column_type = ColumnType::Optional(Box::new(inner));
        value
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Traced<V::Value> {
        visitor.visit_newtype_struct(self.inside()?)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Traced<V::Value> {
        self.parts(1, |parts| visitor.visit_seq(parts), list)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Traced<V::Value> {
        // To serde an array is a tuple. The fields of a real one get Scala's names.
        let is_array = type_name::<V::Value>().starts_with('[');
        let names = (1..).map(|position| format!("_{position}"));
        let assemble = |parts| {
            if is_array { list(parts) } else { ColumnType::Struct(names.zip(parts).collect()) }
        };
        self.parts(length, |parts| visitor.visit_seq(parts), assemble)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        length: usize,
        visitor: V,
    ) -> Traced<V::Value> {
        let mut inner = ColumnType::Unknown;
        let value = Tracer { column_type: &mut inner, ..self }.deserialize_tuple(length, visitor);
        // The builder itself misses a last field that cannot be null.
        let may_skip = matches!(&inner, ColumnType::Struct(fields) if fields.last().is_some_and(|(_, last)| last.staged("").is_nullable()));
        *self.column_type = if may_skip { ColumnType::MaySkip(Box::new(inner)) } else { inner };
        value
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Traced<V::Value> {
        let assemble = |parts| match <[ColumnType; 2]>::try_from(parts) {
            Ok([key, value]) => ColumnType::Map(Box::new(key), Box::new(value)),
            Err(_) => ColumnType::Unknown,
        };
        self.parts(2, |parts| visitor.visit_map(parts), assemble)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Traced<V::Value> {
        let names = fields.iter().map(|name| (*name).to_owned());
        let assemble = |parts| ColumnType::Struct(names.zip(parts).collect());
        self.parts(fields.len(), |parts| visitor.visit_seq(parts), assemble)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Traced<V::Value> {
        let is_unwrapped = self.is_outermost && name == "Result" && variants == ["Ok", "Err"];
        let first = variants.first().copied().unwrap_or_default();
        visitor.visit_enum(FirstVariant { tracer: self, first, is_unwrapped })
    }
}

struct Parts<'a> {
    types: IterMut<'a, ColumnType>,
    depth: usize,
}

impl<'de> SeqAccess<'de> for Parts<'_> {
    type Error = TraceError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Traced<Option<S::Value>> {
        let tracer = |column_type| Tracer { column_type, depth: self.depth, is_outermost: false };
        self.types.next().map(|column_type| seed.deserialize(tracer(column_type))).transpose()
    }
}

impl<'de> MapAccess<'de> for Parts<'_> {
    type Error = TraceError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Traced<Option<S::Value>> {
        self.next_element_seed(seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Traced<S::Value> {
        self.next_element_seed(seed)?.ok_or_else(|| TraceError::custom("a value has no key"))
    }
}

/// An enum is a `Result` that is unwrapped, or else the name of its variant.
struct FirstVariant<'a> {
    tracer: Tracer<'a>,
    first: &'static str,
    is_unwrapped: bool,
}

impl FirstVariant<'_> {
    fn holds_data(&self) -> TraceError {
        TraceError::custom(format_args!("the variant `{}` holds data", self.first))
    }
}

impl<'de> EnumAccess<'de> for FirstVariant<'_> {
    type Error = TraceError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Traced<(S::Value, Self)> {
        Ok((seed.deserialize(StrDeserializer::new(self.first))?, self))
    }
}

impl<'de> VariantAccess<'de> for FirstVariant<'_> {
    type Error = TraceError;

    fn unit_variant(self) -> Traced<()> {
        *self.tracer.column_type = ColumnType::Text;
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Traced<S::Value> {
        if self.is_unwrapped {
            seed.deserialize(self.tracer.inside()?)
        } else {
            Err(self.holds_data())
        }
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, _: V) -> Traced<V::Value> {
        Err(self.holds_data())
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &[&str], _: V) -> Traced<V::Value> {
        Err(self.holds_data())
    }
}

//! Takes the `Result` off a UDF's result. `Out` is only known to be `Serialize`, so serde does it.

use std::fmt::{self, Display};

use serde::ser::{Impossible, Serialize, Serializer};
use serde_arrow::ArrayBuilder;

use crate::error::Error;

/// Pushes what is inside any `Ok` and `Some`.
pub(super) struct Unwrapper<'a>(pub(super) &'a mut ArrayBuilder);

#[derive(Debug)]
pub(super) enum PushError {
    /// The value is no wrapper, so the caller pushes it as it is.
    Plain,
    /// The text of an `Err`.
    Returned(String),
    Refused(String),
}

impl Unwrapper<'_> {
    #[inline]
    pub(super) fn push<T: Serialize + ?Sized>(self, value: &T) -> Pushed<()> {
        match value.serialize(Unwrapper(self.0)) {
            Err(PushError::Plain) => self
                .0
                .push((value,))
                .map_err(|error| PushError::Refused(error.message().to_owned())),
            outcome => outcome,
        }
    }
}

/// An error need not be `Display`, so what is not text is shown as JSON.
fn text_of<T: Serialize + ?Sized>(error: &T) -> String {
    match serde_json::to_value(error) {
        Ok(serde_json::Value::String(text)) => text,
        Ok(json) => match <Error as serde::Deserialize>::deserialize(&json) {
            Ok(ours) => format!("{ours:?}"),
            Err(_) => json.to_string(),
        },
        Err(cause) => format!("(it cannot be shown: {cause})"),
    }
}

macro_rules! plain {
    ($($method:ident($($parameter:ty),*) -> $output:ty;)*) => {$(
        #[inline]
        fn $method(self, $(_: $parameter),*) -> Pushed<$output> {
            Err(PushError::Plain)
        }
    )*};
}

type Pushed<T> = Result<T, PushError>;
type Name = &'static str;
type Never = Impossible<(), PushError>;

impl Serializer for Unwrapper<'_> {
    type Ok = ();
    type Error = PushError;
    type SerializeSeq = Never;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeMap = Never;
    type SerializeStruct = Never;
    type SerializeStructVariant = Never;

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        _: u32,
        variant: Name,
        value: &T,
    ) -> Pushed<()> {
        match (name, variant) {
            ("Result", "Ok") => self.push(value),
            ("Result", "Err") => Err(PushError::Returned(text_of(value))),
            _ => Err(PushError::Refused(format!("the variant `{variant}` holds data"))),
        }
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Pushed<()> {
        self.push(value)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Pushed<()> {
        self.push(value)
    }

    #[inline]
    fn collect_str<T: Display + ?Sized>(self, _: &T) -> Pushed<()> {
        Err(PushError::Plain)
    }

    plain! {
        serialize_bool(bool) -> ();
        serialize_i8(i8) -> ();
        serialize_i16(i16) -> ();
        serialize_i32(i32) -> ();
        serialize_i64(i64) -> ();
        serialize_u8(u8) -> ();
        serialize_u16(u16) -> ();
        serialize_u32(u32) -> ();
        serialize_u64(u64) -> ();
        serialize_f32(f32) -> ();
        serialize_f64(f64) -> ();
        serialize_char(char) -> ();
        serialize_str(&str) -> ();
        serialize_bytes(&[u8]) -> ();
        serialize_none() -> ();
        serialize_unit() -> ();
        serialize_unit_struct(Name) -> ();
        serialize_unit_variant(Name, u32, Name) -> ();
        serialize_seq(Option<usize>) -> Never;
        serialize_tuple(usize) -> Never;
        serialize_tuple_struct(Name, usize) -> Never;
        serialize_tuple_variant(Name, u32, Name, usize) -> Never;
        serialize_map(Option<usize>) -> Never;
        serialize_struct(Name, usize) -> Never;
        serialize_struct_variant(Name, u32, Name, usize) -> Never;
    }
}

impl serde::ser::Error for PushError {
    fn custom<T: Display>(cause: T) -> PushError {
        PushError::Refused(cause.to_string())
    }
}

impl Display for PushError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            PushError::Plain => formatter.write_str("it is not a `Result`"),
            PushError::Returned(text) | PushError::Refused(text) => formatter.write_str(text),
        }
    }
}

impl std::error::Error for PushError {}

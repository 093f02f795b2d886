//! Answers each request of a `Deserialize` from the tag that was written.

use std::any::type_name;
use std::hint::black_box;

use serde::de::{self, Deserializer, Visitor};

use super::decode_compound::{Elements, Entries, Fields, Members, Variant};
use super::decoder::{Decoder, ValueReader, unexpected};
use super::depth::Level;
use super::error::{WireError, WireResult};
use super::forward::forward_requests;
use super::input::Input;
use super::scalars::Scalar;
use super::tag::Tag;

/// The name under which serde_json's `RawValue` is written as a struct, and read as a newtype.
const RAW_JSON: &str = "$serde_json::private::RawValue";

impl<'de, I: Input<'de>> ValueReader<'_, 'de, I> {
    /// Answers a request for `expected` with whatever was written.
    fn convert<V: Visitor<'de>>(self, expected: Tag, visitor: V) -> WireResult<V::Value> {
        self.decoder.is_inexact |= self.tag != expected;
        self.offer(visitor)
    }

    /// The part of `offer` for what is no number, boolean or character.
    fn offer_other<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        match self.tag {
            Tag::STR => self.decoder.input.visit_str(visitor),
            Tag::BYTES => {
                let length = self.decoder.scalar()?;
                self.decoder.input.visit_bytes(length, visitor)
            }
            Tag::UNIT => visitor.visit_unit(),
            Tag::NONE | Tag::SOME => self.deserialize_option(visitor),
            // serde's buffers hold no enums, and expect them in the form that JSON gives them.
            Tag::UNIT_VARIANT => visitor.visit_borrowed_str(self.decoder.name()?.1.text),
            Tag::VARIANT => {
                let (name, _) = self.decoder.name()?;
                Fields::visit_by_name(self, name, &[], visitor)
            }
            _ => self.compound(&[], visitor),
        }
    }

    /// The part of `deserialize_any` that the visitor of a struct or a collection can use. The
    /// rest would be compiled for each such type, only to fail.
    fn compound<V: Visitor<'de>>(self, fields: Names, visitor: V) -> WireResult<V::Value> {
        match self.tag {
            tag if tag.is_sequence() => Elements::begin(self)?.visit(visitor),
            Tag::MAP => Entries::visit(self, visitor),
            Tag::STRUCT | Tag::SPARSE_STRUCT => {
                let (last, _) = self.decoder.name()?;
                Fields::visit_by_name(self, last, fields, visitor)
            }
            other => Err(unexpected(other, &visitor)),
        }
    }
}

// These two take a value's parts, so that the common path need not put them together in memory.

#[cold]
#[inline(never)]
fn by_any_tag<'de, I: Input<'de>, V: Visitor<'de>>(
    decoder: &mut Decoder<'de, I>,
    tag: Tag,
    level: Level,
    expected: Tag,
    visitor: V,
) -> WireResult<V::Value> {
    ValueReader { decoder, tag, level }.convert(expected, visitor)
}

#[inline(never)]
fn uncommon_tuple<'de, I: Input<'de>, V: Visitor<'de>>(
    decoder: &mut Decoder<'de, I>,
    tag: Tag,
    level: Level,
    length: usize,
    visitor: V,
) -> WireResult<V::Value> {
    let members = Elements::begin(ValueReader { decoder, tag, level })?;
    // Nothing says which of a tuple's fields was skipped, so a later one could take its place.
    match members.remaining() {
        count if count < length => Err(de::Error::custom(format_args!(
            "only {count} of its {length} fields were written, and they have no names"
        ))),
        _ => members.visit(visitor),
    }
}

/// Writes `offer`, and `scalar_requests!`, which has a method for each scalar that expects its tag.
macro_rules! scalars {
    ($($method:ident $tag:ident $visit:ident,)*) => {
        impl<'de, I: Input<'de>> ValueReader<'_, 'de, I> {
            /// Offers the value as what it is.
            fn offer<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
                match self.tag {
                    $(Tag::$tag => visitor.$visit(self.decoder.scalar()?),)*
                    _ => self.offer_other(visitor),
                }
            }
        }

        macro_rules! scalar_requests {
            () => {$(
                #[inline(always)]
                fn $method<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
                    let ValueReader { decoder, tag, level } = self;
                    if tag == Tag::$tag
                        && let Some(value) = decoder.input.at_hand(Scalar::read_quickly)
                    {
                        return visitor.$visit(value);
                    }
                    let value = by_any_tag(decoder, tag, level, Tag::$tag, visitor);
                    // With a write on both paths, the next scalar finds the input in registers.
                    decoder.input.at_hand(|rest| *rest = black_box(*rest));
                    value
                }
            )*};
        }
    };
}

scalars! {
    deserialize_bool BOOL visit_bool,
    deserialize_u8 U8 visit_u8,
    deserialize_u16 U16 visit_u16,
    deserialize_u32 U32 visit_u32,
    deserialize_u64 U64 visit_u64,
    deserialize_u128 U128 visit_u128,
    deserialize_i8 I8 visit_i8,
    deserialize_i16 I16 visit_i16,
    deserialize_i32 I32 visit_i32,
    deserialize_i64 I64 visit_i64,
    deserialize_i128 I128 visit_i128,
    deserialize_f32 F32 visit_f32,
    deserialize_f64 F64 visit_f64,
    deserialize_char CHAR visit_char,
}

type Names = &'static [&'static str];

impl<'de, I: Input<'de>> Deserializer<'de> for ValueReader<'_, 'de, I> {
    type Error = WireError;

    scalar_requests!();

    forward_requests! {
        deserialize_string() => deserialize_str();
        deserialize_byte_buf() => deserialize_bytes();
        deserialize_unit() => convert(Tag::UNIT);
        deserialize_unit_struct(_: &str) => convert(Tag::UNIT);
        deserialize_identifier() => convert(Tag::ABSENT);
        deserialize_ignored_any() => convert(Tag::ABSENT);
        deserialize_tuple_struct(_: &str, length: usize) => deserialize_tuple(length);
    }

    /// The reader decides what to make of the value. JSON's own type is known to keep it.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        self.decoder.is_inexact |= type_name::<V::Value>() != "serde_json::value::Value";
        self.offer(visitor)
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        self.decoder.is_inexact |= self.tag != Tag::MAP;
        self.compound(&[], visitor)
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        match self.tag {
            Tag::STR => self.decoder.input.visit_str(visitor),
            _ => by_any_tag(self.decoder, self.tag, self.level, Tag::STR, visitor),
        }
    }

    /// A `Vec<u8>` is written as a sequence, which can be lent just as well.
    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        if !self.tag.is_sequence() {
            return self.convert(Tag::BYTES, visitor);
        }
        Elements::begin(self)?.visit_as_bytes(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        if !matches!(self.tag, Tag::NONE | Tag::SOME) {
            self.decoder.is_inexact = true;
        }
        if matches!(self.tag, Tag::NONE | Tag::UNIT) {
            return visitor.visit_none();
        }
        // A `serialize_with` function may write the bare value for an `Option`.
        let tag = if self.tag == Tag::SOME { self.decoder.tag()? } else { self.tag };
        visitor.visit_some(ValueReader { tag, level: self.level.deeper()?, ..self })
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &str,
        visitor: V,
    ) -> WireResult<V::Value> {
        if name == RAW_JSON {
            self.compound(&[], visitor)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        Elements::begin(self)?.visit(visitor)
    }

    #[inline(always)]
    fn deserialize_tuple<V>(self, length: usize, visitor: V) -> WireResult<V::Value>
    where
        V: Visitor<'de>,
    {
        match Tag::short_sequence(length) {
            Some(tag) if tag == self.tag => Members::visit(self, length, visitor),
            _ => uncommon_tuple(self.decoder, self.tag, self.level, length, visitor),
        }
    }

    #[inline]
    fn deserialize_struct<V>(self, _: &str, fields: Names, visitor: V) -> WireResult<V::Value>
    where
        V: Visitor<'de>,
    {
        if self.tag != Tag::STRUCT {
            self.decoder.is_inexact = true;
            return self.compound(fields, visitor);
        }
        let (last, _) = self.decoder.name()?;
        if self.decoder.is_positional(last, fields) {
            Fields::visit_by_position(self, fields, visitor)
        } else {
            Fields::visit_by_name(self, last, fields, visitor)
        }
    }

    #[inline]
    fn deserialize_enum<V>(self, _: &str, variants: Names, visitor: V) -> WireResult<V::Value>
    where
        V: Visitor<'de>,
    {
        Variant::visit(self, variants, visitor)
    }
}

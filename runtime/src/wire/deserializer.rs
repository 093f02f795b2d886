//! Answers each request of a `Deserialize` from the tag that was written.

use std::hint::black_box;

use serde::de::{Deserializer, Visitor};

use super::decode_compound::{Elements, Entries, Fields, Members, Variant};
use super::decoder::{Decoder, ValueReader, unexpected};
use super::depth::Level;
use super::error::{WireError, WireResult};
use super::forward::forward_requests;
use super::scalars::{Scalar, take_bytes, take_str};
use super::tag::Tag;

impl<'de> ValueReader<'_, 'de> {
    /// The part of `deserialize_any` that the visitor of a struct or a collection can use. The
    /// rest would be compiled for each such type, only to fail.
    fn compound<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        match self.tag {
            tag if tag.is_sequence() => Elements::begin(self)?.visit(visitor),
            Tag::MAP => Entries::visit(self, visitor),
            Tag::STRUCT | Tag::SPARSE_STRUCT => {
                let (last, _) = self.decoder.name()?;
                Fields::visit_by_name(self, last, visitor)
            }
            other => Err(unexpected(other, &visitor)),
        }
    }
}

// These two take a value's parts, so that the common path need not put them together in memory.

#[cold]
#[inline(never)]
fn by_any_tag<'de, V: Visitor<'de>>(
    decoder: &mut Decoder<'de>,
    tag: Tag,
    level: Level,
    visitor: V,
) -> WireResult<V::Value> {
    ValueReader { decoder, tag, level }.deserialize_any(visitor)
}

#[inline(never)]
fn uncommon_tuple<'de, V: Visitor<'de>>(
    decoder: &mut Decoder<'de>,
    tag: Tag,
    level: Level,
    visitor: V,
) -> WireResult<V::Value> {
    ValueReader { decoder, tag, level }.deserialize_seq(visitor)
}

/// Writes `deserialize_any`, and for each scalar a method that expects its tag.
macro_rules! scalars {
    ($self:ident, $visitor:ident, { $($method:ident $tag:ident $visit:ident,)* } $($arms:tt)*) => {
        fn deserialize_any<V: Visitor<'de>>($self, $visitor: V) -> WireResult<V::Value> {
            match $self.tag {
                $(Tag::$tag => $visitor.$visit($self.decoder.scalar()?),)*
                $($arms)*
            }
        }

        $(#[inline(always)]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
            let ValueReader { decoder, tag, level } = self;
            if tag == Tag::$tag && let Some(value) = Scalar::read_quickly(&mut decoder.rest) {
                return visitor.$visit(value);
            }
            let value = by_any_tag(decoder, tag, level, visitor);
            // With a write on both paths, the next scalar finds `rest` in registers.
            decoder.rest = black_box(decoder.rest);
            value
        })*
    };
}

type Names = &'static [&'static str];

impl<'de> Deserializer<'de> for ValueReader<'_, 'de> {
    type Error = WireError;

    scalars! {
        self, visitor, {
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
        Tag::STR => visitor.visit_borrowed_str(take_str(&mut self.decoder.rest)?),
        Tag::BYTES => visitor.visit_borrowed_bytes(take_bytes(&mut self.decoder.rest)?),
        Tag::UNIT => visitor.visit_unit(),
        Tag::NONE | Tag::SOME => self.deserialize_option(visitor),
        // serde's buffers hold no enums, and expect them in the shape that JSON gives them.
        Tag::UNIT_VARIANT => visitor.visit_borrowed_str(self.decoder.name()?.1.text),
        Tag::VARIANT => {
            let (name, _) = self.decoder.name()?;
            Fields::visit_by_name(self, name, visitor)
        }
        _ => self.compound(visitor),
    }

    forward_requests! {
        deserialize_string() => deserialize_str();
        deserialize_tuple_struct(_: &str, length: usize) => deserialize_tuple(length);
        deserialize_map() => compound();
    }

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        match self.tag {
            Tag::STR => visitor.visit_borrowed_str(take_str(&mut self.decoder.rest)?),
            _ => by_any_tag(self.decoder, self.tag, self.level, visitor),
        }
    }

    /// A `Vec<u8>` is written as a sequence, which can be lent just as well.
    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        if self.tag != Tag::RUN {
            return self.deserialize_any(visitor);
        }
        let mut elements = Elements::begin(self)?;
        match elements.take_all_as_bytes() {
            Some(bytes) => visitor.visit_borrowed_bytes(bytes),
            None => elements.visit(visitor),
        }
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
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
        _: &str,
        visitor: V,
    ) -> WireResult<V::Value> {
        visitor.visit_newtype_struct(self)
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
            _ => uncommon_tuple(self.decoder, self.tag, self.level, visitor),
        }
    }

    #[inline]
    fn deserialize_struct<V>(self, _: &str, fields: Names, visitor: V) -> WireResult<V::Value>
    where
        V: Visitor<'de>,
    {
        if self.tag != Tag::STRUCT {
            return self.compound(visitor);
        }
        let (last, _) = self.decoder.name()?;
        if self.decoder.is_positional(last, fields) {
            Fields::visit_by_position(self, fields, visitor)
        } else {
            Fields::visit_by_name(self, last, visitor)
        }
    }

    #[inline]
    fn deserialize_enum<V>(self, _: &str, _: Names, visitor: V) -> WireResult<V::Value>
    where
        V: Visitor<'de>,
    {
        Variant::visit(self, visitor)
    }

    serde::forward_to_deserialize_any!(byte_buf unit unit_struct identifier ignored_any);
}

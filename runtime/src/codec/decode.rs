//! The deserializer. It trusts nothing in its input.

use std::hint::black_box;

use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};

use super::decode_compound::{Elements, Entries, Fields, Members, Variant};
use super::depth::{Level, StackBase};
use super::names::{self, Name, NameId, TABLE_FOLLOWS};
use super::scalars::{self, Scalar};
use super::{Fault, Reason, Tag};

pub(crate) struct Decoder<'de> {
    whole: &'de [u8],
    pub(super) rest: &'de [u8],
    /// How many more parts the input could hold. Counts draw on it, so that nested ones cannot
    /// each promise all of the input, and have a visitor allocate for that.
    parts_left: usize,
    pub(super) names: Vec<Name<'de>>,
    /// The input from the table of names on, and what follows the table.
    table: Option<(&'de [u8], &'de [u8])>,
    structs: Structs,
    _base: StackBase,
}

/// A struct's fields are read fastest by position, but a hand-written visitor may only take names.
#[derive(PartialEq)]
enum Structs {
    NoneYet,
    ByPosition,
    ByName,
}

impl<'de> Decoder<'de> {
    pub(crate) fn new(bytes: &'de [u8]) -> Decoder<'de> {
        Decoder {
            whole: bytes,
            rest: bytes,
            parts_left: bytes.len(),
            names: Vec::new(),
            table: None,
            structs: Structs::NoneYet,
            _base: StackBase::mark(),
        }
    }

    pub(super) fn whole_value<T: Deserialize<'de>>(&mut self) -> Result<T, Fault> {
        Level::TOP.check()?;
        let tag = self.tag()?;
        self.outermost(tag, Level::TOP)
    }

    /// Begins to read what a [`super::RowWriter`] wrote.
    pub(crate) fn rows(&mut self) -> Result<Elements<'_, 'de>, Fault> {
        Elements::begin(self.value(Level::TOP)?)
    }

    /// Returns what follows the value and its table.
    pub(crate) fn finish(self) -> Result<&'de [u8], Fault> {
        match self.table {
            None => Ok(self.rest),
            Some((table, after)) if table.len() == self.rest.len() => Ok(after),
            Some(_) => Err(Fault::malformed("the value does not end at its table of names")),
        }
    }

    /// Reads a value that is no part of another, by name if it refuses positions.
    #[inline(always)]
    pub(super) fn outermost<T: Deserialize<'de>>(
        &mut self,
        tag: Tag,
        level: Level,
    ) -> Result<T, Fault> {
        let rest = self.rest;
        loop {
            match T::deserialize(Value { decoder: self, tag, level }) {
                Ok(value) => return Ok(value),
                Err(fault) => self.rewind_to_read_by_name(fault, rest)?,
            }
        }
    }

    #[cold]
    fn rewind_to_read_by_name(&mut self, fault: Fault, rest: &'de [u8]) -> Result<(), Fault> {
        if self.structs != Structs::ByPosition || !matches!(fault.reason(), Reason::Refused(_)) {
            return Err(fault);
        }
        self.structs = Structs::ByName;
        self.names.iter_mut().for_each(|name| name.equals = names::NO_FIELDS);
        (self.rest, self.parts_left) = (rest, rest.len());
        Ok(())
    }

    #[inline(always)]
    pub(super) fn tag(&mut self) -> Result<Tag, Fault> {
        let (tag, rest) = self.rest.split_first().ok_or_else(Fault::ends_early)?;
        self.rest = rest;
        Ok(Tag(*tag))
    }

    #[inline(always)]
    pub(super) fn value(&mut self, level: Level) -> Result<Value<'_, 'de>, Fault> {
        let tag = self.tag()?;
        Ok(Value { decoder: self, tag, level })
    }

    #[inline(always)]
    pub(super) fn scalar<T: Scalar>(&mut self) -> Result<T, Fault> {
        scalars::read(&mut self.rest)
    }

    #[inline]
    pub(super) fn count(&mut self) -> Result<usize, Fault> {
        let count = self.scalar()?;
        self.promise(count)
    }

    /// Accepts that `count` parts follow, each of which takes a byte at least.
    #[inline]
    pub(super) fn promise(&mut self, count: usize) -> Result<usize, Fault> {
        let left = self.parts_left.checked_sub(count).filter(|_| count <= self.rest.len());
        self.parts_left = left.ok_or_else(|| Fault::malformed("a count exceeds the input"))?;
        Ok(count)
    }

    #[inline(always)]
    pub(super) fn name(&mut self) -> Result<(NameId, &Name<'de>), Fault> {
        let mut id = NameId::from_le_bytes(self.scalar()?);
        if id == TABLE_FOLLOWS {
            id = self.read_table()?;
        }
        Ok((id, names::find(&self.names, id)?))
    }

    #[cold]
    fn read_table(&mut self) -> Result<NameId, Fault> {
        let position: usize = self.scalar()?;
        if self.table.is_none() {
            let table = self.whole.get(position..).ok_or_else(Fault::ends_early)?;
            let mut after = table;
            self.names = names::read_table(&mut after)?;
            self.table = Some((table, after));
        }
        self.scalar().map(NameId::from_le_bytes)
    }

    /// Whether the fields that end in `last` are `expected`, and may be read by position.
    #[inline]
    fn is_positional(&mut self, last: NameId, expected: &'static [&'static str]) -> bool {
        std::ptr::eq(self.names[usize::from(last)].equals, expected)
            || self.compare_fields(last, expected)
    }

    fn compare_fields(&mut self, last: NameId, expected: &'static [&'static str]) -> bool {
        let is_positional = self.structs != Structs::ByName
            && names::backwards(&self.names, last).eq(expected.iter().rev().copied());
        if is_positional {
            self.names[usize::from(last)].equals = expected;
            self.structs = Structs::ByPosition;
        }
        is_positional
    }
}

#[inline]
fn take_bytes<'de>(bytes: &mut &'de [u8]) -> Result<&'de [u8], Fault> {
    let length = scalars::read(bytes)?;
    bytes.split_off(..length).ok_or_else(Fault::ends_early)
}

#[inline]
#[expect(unsafe_code)]
pub(super) fn take_str<'de>(bytes: &mut &'de [u8]) -> Result<&'de str, Fault> {
    let text = take_bytes(bytes)?;
    // This check is inlined, and on a long text it takes half the time of the full one.
    if text.is_ascii() {
        // SAFETY: ASCII is UTF-8.
        return Ok(unsafe { str::from_utf8_unchecked(text) });
    }
    str::from_utf8(text).map_err(|_| Fault::malformed("a string is not UTF-8"))
}

/// A value whose tag has been read.
pub(super) struct Value<'a, 'de> {
    pub(super) decoder: &'a mut Decoder<'de>,
    pub(super) tag: Tag,
    pub(super) level: Level,
}

impl<'de> Value<'_, 'de> {
    /// The part of `deserialize_any` that the visitor of a struct or a collection can use. The
    /// rest would be compiled for each such type, only to fail.
    fn compound<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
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
) -> Result<V::Value, Fault> {
    Value { decoder, tag, level }.deserialize_any(visitor)
}

#[inline(never)]
fn uncommon_tuple<'de, V: Visitor<'de>>(
    decoder: &mut Decoder<'de>,
    tag: Tag,
    level: Level,
    visitor: V,
) -> Result<V::Value, Fault> {
    Value { decoder, tag, level }.deserialize_seq(visitor)
}

#[cold]
pub(super) fn unexpected(tag: Tag, expected: &dyn de::Expected) -> Fault {
    let found = match tag {
        Tag::STR => "string",
        Tag::BYTES => "bytes",
        _ if tag.is_scalar() => "number, boolean or character",
        Tag::UNIT => "unit",
        Tag::NONE | Tag::SOME => "option",
        _ if tag.is_sequence() => "sequence",
        Tag::MAP | Tag::STRUCT | Tag::SPARSE_STRUCT => "map or struct",
        Tag::UNIT_VARIANT | Tag::VARIANT => "enum",
        _ => return Fault::malformed("a tag is unknown"),
    };
    de::Error::invalid_type(Unexpected::Other(found), expected)
}

/// Writes `deserialize_any`, and for each scalar a method that expects its tag.
macro_rules! scalars {
    ($self:ident, $visitor:ident, { $($method:ident $tag:ident $visit:ident,)* } $($arms:tt)*) => {
        fn deserialize_any<V: Visitor<'de>>($self, $visitor: V) -> Result<V::Value, Fault> {
            match $self.tag {
                $(Tag::$tag => $visitor.$visit($self.decoder.scalar()?),)*
                $($arms)*
            }
        }

        $(#[inline(always)]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            let Value { decoder, tag, level } = self;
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

impl<'de> Deserializer<'de> for Value<'_, 'de> {
    type Error = Fault;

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

    #[inline]
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.tag {
            Tag::STR => visitor.visit_borrowed_str(take_str(&mut self.decoder.rest)?),
            _ => by_any_tag(self.decoder, self.tag, self.level, visitor),
        }
    }

    #[inline]
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_str(visitor)
    }

    /// A `Vec<u8>` is written as a sequence, which can be lent just as well.
    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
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
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        if matches!(self.tag, Tag::NONE | Tag::UNIT) {
            return visitor.visit_none();
        }
        // A `serialize_with` function may write the bare value for an `Option`.
        let tag = if self.tag == Tag::SOME { self.decoder.tag()? } else { self.tag };
        visitor.visit_some(Value { tag, level: self.level.deeper()?, ..self })
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Fault> {
        visitor.visit_newtype_struct(self)
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        Elements::begin(self)?.visit(visitor)
    }

    #[inline(always)]
    fn deserialize_tuple<V>(self, length: usize, visitor: V) -> Result<V::Value, Fault>
    where
        V: Visitor<'de>,
    {
        match Tag::short_sequence(length) {
            Some(tag) if tag == self.tag => Members::visit(self, length, visitor),
            _ => uncommon_tuple(self.decoder, self.tag, self.level, visitor),
        }
    }

    #[inline]
    fn deserialize_tuple_struct<V>(
        self,
        _: &str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Fault>
    where
        V: Visitor<'de>,
    {
        self.deserialize_tuple(length, visitor)
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        self.compound(visitor)
    }

    #[inline]
    fn deserialize_struct<V>(self, _: &str, fields: Names, visitor: V) -> Result<V::Value, Fault>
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
    fn deserialize_enum<V>(self, _: &str, _: Names, visitor: V) -> Result<V::Value, Fault>
    where
        V: Visitor<'de>,
    {
        Variant::visit(self, visitor)
    }

    serde::forward_to_deserialize_any!(byte_buf unit unit_struct identifier ignored_any);
}

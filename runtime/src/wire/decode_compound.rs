//! Hands the parts of sequences, maps, structs and enums to a visitor.

use std::any::type_name;
use std::marker::PhantomData;
use std::mem;

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{
    self, Deserialize, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

use super::decoder::{Decoder, ValueReader, unexpected};
use super::depth::Level;
use super::error::{Step, WireError, WireErrorKind, WireResult};
use super::input::{Input, Slice};
use super::names::{self, NameId};
use super::scalars::under_key;
use super::tag::Tag;

pub(crate) struct Elements<'a, 'de, I = Slice<'de>> {
    decoder: &'a mut Decoder<'de, I>,
    level: Level,
    count: usize,
    index: usize,
    /// The elements before this index have `run_tag`, and no tag of their own.
    run_end: usize,
    run_tag: Tag,
}

impl<'a, 'de, I: Input<'de>> Elements<'a, 'de, I> {
    #[inline(always)]
    pub(super) fn begin(
        ValueReader { decoder, tag, level }: ValueReader<'a, 'de, I>,
    ) -> WireResult<Self> {
        let level = level.deeper()?;
        let (count, followers) = match tag.short_length() {
            Some(length) => (decoder.claim_parts(length)?, 0),
            None if tag == Tag::RUN => (decoder.count()?, decoder.scalar::<usize>()?),
            None => return Err(unexpected(tag, &"a sequence")),
        };
        let (mut run_end, mut run_tag) = (0, Tag::ABSENT);
        if followers > 0 {
            run_tag = decoder.tag()?;
            if !run_tag.is_scalar() || followers >= count {
                return Err(WireError::malformed("a run does not fit its sequence"));
            }
            run_end = followers + 1;
        }
        Ok(Elements { decoder, level, count, index: 0, run_end, run_tag })
    }

    #[inline]
    pub(crate) fn remaining(&self) -> usize {
        self.count - self.index
    }

    #[inline(always)]
    pub(crate) fn next_row<T: Deserialize<'de>>(&mut self) -> WireResult<T> {
        let tag = self.next_tag()?;
        self.decoder.outermost(tag, self.level)
    }

    /// Whether this or an earlier element may have changed.
    #[inline(always)]
    pub(crate) fn is_inexact(&self) -> bool {
        self.decoder.is_inexact
    }

    pub(super) fn next_value(&mut self) -> WireResult<ValueReader<'_, 'de, I>> {
        Ok(ValueReader { tag: self.next_tag()?, decoder: self.decoder, level: self.level })
    }

    /// Shows `visitor` a run of `u8`s in one piece.
    pub(super) fn visit_as_bytes<V: Visitor<'de>>(self, visitor: V) -> WireResult<V::Value> {
        if self.run_tag == Tag::U8 && self.run_end == self.count {
            self.decoder.input.visit_bytes(self.count, visitor)
        } else {
            self.visit(visitor)
        }
    }

    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(mut self, visitor: V) -> WireResult<V::Value> {
        let value = visitor.visit_seq(&mut self);
        let index = self.index;
        match value {
            Ok(value) => all_read(self.remaining(), value),
            Err(error) if index == 0 => Err(error),
            Err(error) => Err(error.in_part(Step::Element(index - 1))),
        }
    }

    #[inline(always)]
    fn next_tag(&mut self) -> WireResult<Tag> {
        self.index += 1;
        if self.index <= self.run_end { Ok(self.run_tag) } else { self.decoder.tag() }
    }
}

impl<'de, I: Input<'de>> SeqAccess<'de> for Elements<'_, 'de, I> {
    type Error = WireError;

    #[inline(always)]
    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> WireResult<Option<T::Value>> {
        if self.index == self.count {
            return Ok(None);
        }
        let tag = self.next_tag()?;
        seed.deserialize(ValueReader { decoder: self.decoder, tag, level: self.level }).map(Some)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.remaining())
    }
}

/// The members of a tuple that has the length which its type expects.
pub(super) struct Members<'a, 'de, I> {
    decoder: &'a mut Decoder<'de, I>,
    level: Level,
    count: usize,
    index: usize,
}

impl<'a, 'de, I: Input<'de>> Members<'a, 'de, I> {
    #[inline(always)]
    pub(super) fn visit<V: Visitor<'de>>(
        ValueReader { decoder, level, .. }: ValueReader<'a, 'de, I>,
        count: usize,
        visitor: V,
    ) -> WireResult<V::Value> {
        let mut members = Members { decoder, level: level.deeper()?, count, index: 0 };
        let value = visitor.visit_seq(&mut members)?;
        all_read(count - members.index, value)
    }
}

impl<'de, I: Input<'de>> SeqAccess<'de> for Members<'_, 'de, I> {
    type Error = WireError;

    #[inline(always)]
    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> WireResult<Option<T::Value>> {
        let index = self.index;
        if index == self.count {
            return Ok(None);
        }
        self.index += 1;
        let value = seed.deserialize(self.decoder.value(self.level)?);
        value.map(Some).map_err(move |error| error.in_part(Step::Member(index)))
    }
}

#[inline]
fn all_read<T>(remaining: usize, value: T) -> WireResult<T> {
    if remaining == 0 { Ok(value) } else { Err(left_unread()) }
}

#[cold]
fn left_unread() -> WireError {
    WireError::new(WireErrorKind::Refused(
        "its `Serialize` wrote more than its `Deserialize` reads".into(),
    ))
}

pub(super) struct Entries<'a, 'de, I> {
    decoder: &'a mut Decoder<'de, I>,
    level: Level,
    remaining: usize,
    key: &'de [u8],
}

impl<'a, 'de, I: Input<'de>> Entries<'a, 'de, I> {
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(
        ValueReader { decoder, level, .. }: ValueReader<'a, 'de, I>,
        visitor: V,
    ) -> WireResult<V::Value> {
        let level = level.deeper()?;
        let mut entries = Entries { remaining: decoder.count()?, decoder, level, key: &[] };
        let value = visitor.visit_map(&mut entries)?;
        all_read(entries.remaining, value)
    }
}

impl<'de, I: Input<'de>> MapAccess<'de> for Entries<'_, 'de, I> {
    type Error = WireError;

    #[inline]
    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> WireResult<Option<K::Value>> {
        if self.remaining == 0 {
            return Ok(None);
        }
        self.remaining -= 1;
        self.key = self.decoder.input.lent();
        seed.deserialize(self.decoder.value(self.level)?).map(Some)
    }

    #[inline]
    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> WireResult<V::Value> {
        seed.deserialize(self.decoder.value(self.level)?)
            .map_err(|error| under_key(error, self.key))
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.remaining)
    }
}

/// The fields of a struct that are still to be read, whose `Names` are a slice or a stack.
pub(super) struct Fields<'a, 'de, I, Names> {
    decoder: &'a mut Decoder<'de, I>,
    level: Level,
    names: Names,
}

impl<'a, 'de, I: Input<'de>> Fields<'a, 'de, I, &'static [&'static str]> {
    #[inline(always)]
    pub(super) fn visit_by_position<V: Visitor<'de>>(
        ValueReader { decoder, level, .. }: ValueReader<'a, 'de, I>,
        names: &'static [&'static str],
        visitor: V,
    ) -> WireResult<V::Value> {
        let mut fields = Fields { decoder, level: level.deeper()?, names };
        let value = visitor.visit_seq(&mut fields)?;
        all_read(fields.names.len(), value)
    }
}

impl<'de, I: Input<'de>> SeqAccess<'de> for Fields<'_, 'de, I, &'static [&'static str]> {
    type Error = WireError;

    #[inline(always)]
    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> WireResult<Option<T::Value>> {
        let Some(name) = self.names.split_off_first() else {
            return Ok(None);
        };
        let value = seed.deserialize(self.decoder.value(self.level)?);
        value.map(Some).map_err(move |error| error.in_part(Step::Field(name)))
    }
}

/// The names of a struct that is read by name.
pub(super) struct ByName<'de> {
    /// Those that are left of what the writer had, last first.
    written: Vec<&'de str>,
    /// What the reader expects, aliases included, until that has been checked.
    expected: &'static [&'static str],
}

impl<'a, 'de, I: Input<'de>> Fields<'a, 'de, I, ByName<'de>> {
    #[inline(never)]
    pub(super) fn visit_by_name<V: Visitor<'de>>(
        whole: ValueReader<'a, 'de, I>,
        last: NameId,
        expected: &'static [&'static str],
        visitor: V,
    ) -> WireResult<V::Value> {
        let mut fields = Self::begin(whole, last)?;
        fields.names.expected = expected;
        let value = visitor.visit_map(&mut fields)?;
        fields.pass_skipped()?;
        all_read(fields.names.written.len(), value)
    }

    fn begin(
        ValueReader { decoder, level, .. }: ValueReader<'a, 'de, I>,
        last: NameId,
    ) -> WireResult<Self> {
        let level = level.deeper()?;
        decoder.claim_parts(names::find(&decoder.names, last)?.count)?;
        decoder.is_inexact = true;
        let written = names::backwards(&decoder.names, last).collect();
        Ok(Fields { names: ByName { written, expected: &[] }, decoder, level })
    }

    /// Refuses a field that is read but never written, as under `skip_serializing`. Encoding the
    /// value again would not show that loss.
    ///
    /// `Key` is the enum that serde derives for the fields, which tells a field from an alias. A
    /// hand-written `Serialize` may leave out a field that has its default, so it is trusted.
    fn check_all_are_written<Key: Deserialize<'de>>(&mut self) -> WireResult<()> {
        let (expected, written) = (mem::take(&mut self.names.expected), &self.names.written);
        let field = |name: &'de str| {
            Key::deserialize(BorrowedStrDeserializer::<WireError>::new(name))
                .ok()
                .as_ref()
                .map(mem::discriminant)
        };
        let is_written = |name| {
            written.contains(&name) || written.iter().any(|other| field(other) == field(name))
        };
        match expected.iter().find(|name| !is_written(name)) {
            Some(missing) if type_name::<Key>().ends_with("::__Field") => Err(never_written(
                missing,
                written.iter().find(|name| !expected.contains(name)).copied(),
            )),
            _ => Ok(()),
        }
    }

    fn pass_skipped(&mut self) -> WireResult<()> {
        while !self.names.written.is_empty() {
            self.decoder.input.refill()?;
            if !self.decoder.input.at_hand(|bytes| bytes.starts_with(&[Tag::SKIPPED.0])) {
                break;
            }
            self.decoder.tag()?;
            self.names.written.pop();
        }
        Ok(())
    }
}

#[cold]
fn never_written(missing: &str, unread: Option<&str>) -> WireError {
    let refused = |why| de::Error::custom(format_args!("missing field `{missing}`: {why}"));
    match unread {
        Some(name) => WireError::in_part(
            refused("it is written and read under different names"),
            Step::Field(name),
        ),
        None => refused("it is never written; if it should not be sent, mark it `#[serde(skip)]`"),
    }
}

impl<'de, I: Input<'de>> MapAccess<'de> for Fields<'_, 'de, I, ByName<'de>> {
    type Error = WireError;

    fn next_key<K: Deserialize<'de>>(&mut self) -> WireResult<Option<K>> {
        self.check_all_are_written::<K>()?;
        self.next_key_seed(PhantomData)
    }

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> WireResult<Option<K::Value>> {
        self.pass_skipped()?;
        let name = self.names.written.last();
        name.map(|name| seed.deserialize(BorrowedStrDeserializer::new(name))).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> WireResult<V::Value> {
        let name = self.names.written.pop().unwrap_or_default();
        seed.deserialize(self.decoder.value(self.level)?)
            .map_err(|error| error.in_part(Step::Field(name)))
    }
}

/// Variants go by name, since `#[serde(skip)]` on one makes writer and reader number them apart.
pub(super) struct Variant<'a, 'de, I> {
    name: &'de str,
    content: ValueReader<'a, 'de, I>,
}

impl<'de, I: Input<'de>> Variant<'_, 'de, I> {
    #[inline]
    pub(super) fn visit<V: Visitor<'de>>(
        value: ValueReader<'_, 'de, I>,
        variants: &'static [&'static str],
        visitor: V,
    ) -> WireResult<V::Value> {
        let ValueReader { decoder, tag, level } = value;
        let (name, tag) = match tag {
            Tag::UNIT_VARIANT => (decoder.variant(variants)?, Tag::UNIT),
            Tag::VARIANT => (decoder.variant(variants)?, decoder.tag()?),
            Tag::STR => {
                decoder.is_inexact = true;
                (<&str>::deserialize(ValueReader { decoder, tag, level })?, Tag::UNIT)
            }
            other => return Err(unexpected(other, &visitor)),
        };
        visitor.visit_enum(Variant { name, content: ValueReader { decoder, tag, level } })
    }
}

impl<'a, 'de, I: Input<'de>> EnumAccess<'de> for Variant<'a, 'de, I> {
    type Error = WireError;
    type Variant = ValueReader<'a, 'de, I>;

    #[inline]
    fn variant_seed<V: DeserializeSeed<'de>>(
        self,
        seed: V,
    ) -> WireResult<(V::Value, Self::Variant)> {
        Ok((seed.deserialize(BorrowedStrDeserializer::<WireError>::new(self.name))?, self.content))
    }
}

impl<'de, I: Input<'de>> VariantAccess<'de> for ValueReader<'_, 'de, I> {
    type Error = WireError;

    #[inline]
    fn unit_variant(self) -> WireResult<()> {
        if self.tag == Tag::UNIT {
            Ok(())
        } else {
            Err(de::Error::custom("a unit variant has a value"))
        }
    }

    #[inline]
    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> WireResult<T::Value> {
        seed.deserialize(ValueReader { level: self.level.deeper()?, ..self })
    }

    #[inline]
    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> WireResult<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    #[inline]
    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> WireResult<V::Value> {
        self.deserialize_struct("", fields, visitor)
    }
}

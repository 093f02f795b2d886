//! The state of one decoding. It trusts nothing in its input.

use serde::de::{self, Deserialize, Unexpected};

use super::depth::{Level, StackBase};
use super::error::{WireError, WireErrorKind, WireResult};
use super::input::{Input, Slice, read_scalar};
use super::names::{self, Name, NameId, TABLE_FOLLOWS};
use super::scalars::Scalar;
use super::tag::Tag;

pub(crate) struct Decoder<'de, I = Slice<'de>> {
    pub(super) input: I,
    /// How many more parts the input could hold. Counts draw on it, so that nested ones cannot
    /// each promise all of the input, and have a visitor allocate for that.
    parts_left: usize,
    pub(super) names: Vec<Name<'de>>,
    /// The input from the table of names on, and what follows the table.
    table: Option<(&'de [u8], &'de [u8])>,
    struct_mode: StructMode,
    /// Whether a value may have changed, so that it needs the check in `round_trip`.
    pub(crate) is_inexact: bool,
    _base: StackBase,
}

/// A struct's fields are read fastest by position, but a hand-written visitor may only take names.
#[derive(PartialEq)]
enum StructMode {
    NoneYet,
    ByPosition,
    ByName,
}

impl<'de> Decoder<'de> {
    pub(crate) fn new(bytes: &'de [u8]) -> Decoder<'de> {
        Decoder::over(Slice::new(bytes))
    }
}

impl<'de, I: Input<'de>> Decoder<'de, I> {
    pub(super) fn over(input: I) -> Self {
        Decoder {
            parts_left: input.left(),
            input,
            names: Vec::new(),
            table: None,
            struct_mode: StructMode::NoneYet,
            is_inexact: false,
            _base: StackBase::mark(),
        }
    }

    pub(super) fn whole_value<T: Deserialize<'de>>(&mut self) -> WireResult<T> {
        Level::TOP.check()?;
        let tag = self.tag()?;
        self.outermost(tag, Level::TOP)
    }

    /// Returns how many bytes follow the value and its table.
    pub(crate) fn finish(self) -> WireResult<usize> {
        match self.table {
            None => Ok(self.input.left()),
            Some((table, after)) if table.len() == self.input.left() => Ok(after.len()),
            Some(_) => Err(WireError::malformed("the value does not end at its table of names")),
        }
    }

    /// Reads a value that is no part of another, by name if it refuses positions.
    #[inline(always)]
    pub(super) fn outermost<T: Deserialize<'de>>(
        &mut self,
        tag: Tag,
        level: Level,
    ) -> WireResult<T> {
        let left = self.input.left();
        loop {
            match T::deserialize(ValueReader { decoder: self, tag, level }) {
                Ok(value) => return Ok(value),
                Err(error) => self.rewind_to_read_by_name(error, left)?,
            }
        }
    }

    #[cold]
    fn rewind_to_read_by_name(&mut self, error: WireError, left: usize) -> WireResult<()> {
        if self.struct_mode != StructMode::ByPosition
            || !matches!(error.kind(), WireErrorKind::Refused(_))
        {
            return Err(error);
        }
        self.struct_mode = StructMode::ByName;
        self.names.iter_mut().for_each(|name| name.equals = names::NO_FIELDS);
        self.input.seek(left);
        self.parts_left = left;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn tag(&mut self) -> WireResult<Tag> {
        self.input.tag()
    }

    #[inline(always)]
    pub(super) fn value(&mut self, level: Level) -> WireResult<ValueReader<'_, 'de, I>> {
        let tag = self.tag()?;
        Ok(ValueReader { decoder: self, tag, level })
    }

    /// Goes back to a value that has been read before.
    pub(super) fn seek(&mut self, left: usize, tag: Tag, level: Level) -> ValueReader<'_, 'de, I> {
        self.input.seek(left);
        self.parts_left = left;
        ValueReader { decoder: self, tag, level }
    }

    #[inline(always)]
    pub(super) fn scalar<T: Scalar>(&mut self) -> WireResult<T> {
        read_scalar(&mut self.input)
    }

    #[inline]
    pub(super) fn count(&mut self) -> WireResult<usize> {
        let count = self.scalar()?;
        self.claim_parts(count)
    }

    /// Accepts that `count` parts follow, each of which takes a byte at least.
    #[inline]
    pub(super) fn claim_parts(&mut self, count: usize) -> WireResult<usize> {
        let left = self.parts_left.checked_sub(count).filter(|_| count <= self.input.left());
        self.parts_left = left.ok_or_else(|| WireError::malformed("a count exceeds the input"))?;
        Ok(count)
    }

    #[inline(always)]
    pub(super) fn name(&mut self) -> WireResult<(NameId, &Name<'de>)> {
        let mut id = NameId::from_le_bytes(self.scalar()?);
        if id == TABLE_FOLLOWS {
            id = self.read_table()?;
        }
        Ok((id, names::find(&self.names, id)?))
    }

    #[cold]
    fn read_table(&mut self) -> WireResult<NameId> {
        let position: usize = self.scalar()?;
        if self.table.is_none() {
            let table = self.input.table(position)?;
            let mut after = table;
            self.names = names::read_table(&mut after)?;
            self.table = Some((table, after));
        }
        self.scalar().map(NameId::from_le_bytes)
    }

    /// Reads a variant's name, which should stand where the writer had it among `variants`.
    #[inline(always)]
    pub(super) fn variant(&mut self, variants: &'static [&'static str]) -> WireResult<&'de str> {
        let (id, &Name { text, variant_of, .. }) = self.name()?;
        if !std::ptr::eq(variant_of, variants) {
            self.compare_variant(id, variants);
        }
        Ok(text)
    }

    #[cold]
    fn compare_variant(&mut self, id: NameId, variants: &'static [&'static str]) {
        let name = &mut self.names[usize::from(id)];
        self.is_inexact |= variants.get(usize::from(name.variant_index)) != Some(&name.text);
        name.variant_of = variants;
    }

    /// Whether the fields that end in `last` are `expected`, and may be read by position.
    #[inline]
    pub(super) fn is_positional(
        &mut self,
        last: NameId,
        expected: &'static [&'static str],
    ) -> bool {
        std::ptr::eq(self.names[usize::from(last)].equals, expected)
            || self.compare_fields(last, expected)
    }

    fn compare_fields(&mut self, last: NameId, expected: &'static [&'static str]) -> bool {
        let is_positional = self.struct_mode != StructMode::ByName
            && names::backwards(&self.names, last).eq(expected.iter().rev().copied());
        if is_positional {
            self.names[usize::from(last)].equals = expected;
            self.struct_mode = StructMode::ByPosition;
        }
        is_positional
    }
}

/// A value whose tag has been read.
pub(super) struct ValueReader<'a, 'de, I = Slice<'de>> {
    pub(super) decoder: &'a mut Decoder<'de, I>,
    pub(super) tag: Tag,
    pub(super) level: Level,
}

#[cold]
pub(super) fn unexpected(tag: Tag, expected: &dyn de::Expected) -> WireError {
    let found = match tag {
        Tag::STR => "string",
        Tag::BYTES => "bytes",
        _ if tag.is_scalar() => "number, boolean or character",
        Tag::UNIT => "unit",
        Tag::NONE | Tag::SOME => "option",
        _ if tag.is_sequence() => "sequence",
        Tag::MAP | Tag::STRUCT | Tag::SPARSE_STRUCT => "map or struct",
        Tag::UNIT_VARIANT | Tag::VARIANT => "enum",
        _ => return WireError::malformed("a tag is unknown"),
    };
    de::Error::invalid_type(Unexpected::Other(found), expected)
}

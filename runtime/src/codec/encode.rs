//! The serializer.

use serde::{Serialize, Serializer};

use super::depth::{Level, MAX_DEPTH, StackBase};
use super::encode_compound::{Entries, Fields, Sequence};
use super::fault::Step;
use super::names::{Group, NO_NAME, NameWriter, TABLE_FOLLOWS};
use super::output::Output;
use super::scalars::{self, Scalar};
use super::{Fault, Tag};

pub(super) struct Encoder {
    pub(super) output: Output,
    /// Where this encoding began in the output.
    start: usize,
    pub(super) names: NameWriter,
    /// Where to fill in the position of the table of names, once there is a name.
    table_position_at: Option<usize>,
    _base: StackBase,
}

impl Encoder {
    pub(super) fn new(bytes: Vec<u8>, limit: usize) -> Encoder {
        Encoder {
            start: bytes.len(),
            output: Output::new(bytes, limit),
            names: NameWriter::default(),
            table_position_at: None,
            _base: StackBase::mark(),
        }
    }

    /// Appends `value`, or nothing if it has a fault.
    pub(super) fn whole_value<T>(mut self, value: &T) -> (Vec<u8>, Result<(), Fault>)
    where
        T: Serialize + ?Sized,
    {
        let mut write = || {
            Level::TOP.check()?;
            let at = self.start;
            let at = value.serialize(self.value(at, Level::TOP).pack())?.at;
            self.output.check_limit(at).map(|()| at)
        };
        match write() {
            Ok(at) => (self.finish(at), Ok(())),
            Err(fault) => (self.output.into_bytes(self.start), Err(fault)),
        }
    }

    pub(super) fn finish(mut self, at: usize) -> Vec<u8> {
        let Some(position) = self.table_position_at else {
            return self.output.into_bytes(at);
        };
        self.output.fill_in(position, scalars::wide(at - self.start));
        let mut bytes = self.output.into_bytes(at);
        self.names.write_table(&mut bytes);
        bytes
    }

    #[inline(always)]
    pub(super) fn value(&mut self, at: usize, level: Level) -> Value<'_> {
        Value { encoder: self, at, level, implied: Tag::ABSENT }
    }

    /// Writes `tag`, and room for a name's id.
    #[inline(always)]
    pub(super) fn begin_named(&mut self, at: usize, tag: Tag) -> Result<usize, Fault> {
        if self.table_position_at.is_some() {
            self.output.put(at, [tag.0, 0, 0])
        } else {
            self.begin_first_named(at, tag)
        }
    }

    #[cold]
    fn begin_first_named(&mut self, at: usize, tag: Tag) -> Result<usize, Fault> {
        let [low, high] = TABLE_FOLLOWS.to_le_bytes();
        let at = self.output.put(at, [tag.0, low, high])?;
        let at = self.output.put(at, scalars::wide(0))?;
        self.table_position_at = Some(at);
        self.output.put(at, [0, 0])
    }
}

/// Writes one value.
pub(super) struct Value<'a> {
    pub(super) encoder: &'a mut Encoder,
    pub(super) at: usize,
    pub(super) level: Level,
    /// The tag of the run that this value is in.
    pub(super) implied: Tag,
}

/// The position after a value, and its tag if a run could leave that out.
pub(super) struct Written {
    pub(super) at: usize,
    pub(super) tag: Tag,
}

impl Written {
    #[inline(always)]
    pub(super) fn up_to(at: usize) -> Written {
        Written { at, tag: Tag::ABSENT }
    }
}

impl<'a> Value<'a> {
    #[inline(always)]
    pub(super) fn pack(self) -> Packed<'a> {
        const { assert!(MAX_DEPTH <= 0xfff, "a level has 12 bits") };
        let Value { encoder, at, level, implied } = self;
        let bits = (at as u64) << 20 | u64::from(level.0 & 0xfff) << 8 | u64::from(implied.0);
        Packed { encoder, bits }
    }

    #[inline(always)]
    fn scalar(&mut self, tag: Tag, value: impl Scalar) -> Result<Written, Fault> {
        let at =
            self.encoder.output.scalar(self.at, (tag != self.implied).then_some(tag), value)?;
        Ok(Written { at, tag })
    }

    #[inline]
    fn blob(mut self, tag: Tag, bytes: &[u8]) -> Result<Written, Fault> {
        let at = self.scalar(tag, bytes.len())?.at;
        Ok(Written { at: self.encoder.output.copy(at, bytes)?, tag })
    }

    /// Writes `tag`, and is ready for what follows it.
    #[inline(always)]
    fn tag(self, tag: Tag) -> Result<Value<'a>, Fault> {
        let at = self.encoder.output.put(self.at, [tag.0])?;
        Ok(self.encoder.value(at, self.level))
    }

    /// Writes `tag` and a variant's name, and is ready for its content.
    #[inline(always)]
    fn variant(self, tag: Tag, name: &'static str) -> Result<Value<'a>, Fault> {
        let at = self.encoder.begin_named(self.at, tag)?;
        let mut group = Group::after(NO_NAME);
        group.push(name);
        let id = self.encoder.names.id(name, group)?;
        self.encoder.output.fill_in(at, id.to_le_bytes());
        Ok(self.encoder.value(at, self.level))
    }

    #[inline(always)]
    fn nested<T: Serialize + ?Sized>(self, value: &T) -> Result<Written, Fault> {
        let written = value.serialize(self.encoder.value(self.at, self.level.deeper()?).pack())?;
        Ok(Written::up_to(written.at))
    }

    #[inline(always)]
    fn end(self) -> Written {
        Written::up_to(self.at)
    }
}

/// A [`Value`] as it is handed to a `Serialize`. Two words travel in registers, and more do not.
pub(super) struct Packed<'a> {
    encoder: &'a mut Encoder,
    /// From the lowest bit: the tag in 8 bits, the level in 12, and the position.
    bits: u64,
}

impl<'a> Packed<'a> {
    #[inline(always)]
    fn unpack(self) -> Value<'a> {
        let Packed { encoder, bits } = self;
        let level = Level((bits >> 8) as u32 & 0xfff);
        Value { encoder, at: (bits >> 20) as usize, level, implied: Tag(bits as u8) }
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty) => $tag:ident,)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Result<Written, Fault> {
            self.unpack().scalar(Tag::$tag, value)
        }
    )*};
}

type Name = &'static str;

impl<'a> Serializer for Packed<'a> {
    type Ok = Written;
    type Error = Fault;
    type SerializeSeq = Sequence<'a>;
    type SerializeTuple = Sequence<'a>;
    type SerializeTupleStruct = Sequence<'a>;
    type SerializeTupleVariant = Sequence<'a>;
    type SerializeMap = Entries<'a>;
    type SerializeStruct = Fields<'a>;
    type SerializeStructVariant = Fields<'a>;

    scalars! {
        serialize_bool(bool) => BOOL,
        serialize_u8(u8) => U8,
        serialize_u16(u16) => U16,
        serialize_u32(u32) => U32,
        serialize_u64(u64) => U64,
        serialize_u128(u128) => U128,
        serialize_i8(i8) => I8,
        serialize_i16(i16) => I16,
        serialize_i32(i32) => I32,
        serialize_i64(i64) => I64,
        serialize_i128(i128) => I128,
        serialize_f32(f32) => F32,
        serialize_f64(f64) => F64,
        serialize_char(char) => CHAR,
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Result<Written, Fault> {
        self.unpack().blob(Tag::STR, value.as_bytes())
    }

    #[inline]
    fn serialize_bytes(self, value: &[u8]) -> Result<Written, Fault> {
        self.unpack().blob(Tag::BYTES, value)
    }

    #[inline]
    fn serialize_none(self) -> Result<Written, Fault> {
        self.unpack().tag(Tag::NONE).map(Value::end)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Written, Fault> {
        self.unpack().tag(Tag::SOME)?.nested(value)
    }

    #[inline]
    fn serialize_unit(self) -> Result<Written, Fault> {
        self.unpack().tag(Tag::UNIT).map(Value::end)
    }

    #[inline]
    fn serialize_unit_struct(self, _: Name) -> Result<Written, Fault> {
        self.unpack().tag(Tag::UNIT).map(Value::end)
    }

    #[inline]
    fn serialize_unit_variant(self, _: Name, _: u32, variant: Name) -> Result<Written, Fault> {
        self.unpack().variant(Tag::UNIT_VARIANT, variant).map(Value::end)
    }

    #[inline]
    fn serialize_newtype_struct<T>(self, _: Name, value: &T) -> Result<Written, Fault>
    where
        T: Serialize + ?Sized,
    {
        value.serialize(self).map_err(|fault| fault.in_part(Step::Member(0)))
    }

    #[inline]
    fn serialize_newtype_variant<T>(
        self,
        _: Name,
        _: u32,
        name: Name,
        value: &T,
    ) -> Result<Written, Fault>
    where
        T: Serialize + ?Sized,
    {
        self.unpack()
            .variant(Tag::VARIANT, name)?
            .nested(value)
            .map_err(|fault| fault.in_part(Step::Member(0)))
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> Result<Sequence<'a>, Fault> {
        Sequence::begin(self.unpack(), length)
    }

    #[inline]
    fn collect_seq<I>(self, elements: I) -> Result<Written, Fault>
    where
        I: IntoIterator<Item: Serialize>,
    {
        let elements = elements.into_iter();
        let (least, most) = elements.size_hint();
        Sequence::begin(self.unpack(), most.filter(|most| *most == least))?.collect(elements)
    }

    #[inline(always)]
    fn serialize_tuple(self, length: usize) -> Result<Sequence<'a>, Fault> {
        Sequence::begin(self.unpack(), Some(length))
    }

    #[inline(always)]
    fn serialize_tuple_struct(self, _: Name, length: usize) -> Result<Sequence<'a>, Fault> {
        self.serialize_tuple(length)
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: Name,
        _: u32,
        variant: Name,
        length: usize,
    ) -> Result<Sequence<'a>, Fault> {
        self.unpack().variant(Tag::VARIANT, variant)?.pack().serialize_tuple(length)
    }

    #[inline]
    fn serialize_map(self, length: Option<usize>) -> Result<Entries<'a>, Fault> {
        Entries::begin(self.unpack(), length)
    }

    #[inline(always)]
    fn serialize_struct(self, name: Name, _: usize) -> Result<Fields<'a>, Fault> {
        Fields::begin(self.unpack(), name)
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        _: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<Fields<'a>, Fault> {
        Fields::begin(self.unpack().variant(Tag::VARIANT, variant)?, variant)
    }

    // `is_human_readable` stays true. serde says so itself when it reads a value back from the
    // buffer of a flattened field or an untagged enum, and the writer must agree with it.
}

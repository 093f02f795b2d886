//! Writes each kind of value in serde's data model.

use serde::{Serialize, Serializer};

use super::encode_compound::{MapWriter, SeqWriter, StructWriter};
use super::encoder::{PackedWriter, ValueWriter, Written};
use super::error::{Step, WireError, WireResult};
use super::tag::Tag;

macro_rules! scalars {
    ($($method:ident($type:ty) => $tag:ident,)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> WireResult<Written> {
            self.unpack().scalar(Tag::$tag, value)
        }
    )*};
}

type Name = &'static str;

impl<'a, const SPILLS: bool> Serializer for PackedWriter<'a, SPILLS> {
    type Ok = Written;
    type Error = WireError;
    type SerializeSeq = SeqWriter<'a, SPILLS>;
    type SerializeTuple = SeqWriter<'a, SPILLS>;
    type SerializeTupleStruct = SeqWriter<'a, SPILLS>;
    type SerializeTupleVariant = SeqWriter<'a, SPILLS>;
    type SerializeMap = MapWriter<'a, SPILLS>;
    type SerializeStruct = StructWriter<'a, SPILLS>;
    type SerializeStructVariant = StructWriter<'a, SPILLS>;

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
    fn serialize_str(self, value: &str) -> WireResult<Written> {
        self.unpack().blob(Tag::STR, value.as_bytes())
    }

    #[inline]
    fn serialize_bytes(self, value: &[u8]) -> WireResult<Written> {
        self.unpack().blob(Tag::BYTES, value)
    }

    #[inline]
    fn serialize_none(self) -> WireResult<Written> {
        self.unpack().tag(Tag::NONE).map(ValueWriter::end)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> WireResult<Written> {
        self.unpack().tag(Tag::SOME)?.nested(value)
    }

    #[inline]
    fn serialize_unit(self) -> WireResult<Written> {
        self.unpack().tag(Tag::UNIT).map(ValueWriter::end)
    }

    #[inline]
    fn serialize_unit_struct(self, _: Name) -> WireResult<Written> {
        self.unpack().tag(Tag::UNIT).map(ValueWriter::end)
    }

    #[inline]
    fn serialize_unit_variant(self, _: Name, index: u32, variant: Name) -> WireResult<Written> {
        self.unpack().variant(Tag::UNIT_VARIANT, index, variant).map(ValueWriter::end)
    }

    #[inline]
    fn serialize_newtype_struct<T>(self, _: Name, value: &T) -> WireResult<Written>
    where
        T: Serialize + ?Sized,
    {
        value.serialize(self).map_err(|error| error.in_part(Step::Member(0)))
    }

    #[inline]
    fn serialize_newtype_variant<T>(
        self,
        _: Name,
        index: u32,
        name: Name,
        value: &T,
    ) -> WireResult<Written>
    where
        T: Serialize + ?Sized,
    {
        self.unpack()
            .variant(Tag::VARIANT, index, name)?
            .nested(value)
            .map_err(|error| error.in_part(Step::Member(0)))
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> WireResult<SeqWriter<'a, SPILLS>> {
        SeqWriter::begin(self.unpack(), length)
    }

    #[inline]
    fn collect_seq<I>(self, elements: I) -> WireResult<Written>
    where
        I: IntoIterator<Item: Serialize>,
    {
        let elements = elements.into_iter();
        let (least, most) = elements.size_hint();
        SeqWriter::begin(self.unpack(), most.filter(|most| *most == least))?.collect(elements)
    }

    #[inline(always)]
    fn serialize_tuple(self, length: usize) -> WireResult<SeqWriter<'a, SPILLS>> {
        SeqWriter::begin(self.unpack(), Some(length))
    }

    #[inline(always)]
    fn serialize_tuple_struct(self, _: Name, length: usize) -> WireResult<SeqWriter<'a, SPILLS>> {
        self.serialize_tuple(length)
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: Name,
        index: u32,
        variant: Name,
        length: usize,
    ) -> WireResult<SeqWriter<'a, SPILLS>> {
        self.unpack().variant(Tag::VARIANT, index, variant)?.pack().serialize_tuple(length)
    }

    #[inline]
    fn serialize_map(self, length: Option<usize>) -> WireResult<MapWriter<'a, SPILLS>> {
        MapWriter::begin(self.unpack(), length)
    }

    #[inline(always)]
    fn serialize_struct(self, name: Name, _: usize) -> WireResult<StructWriter<'a, SPILLS>> {
        StructWriter::begin(self.unpack(), name)
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        _: Name,
        index: u32,
        variant: Name,
        _: usize,
    ) -> WireResult<StructWriter<'a, SPILLS>> {
        StructWriter::begin(self.unpack().variant(Tag::VARIANT, index, variant)?, variant)
    }

    // `is_human_readable` stays true. serde says so itself when it reads a value back from the
    // buffer of a flattened field or an untagged enum, and the writer must agree with it.
}

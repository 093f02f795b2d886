//! Writes the parts of sequences, maps and structs.

use serde::Serialize;
use serde::ser::{
    SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant, SerializeTuple,
    SerializeTupleStruct, SerializeTupleVariant,
};

use super::buffer::SAMPLED;
use super::encoder::{ValueWriter, Written};
use super::error::{Step, WireError, WireErrorKind, WireResult};
use super::names::{NO_NAME, NameGroup};
use super::scalars::{self, under_key};
use super::tag::Tag;

/// The writer of each part in turn.
pub(super) struct Parts<'a, const SPILLS: bool> {
    /// Where the next part goes.
    pub(super) next: ValueWriter<'a, SPILLS>,
}

impl<'a, const SPILLS: bool> Parts<'a, SPILLS> {
    #[inline(always)]
    fn inside(whole: ValueWriter<'a, SPILLS>) -> WireResult<Self> {
        Ok(Parts { next: whole.encoder.value(whole.at, whole.level.deeper()?) })
    }

    #[inline(always)]
    fn put<const N: usize>(&mut self, bytes: [u8; N]) -> WireResult<usize> {
        self.next.at = self.next.encoder.buffer.put(self.next.at, bytes)?;
        Ok(self.next.at)
    }

    #[inline(always)]
    fn write<T: Serialize + ?Sized>(&mut self, part: &T) -> WireResult<Tag> {
        let written =
            part.serialize(ValueWriter { encoder: self.next.encoder, ..self.next }.pack())?;
        self.next.at = written.at;
        Ok(written.tag)
    }

    #[inline(always)]
    fn begin_count(&mut self, tag: Tag, length: Option<usize>) -> WireResult<Count> {
        let Some(length) = length else {
            self.put([tag.0])?;
            return self.put(scalars::wide(0)).map(Count::LaterAt);
        };
        let buffer = &mut self.next.encoder.buffer;
        buffer.expect(self.next.at, length)?;
        self.next.at = buffer.scalar(self.next.at, Some(tag), length)?;
        Ok(Count::Already(length))
    }

    #[inline(always)]
    fn end_count(self, stated: Count, count: usize) -> WireResult<Written> {
        match stated {
            Count::Already(stated) if stated == count => {}
            Count::Already(stated) => return Err(miscounted(stated, count)),
            Count::LaterAt(position) => {
                self.next.encoder.buffer.fill_in(position, scalars::wide(count));
            }
        }
        Ok(Written::up_to(self.next.at))
    }
}

/// The number before the parts.
enum Count {
    Already(usize),
    LaterAt(usize),
}

#[cold]
fn miscounted(stated: usize, written: usize) -> WireError {
    let kind = format!("its `Serialize` announced {stated} elements and wrote {written}");
    WireError::new(WireErrorKind::Refused(kind))
}

pub(super) struct SeqWriter<'a, const SPILLS: bool> {
    pub(super) parts: Parts<'a, SPILLS>,
    pub(super) count: usize,
    stated: Count,
    /// Where to fill in the length of the run, until the run has ended.
    run_length_at: Option<usize>,
}

impl<'a, const SPILLS: bool> SeqWriter<'a, SPILLS> {
    #[inline(always)]
    pub(super) fn begin(whole: ValueWriter<'a, SPILLS>, length: Option<usize>) -> WireResult<Self> {
        let mut parts = Parts::inside(whole)?;
        if let Some(length) = length
            && let Some(tag) = Tag::short_sequence(length)
        {
            parts.put([tag.0])?;
            let stated = Count::Already(length);
            return Ok(SeqWriter { parts, count: 0, stated, run_length_at: None });
        }
        let stated = parts.begin_count(Tag::RUN, length)?;
        let run_length_at = Some(parts.put(scalars::wide(0))?);
        Ok(SeqWriter { parts, count: 0, stated, run_length_at })
    }

    #[inline(always)]
    pub(super) fn collect(
        mut self,
        elements: impl Iterator<Item: Serialize>,
    ) -> WireResult<Written> {
        let start = self.parts.next.at;
        for element in elements {
            self.push_element(&element)?;
            if self.count == SAMPLED
                && let Count::Already(count) = self.stated
            {
                let ValueWriter { encoder, at, .. } = &mut self.parts.next;
                encoder.buffer.expect_like(start..*at, count.saturating_sub(SAMPLED));
            }
        }
        self.finish()
    }

    #[inline(always)]
    pub(super) fn push<T: Serialize + ?Sized>(&mut self, element: &T) -> WireResult<()> {
        let tag = self.parts.write(element)?;
        if tag != self.parts.next.implied && self.run_length_at.is_some() {
            if self.count == 0 {
                self.parts.next.implied = tag;
            } else {
                self.end_run();
            }
        }
        self.count += 1;
        Ok(())
    }

    #[inline(always)]
    fn push_element<T: Serialize + ?Sized>(&mut self, element: &T) -> WireResult<()> {
        let index = self.count;
        self.push(element).map_err(move |error| error.in_part(Step::Element(index)))
    }

    #[inline(always)]
    fn push_member<T: Serialize + ?Sized>(&mut self, member: &T) -> WireResult<()> {
        let index = self.count;
        self.push(member).map_err(move |error| error.in_part(Step::Member(index)))
    }

    #[inline(always)]
    fn end_run(&mut self) {
        let next = &mut self.parts.next;
        if let Some(position) = self.run_length_at.take()
            && next.implied != Tag::ABSENT
        {
            next.encoder.buffer.fill_in(position, scalars::wide(self.count - 1));
        }
        next.implied = Tag::ABSENT;
    }

    #[inline(always)]
    pub(super) fn finish(mut self) -> WireResult<Written> {
        self.end_run();
        self.parts.end_count(self.stated, self.count)
    }
}

macro_rules! sequence_traits {
    ($($trait:ident::$method:ident => $ours:ident,)*) => {$(
        impl<const SPILLS: bool> $trait for SeqWriter<'_, SPILLS> {
            type Ok = Written;
            type Error = WireError;

            #[inline(always)]
            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> WireResult<()> {
                self.$ours(value)
            }

            #[inline(always)]
            fn end(self) -> WireResult<Written> {
                self.finish()
            }
        }
    )*};
}

sequence_traits! {
    SerializeSeq::serialize_element => push_element,
    SerializeTuple::serialize_element => push_member,
    SerializeTupleStruct::serialize_field => push_member,
    SerializeTupleVariant::serialize_field => push_member,
}

pub(super) struct MapWriter<'a, const SPILLS: bool> {
    parts: Parts<'a, SPILLS>,
    count: usize,
    stated: Count,
    key_at: usize,
}

impl<'a, const SPILLS: bool> MapWriter<'a, SPILLS> {
    #[inline]
    pub(super) fn begin(whole: ValueWriter<'a, SPILLS>, length: Option<usize>) -> WireResult<Self> {
        let mut parts = Parts::inside(whole)?;
        let stated = parts.begin_count(Tag::MAP, length)?;
        Ok(MapWriter { parts, count: 0, stated, key_at: 0 })
    }
}

impl<const SPILLS: bool> SerializeMap for MapWriter<'_, SPILLS> {
    type Ok = Written;
    type Error = WireError;

    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> WireResult<()> {
        self.key_at = self.parts.next.at;
        self.parts.write(key).map(drop).map_err(|error| error.in_part(Step::Field("keys()")))
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> WireResult<()> {
        self.count += 1;
        match self.parts.write(value) {
            Ok(_) => Ok(()),
            Err(error) => {
                Err(under_key(error, &self.parts.next.encoder.buffer.excerpt(self.key_at)))
            }
        }
    }

    #[inline]
    fn end(self) -> WireResult<Written> {
        self.parts.end_count(self.stated, self.count)
    }
}

pub(super) struct StructWriter<'a, const SPILLS: bool> {
    parts: Parts<'a, SPILLS>,
    owner: &'static str,
    after_tag: usize,
    after_name: usize,
    last_names: NameGroup,
}

impl<'a, const SPILLS: bool> StructWriter<'a, SPILLS> {
    #[inline(always)]
    pub(super) fn begin(whole: ValueWriter<'a, SPILLS>, owner: &'static str) -> WireResult<Self> {
        let mut parts = Parts::inside(whole)?;
        let after_tag = parts.next.at + 1;
        parts.next.at = parts.next.encoder.begin_named(parts.next.at, Tag::STRUCT)?;
        let last_names = NameGroup::after(NO_NAME);
        Ok(StructWriter { after_name: parts.next.at, parts, owner, after_tag, last_names })
    }

    #[inline(always)]
    fn add_name(&mut self, name: &'static str) -> WireResult<()> {
        if self.last_names.is_full() {
            let id = self.parts.next.encoder.names.id(self.owner, self.last_names)?;
            self.last_names = NameGroup::after(id);
        }
        self.last_names.push(name);
        Ok(())
    }
}

macro_rules! struct_traits {
    ($($trait:ident)*) => {$(
        impl<const SPILLS: bool> $trait for StructWriter<'_, SPILLS> {
            type Ok = Written;
            type Error = WireError;

            #[inline(always)]
            fn serialize_field<T>(&mut self, name: &'static str, value: &T) -> WireResult<()>
            where
                T: Serialize + ?Sized,
            {
                self.add_name(name)?;
                let written = self.parts.write(value);
                written.map(drop).map_err(move |error| error.in_part(Step::Field(name)))
            }

            #[inline]
            fn skip_field(&mut self, name: &'static str) -> WireResult<()> {
                self.add_name(name)?;
                self.parts.next.encoder.buffer.fill_in(self.after_tag, [Tag::SPARSE_STRUCT.0]);
                self.parts.put([Tag::SKIPPED.0]).map(drop)
            }

            #[inline(always)]
            fn end(self) -> WireResult<Written> {
                let ValueWriter { encoder, at, .. } = self.parts.next;
                let id = encoder.names.id(self.owner, self.last_names)?;
                encoder.buffer.fill_in(self.after_name, id.to_le_bytes());
                Ok(Written::up_to(at))
            }
        }
    )*};
}

struct_traits!(SerializeStruct SerializeStructVariant);

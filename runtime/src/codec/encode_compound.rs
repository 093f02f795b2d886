//! Writes the parts of sequences, maps and structs.

use serde::Serialize;
use serde::ser::{
    SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant, SerializeTuple,
    SerializeTupleStruct, SerializeTupleVariant,
};

use super::decode_compound::under_key;
use super::encode::{Value, Written};
use super::fault::Step;
use super::names::{Group, NO_NAME};
use super::output::SAMPLED;
use super::{Fault, Reason, Tag, scalars};

/// The writer of each part in turn.
pub(super) struct Parts<'a> {
    /// Where the next part goes.
    pub(super) next: Value<'a>,
}

impl<'a> Parts<'a> {
    #[inline(always)]
    fn inside(whole: Value<'a>) -> Result<Self, Fault> {
        Ok(Parts { next: whole.encoder.value(whole.at, whole.level.deeper()?) })
    }

    #[inline(always)]
    fn put<const N: usize>(&mut self, bytes: [u8; N]) -> Result<usize, Fault> {
        self.next.at = self.next.encoder.output.put(self.next.at, bytes)?;
        Ok(self.next.at)
    }

    #[inline(always)]
    fn write<T: Serialize + ?Sized>(&mut self, part: &T) -> Result<Tag, Fault> {
        let written = part.serialize(Value { encoder: self.next.encoder, ..self.next }.pack())?;
        self.next.at = written.at;
        Ok(written.tag)
    }

    #[inline(always)]
    fn begin_count(&mut self, tag: Tag, length: Option<usize>) -> Result<Stated, Fault> {
        let Some(length) = length else {
            self.put([tag.0])?;
            return self.put(scalars::wide(0)).map(Stated::LaterAt);
        };
        let output = &mut self.next.encoder.output;
        output.expect(self.next.at, length)?;
        self.next.at = output.scalar(self.next.at, Some(tag), length)?;
        Ok(Stated::Already(length))
    }

    #[inline(always)]
    fn end_count(self, stated: Stated, count: usize) -> Result<Written, Fault> {
        match stated {
            Stated::Already(stated) if stated == count => {}
            Stated::Already(stated) => return Err(miscounted(stated, count)),
            Stated::LaterAt(position) => {
                self.next.encoder.output.fill_in(position, scalars::wide(count));
            }
        }
        Ok(Written::up_to(self.next.at))
    }
}

/// The number before the parts.
enum Stated {
    Already(usize),
    LaterAt(usize),
}

#[cold]
fn miscounted(stated: usize, written: usize) -> Fault {
    let reason = format!("its `Serialize` announced {stated} elements and wrote {written}");
    Fault::new(Reason::Refused(reason))
}

pub(super) struct Sequence<'a> {
    pub(super) parts: Parts<'a>,
    pub(super) count: usize,
    stated: Stated,
    /// Where to fill in the length of the run, until the run has ended.
    run_length_at: Option<usize>,
}

impl<'a> Sequence<'a> {
    #[inline(always)]
    pub(super) fn begin(whole: Value<'a>, length: Option<usize>) -> Result<Self, Fault> {
        let mut parts = Parts::inside(whole)?;
        if let Some(length) = length
            && let Some(tag) = Tag::short_sequence(length)
        {
            parts.put([tag.0])?;
            let stated = Stated::Already(length);
            return Ok(Sequence { parts, count: 0, stated, run_length_at: None });
        }
        let stated = parts.begin_count(Tag::RUN, length)?;
        let run_length_at = Some(parts.put(scalars::wide(0))?);
        Ok(Sequence { parts, count: 0, stated, run_length_at })
    }

    #[inline(always)]
    pub(super) fn collect(
        mut self,
        elements: impl Iterator<Item: Serialize>,
    ) -> Result<Written, Fault> {
        let start = self.parts.next.at;
        for element in elements {
            self.push_element(&element)?;
            if self.count == SAMPLED
                && let Stated::Already(count) = self.stated
            {
                let Value { encoder, at, .. } = &mut self.parts.next;
                encoder.output.expect_like(start..*at, count.saturating_sub(SAMPLED));
            }
        }
        self.finish()
    }

    #[inline(always)]
    pub(super) fn push<T: Serialize + ?Sized>(&mut self, element: &T) -> Result<(), Fault> {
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
    fn push_element<T: Serialize + ?Sized>(&mut self, element: &T) -> Result<(), Fault> {
        let index = self.count;
        self.push(element).map_err(move |fault| fault.in_part(Step::Element(index)))
    }

    #[inline(always)]
    fn push_member<T: Serialize + ?Sized>(&mut self, member: &T) -> Result<(), Fault> {
        let index = self.count;
        self.push(member).map_err(move |fault| fault.in_part(Step::Member(index)))
    }

    #[inline(always)]
    fn end_run(&mut self) {
        let next = &mut self.parts.next;
        if let Some(position) = self.run_length_at.take()
            && next.implied != Tag::ABSENT
        {
            next.encoder.output.fill_in(position, scalars::wide(self.count - 1));
        }
        next.implied = Tag::ABSENT;
    }

    #[inline(always)]
    pub(super) fn finish(mut self) -> Result<Written, Fault> {
        self.end_run();
        self.parts.end_count(self.stated, self.count)
    }
}

macro_rules! sequence_traits {
    ($($trait:ident::$method:ident => $ours:ident,)*) => {$(
        impl $trait for Sequence<'_> {
            type Ok = Written;
            type Error = Fault;

            #[inline(always)]
            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
                self.$ours(value)
            }

            #[inline(always)]
            fn end(self) -> Result<Written, Fault> {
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

pub(super) struct Entries<'a> {
    parts: Parts<'a>,
    count: usize,
    stated: Stated,
    key_at: usize,
}

impl<'a> Entries<'a> {
    #[inline]
    pub(super) fn begin(whole: Value<'a>, length: Option<usize>) -> Result<Self, Fault> {
        let mut parts = Parts::inside(whole)?;
        let stated = parts.begin_count(Tag::MAP, length)?;
        Ok(Entries { parts, count: 0, stated, key_at: 0 })
    }
}

impl SerializeMap for Entries<'_> {
    type Ok = Written;
    type Error = Fault;

    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Fault> {
        self.key_at = self.parts.next.at;
        self.parts.write(key).map(drop).map_err(|fault| fault.in_part(Step::Field("keys()")))
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Fault> {
        self.count += 1;
        match self.parts.write(value) {
            Ok(_) => Ok(()),
            Err(fault) => Err(under_key(fault, self.parts.next.encoder.output.since(self.key_at))),
        }
    }

    #[inline]
    fn end(self) -> Result<Written, Fault> {
        self.parts.end_count(self.stated, self.count)
    }
}

pub(super) struct Fields<'a> {
    parts: Parts<'a>,
    owner: &'static str,
    after_tag: usize,
    after_name: usize,
    last_names: Group,
}

impl<'a> Fields<'a> {
    #[inline(always)]
    pub(super) fn begin(whole: Value<'a>, owner: &'static str) -> Result<Self, Fault> {
        let mut parts = Parts::inside(whole)?;
        let after_tag = parts.next.at + 1;
        parts.next.at = parts.next.encoder.begin_named(parts.next.at, Tag::STRUCT)?;
        let last_names = Group::after(NO_NAME);
        Ok(Fields { after_name: parts.next.at, parts, owner, after_tag, last_names })
    }

    #[inline(always)]
    fn add_name(&mut self, name: &'static str) -> Result<(), Fault> {
        if self.last_names.is_full() {
            let id = self.parts.next.encoder.names.id(self.owner, self.last_names)?;
            self.last_names = Group::after(id);
        }
        self.last_names.push(name);
        Ok(())
    }
}

macro_rules! struct_traits {
    ($($trait:ident)*) => {$(
        impl $trait for Fields<'_> {
            type Ok = Written;
            type Error = Fault;

            #[inline(always)]
            fn serialize_field<T>(&mut self, name: &'static str, value: &T) -> Result<(), Fault>
            where
                T: Serialize + ?Sized,
            {
                self.add_name(name)?;
                let written = self.parts.write(value);
                written.map(drop).map_err(move |fault| fault.in_part(Step::Field(name)))
            }

            #[inline]
            fn skip_field(&mut self, name: &'static str) -> Result<(), Fault> {
                self.add_name(name)?;
                self.parts.next.encoder.output.fill_in(self.after_tag, [Tag::SPARSE_STRUCT.0]);
                self.parts.put([Tag::SKIPPED.0]).map(drop)
            }

            #[inline(always)]
            fn end(self) -> Result<Written, Fault> {
                let Value { encoder, at, .. } = self.parts.next;
                let id = encoder.names.id(self.owner, self.last_names)?;
                encoder.output.fill_in(self.after_name, id.to_le_bytes());
                Ok(Written::up_to(at))
            }
        }
    )*};
}

struct_traits!(SerializeStruct SerializeStructVariant);

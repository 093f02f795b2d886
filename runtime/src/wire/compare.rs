//! Finds where two encodings differ.
//!
//! A hash table writes its entries in another order once it has been rebuilt, and may do so inside
//! a string or a blob. So order never counts: each value gets a digest that sums those of its
//! parts.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::decode_compound::Elements;
use super::decoder::{Decoder, ValueReader};
use super::depth::Level;
use super::error::{Step, WireError, WireErrorKind, WireResult};
use super::input::{Input, Pieces};
use super::names;
use super::rows::read_rows;
use super::scalars::{Window, under_key};
use super::snapshot::{PIECE, Snapshot};
use super::tag::Tag;

pub(crate) fn compare_values(sent: &[u8], again: &[u8]) -> WireResult<()> {
    if sent == again {
        return Ok(());
    }
    let (mut sent, mut again) = (Decoder::new(sent), Decoder::new(again));
    compare(sent.value(Level::TOP)?, again.value(Level::TOP)?)
}

/// Compares a piece at a time, and so cannot say where the two differ.
pub(super) fn compare_snapshots(sent: &dyn Snapshot, again: &dyn Snapshot) -> WireResult<()> {
    let digest_of = |snapshot| {
        let table = OnceCell::new();
        let mut decoder = Decoder::over(Pieces::new(snapshot, &table));
        let tag = decoder.tag()?;
        digest(&mut decoder, tag, Level::TOP, &mut drop)
    };
    let mut pairs = sent.pieces(PIECE).zip(again.pieces(PIECE));
    let is_identical = sent.size() == again.size()
        && pairs.all(|pair| matches!(pair, (Ok(sent), Ok(again)) if sent == again));
    if is_identical || digest_of(sent)? == digest_of(again)? {
        return Ok(());
    }
    Err(WireError::new(WireErrorKind::Changed))
}

/// Compares two batches, as far as the shorter goes.
pub(super) fn compare_rows(sent: &[u8], again: &[u8]) -> Result<(), (usize, WireError)> {
    if sent == again {
        return Ok(());
    }
    let (mut sent, mut again, mut index) = (Decoder::new(sent), Decoder::new(again), 0);
    let mut compare_all = || {
        let (mut sent, mut again) = (read_rows(&mut sent)?, read_rows(&mut again)?);
        while sent.remaining() > 0 && again.remaining() > 0 {
            compare(sent.next_value()?, again.next_value()?)?;
            index += 1;
        }
        Ok(())
    };
    compare_all().map_err(|error| (index, error))
}

/// One part of a value, and where it starts.
struct Part<'de> {
    label: Label<'de>,
    /// Covers the label too, unless that is a position.
    digest: u64,
    tag: Tag,
    start: usize,
}

#[derive(Clone, Copy)]
enum Label<'de> {
    /// What is inside a `Some` or a variant, whose name this is.
    Content(&'de str),
    Field(&'de str),
    Element(usize),
    /// The digest of a map's key, and the input from that key on.
    Entry(u64, &'de [u8]),
}

impl Label<'_> {
    fn digest(self) -> u64 {
        match self {
            Label::Content(name) | Label::Field(name) => hash(name),
            Label::Element(_) => 0,
            Label::Entry(key, _) => key,
        }
    }
}

fn compare(sent: ValueReader, again: ValueReader) -> WireResult<()> {
    let (ours, theirs) = (sent.decoder, again.decoder);
    let (mut sent_parts, mut again_parts, level) = (Vec::new(), Vec::new(), sent.level);
    let sent_digest = digest(ours, sent.tag, level, &mut |part| sent_parts.push(part))?;
    if sent_digest == digest(theirs, again.tag, level, &mut |part| again_parts.push(part))? {
        return Ok(());
    }
    let changed = WireError::new(WireErrorKind::Changed);
    let lost = unmatched(&sent_parts, &again_parts);
    let gained = unmatched(&again_parts, &sent_parts);
    let is_same_kind = kind(sent.tag) == kind(again.tag);
    let Some(part) = lost.first().or(gained.first()).filter(|_| is_same_kind) else {
        return Err(changed);
    };
    let is_counterpart = |other: &&&Part| other.label.digest() == part.label.digest();
    let error = match (lost.first(), gained.iter().find(is_counterpart)) {
        (Some(sent), Some(again)) => {
            let level = level.deeper()?;
            let inside = compare(
                ours.seek(sent.start, sent.tag, level),
                theirs.seek(again.start, again.tag, level),
            );
            inside.err().unwrap_or(changed)
        }
        _ => changed,
    };
    Err(match part.label {
        Label::Content(_) => error,
        Label::Field(name) => error.in_part(Step::Field(name)),
        Label::Element(index) => error.in_part(Step::Element(index)),
        Label::Entry(_, key) => under_key(error, key),
    })
}

/// The parts that have no equal among `others`.
fn unmatched<'a, 'de>(parts: &'a [Part<'de>], others: &[Part]) -> Vec<&'a Part<'de>> {
    let mut counts = HashMap::<u64, isize>::new();
    others.iter().for_each(|other| *counts.entry(other.digest).or_default() += 1);
    let is_unmatched = |part: &&Part| {
        let count = counts.entry(part.digest).or_default();
        *count -= 1;
        *count < 0
    };
    parts.iter().filter(is_unmatched).collect()
}

/// Reads the value that has `tag`, and shows `on_part` its outermost parts.
fn digest<'de, I: Input<'de>>(
    decoder: &mut Decoder<'de, I>,
    tag: Tag,
    level: Level,
    on_part: &mut dyn FnMut(Part<'de>),
) -> WireResult<u64> {
    let mut sum = 0_u64;
    let mut add = |label: Label<'de>, value: ValueReader<'_, 'de, I>| {
        let ValueReader { decoder, tag, level } = value;
        let start = decoder.input.left();
        let digest = hash((label.digest(), digest(decoder, tag, level, &mut drop)?));
        sum = sum.wrapping_add(digest);
        on_part(Part { label, digest, tag, start });
        WireResult::Ok(())
    };
    match kind(tag) {
        Tag::RUN => {
            let mut elements = Elements::begin(ValueReader { decoder, tag, level })?;
            for index in 0..elements.remaining() {
                add(Label::Element(index), elements.next_value()?)?;
            }
        }
        Tag::MAP => {
            let level = level.deeper()?;
            for _ in 0..decoder.count()? {
                let (key, tag) = (decoder.input.lent(), decoder.tag()?);
                let label = Label::Entry(digest(decoder, tag, level, &mut drop)?, key);
                add(label, decoder.value(level)?)?;
            }
        }
        Tag::STRUCT => {
            let (last, _) = decoder.name()?;
            let fields: Vec<_> = names::backwards(&decoder.names, last).collect();
            for name in fields.into_iter().rev() {
                let field = decoder.value(level.deeper()?)?;
                if field.tag != Tag::SKIPPED {
                    add(Label::Field(name), field)?;
                }
            }
        }
        Tag::SOME => add(Label::Content(""), decoder.value(level.deeper()?)?)?,
        Tag::VARIANT => {
            add(Label::Content(decoder.name()?.1.text), decoder.value(level.deeper()?)?)?
        }
        Tag::UNIT_VARIANT => sum = hash(decoder.name()?.1.text),
        Tag::STR => {
            sum = sum_over_blob(decoder, |text| text.iter().map(hash).fold(0, u64::wrapping_add))?
        }
        // A blob may hold a checksum of what it reorders, so only its length is stable.
        Tag::BYTES => sum = sum_over_blob(decoder, |bytes| bytes.len() as u64)?,
        _ => {
            decoder.input.refill()?;
            let (mut scalar, start) = (Window::default(), decoder.input.left());
            let length = scalar.len().min(start);
            decoder.input.at_hand(|bytes| scalar[..length].copy_from_slice(&bytes[..length]));
            IgnoredAny::deserialize(ValueReader { decoder, tag, level })?;
            sum = hash(scalar.get(..start - decoder.input.left()));
        }
    }
    Ok(hash((kind(tag).0, sum)))
}

/// Reads a string or a blob, and adds up what `digest` makes of its pieces.
fn sum_over_blob<'de>(
    decoder: &mut Decoder<'de, impl Input<'de>>,
    digest: fn(&[u8]) -> u64,
) -> WireResult<u64> {
    let (length, mut sum) = (decoder.scalar()?, 0_u64);
    let end = decoder.input.left().checked_sub(length).ok_or_else(WireError::ends_early)?;
    while let wanted @ 1.. = decoder.input.left() - end {
        decoder.input.refill()?;
        decoder.input.at_hand(|bytes| {
            let piece;
            (piece, *bytes) = bytes.split_at(wanted.min(bytes.len()));
            sum = sum.wrapping_add(digest(piece));
        });
    }
    Ok(sum)
}

/// One tag for all the forms of a sequence, and one for both forms of a struct.
fn kind(tag: Tag) -> Tag {
    match tag {
        Tag::SPARSE_STRUCT => Tag::STRUCT,
        _ if tag.is_sequence() => Tag::RUN,
        _ => tag,
    }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

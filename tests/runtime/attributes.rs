//! Whatever serde's attributes do, a value arrives whole or is refused with its place.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::CString;
use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use support::Rng;
use udf_runtime::{Context, Error, ErrorKind, udf};

use crate::{engines, local, refused};

/// Declares types that are sent and compared.
macro_rules! types {
    ($($item:item)*) => { $(#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)] $item)* };
}

// These always arrive.
types! {
    #[serde(rename_all = "camelCase", deny_unknown_fields)]
    struct Renamed {
        user_id: Option<u8>,
        #[serde(rename = "n", alias = "a", alias = "z")]
        count: u8,
    }

    #[serde(tag = "kind")]
    struct Tagged {
        count: u8,
    }

    #[derive(Default)]
    #[serde(default)]
    struct Sparse {
        #[serde(skip_serializing_if = "Option::is_none")]
        first: Option<u8>,
        set: HashSet<u8>,
        map: HashMap<String, u8>,
    }

    #[serde(transparent)]
    struct Transparent {
        count: u8,
    }

    struct With {
        #[serde(serialize_with = "as_text", deserialize_with = "from_text")]
        count: u8,
    }

    #[serde(from = "(u8,)", into = "(u8,)")]
    struct Converted(u8);

    #[serde(rename_all = "snake_case", rename_all_fields = "UPPERCASE")]
    enum Variants {
        #[serde(skip)]
        _Skipped,
        #[serde(alias = "uno")]
        One,
        Two {
            count: u8,
        },
        #[serde(untagged)]
        Rest(u8),
    }
}

// These change at least some values.
types! {
    #[serde(rename_all(deserialize = "camelCase"))]
    struct ReadRenamed {
        user_id: Option<u8>,
    }

    struct Swapped {
        #[serde(rename(deserialize = "b"))]
        a: u8,
        #[serde(rename(deserialize = "a"))]
        b: u8,
    }

    struct Price {
        #[serde(deserialize_with = "dollars_to_cents")]
        cents: u64,
    }

    struct Range(
        #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>,
        #[serde(default)] Option<u8>,
    );

    struct Bounds(
        #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>,
        #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>,
    );

    struct Unread {
        #[serde(skip_deserializing)]
        count: u8,
    }

    struct Unwritten {
        #[serde(default, skip_serializing, alias = "c")]
        count: u8,
        #[serde(alias = "k")]
        kept: u8,
    }

    struct OtherDefault {
        #[serde(default = "five", skip_serializing_if = "Option::is_none")]
        count: Option<u8>,
    }

    #[serde(untagged)]
    enum Overlapping {
        Text(String),
        Bytes(CString),
        Narrow(u8),
        Wide(u64),
    }

    #[serde(tag = "kind")]
    enum Fallback {
        #[serde(rename(serialize = "a"))]
        A,
        #[serde(other)]
        Other,
    }

    enum Crossed {
        #[serde(rename(deserialize = "B"))]
        A,
        #[serde(rename(deserialize = "A"))]
        B,
    }

    struct Clash {
        count: u8,
        #[serde(flatten)]
        rest: Option<Sparse>,
    }

    struct Bare {
        #[serde(serialize_with = "unit_if_some")]
        mark: Option<()>,
    }
}

types! {
    enum Case {
        Renamed(Renamed),
        Tagged(Tagged),
        Sparse(Sparse),
        Transparent(Transparent),
        With(With),
        Converted(Converted),
        Variants(Variants),
        ReadRenamed(ReadRenamed),
        Swapped(Swapped),
        Price(Price),
        Range(Range),
        Bounds(Bounds),
        Unread(Unread),
        Unwritten(Unwritten),
        OtherDefault(OtherDefault),
        Overlapping(Overlapping),
        Fallback(Fallback),
        Crossed(Crossed),
        Clash(Clash),
        Bare(Bare),
    }

    enum Holder {
        Leaf(Case),
        List(Vec<Holder>),
        Map(BTreeMap<u8, Holder>),
        Optional(Option<Box<Holder>>),
        Adjacent(Adjacent),
        Untagged(Untagged),
        Internal(Internal),
        Flat(Flat),
    }

    #[serde(tag = "t", content = "c")]
    enum Adjacent {
        Only(Box<Holder>),
    }

    #[serde(untagged)]
    enum Untagged {
        Only(Box<Holder>),
    }

    #[serde(tag = "t")]
    enum Internal {
        Only { inner: Box<Holder> },
    }

    struct Flat {
        #[serde(flatten)]
        rest: BTreeMap<String, Holder>,
    }
}

fn as_text<S: Serializer>(count: &u8, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(count)
}

fn from_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u8, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
}

fn dollars_to_cents<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    f64::deserialize(deserializer).map(|dollars| (dollars * 100.0) as u64)
}

fn unit_if_some<S: Serializer>(mark: &Option<()>, serializer: S) -> Result<S::Ok, S::Error> {
    if mark.is_some() { serializer.serialize_unit() } else { serializer.serialize_none() }
}

fn five() -> Option<u8> {
    Some(5)
}

impl From<(u8,)> for Converted {
    fn from((count,): (u8,)) -> Converted {
        Converted(count)
    }
}

impl From<Converted> for (u8,) {
    fn from(Converted(count): Converted) -> (u8,) {
        (count,)
    }
}

/// How many of the cases below always arrive.
const SOUND: usize = 7;

/// `is_buffered` leaves out the two losses that serde's buffers hide, which the docs name.
fn case(rng: &mut Rng, is_sound: bool, is_buffered: bool) -> Case {
    let (count, maybe, other) =
        (rng.u8(..4), rng.bool().then(|| rng.u8(..)), rng.bool().then(|| rng.u8(..)));
    let map = (0..rng.u8(..20)).map(|key| (key.to_string(), count)).collect();
    let sparse = Sparse { first: maybe, set: (0..rng.u8(..20)).collect(), map };
    let pick = usize::from(count);
    let overlapping = [
        Overlapping::Text("a".into()),
        Overlapping::Bytes(c"a".into()),
        Overlapping::Narrow(1),
        Overlapping::Wide(1),
    ];
    let variants = [Variants::One, Variants::Two { count }, Variants::Rest(count)];
    let mut cases = vec![
        Case::Renamed(Renamed { user_id: maybe, count }),
        Case::Tagged(Tagged { count }),
        Case::Sparse(sparse.clone()),
        Case::Transparent(Transparent { count }),
        Case::With(With { count }),
        Case::Converted(Converted(count)),
        Case::Variants(variants[pick % 3].clone()),
        Case::ReadRenamed(ReadRenamed { user_id: maybe }),
        Case::Swapped(Swapped { a: count, b: 1 }),
        Case::Price(Price { cents: count.into() }),
        Case::Range(Range(maybe, other)),
        Case::Unread(Unread { count }),
        Case::OtherDefault(OtherDefault { count: maybe }),
        Case::Overlapping(overlapping[pick].clone()),
        Case::Fallback(if rng.bool() { Fallback::A } else { Fallback::Other }),
        Case::Crossed(if rng.bool() { Crossed::A } else { Crossed::B }),
        Case::Clash(Clash { count, rest: rng.bool().then_some(sparse) }),
        Case::Bare(Bare { mark: maybe.map(drop) }),
    ];
    if !is_buffered {
        cases.extend([
            Case::Bounds(Bounds(maybe, other)),
            Case::Unwritten(Unwritten { count, kept: 1 }),
        ]);
    }
    cases.swap_remove(rng.usize(..if is_sound { SOUND } else { cases.len() }))
}

fn holder(rng: &mut Rng, depth: u8, is_sound: bool, is_buffered: bool) -> Holder {
    let kind = if depth == 0 { 0 } else { rng.u8(..8) };
    let mut inner = |is_sound| holder(rng, depth - 1, is_sound, is_buffered || kind > 4);
    match kind {
        0 => Holder::Leaf(case(rng, is_sound, is_buffered)),
        1 => Holder::List(vec![inner(true), inner(is_sound), inner(true)]),
        2 => Holder::Map(BTreeMap::from([(1, inner(true)), (2, inner(is_sound))])),
        3 => Holder::Optional(Some(inner(is_sound).into())),
        4 => Holder::Adjacent(Adjacent::Only(inner(is_sound).into())),
        5 => Holder::Untagged(Untagged::Only(inner(is_sound).into())),
        6 => Holder::Internal(Internal::Only { inner: inner(is_sound).into() }),
        _ => Holder::Flat(Flat { rest: BTreeMap::from([("key".to_owned(), inner(is_sound))]) }),
    }
}

/// Whether `value` is `make(seed)` after it has travelled as a capture, a broadcast, a row and a
/// result, each with the name that an error gives it. Each route is one way, so that two changes
/// cannot cancel.
#[udf]
fn travels<T: Sample>(ctx: &Context, seed: u64) -> [(&'static str, Result<bool, Error>); 4] {
    let value = T::make(seed);
    let handle = ctx.broadcast(value.clone()).unwrap();
    #[udf]
    let capture = |seed: u64| value == T::make(seed);
    #[udf]
    let broadcast = |seed: u64| *handle.value() == T::make(seed);
    #[udf]
    let row = |row: T| row == T::make(seed);
    #[udf]
    let result = |seed: u64| T::make(seed);
    [
        ("`value", ctx.map(&capture, [seed]).map(|same| same[0])),
        ("`value", ctx.map(&broadcast, [seed]).map(|same| same[0])),
        ("`row", ctx.map(&row, [value.clone()]).map(|same| same[0])),
        ("`result", ctx.map(&result, [seed]).map(|results| results[0] == value)),
    ]
}

trait Sample: Clone + Debug + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static {
    fn make(seed: u64) -> Self;
}

/// Every fourth seed gives a value that must arrive.
impl Sample for Holder {
    fn make(seed: u64) -> Holder {
        holder(&mut Rng::with_seed(seed), (seed / 4 % 4) as u8, seed.is_multiple_of(4), false)
    }
}

#[test]
fn any_mix_of_attributes_arrives_whole_or_is_refused() {
    let (ctx, mut refusals) = (local(1), 0);
    for seed in support::seeds(800) {
        for (root, outcome) in travels::<Holder>(&ctx, seed) {
            let about = format!("seed {seed}, {root}`: {:?}", Holder::make(seed));
            match outcome {
                Ok(is_whole) => assert!(is_whole, "{about}"),
                Err(error) => {
                    assert!(!seed.is_multiple_of(4), "{about}: {error:?}");
                    refused::<()>(Err(error), ErrorKind::NotSerializable, &[root]);
                    refusals += 1;
                }
            }
        }
    }
    assert!(refusals > 0);
}

impl Sample for Vec<Case> {
    fn make(seed: u64) -> Vec<Case> {
        vec![Case::Tagged(Tagged { count: 1 }), placed().swap_remove(seed as usize).0]
    }
}

fn placed() -> Vec<(Case, &'static str)> {
    vec![
        (Case::ReadRenamed(ReadRenamed { user_id: Some(7) }), "[1].user_id`"),
        (Case::Price(Price { cents: 250 }), "[1].cents`"),
        (Case::Range(Range(None, Some(7))), "[1]`"),
        (Case::Overlapping(Overlapping::Bytes(c"text".into())), "[1]`"),
        (Case::Unread(Unread { count: 1 }), "[1].count`"),
        (Case::Unwritten(Unwritten { count: 1, kept: 1 }), "[1]`: missing field `c"),
        (Case::OtherDefault(OtherDefault { count: None }), "[1].count`"),
    ]
}

#[test]
fn a_value_that_would_change_is_refused_with_its_place() {
    for ctx in engines() {
        for (seed, (_, place)) in (0..).zip(placed()) {
            for (root, outcome) in travels::<Vec<Case>>(&ctx, seed) {
                refused(outcome, ErrorKind::NotSerializable, &[&format!("{root}{place}")]);
            }
        }
    }
}

#[test]
#[udf]
fn the_row_that_would_change_is_named_and_the_udf_never_sees_it() {
    let ctx = local(2);
    #[udf]
    let checks = |_: &str, price: &Price| assert_eq!(price.cents, 0);
    let rows = (0..5000).map(|row| (String::new(), Price { cents: u64::from(row >= 4321) }));
    refused(ctx.map(&checks, rows), ErrorKind::NotSerializable, &["row 4321 ", ".cents`"]);
}

#[test]
#[udf]
fn raw_json_arrives_as_it_was_written() {
    const TEXT: &str = r#"{"b": 1.10,  "a": [1e400]}"#;
    let (ctx, raw) = (local(1), RawValue::from_string(TEXT.into()).unwrap());
    let handle = ctx.broadcast(vec![raw.clone()]).unwrap();
    #[udf]
    let echo = |row: Box<RawValue>| [raw.clone(), handle.value()[0].clone(), row];
    let results = ctx.map(&echo, [raw.clone()]).unwrap();
    assert_eq!(results[0].each_ref().map(|raw| raw.get()), [TEXT; 3]);
}

#[test]
#[udf]
fn a_udf_or_a_handle_inside_a_checked_value_is_not_taken_for_a_change() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Step {
        #[serde(alias = "function")]
        udf: udf_runtime::Udf<u32, u32>,
        offset: udf_runtime::Broadcast<u32>,
    }
    let (ctx, table) =
        (local(1), (0..100).map(|key| (key, key * 2)).collect::<HashMap<u32, u32>>());
    #[udf]
    let look_up = |key: u32| table[&key];
    #[udf]
    let run = |step: Step| step.udf.call(4) + step.offset.value();
    assert_eq!(
        ctx.map(&run, [Step { udf: look_up, offset: ctx.broadcast(1).unwrap() }]).unwrap(),
        [9]
    );
}

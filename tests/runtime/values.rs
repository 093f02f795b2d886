//! A value arrives as its own serde implementation round-trips it, or is refused with its place.

use std::collections::{BTreeMap, HashMap};
use std::fmt::{self, Debug};
use std::net::IpAddr;
use std::sync::{Arc, LazyLock, Mutex};

use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};
use support::Rng;
use udf_runtime::{Context, ErrorKind, udf};

use crate::refused;

fn ctx() -> &'static Context {
    static WORKERS: LazyLock<Context> = LazyLock::new(|| Context::local(2).unwrap());
    udf_runtime::init();
    &WORKERS
}

/// Sends the values as a capture, a broadcast, rows and results.
#[udf]
#[track_caller]
fn arrive<T>(values: Vec<T>)
where
    T: Clone + PartialEq + Debug + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    let ctx = ctx();
    let (handle, after) = (ctx.broadcast(values.clone()).unwrap(), 9_u8);
    #[udf]
    let echo =
        |index: usize, row: T| (values[index].clone(), handle.value()[index].clone(), row, after);
    let results = ctx.map(&echo, values.iter().cloned().enumerate()).unwrap();
    let expected: Vec<_> =
        values.iter().map(|value| (value.clone(), value.clone(), value.clone(), 9)).collect();
    assert_eq!(results, expected);
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Sparse {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    a: Option<u8>,
    #[serde(alias = "bee")]
    b: u8,
    #[serde(default, skip_serializing_if = "Vec::is_empty", rename = "sea")]
    c: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Flat {
    id: u64,
    #[serde(flatten)]
    sparse: Sparse,
    #[serde(flatten)]
    rest: BTreeMap<String, Plain>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Plain {
    #[serde(skip)]
    _Skipped,
    Unit,
    Newtype(Option<Option<i8>>),
    Tuple(char, IpAddr),
    Struct {
        wrapped: Wrapped,
        marker: Marker,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Wrapped(i64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Marker;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Number(i64),
    Plain(Plain),
    Text(String),
    Sparse(Sparse),
    List(Vec<Untagged>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type")]
enum Internal {
    Unit,
    Newtype(Sparse),
    Struct { plain: Plain },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "t", content = "c")]
enum Adjacent {
    Unit,
    Tuple(u8, Plain),
    Struct { sparse: Sparse },
}

fn sparse(rng: &mut Rng) -> Sparse {
    Sparse { a: rng.bool().then(|| rng.u8(..)), b: rng.u8(..), c: list(rng, |rng| rng.u8(..)) }
}

fn plain(rng: &mut Rng) -> Plain {
    match rng.u8(..4) {
        0 => Plain::Unit,
        1 => Plain::Newtype(rng.bool().then(|| rng.bool().then(|| rng.i8(..)))),
        2 => Plain::Tuple(rng.char(..), IpAddr::from(rng.u32(..).to_le_bytes())),
        _ => Plain::Struct { wrapped: Wrapped(rng.i64(..)), marker: Marker },
    }
}

fn untagged(rng: &mut Rng, depth: u8) -> Untagged {
    match rng.u8(..4 + depth.min(1)) {
        0 => Untagged::Number(rng.i64(..)),
        1 => Untagged::Plain(plain(rng)),
        2 => Untagged::Text(format!("#{}", rng.char(..))),
        3 => Untagged::Sparse(sparse(rng)),
        _ => Untagged::List((0..4).map(|_| untagged(rng, depth - 1)).collect()),
    }
}

pub fn json(rng: &mut Rng, depth: u8) -> Value {
    match rng.u8(..6 + 3 * depth.min(1)) {
        0 => Value::Null,
        1 => rng.bool().into(),
        2 => (rng.u64(..) >> rng.u32(..64)).into(),
        3 => (rng.i64(..) >> rng.u32(..64)).into(),
        4 => rng.f64().into(),
        5 => list(rng, |rng| rng.char(..)).into_iter().collect::<String>().into(),
        6 => list(rng, |rng| json(rng, depth - 1)).into(),
        // A run of one kind that another kind breaks.
        7 => {
            list(rng, |rng| if rng.u8(..20) == 0 { json!("odd") } else { json!(rng.u8(..)) }).into()
        }
        _ => list(rng, |rng| (rng.alphabetic().to_string(), json(rng, depth - 1)))
            .into_iter()
            .collect(),
    }
}

fn list<T>(rng: &mut Rng, mut make: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    (0..[0, 1, 3, 11, 12, 30][rng.usize(..6)]).map(|_| make(rng)).collect()
}

fn samples<T>(mut make: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    let mut rng = Rng::with_seed(7);
    (0..200).map(|_| make(&mut rng)).collect()
}

#[test]
fn skipped_fields() {
    arrive(vec![Sparse { a: None, b: 0, c: vec![7] }]);
    arrive(samples(sparse));
}

#[test]
fn flattened_fields() {
    let rest = |rng: &mut Rng| {
        list(rng, |rng| (format!("key{}", rng.u8(..)), plain(rng))).into_iter().collect()
    };
    arrive(samples(|rng| Flat { id: rng.u64(..), sparse: sparse(rng), rest: rest(rng) }));
}

#[test]
fn enums_of_each_representation() {
    arrive(samples(plain));
    arrive(samples(|rng| untagged(rng, 2)));
    arrive(samples(|rng| match rng.u8(..3) {
        0 => (Internal::Unit, Adjacent::Unit),
        1 => (Internal::Newtype(sparse(rng)), Adjacent::Tuple(rng.u8(..), plain(rng))),
        _ => (Internal::Struct { plain: plain(rng) }, Adjacent::Struct { sparse: sparse(rng) }),
    }));
}

#[test]
fn json_values() {
    arrive(samples(|rng| json(rng, 2)));
}

#[test]
fn the_standard_librarys_types() {
    arrive(vec![(
        u128::MAX,
        i128::MIN,
        f32::MIN_POSITIVE,
        f64::INFINITY,
        '\u{10ffff}',
        [(); 20],
        [7_u16; 32],
    )]);
    arrive(vec![(
        std::time::Duration::MAX,
        1..=2,
        std::ffi::CString::from(c"a"),
        std::ffi::OsString::from("é"),
    )]);
    arrive(vec![HashMap::from([
        ((1, false), Ok(())),
        ((2, true), Err(std::num::NonZero::<u8>::MAX)),
    ])]);
    arrive(vec![(
        std::ops::Bound::Included(1),
        std::time::UNIX_EPOCH,
        Box::<str>::from("a"),
        Arc::<[u8]>::from([1; 40]),
    )]);
}

/// Its visitor takes names only, as many hand-written ones do.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct ByName {
    x: u8,
}

impl<'de> Deserialize<'de> for ByName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields;
        impl<'de> Visitor<'de> for Fields {
            type Value = ByName;
            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a map")
            }
            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<ByName, A::Error> {
                Ok(ByName { x: map.next_entry::<String, u8>()?.map_or(0, |(_, x)| x) })
            }
        }
        deserializer.deserialize_struct("ByName", &["x"], Fields)
    }
}

#[test]
fn a_visitor_that_takes_only_names() {
    arrive(samples(|rng| (Wrapped(1), ByName { x: rng.u8(..) })));
}

/// A struct of any fields. Their names differ in little but their length.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(transparent)]
struct AnyFields(BTreeMap<String, u8>);

impl Serialize for AnyFields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("AnyFields", self.0.len())?;
        for (name, value) in &self.0 {
            fields.serialize_field(&"xxxxxxxxxxxx"[..name.len()], value)?;
        }
        fields.end()
    }
}

#[test]
fn structs_of_one_name_keep_their_own_fields() {
    let field = |rng: &mut Rng| ("x".repeat(rng.usize(..12)), rng.u8(..));
    arrive(samples(|rng| AnyFields(list(rng, field).into_iter().collect())));
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct OneWay {
    #[serde(skip_serializing)]
    _lost: u8,
    kept: u8,
}

#[derive(Clone, Debug, Deserialize)]
struct Unwritable;

impl Serialize for Unwritable {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(serde::ser::Error::custom("not today"))
    }
}

#[udf]
#[track_caller]
fn refused_everywhere<T>(value: T, place: &str, cause: &str)
where
    T: Clone + Debug + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    let ctx = ctx();
    let check = |outcome: Result<_, _>, root: &str| {
        refused::<Vec<()>>(
            outcome,
            ErrorKind::NotSerializable,
            &[&format!("`{root}{place}"), cause],
        );
    };
    #[udf]
    let captures = || drop(value.clone());
    check(ctx.map(&captures, [()]), "value");
    #[udf]
    let receives = |_: T| ();
    check(ctx.map(&receives, [value.clone()]), "row");
    let fetched = ctx.broadcast(value).and_then(|handle| {
        ctx.map(
            &#[udf]
            || _ = handle.value(),
            [()],
        )
    });
    check(fetched, "value");
}

#[test]
#[udf]
fn what_cannot_round_trip_is_refused_with_its_place() {
    refused_everywhere(
        vec![None, Some(OneWay { _lost: 1, kept: 2 })],
        "[1]`",
        "missing field `_lost`",
    );
    refused_everywhere(BTreeMap::from([(5, (0, Unwritable))]), "[5].1`", "not today");
    #[udf]
    let returns = |x: u8| (x == 3).then_some(OneWay { _lost: 1, kept: x });
    refused(
        ctx().map(&returns, 0..9),
        ErrorKind::NotSerializable,
        &["`result`", "row 3", "`_lost`"],
    );
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

#[test]
#[udf]
fn nesting_is_bounded() {
    let chain = |depth| (0..depth).fold(Chain(None), |rest, _| Chain(Some(Box::new(rest))));
    arrive(vec![chain(500)]);
    refused_everywhere(chain(600), ".0", "nests too deeply");

    #[derive(Debug, Default, Serialize, Deserialize)]
    struct Ring(Mutex<Vec<Arc<Ring>>>);
    let deep =
        (0..600).fold(Arc::new(Ring::default()), |rest, _| Arc::new(Ring(Mutex::new(vec![rest]))));
    refused(ctx().broadcast(deep), ErrorKind::NotSerializable, &["nests too deeply"]);

    let mut composed = udf_runtime::udf_cell!([] |x: u32| x);
    for _ in 0..2000 {
        #[udf]
        let next = move |x: u32| composed.call(x) + 1;
        composed = next;
    }
    refused(composed.to_bytes(), ErrorKind::NotSerializable, &["nests too deeply"]);
}

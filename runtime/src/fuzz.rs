//! Feeds every decoder mutations of valid input. None may panic, overflow the stack, or allocate
//! more than its input could fill.
//!
//! `UDF_FUZZ_SECONDS=600 cargo test -p udf-runtime --lib fuzz` runs for ten minutes.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use udf_macro::udf;

use crate::error::Error;
use crate::shared::Broadcast;
use crate::udf::{AnyUdf, Udf, header};
use crate::wire::{self, Decoder, LentBytes, WireErrorKind, read_rows};

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    id: u128,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    note: Option<char>,
    nodes: Vec<Node>,
    table: HashMap<String, (i16, f32, bool)>,
    blob: Vec<u8>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Node {
    Empty,
    Boxed(Box<Node>),
    Pair(u64, Vec<Node>),
    Named { loose: Loose },
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
enum Loose {
    Number(i64),
    Flat {
        #[serde(flatten)]
        rest: BTreeMap<String, Value>,
    },
}

#[test]
#[udf]
fn fuzz_the_decoders() {
    let loose =
        Loose::Flat { rest: BTreeMap::from([("k".into(), json!([1, -2.5, null, {"é": "x"}]))]) };
    let nodes = vec![Node::Boxed(Box::new(Node::Empty)), Node::Named { loose }];
    let nodes = vec![Node::Pair(1 << 40, nodes), Node::Named { loose: Loose::Number(-300) }];
    let table = HashMap::from([("a".to_owned(), (-1, 0.5, true))]);
    let record = Record { id: u128::MAX, note: None, nodes, table, blob: vec![200; 14] };
    #[udf]
    let holder = || record.clone();
    fn encode(value: &impl Serialize) -> Vec<u8> {
        wire::encode(value, usize::MAX).unwrap()
    }
    let noted = Record { note: Some('語'), ..record.clone() };
    let error = Udf::<(), ()>::from_bytes(&[]).unwrap_err();
    let mut corpus =
        vec![encode(&record), encode(&[noted.clone(), noted]), encode(&vec![vec!["ab"; 13]; 2])];
    corpus.extend([
        encode(&vec![7_u8; 20]),
        encode(&(1_u64, 2_u64)),
        encode(&holder),
        encode(&error),
    ]);
    let seeds = corpus.len();

    let seconds = std::env::var("UDF_FUZZ_SECONDS").ok().map(|seconds| seconds.parse().unwrap());
    let (mut rng, started) = (seconds.map_or(Rng::with_seed(1), |_| Rng::new()), Instant::now());
    let goes_on = |round: &u64| {
        seconds.map_or(*round < 20_000, |seconds| started.elapsed() < Duration::from_secs(seconds))
    };
    let (mut rounds, mut accepted) = (0, 0);
    for _ in (0..).take_while(goes_on) {
        let mut bytes = corpus[rng.usize(..corpus.len())].clone();
        (0..rng.usize(1..4)).for_each(|_| mutate(&mut bytes, &corpus, &mut rng));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            decode_every_way(&bytes, &holder)
        }));
        // What still decodes is a good start for further changes.
        if outcome.unwrap_or_else(|_| panic!("a decoder fails on {bytes:?}")) && bytes.len() < 4096
        {
            accepted += 1;
            corpus.push(bytes);
            if corpus.len() > 500 {
                corpus.swap_remove(rng.usize(seeds..corpus.len()));
            }
        }
        rounds += 1;
    }
    println!("{rounds} inputs, of which {accepted} decoded");
    assert!(0 < accepted && accepted < rounds);
}

#[test]
fn nested_counts_cannot_each_claim_the_whole_input() {
    // A sequence of 60,000 elements that share no tag, 400 times over.
    let mut bytes = [19, 251, 0x60, 0xea, 0].repeat(400);
    bytes.resize(70_000, 16);
    #[derive(Deserialize)]
    struct Tree(#[allow(dead_code)] Vec<Tree>);
    assert!(!decodes::<Tree>(&bytes));
}

#[test]
fn endless_nesting_is_refused() {
    for opening in [&[18][..], &[33], &[19, 1, 0], &[20, 1, 14, 0]] {
        let error = wire::decode::<Value>(&opening.repeat(200_000)).unwrap_err();
        assert!(matches!(error.kind(), WireErrorKind::TooDeep), "{error}");
    }
}

fn decode_every_way(bytes: &[u8], holder: &Udf<(), Record>) -> bool {
    let mut sealed = header::begin();
    sealed.extend_from_slice(bytes);
    header::seal(&mut sealed, holder.entry().id);
    within_bounds(bytes.len(), || Udf::<(), Record>::from_bytes(&sealed).is_ok());
    let _ = wire::compare_values(bytes, &bytes[..bytes.len() / 2]);
    within_bounds(bytes.len(), || wire::decode::<LentBytes>(bytes).is_ok());
    within_bounds(bytes.len(), || {
        let mut decoder = Decoder::new(bytes);
        read_rows(&mut decoder)
            .is_ok_and(|mut rows| (0..rows.remaining()).all(|_| rows.next_row::<Record>().is_ok()))
    });

    decodes::<Record>(bytes)
        | decodes::<Vec<Record>>(bytes)
        | decodes::<Vec<Vec<String>>>(bytes)
        | decodes::<Error>(bytes)
        | decodes::<Value>(bytes)
        | decodes::<IgnoredAny>(bytes)
        | decodes::<Broadcast<u8>>(bytes)
        | decodes::<Udf<(), Record>>(bytes)
}

fn decodes<T: DeserializeOwned>(bytes: &[u8]) -> bool {
    let whole = within_bounds(bytes.len(), || wire::decode::<T>(bytes).is_ok());
    let in_pieces = within_bounds(bytes.len(), || {
        wire::decode_in_pieces::<T>(&bytes.to_vec(), |_| Ok(())).is_ok()
    });
    assert!(whole || !in_pieces, "only the decoder of pieces accepts it");
    whole
}

/// A byte of input can stand for one element, and the largest here is a node of a map.
fn within_bounds(input: usize, decode: impl FnOnce() -> bool) -> bool {
    HEAP.set((0, 0));
    let decoded = decode();
    let peak = HEAP.get().1;
    assert!(peak <= 64_000 + 256 * input as isize, "{input} bytes of input took {peak}");
    decoded
}

fn mutate(bytes: &mut Vec<u8>, corpus: &[Vec<u8>], rng: &mut Rng) {
    let at = rng.usize(..=bytes.len());
    let end = bytes.len().min(at + rng.usize(1..9));
    let (removed, inserted) = match rng.u8(..7) {
        0 => (at..end, Vec::new()),
        1 => (at..at, vec![rng.u8(..28)]),
        2 => (at..end.min(at + 1), vec![rng.u8(..)]),
        3 => (at..end.min(at + 1), vec![rng.u8(..28)]),
        4 => {
            (at..end.min(at + 1), [&[253][..], &(u64::MAX >> rng.u32(..64)).to_le_bytes()].concat())
        }
        5 => (at..at, bytes[at..end].repeat(1 << rng.u32(..11))),
        _ => {
            let other = &corpus[rng.usize(..corpus.len())];
            (at..bytes.len(), other[rng.usize(..=other.len())..].to_vec())
        }
    };
    bytes.splice(removed, inserted);
}

thread_local! {
    /// This thread's bytes in use, and their peak.
    static HEAP: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

fn count(change: isize) {
    let (used, peak) = HEAP.get();
    HEAP.set((used + change, peak.max(used + change)));
}

// SAFETY: every call is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

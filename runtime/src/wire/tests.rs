//! In unit tests a snapshot goes to its file after 40 bytes, and is read back 23 at a time.

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;
use serde::ser::{Error as _, SerializeSeq};
use serde::{Deserialize, Serialize, Serializer};

use super::compare::compare_snapshots;
use super::error::WireErrorKind;
use super::values::{decode_in_pieces, encode, encode_snapshot};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Tree {
    Leaf,
    Wide(u128, f64, char),
    Text(String),
    Blob(std::ffi::CString),
    Numbers(Vec<i64>),
    Map(HashMap<String, Tree>),
    Sparse {
        first: Box<Tree>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        second: Option<u8>,
    },
    Flat {
        #[serde(flatten)]
        entries: BTreeMap<String, String>,
    },
}

fn tree(rng: &mut Rng, depth: u8) -> Tree {
    let text = |rng: &mut Rng| -> String {
        (0..rng.usize(..40)).map(|_| ['a', 'é', '語'][rng.usize(..3)]).collect()
    };
    match rng.u8(..if depth == 0 { 6 } else { 10 }) {
        0 => Tree::Leaf,
        1 => Tree::Wide(rng.u128(..), rng.f64(), '語'),
        2 => Tree::Text(text(rng)),
        3 => Tree::Blob(std::ffi::CString::new(text(rng)).unwrap()),
        4 => Tree::Numbers((0..rng.usize(..30)).map(|_| rng.i64(..) >> rng.u8(..64)).collect()),
        5 => Tree::Flat { entries: (0..3).map(|_| (text(rng), text(rng))).collect() },
        6 | 7 => Tree::Map((0..4).map(|_| (text(rng), tree(rng, depth - 1))).collect()),
        _ => Tree::Sparse { first: tree(rng, depth - 1).into(), second: rng.bool().then_some(1) },
    }
}

#[test]
fn a_snapshot_has_the_plain_encoding_and_is_read_back_in_pieces() {
    let (mut rng, mut in_files) = (Rng::with_seed(1), 0);
    for _ in 0..300 {
        let value = tree(&mut rng, 3);
        let snapshot = encode_snapshot(&value, usize::MAX).unwrap();
        in_files += usize::from(snapshot.in_memory().is_none());
        assert_eq!(snapshot.whole().unwrap(), encode(&value, usize::MAX).unwrap());
        let decoded: Tree = decode_in_pieces(&*snapshot, |_| Ok(())).unwrap();
        assert_eq!(decoded, value);

        // The maps that were rebuilt have another order.
        compare_snapshots(&*snapshot, &*encode_snapshot(&decoded, usize::MAX).unwrap()).unwrap();
        let [sent, changed] =
            ["a", "b"].map(|last| encode_snapshot(&(&value, last), usize::MAX).unwrap());
        let error = compare_snapshots(&*sent, &*changed).unwrap_err();
        assert!(matches!(error.kind(), WireErrorKind::Changed));
    }
    assert!(in_files > 150);
}

#[test]
fn the_limit_counts_what_is_in_the_file() {
    let value = vec!["0123456789"; 100];
    let size = encode(&value, usize::MAX).unwrap().len();
    assert_eq!(encode_snapshot(&value, size).unwrap().size(), size);
    let error = encode_snapshot(&value, size - 1).err().unwrap();
    assert!(matches!(error.kind(), WireErrorKind::TooLarge));
}

/// Fails after this many numbers.
struct Refused(u64);

impl Serialize for Refused {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut numbers = serializer.serialize_seq(None)?;
        (0..self.0).try_for_each(|number| numbers.serialize_element(&number))?;
        Err(S::Error::custom("refused"))
    }
}

#[test]
fn an_error_names_a_key_that_is_in_the_file() {
    for padding in 0..60 {
        let value = ("x".repeat(padding), BTreeMap::from([("the key", Refused(padding as u64))]));
        let error = encode_snapshot(&value, usize::MAX).err().unwrap();
        assert_eq!(error.path("value"), r#"value.1["the key"]"#);
    }
}

#[test]
fn a_part_that_failed_and_was_left_out_is_not_in_the_snapshot() {
    struct Forgiving;
    impl Serialize for Forgiving {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let mut numbers = serializer.serialize_seq(None)?;
            assert!(numbers.serialize_element(&Refused(200)).is_err());
            numbers.serialize_element(&7_u8)?;
            numbers.end()
        }
    }
    let snapshot = encode_snapshot(&Forgiving, usize::MAX).unwrap();
    assert_eq!(decode_in_pieces::<Vec<u8>>(&*snapshot, |_| Ok(())).unwrap(), [7]);
}

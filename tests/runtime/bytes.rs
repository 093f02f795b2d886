//! The wire form refuses whatever is not exactly what this build wrote.

use std::collections::BTreeMap;

use udf_runtime::{ErrorKind, Udf, udf};

use crate::refused;

type Lookup = Udf<String, Option<u32>>;

#[udf]
fn lookup() -> Lookup {
    let (table, bonus) = (BTreeMap::from([("a".to_owned(), 1), ("b".to_owned(), 2)]), 40);
    #[udf]
    let lookup = |key: &str| table.get(key).map(|value| value + bonus);
    lookup
}

/// `bytes`, changed, with the header's own checksum made right again.
fn resealed(change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = lookup().to_bytes().unwrap();
    change(&mut bytes);
    let checksum = crc32fast::hash(&bytes[..42]);
    bytes[42..46].copy_from_slice(&checksum.to_le_bytes());
    bytes
}

#[test]
fn the_header_is_small_and_the_bytes_round_trip() {
    let bytes = lookup().to_bytes().unwrap();
    let captures: usize =
        lookup().manifest().unwrap().captures.iter().map(|capture| capture.bytes).sum();
    assert!(bytes.len() - captures <= 64);
    let decoded = Lookup::from_bytes(&bytes).unwrap();
    assert_eq!((decoded.call("b".into()), decoded.to_bytes().unwrap()), (Some(42), bytes));
    let json = serde_json::to_string(&decoded).unwrap();
    assert_eq!(serde_json::from_str::<Lookup>(&json).unwrap().call("a".into()), Some(41));
}

#[test]
fn every_truncation_and_any_addition_is_refused() {
    let bytes = lookup().to_bytes().unwrap();
    for length in 0..bytes.len() {
        refused(Lookup::from_bytes(&bytes[..length]), ErrorKind::Damaged, &["truncated"]);
    }
    refused(Lookup::from_bytes(&[&bytes[..], &[0]].concat()), ErrorKind::Damaged, &["trailing"]);
}

#[test]
fn every_changed_byte_is_refused() {
    let bytes = lookup().to_bytes().unwrap();
    for position in 0..bytes.len() {
        let cause = match position {
            0..4 => "not a serialized UDF",
            4..46 => "header does not match its checksum",
            _ => "captures do not match their checksum",
        };
        for change in 1..=255 {
            let mut changed = bytes.clone();
            changed[position] ^= change;
            refused(Lookup::from_bytes(&changed), ErrorKind::Damaged, &[cause]);
        }
    }
}

#[test]
#[udf]
fn every_changed_byte_of_a_long_capture_is_refused() {
    let text = "long".repeat(300);
    #[udf]
    let length = || text.len();
    let bytes = length.to_bytes().unwrap();
    for position in 46..bytes.len() {
        let mut changed = bytes.clone();
        changed[position] ^= position as u8 | 1;
        refused(Udf::<(), usize>::from_bytes(&changed), ErrorKind::Damaged, &["checksum"]);
    }
}

#[test]
fn the_wrong_in_or_out_is_refused() {
    let bytes = lookup().to_bytes().unwrap();
    refused(
        Udf::<u8, Option<u32>>::from_bytes(&bytes),
        ErrorKind::WrongType,
        &["String", "Udf<u8"],
    );
    refused(Udf::<String, Option<i32>>::from_bytes(&bytes), ErrorKind::WrongType, &["u32", "i32"]);
}

#[test]
fn another_builds_payload_is_recognised() {
    let says = "another build wrote this UDF";
    refused(
        Lookup::from_bytes(&resealed(|bytes| bytes[4] += 1)),
        ErrorKind::OtherBuild,
        &[says, "version 4"],
    );
    // Each format, as a build once wrote it. Every release must recognise these.
    let stored = [
        (&include_bytes!("format-1.udf")[..], "its format is version 1"),
        (include_bytes!("format-2.udf"), "its format is version 2"),
    ];
    for (bytes, evidence) in stored {
        refused(Lookup::from_bytes(bytes), ErrorKind::OtherBuild, &[says, evidence]);
    }
}

#[test]
fn format_3_has_the_crc_32_of_the_captures() {
    let bytes = lookup().to_bytes().unwrap();
    assert_eq!(bytes[4..6], 3_u16.to_le_bytes());
    assert_eq!(bytes[38..42], crc32fast::hash(&bytes[46..]).to_le_bytes());
}

#[test]
fn an_id_outside_the_table_is_refused() {
    refused(
        Lookup::from_bytes(&resealed(|bytes| bytes[14] ^= 1)),
        ErrorKind::OtherBuild,
        &["has no UDF"],
    );
}

#[test]
#[udf(allow(large_capture))]
fn a_long_sequence_is_written_to_a_buffer_of_about_its_size() {
    let numbers = vec![0.5; 70_000];
    #[udf]
    let count = || numbers.len();
    let bytes = count.to_bytes().unwrap();
    assert!(bytes.capacity() < bytes.len() * 5 / 4, "{} for {}", bytes.capacity(), bytes.len());
}

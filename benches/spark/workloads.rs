//! The two jobs that each engine is timed on.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};

pub const WORDS: u64 = 100_000;

pub struct Job {
    pub name: &'static str,
    pub rows: u64,
    /// Each row has these columns, of this many words each.
    pub columns: &'static [&'static str],
    pub words: u64,
}

pub const JOBS: [Job; 2] = [
    Job { name: "lookup", rows: 10_000_000, columns: &["line"], words: 4 },
    Job { name: "distance", rows: 300_000, columns: &["a", "b"], words: 8 },
];

pub fn scores() -> HashMap<String, i64> {
    (0..WORDS as i64).map(|n| (format!("w{n}"), n % 1000)).collect()
}

pub fn score(
    table: &HashMap<impl Borrow<str> + Hash + Eq, i64, impl BuildHasher>,
    line: &str,
) -> i64 {
    line.split_ascii_whitespace().filter_map(|word| table.get(word)).sum()
}

/// Levenshtein's distance between the characters, keeping one row of the matrix.
pub fn edit_distance(a: &str, b: &str) -> u32 {
    let b: Vec<char> = b.chars().collect();
    let mut row: Vec<u32> = (1..=b.len() as u32).collect();
    let mut left = b.len() as u32;
    for (done, from) in (0..).zip(a.chars()) {
        let mut diagonal = done;
        left = done + 1;
        for (cell, to) in row.iter_mut().zip(&b) {
            left = (diagonal + u32::from(from != *to)).min(*cell + 1).min(left + 1);
            diagonal = std::mem::replace(cell, left);
        }
    }
    left
}

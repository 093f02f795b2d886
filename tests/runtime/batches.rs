//! UDFs that take many rows at once.

use std::thread;
use std::time::Duration;

use udf_runtime::{ErrorKind, Udf, udf};

use crate::{engines, refused};

#[udf(function, batch)]
fn lengths(words: Vec<String>) -> Vec<usize> {
    words.iter().map(String::len).collect()
}

#[test]
#[udf]
fn a_batch_udf_is_a_udf_of_its_rows() {
    type Pairs = Vec<(u32, String)>;
    for ctx in engines() {
        let offset = 1;
        #[udf(batch)]
        let shift = |rows: Vec<u32>| rows.into_iter().map(|row| row + offset).collect();
        assert_eq!(ctx.map(&shift, 0..5000).unwrap(), Vec::from_iter(1..5001));
        assert_eq!((ctx.map(&shift, []).unwrap(), shift.call(1)), (vec![], 2));

        #[udf(batch)]
        let repeat = |mut rows: Pairs| -> Vec<String> {
            rows.drain(..).map(|(times, text)| text.repeat(times as usize)).collect()
        };
        assert_eq!(ctx.map(&repeat, [(2, "ab".to_owned())]).unwrap(), ["abab"]);
        assert_eq!(ctx.map(&lengths::udf(), ["abc".to_owned()]).unwrap(), [3]);
    }
}

#[test]
#[udf]
fn batches_are_full_even_if_slow_or_large_and_never_pass_their_size() {
    for ctx in engines() {
        #[udf(batch)]
        let sizes = |rows: Vec<String>| {
            thread::sleep(Duration::from_millis(10));
            vec![rows.len(); rows.len()]
        };
        let largest = |udf, row: String, count| {
            ctx.map(udf, vec![row; count]).unwrap().into_iter().max().unwrap()
        };
        let seven = Udf::from_bytes(&sizes.batch_size(7).to_bytes().unwrap()).unwrap();
        assert_eq!(largest(&seven, String::new(), 100), 7);
        assert_eq!(largest(&seven, "x".repeat(200_000), 70), 7);
        assert_eq!(largest(&sizes, String::new(), 10_000), 1024);

        #[udf(batch)]
        let quick = |rows: Vec<String>| vec![rows.len(); rows.len()];
        let three = quick.batch_size(3);
        assert_eq!(largest(&three, String::new(), 10_000), 3);
        refused(ctx.map(&quick.batch_size(0), []), ErrorKind::Usage, &["a batch size of 0"]);
    }
}

#[test]
#[udf]
fn a_wrong_length_an_error_or_a_panic_fails_the_job() {
    for ctx in engines() {
        #[udf(batch)]
        let even = |rows: Vec<u32>| rows.into_iter().filter(|row| row % 2 == 0).collect();
        let parts = ["the UDF `even`", "returned 1 results for 2 rows"];
        refused(ctx.map(&even.batch_size(2), 0..2), ErrorKind::Usage, &parts);

        #[udf(batch)]
        let parse = |rows: Vec<String>| -> Result<Vec<u32>, std::num::ParseIntError> {
            assert_ne!(rows[0], "panic");
            rows.iter().map(|row| row.parse()).collect()
        };
        let run = |row: &str| ctx.map(&parse.batch_size(1), ["1", row].map(String::from));
        assert_eq!(run("2").unwrap(), [1, 2]);
        refused(run("x"), ErrorKind::Failed, &["`parse`", "invalid digit"]);
        refused(run("panic"), ErrorKind::Panicked, &["on the batch from row 1"]);
    }
}

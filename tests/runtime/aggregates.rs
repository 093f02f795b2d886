//! Folds over the driver's rows.

use std::{fs, process};

use serde::{Deserialize, Serialize};
use udf_runtime::{Aggregate, ErrorKind, udf};

use crate::{engines, local, refused, unused_path};

#[test]
#[udf(allow(use_after_destroy))]
fn batches_are_merged_in_the_order_of_the_rows() {
    #[derive(Serialize, Deserialize)]
    struct NotClone(String);
    for ctx in engines() {
        let separator = ctx.broadcast(',').unwrap();
        #[udf]
        let add = |mut text: NotClone, word: &str| {
            text.0.extend(word.chars().chain([*separator.value()]));
            text
        };
        #[udf]
        let merge = |left: NotClone, right: NotClone| NotClone(left.0 + &right.0);
        let join = Aggregate::new(NotClone(String::new()), &add, &merge);
        let words = || (0..20_000).map(|number| number.to_string());
        let expected: String = words().map(|word| word + ",").collect();
        assert_eq!(ctx.aggregate(&join, words()).unwrap().0, expected);
        assert!(ctx.report().batches > 2);

        let length = join.finish(
            &#[udf]
            |text: NotClone| text.0.len(),
        );
        assert_eq!(ctx.aggregate(&length, words()).unwrap(), expected.len());
        assert_eq!(ctx.aggregate(&length, []).unwrap(), 0);

        separator.destroy().unwrap();
        let parts = ["Attempted to use Broadcast(0)", "the UDF `add`", "`separator`"];
        refused(ctx.aggregate(&length, []), ErrorKind::Destroyed, &parts);
    }
}

#[test]
#[udf]
fn only_sums_come_back_and_a_dead_worker_changes_nothing() {
    let (ctx, died) = (local(2), unused_path("aggregate-died"));
    let rows = ctx.accumulator(0_u32).unwrap();
    #[udf]
    let add = |sum: u64, row: u64| {
        rows.add(1);
        if row == 50_000 && fs::File::create_new(&died).is_ok() {
            process::abort();
        }
        sum + row
    };
    let sum = Aggregate::new(
        0,
        &add,
        &#[udf]
        |left: u64, right: u64| left + right,
    );
    assert_eq!((ctx.aggregate(&sum, 1..=100_000).unwrap(), rows.total()), (5_000_050_000, 100_000));
    let report = ctx.report();
    assert_eq!((report.rows, report.retries), (100_000, 1));
    assert!(report.bytes_received < report.batches * 64, "{report}");
}

#[test]
#[udf]
fn a_large_sum_is_not_sent_for_every_few_rows() {
    let ctx = local(2);
    #[udf]
    let add = |text: String, _: u32| text;
    let same = Aggregate::new(
        "x".repeat(1 << 20),
        &add,
        &#[udf]
        |left: String, _: String| left,
    );
    assert_eq!(ctx.aggregate(&same, 0..20_000).unwrap().len(), 1 << 20);
    assert!(ctx.report().batches < 1000, "{}", ctx.report());
}

#[test]
#[udf]
fn a_panic_in_any_part_is_an_error_that_names_it() {
    for ctx in engines() {
        #[udf]
        let add = |sum: u8, row: u8| sum + 100 / row;
        #[udf]
        let merge = |left: u8, right: u8| left.checked_add(right).expect("too much");
        #[udf]
        let invert = |sum: u8| 1 / sum;
        let sum = Aggregate::new(0, &add, &merge);
        refused(ctx.aggregate(&sum, [9, 0]), ErrorKind::Panicked, &["`add`", "on row 1"]);
        refused(ctx.aggregate(&sum, [1; 3]), ErrorKind::Panicked, &["`merge`", "too much"]);
        refused(ctx.aggregate(&sum.finish(&invert), []), ErrorKind::Panicked, &["`invert`"]);
    }
}

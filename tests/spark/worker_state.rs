//! Worker state, accumulators, batches and `nondeterministic`.

use std::fs::{self, File};
use std::process;
use std::sync::atomic::{AtomicI64, Ordering};

use udf_runtime::spark_connect::col;
use udf_runtime::{Aggregate, Context, ErrorKind, udf};

use crate::sink::{OnDrop, Sink};
use crate::{DESTROYED, assert_mentions, failure_of, ids, new_session, scratch_file, spark, texts};

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_worker_state_outlives_queries_and_is_dropped_with_its_context() {
    let session = new_session();
    let ctx = Context::spark(&session).unwrap();
    let (builds, rows) = (scratch_file("builds"), scratch_file("rows"));
    let offset = ctx.broadcast(100).unwrap();
    #[udf(per_worker)]
    let model = || {
        Sink::new(builds.clone(), OnDrop::Flush).write(process::id());
        *offset.value()
    };
    #[udf(per_thread)]
    let sink = || Sink::new(rows.clone(), OnDrop::Flush);
    #[udf]
    let write = |row: u32| {
        sink.with(|sink| sink.write(row));
        row + model.value()
    };

    let written = ids(&session, 3, 3).select([ctx.column(&write, [col("id")]).unwrap()]);
    for _ in 0..3 {
        assert_eq!(texts(&written), ["100", "101", "102"]);
    }
    assert_eq!(ctx.map(&write, [7]).unwrap(), [107]);
    ctx.close().unwrap();

    assert_eq!(fs::read_to_string(&rows).unwrap().lines().count(), 10);
    let builds = fs::read_to_string(&builds).unwrap();
    let mut builders: Vec<_> = builds.lines().collect();
    builders.sort_unstable();
    assert!(builders.is_sorted_by(|left, right| left < right), "a process built twice: {builds}");
}

#[udf(allow(use_after_destroy))]
#[test]
fn a_builder_that_fails_or_reads_a_destroyed_broadcast_fails_the_query() {
    let (session, ctx) = spark();
    let path = scratch_file("model");
    let offset = ctx.broadcast(100).unwrap();
    #[udf(per_worker)]
    let model = || fs::read(&path).map(|bytes| bytes.len() as i64 + offset.value());
    #[udf]
    let score = |row: i64| row + model.value();
    let scores = ids(session, 1, 1).select([ctx.column(&score, [col("id")]).unwrap()]);

    assert_mentions(&failure_of(&scores), &["the builder `model`", "No such file"]);
    fs::write(&path, "abc").unwrap();
    assert_eq!(texts(&scores), ["103"]);
    offset.destroy().unwrap();
    assert_mentions(&failure_of(&scores), &[DESTROYED]);
}

#[udf]
#[test]
fn an_accumulator_counts_once_when_a_task_runs_again() {
    let (_, ctx) = spark();
    let seen = ctx.accumulator(Vec::new()).unwrap();
    let markers = ["map", "stream", "aggregate"].map(scratch_file);
    #[udf]
    let note = |row: usize| {
        seen.add(vec![row]);
        if row % 1000 == 700 && File::create_new(&markers[row / 1000]).is_ok() {
            process::abort();
        }
        row
    };
    #[udf]
    let add = |sum: usize, row: usize| sum + note.call(row);
    #[udf]
    let merge = |left: usize, right: usize| left + right;

    ctx.map(&note, 0..1000).unwrap();
    assert!(ctx.stream(&note, 1000..2000).unwrap().map(Result::unwrap).eq(1000..2000));
    let sum = ctx.aggregate(&Aggregate::new(0, &add, &merge), 2000..3000).unwrap();
    assert_eq!(sum, (2000..3000).sum::<usize>());
    assert!(markers.iter().all(|marker| fs::exists(marker).unwrap()));
    assert_eq!(seen.total(), Vec::from_iter(0..3000));
}

#[udf]
#[test]
fn an_accumulator_is_refused_in_a_lazy_plan() {
    let (_, ctx) = spark();
    let rows = ctx.accumulator(0_u64).unwrap();
    #[udf(per_worker)]
    let counter = || rows.clone();
    #[udf]
    let count = |_: i64| rows.add(1);
    #[udf]
    let add = |sum: i64, row: i64| {
        counter.value().add(1);
        sum + row
    };
    let sum = Aggregate::new(0, &add, &add);
    for error in [
        ctx.column(&count, [col("id")]).err(),
        ctx.register("count_rows", &count).err(),
        ctx.aggregate_column(&sum, [col("id")]).err(),
        ctx.register_aggregate("count_rows", &sum).err(),
    ] {
        let error = error.expect("it is refused");
        assert_eq!(error.kind(), ErrorKind::Usage);
        assert_mentions(&error, &["cannot count in a DataFrame", "sum that column"]);
    }
}

#[udf]
#[test]
fn a_batch_udf_gets_many_rows_but_no_nulls_and_no_more_than_its_size() {
    let (session, ctx) = spark();
    #[udf(batch)]
    let sizes = |rows: Vec<(i64, String)>| {
        rows.iter().map(|(id, text)| format!("{id}{text} of {}", rows.len())).collect()
    };
    let sizes: udf_runtime::Udf<_, String> = sizes.batch_size(3);
    let rows = ids(session, 5, 1).select_expr(vec!["nullif(id, 3) AS id", "'x' AS text"]);
    assert_eq!(
        texts(&rows.select([ctx.column(&sizes, [col("id"), col("text")]).unwrap()])),
        ["0x of 3", "1x of 3", "2x of 3", "NULL", "4x of 1"]
    );
    assert_eq!(ctx.map(&sizes, [(9, "y".to_owned())]).unwrap(), ["9y of 1"]);

    #[udf(batch)]
    let skips_one = |rows: Vec<i64>| rows[1..].to_vec();
    let skipped = ids(session, 5, 1).select([ctx.column(&skips_one, [col("id")]).unwrap()]);
    assert_mentions(&failure_of(&skipped), &["`skips_one`", "4 results", "5 rows"]);
}

#[udf]
#[test]
fn spark_does_not_merge_the_calls_of_a_nondeterministic_udf() {
    static NEXT: AtomicI64 = AtomicI64::new(0);
    let (session, ctx) = spark();
    #[udf]
    let new_id = |_: i64| i64::from(process::id()) << 32 | NEXT.fetch_add(1, Ordering::Relaxed);
    ctx.register("same_id", &new_id).unwrap();
    ctx.register("new_id", &new_id.nondeterministic()).unwrap();
    let are_equal = |name: &str| {
        let query = format!("SELECT a = b FROM (SELECT {name}(id) a, {name}(id) b FROM range(1))");
        texts(&session.sql(&query).unwrap())
    };
    assert_eq!([are_equal("same_id"), are_equal("new_id")], [["true"], ["false"]]);

    // A filter on the column sees the value that the column has.
    let column = ctx.column(&new_id.nondeterministic(), [col("id")]).unwrap();
    let frame = ids(session, 9, 1).with_column("it", column);
    let even = frame.filter(udf_runtime::spark_connect::functions::expr("it % 2 = 0"));
    let remainders = texts(&even.select_expr(vec!["it % 2"]));
    assert!(remainders == ["0"; 4] || remainders == ["0"; 5], "{remainders:?}");
}

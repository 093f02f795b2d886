//! What it costs a row to go through a broadcast, worker state or an accumulator.

use std::collections::HashMap;
use std::hint::black_box;

use udf_runtime::{Context, Udf, udf};

use crate::measure::compare;

const KEYS: u64 = 1000;

fn table() -> HashMap<u64, u64> {
    (0..KEYS).map(|key| (key, key * 3)).collect()
}

#[udf]
pub fn call() {
    let ctx = Context::in_process().unwrap();
    let broadcast = ctx.broadcast(table()).unwrap();
    #[udf]
    let look_up = |key: u64| broadcast.value().get(&key).copied().unwrap_or(0);
    compare_calls("100,000 look-ups in a broadcast", &look_up);

    #[udf(per_worker)]
    let built = || table();
    #[udf]
    let look_up = |key: u64| built.value().get(&key).copied().unwrap_or(0);
    compare_calls("100,000 look-ups in a PerWorker", &look_up);
}

fn compare_calls(work: &str, look_up: &Udf<u64, u64>) {
    let decoded = black_box(Udf::<u64, u64>::from_bytes(&look_up.to_bytes().unwrap()).unwrap());
    let table = table();
    let native: Box<dyn Fn(u64) -> u64> =
        black_box(Box::new(move |key| table.get(&key).copied().unwrap_or(0)));
    let ours = || (0..100_000).map(|key| decoded.call(key % KEYS)).sum::<u64>();
    let baseline = || (0..100_000).map(|key| native(key % KEYS)).sum::<u64>();
    assert_eq!(ours(), baseline());
    compare(work, ours, "Box<dyn Fn>", baseline, Some(1.10));
}

#[udf]
pub fn accumulator() {
    const ROWS: u64 = 5_000_000;
    let ctx = Context::local(2).unwrap();
    let rows = ctx.accumulator(0_u64).unwrap();
    #[udf]
    let counting = |row: u64| {
        rows.add(1);
        row + 1
    };
    #[udf]
    let plain = |row: u64| row + 1;
    let ours = || ctx.map(&counting, 0..ROWS).unwrap();
    let baseline = || ctx.map(&plain, 0..ROWS).unwrap();
    assert_eq!((ours(), rows.total()), (baseline(), ROWS));
    compare(
        "map, 5,000,000 rows that add to an accumulator",
        ours,
        "without it",
        baseline,
        Some(1.25),
    );
}

use std::hint::black_box;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use support::Rng;
use udf_runtime::{Aggregate, Context, udf};

use crate::measure::{compare, decode, encode, time};
use crate::pipes::{Peer, receive, send};

#[inline(never)]
fn churn(seed: u64, steps: u64) -> u64 {
    (0..steps)
        .fold(seed, |state, step| (state ^ state >> 7 ^ step).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

/// How many steps of `churn` take 10 µs.
fn steps_of_a_row() -> u64 {
    let million_steps = (0..50).map(|_| time(|| churn(1, black_box(1_000_000)))).min().unwrap();
    (Duration::from_micros(10).as_secs_f64() / million_steps.as_secs_f64() * 1e6) as u64
}

#[udf]
pub fn map() {
    let (ctx, steps) = (Context::local(2).unwrap(), steps_of_a_row());
    #[udf]
    let busy = |row: u64| churn(row, steps);
    let threads = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    let ours = || ctx.map(&busy, 0..50_000).unwrap();
    let baseline = || {
        threads.install(|| {
            (0..50_000).into_par_iter().map(|row| churn(row, steps)).collect::<Vec<_>>()
        })
    };
    assert_eq!(ours(), baseline());
    compare("map, 50,000 rows of 10 µs", ours, "rayon, two threads", baseline, Some(1.25));
    let shared = Context::builder().threads(2).start().unwrap();
    let ours = || shared.map(&busy, 0..50_000).unwrap();
    assert_eq!(ours(), baseline());
    compare(
        "the same on one worker of two threads",
        ours,
        "rayon, two threads",
        baseline,
        Some(1.15),
    );

    #[udf]
    let add = |row: u64| row + 1;
    let rows: Vec<u64> = (0..5_000_000).collect();
    let mut peer = Peer::start("add");
    let ours = || ctx.map(&add, rows.iter().copied()).unwrap();
    // One thread writes while another reads, so the pipes are never idle.
    let mut baseline = || {
        let (input, output) = (peer.0.stdin.as_mut().unwrap(), peer.0.stdout.as_mut().unwrap());
        let mut results = Vec::with_capacity(rows.len());
        thread::scope(|scope| {
            scope.spawn(|| rows.chunks(8192).for_each(|batch| send(input, &encode(&batch))));
            while results.len() < rows.len() {
                results.extend(decode::<Vec<u64>>(&receive(output).unwrap()));
            }
        });
        results
    };
    assert_eq!(ours(), baseline());
    compare("map, 5,000,000 trivial rows", ours, "bincode, a pipe", baseline, Some(1.25));
}

#[udf]
pub fn aggregate() {
    let (ctx, steps) = (Context::local(2).unwrap(), steps_of_a_row());
    #[udf]
    let add = |sum: u64, row: u64| sum ^ churn(row, steps);
    #[udf]
    let merge = |left: u64, right: u64| left ^ right;
    let threads = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    let ours = || ctx.aggregate(&Aggregate::new(0, &add, &merge), 0..50_000).unwrap();
    let baseline = || {
        let parts = (0..50_000).into_par_iter().fold(|| 0, |sum, row| sum ^ churn(row, steps));
        threads.install(|| parts.reduce(|| 0, |left, right| left ^ right))
    };
    assert_eq!(ours(), baseline());
    compare("aggregate, 50,000 rows of 10 µs", ours, "rayon, two threads", baseline, Some(1.15));
}

pub fn broadcast() {
    let mut rng = Rng::with_seed(1);
    reach_two_workers("numbers", (0..100_000_000 / 9).map(|_| rng.u64(..)).collect());
    reach_two_workers("strings", (0..1_000_000).map(|_| format!("{:99}", rng.u64(..))).collect());
}

#[udf]
fn reach_two_workers<T: Serialize + DeserializeOwned + Send + Sync + 'static>(
    role: &str,
    table: Vec<T>,
) {
    let (ctx, table) = (Context::local(2).unwrap(), Arc::new(table));
    let mut peers = [Peer::start(role), Peer::start(role)];
    // Each side frees its copies after the clock stops, so the other waits for that.
    struct Settle;
    impl Drop for Settle {
        fn drop(&mut self) {
            thread::sleep(Duration::from_millis(200));
        }
    }
    let ours = || {
        let handle = ctx.broadcast(Arc::clone(&table)).unwrap();
        #[udf]
        let length = || handle.value().len();
        let job = ctx.job(&length);
        assert_eq!(
            (job.map([(); 2]).unwrap(), job.report().broadcast_fetches),
            (vec![table.len(); 2], 2)
        );
        (handle, Settle)
    };
    let baseline = || {
        let bytes = encode(&table);
        thread::scope(|scope| {
            for peer in &mut peers {
                scope.spawn(|| assert_eq!(decode::<usize>(&peer.ask(&bytes)), table.len()));
            }
        });
        (bytes, Settle)
    };
    compare(
        &format!("100 MB of {role} to two workers"),
        ours,
        "bincode, two pipes",
        baseline,
        Some(1.25),
    );
}

#[udf]
pub fn first_result() {
    #[udf]
    let add = |row: u64| row + 1;
    let ours = || {
        let ctx = Context::local(2).unwrap();
        (ctx.map(&add, [1]).unwrap(), ctx)
    };
    let baseline = || {
        let mut peers = [Peer::start("add"), Peer::start("add")];
        (peers[0].ask(&encode(&vec![1_u64])), peers)
    };
    compare("two workers started, and a first result", ours, "two bare processes", baseline, None);
}

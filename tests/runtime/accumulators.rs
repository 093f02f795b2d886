//! Totals that count each row exactly once.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::{fs, process, thread};

use udf_runtime::{Accumulator, Context, ErrorKind, Limits, udf};

use crate::{engines, local, refused, unused_path};

#[test]
#[udf]
fn numbers_lists_sets_and_maps_accumulate_in_the_order_of_the_rows() {
    for ctx in engines() {
        let count = ctx.accumulator(10_u64).unwrap();
        let halves = ctx.accumulator(0.0).unwrap();
        let rows = ctx.accumulator(Vec::new()).unwrap();
        let digits =
            (ctx.accumulator(HashSet::new()).unwrap(), ctx.accumulator(BTreeSet::new()).unwrap());
        let nested = ctx.accumulator(HashMap::new()).unwrap();
        #[udf]
        let visit = |row: u32| {
            count.add(1);
            halves.add(0.5);
            rows.add(vec![row]);
            digits.0.add(HashSet::from([row % 3]));
            digits.1.add(BTreeSet::from([row % 2]));
            nested.add(HashMap::from([(row % 2, BTreeMap::from([("rows".to_owned(), -1)]))]));
        };
        ctx.map(&visit, 0..5000).unwrap();
        ctx.stream(&visit, 5000..9999).unwrap().for_each(Result::unwrap);
        visit.call(9999);

        assert_eq!((count.total(), halves.total()), (10_010, 5000.0));
        assert_eq!(rows.total(), Vec::from_iter(0..10_000));
        assert_eq!((digits.0.total(), digits.1.total()), ([0, 1, 2].into(), [0, 1].into()));
        assert_eq!(nested.total()[&1]["rows"], -5000);
        assert_eq!(visit.manifest().unwrap().broadcasts, [0; 0]);
        assert_eq!((ctx.broadcast(0).unwrap().id(), ctx.report().broadcast_fetches), (0, 0));
    }
}

#[test]
#[udf]
fn a_batch_that_runs_again_counts_once() {
    let (ctx, died) = (local(2), unused_path("died"));
    let sum = ctx.accumulator(0).unwrap();
    #[udf]
    let add = |row: u64| {
        sum.add(row);
        if row == 700 && fs::File::create_new(&died).is_ok() {
            process::abort();
        }
    };
    ctx.map(&add, 1..=1000).unwrap();
    assert_eq!((sum.total(), ctx.report().retries), (500_500, 1));
}

#[test]
#[udf]
fn only_the_batches_whose_results_are_delivered_count() {
    for ctx in engines() {
        let seen = ctx.accumulator(Vec::new()).unwrap();
        #[udf]
        let visit = |row: u32| {
            seen.add(vec![row]);
            assert_ne!(row, 500);
            row
        };
        let delivered: Vec<_> =
            ctx.stream(&visit, 0..1000).unwrap().map_while(Result::ok).collect();
        assert_eq!(seen.total(), delivered);
        // Nothing of the failed batch is left on its worker.
        ctx.map(&visit, 0..100).unwrap();
        assert_eq!(seen.total().len(), delivered.len() + 100);
    }
}

#[test]
#[udf]
fn an_accumulator_counts_from_rows_broadcasts_and_worker_state() {
    for ctx in engines() {
        let count = ctx.accumulator(0_u32).unwrap();
        let holder = ctx.broadcast(count.clone()).unwrap();
        #[udf(per_worker)]
        let kept = || count.clone();
        #[udf]
        let visit = |row: Accumulator<u32>| {
            row.add(1);
            holder.value().add(10);
            kept.value().add(100);
        };
        for jobs in 1..4 {
            ctx.map(&visit, vec![count.clone(); 20]).unwrap();
            assert_eq!(count.total(), 2220 * jobs);
        }
    }
}

#[test]
#[udf]
fn what_could_not_count_exactly_is_an_error() {
    let other = Context::in_process().unwrap();
    for ctx in engines() {
        let count = ctx.accumulator(0_u8).unwrap();
        #[udf]
        let peek = || count.total();
        refused(ctx.map(&peek, [()]), ErrorKind::Usage, &["Accumulator(0)", "`total` on a worker"]);

        #[udf]
        let from_a_thread = || {
            let panic = thread::scope(|scope| scope.spawn(|| count.add(1)).join()).unwrap_err();
            panic.downcast_ref::<String>().cloned().unwrap()
        };
        assert!(ctx.map(&from_a_thread, [()]).unwrap()[0].contains("outside a batch of rows"));

        #[udf]
        let add = || count.add(200);
        let parts =
            ["Accumulator(0) (made at", "belongs to another context", "make the accumulator"];
        refused(other.map(&add, [()]), ErrorKind::OtherContext, &parts);
        refused(ctx.map(&add, [(); 2]), ErrorKind::Panicked, &["an accumulator of `u8` overflows"]);
        assert_eq!(count.total(), 200);
    }

    let ctx = Context::in_process_with(Limits::default().row(100)).unwrap();
    let log = ctx.accumulator(Vec::new()).unwrap();
    #[udf]
    let write = || log.add(vec!["x".repeat(200)]);
    refused(ctx.map(&write, [()]), ErrorKind::TooLarge, &["added to Accumulator(0)"]);
}

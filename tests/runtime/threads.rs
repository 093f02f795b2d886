//! Workers with several threads: what they share, and what one thread's fault costs the others.

use std::collections::BTreeSet;
use std::fs::{self, OpenOptions};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;
use std::{process, ptr, thread};

use udf_runtime::{Broadcast, Context, ErrorKind, Limits, Udf, udf};

use crate::{refused, threaded, unused_path};

/// Adds one to the count in a file, and returns the count.
fn tally(path: &Path) -> u64 {
    let mut file = OpenOptions::new().create(true).append(true).open(path).unwrap();
    file.write_all(b".").unwrap();
    count(path)
}

fn count(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}

/// The deadline only turns a hang into a failure.
#[track_caller]
fn wait_until(is_done: impl Fn() -> bool) {
    let nap = || thread::sleep(Duration::from_millis(5));
    assert!((0..12_000).any(|_| is_done() || (nap(), false).1));
}

/// Returns when `all` rows have called it, which they can only do on a thread each.
fn meet(path: &Path, all: u64) {
    tally(path);
    wait_until(|| count(path) >= all);
}

#[test]
#[udf]
fn the_threads_of_a_worker_share_one_copy_and_have_their_own_state() {
    let ctx = threaded(2, 3);
    let [meeting, builds, drops] = ["meeting", "shared-builds", "own-ends"].map(unused_path);
    // The larger one is read from the driver's file, and the smaller while that goes on.
    let small = ctx.broadcast(vec![1_u8; 100]).unwrap();
    let large = ctx.broadcast((vec!["x".repeat(1000); 5000], small, "y".repeat(5 << 20))).unwrap();
    #[udf(per_worker)]
    let model = || tally(&builds);
    #[udf(per_thread)]
    let own = || OpenOptions::new().create(true).append(true).open(&drops).map(BufWriter::new);
    #[udf]
    let look = || {
        meet(&meeting, 6);
        own.with(|own| own.write_all(b".")).unwrap();
        let (words, small, text) = large.value();
        assert!(words.len() == 5000 && words.iter().all(|word| *word == "x".repeat(1000)));
        assert!(*small.value() == [1; 100] && *text == "y".repeat(5 << 20));
        let shared = [text.as_ptr().addr(), ptr::from_ref(model.value()).addr()];
        ((process::id(), shared), own.with(|own| ptr::from_ref(own).addr()))
    };
    let seen: BTreeSet<_> = ctx.map(&look, [(); 6]).unwrap().into_iter().collect();
    let shared: BTreeSet<_> = seen.iter().map(|(shared, _)| shared).collect();
    assert_eq!((seen.len(), shared.len(), count(&builds)), (6, 2, 2));
    assert_eq!((ctx.report().broadcast_fetches, count(&drops)), (4, 0));

    drop((look, own));
    wait_until(|| count(&drops) == 6);
    ctx.close().unwrap();
}

#[test]
#[udf]
fn the_default_is_one_worker_with_a_thread_for_each_core() {
    udf_runtime::init();
    let (cores, meeting) = (thread::available_parallelism().unwrap().get(), unused_path("cores"));
    #[udf]
    let who = || {
        meet(&meeting, cores as u64);
        (process::id(), format!("{:?}", thread::current().id()))
    };
    let ctx = Context::builder().start().unwrap();
    let seen = BTreeSet::from_iter(ctx.map(&who, vec![(); cores * 10]).unwrap());
    let workers: BTreeSet<_> = seen.iter().map(|(worker, _)| *worker).collect();
    assert!(seen.len() == cores && workers.len() == 1 && !workers.contains(&process::id()));
}

#[test]
fn too_few_or_too_many_workers_or_threads_are_refused() {
    udf_runtime::init();
    for (builder, words) in [
        (Context::builder().workers(0), "from 1 to 4096 workers, not 0"),
        (Context::builder().threads(0), "from 1 to 4096 threads, not 0"),
        (Context::builder().workers(2).threads(usize::MAX), "from 1 to 2048 threads"),
    ] {
        refused(builder.start(), ErrorKind::Usage, &[words]);
    }
}

#[test]
#[udf]
fn a_thread_that_a_udf_starts_can_fetch_a_broadcast() {
    let ctx = threaded(1, 3);
    let table = ctx.broadcast("x".repeat(9 << 20)).unwrap();
    #[udf]
    let inner = || table.value().len();
    #[udf]
    let outer = |bytes: Vec<u8>| {
        let call = move || Udf::<(), usize>::from_bytes(&bytes).unwrap().call(());
        thread::spawn(call).join().unwrap()
    };
    assert_eq!(ctx.map(&outer, vec![inner.to_bytes().unwrap(); 9]).unwrap(), [9 << 20; 9]);
    assert_eq!(ctx.report().broadcast_fetches, 1);
}

/// Runs `fault` while one row of another job is running. Returns how often that row was begun.
#[udf]
fn beside_another_job(ctx: &Context, name: &str, fault: impl FnOnce()) -> u64 {
    let [begun, may_end] = ["begun", "may-end"].map(|sign| unused_path(&format!("{name}-{sign}")));
    let rows = ctx.accumulator(0_u64).unwrap();
    #[udf]
    let innocent = |row: u32| {
        rows.add(1);
        tally(&begun);
        wait_until(|| may_end.exists());
        row
    };
    thread::scope(|scope| {
        let job = scope.spawn(|| ctx.map(&innocent, [7]));
        wait_until(|| begun.exists());
        fault();
        tally(&may_end);
        assert_eq!((job.join().unwrap().unwrap(), rows.total()), (vec![7], 1));
    });
    count(&begun)
}

#[test]
#[udf]
fn a_row_that_ends_a_shared_worker_fails_only_its_own_job() {
    let ctx = threaded(1, 4);
    #[udf]
    let frail = |row: u32| match row {
        2 => process::abort(),
        _ => thread::sleep(Duration::from_millis(200)),
    };
    let runs = beside_another_job(&ctx, "abort", || {
        for _ in 0..3 {
            let parts = ["`frail`", "failed 4 times", "starts at row 2, in a process of its own"];
            refused(ctx.map(&frail, 0..4), ErrorKind::Worker, &parts);
        }
    });
    assert!((2..=3).contains(&runs), "{runs}");
    ctx.close().unwrap();
}

#[test]
#[udf]
fn a_batch_of_a_shared_worker_gets_four_attempts_of_its_own() {
    let ctx = threaded(1, 2);
    let (attempts, output) = (unused_path("own-attempts"), unused_path("own-output"));
    #[udf(per_thread)]
    let writer = || fs::File::create(&output).map(BufWriter::new);
    #[udf]
    let frail = || {
        if tally(&attempts) < 6 {
            process::abort();
        }
        writer.with(|writer| writer.write_all(b".")).unwrap();
    };
    ctx.map(&frail, [()]).unwrap();
    assert_eq!((ctx.report().retries, count(&output)), (5, 1));
    ctx.close().unwrap();
}

#[test]
#[udf]
fn a_time_limit_that_ends_a_shared_worker_fails_no_other_job() {
    let ctx = threaded(1, 2);
    #[udf]
    let stuck = || thread::sleep(Duration::MAX);
    let runs = beside_another_job(&ctx, "limit", || {
        for _ in 0..7 {
            let job = ctx.job(&stuck).time_limit(Duration::from_millis(300));
            refused(job.map([()]), ErrorKind::TimedOut, &["`stuck`"]);
        }
    });
    assert!((2..=3).contains(&runs), "{runs}");
    ctx.close().unwrap();
}

#[test]
#[udf]
fn a_cancelled_job_leaves_the_others_running_and_their_output_whole() {
    let ctx = threaded(1, 3);
    let [stuck, beats, output] = ["stuck", "beats", "spared-output"].map(unused_path);
    #[udf(per_worker)]
    let writer = || fs::File::create(&output).map(BufWriter::new).map(std::sync::Mutex::new);
    #[udf]
    let write = || writer.value().lock().unwrap().write_all(b".").map(|()| process::id()).ok();
    #[udf]
    let id = || Some(process::id());
    #[udf]
    let fail_or_stick = |row: u32| {
        meet(&stuck, 2);
        assert_eq!(row, 1);
        wait_until(|| tally(&beats) == 0);
    };
    let first = ctx.map(&write, [()]).unwrap();
    let runs = beside_another_job(&ctx, "cancel", || {
        refused(ctx.map(&fail_or_stick, 0..2), ErrorKind::Panicked, &[]);
        wait_until(|| ctx.map(&id, [()]).unwrap() != first);
    });
    assert_eq!((runs, ctx.report().retries), (1, 0));

    // With the other job's batch done, the old worker ends, and the stuck row with it.
    wait_until(|| {
        let before = count(&beats);
        thread::sleep(Duration::from_millis(500));
        count(&beats) == before
    });
    assert_eq!(count(&output), 1);
    ctx.close().unwrap();
}

#[test]
#[udf]
fn a_busy_thread_does_not_evict_what_was_fetched_after_unpersist() {
    let ctx = threaded(1, 2);
    let table = ctx.broadcast(5_u32).unwrap();
    #[udf]
    let read = |table: Broadcast<u32>| *table.value();
    let read_often = || assert_eq!(ctx.map(&read, vec![table.clone(); 4]).unwrap(), [5; 4]);
    beside_another_job(&ctx, "unpersist", || {
        read_often();
        table.unpersist().unwrap();
        read_often();
    });
    read_often();
    assert_eq!(ctx.report().broadcast_fetches, 2);
}

#[test]
#[udf]
fn a_job_ends_while_one_of_its_threads_works_for_another() {
    udf_runtime::init();
    let limits = Limits::default().shutdown(Duration::MAX);
    let ctx = Context::builder().threads(2).limits(limits).start().unwrap();
    let meeting = unused_path("both-threads");
    #[udf]
    let on_both_threads = || meet(&meeting, 2);
    let mut results = ctx.stream(&on_both_threads, [(); 2]).unwrap();
    results.next().unwrap().unwrap();
    beside_another_job(&ctx, "ends", || assert_eq!(results.map(Result::unwrap).count(), 1));
}

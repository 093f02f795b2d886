//! Broadcasts, worker state and accumulators, and jobs over the driver's rows.

use std::fs::OpenOptions;
use std::io::{BufWriter, Write};
use std::time::Duration;
use std::{process, thread};

use udf_runtime::datafusion::prelude::SessionContext;
use udf_runtime::{Aggregate, Context, ErrorKind, udf};

use crate::{
    Watched, add_numbers, append, assert_mentions, lines, scratch, sessions, sql, wait_until,
};

#[udf]
#[tokio::test]
async fn a_process_decodes_a_broadcast_once_and_frees_it_after_unpersist_or_destroy() {
    for session in sessions().await {
        let (ctx, log) = (Context::datafusion(&session).unwrap(), scratch("log"));
        let watched = ctx.broadcast(Watched::new(&log)).unwrap();
        #[udf]
        let is_copy = |_: i64| watched.value().is_copy;
        ctx.register("is_copy", &is_copy).unwrap();
        let run = || sql(&session, "SELECT bool_and(is_copy(n)) FROM numbers");
        let (decoded, dropped) =
            (|| Watched::processes(&log, "decoded"), || Watched::processes(&log, "dropped"));

        for _ in 0..3 {
            assert_eq!(run().await.unwrap(), ["true"]);
        }
        let first = decoded();
        assert!(!first.is_empty() && first.is_sorted_by(|left, right| left < right), "{first:?}");
        assert_eq!(dropped(), [""; 0]);

        watched.unpersist().unwrap();
        wait_until(|| dropped() == first);
        assert_eq!(run().await.unwrap(), ["true"]);
        assert!(decoded().len() > first.len());

        watched.destroy().unwrap();
        wait_until(|| dropped() == decoded());
    }
}

#[udf]
#[tokio::test]
async fn worker_state_is_built_once_may_block_and_is_dropped_before_close_returns() {
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        let (builds, output) = (scratch("builds"), scratch("output"));
        let offset = ctx.broadcast(5000).unwrap();
        #[udf(per_worker)]
        let client = || {
            append(&builds, &process::id().to_string());
            tokio::runtime::Builder::new_current_thread().build().map(|it| (it, *offset.value()))
        };
        #[udf(per_thread)]
        let writer = || {
            let file = OpenOptions::new().create(true).append(true).open(&output);
            file.map(|file| BufWriter::with_capacity(1 << 20, file))
        };
        #[udf]
        let save = |n: i64| {
            let shifted = client.value().0.block_on(async { n + client.value().1 });
            writer.with(|writer| writeln!(writer, "{shifted}").is_ok())
        };
        ctx.register("save", &save).unwrap();

        for _ in 0..2 {
            assert_eq!(
                sql(&session, "SELECT bool_and(save(n)) FROM numbers").await.unwrap(),
                ["true"]
            );
        }
        assert_eq!(ctx.map(&save, [-1]).unwrap(), [true]);
        assert_eq!(lines(&output), [""; 0]);
        ctx.close().unwrap();

        let mut saved: Vec<i64> = lines(&output).iter().map(|line| line.parse().unwrap()).collect();
        saved.sort_unstable();
        assert!(saved.into_iter().eq([4999].into_iter().chain((5000..6000).flat_map(|n| [n; 2]))));
        let mut builders = lines(&builds);
        builders.sort();
        assert!(builders.is_sorted_by(|left, right| left < right), "{builders:?}");
    }
}

#[udf]
#[tokio::test]
async fn in_this_process_an_accumulator_counts_each_call_of_a_query() {
    let session = SessionContext::new();
    add_numbers(&session).await;
    let ctx = Context::datafusion(&session).unwrap();
    let calls = ctx.accumulator(0_u64).unwrap();
    #[udf]
    let count = |n: i64| {
        calls.add(1);
        n
    };
    ctx.register("counted", &count).unwrap();
    // A constant argument does not let the planner make one call of a thousand.
    sql(&session, "SELECT sum(counted(n)), sum(counted(1)) FROM numbers").await.unwrap();
    assert_eq!(calls.total(), 2000);
}

#[udf]
#[tokio::test]
async fn map_stream_and_aggregate_work_as_on_any_context() {
    for session in sessions().await {
        let ctx = Context::datafusion(&session).unwrap();
        let (factor, seen) = (ctx.broadcast(3).unwrap(), ctx.accumulator(Vec::new()).unwrap());
        #[udf]
        let scale = |n: u64| {
            seen.add(vec![n]);
            assert!(n != 5000, "too large");
            n * factor.value()
        };
        assert!(ctx.map(&scale, 0..2000).unwrap().into_iter().eq((0..6000).step_by(3)));
        assert!((1..=2).contains(&ctx.report().broadcast_fetches));
        assert!(ctx.stream(&scale, 2000..2002).unwrap().map(Result::unwrap).eq([6000, 6003]));
        assert!(seen.total().into_iter().eq(0..2002));
        assert_mentions(&ctx.map(&scale, [1, 5000]).unwrap_err(), &["on row 1", "too large"]);

        #[udf]
        let join = |left: String, right: String| left + &right;
        let digits = || (0..500).map(|n| n.to_string());
        let joined = ctx.aggregate(&Aggregate::new(String::new(), &join, &join), digits());
        assert_eq!(joined.unwrap(), digits().collect::<String>());

        // On a cluster, neither this row nor its result fits in a message.
        let large = "x".repeat(9 << 20);
        let doubled = ctx.map(&join, [(large.clone(), large)]).unwrap();
        assert_eq!(doubled[0].len(), 18 << 20);
    }
}

#[udf]
#[test]
fn a_time_limit_ends_a_job_and_its_stuck_thread_holds_up_no_other() {
    let ctx = Context::datafusion(&SessionContext::new()).unwrap();
    #[udf]
    let sleep = |seconds: u64| thread::sleep(Duration::from_secs(seconds));
    let job = ctx.job(&sleep).time_limit(Duration::from_millis(200));
    assert_eq!(job.map([3600; 64]).unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(ctx.map(&sleep, [0]).unwrap(), [()]);
    assert_mentions(&ctx.close().unwrap_err(), &["has not dropped its values"]);
}

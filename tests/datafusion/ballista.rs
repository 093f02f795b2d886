//! What only a cluster has: other processes, other builds and an object store.

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs, process, thread};

use udf_runtime::ballista::{self, BallistaOptions};
use udf_runtime::datafusion::prelude::{SessionContext, col};
use udf_runtime::{Aggregate, Context, ErrorKind, udf};

use crate::cluster::{self, Cluster, command, unused_address};
use crate::{add_numbers, append, assert_mentions, lines, rows, scratch, sql, wait_until};

fn this_program() -> PathBuf {
    env::current_exe().unwrap()
}

#[udf]
#[tokio::test]
async fn queries_and_jobs_run_on_the_executors_and_never_on_the_scheduler() {
    let cluster = cluster::shared();
    let session = cluster.connect().await;
    add_numbers(&session).await;
    let ctx = Context::datafusion(&session).unwrap();
    let client = process::id();
    // So that the client's planner leaves a constant call to the cluster.
    #[udf]
    let process = |_: i64| Some(process::id()).filter(|id| *id != client).ok_or("here".to_owned());
    ctx.register("process", &process).unwrap();

    let mut seen = sql(&session, "SELECT DISTINCT process(n) FROM numbers").await.unwrap();
    seen.extend(sql(&session, "SELECT process(1)").await.unwrap());
    seen.push(ctx.map(&process, [1]).unwrap().remove(0).unwrap().to_string());
    let executors: Vec<_> = cluster.executors.iter().map(|it| it.0.id().to_string()).collect();
    assert!(seen.iter().all(|id| executors.contains(id)), "{seen:?}");
    assert!(!seen.contains(&cluster.scheduler.0.id().to_string()));
}

#[udf]
#[tokio::test(flavor = "multi_thread")]
async fn an_executor_that_is_killed_in_a_query_or_a_job_changes_no_answer() {
    let mut cluster = Cluster::with_scheduler(&this_program(), "8");
    for _ in 0..3 {
        cluster.add_executor(&this_program(), &[]);
    }
    let session = cluster.connect().await;
    add_numbers(&session).await;
    let ctx = Context::datafusion(&session).unwrap();
    let (factor, counted) = (ctx.broadcast(3).unwrap(), ctx.accumulator(0_u64).unwrap());
    let victims = [scratch("query"), scratch("job")];
    // The first process to reach the middle row says so, and waits to be killed.
    #[udf]
    let scale = |n: usize| {
        if n % 1000 == 600 && fs::File::create_new(&victims[n / 1000]).is_ok() {
            append(&victims[n / 1000], &process::id().to_string());
            thread::sleep(Duration::from_secs(3600));
        }
        n * factor.value()
    };
    #[udf]
    let count = |n: usize| {
        counted.add(1);
        scale.call(n)
    };
    ctx.register("scale", &scale).unwrap();

    let (mut executors, logs) = (std::mem::take(&mut cluster.executors), victims.clone());
    let killer = thread::spawn(move || {
        for log in logs {
            wait_until(|| !lines(&log).is_empty());
            executors.retain(|executor| executor.0.id().to_string() != lines(&log)[0]);
        }
        executors
    });
    let query = "SELECT n % 2 AS k, sum(scale(n)) FROM numbers GROUP BY k ORDER BY k";
    assert_eq!(sql(&session, query).await.unwrap(), ["0 748500", "1 750000"]);
    assert!(ctx.map(&count, 1000..2000).unwrap().into_iter().eq((3000..6000).step_by(3)));
    assert_eq!(counted.total(), 1000);
    assert_eq!(killer.join().unwrap().len(), 1);
}

#[udf]
#[tokio::test]
async fn a_batch_runs_again_if_its_results_are_lost_before_the_client_has_them() {
    let cluster = Cluster::start(1);
    let ctx = Context::datafusion(&cluster.connect().await).unwrap();
    let (calls, counted) = (scratch("calls"), ctx.accumulator(0_u64).unwrap());
    // Ballista has opened the file for the results by now.
    #[udf]
    let lose_results = |losses: usize| {
        counted.add(1);
        append(&calls, "a call");
        if lines(&calls).len() <= losses {
            assert!(env::temp_dir().starts_with(env!("CARGO_TARGET_TMPDIR")), "not an executor");
            let inside = |folder| fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
            inside(env::temp_dir()).flat_map(inside).try_for_each(fs::remove_dir_all).unwrap();
        }
        losses
    };
    assert_eq!(ctx.map(&lose_results, [1]).unwrap(), [1]);
    assert_eq!((ctx.report().retries, counted.total()), (1, 1));

    assert_eq!(ctx.map(&lose_results, [usize::MAX]).unwrap_err().kind(), ErrorKind::Engine);
    assert_eq!((lines(&calls).len(), counted.total()), (2 + 3, 1));
}

#[udf]
#[tokio::test]
async fn another_contexts_work_does_not_delay_the_drop_of_worker_state() {
    let cluster = Cluster::start(1);
    let session = cluster.connect().await;
    let [ctx, other] = [(); 2].map(|()| Context::datafusion(&session).unwrap());
    let (output, steps) = (scratch("output"), scratch("steps"));
    #[udf(per_thread)]
    let writer = || fs::File::create(&output).map(BufWriter::new);
    #[udf]
    let save = |n: i64| writer.with(|writer| writeln!(writer, "{n}").is_ok());
    #[udf]
    let hold_a_thread = || {
        append(&steps, "started");
        wait_until(|| lines(&steps).len() == 2);
    };

    ctx.map(&save, [7]).unwrap();
    let saved = thread::scope(|scope| {
        scope.spawn(|| other.map(&hold_a_thread, [()]).unwrap());
        wait_until(|| lines(&steps).len() == 1);
        let saved = ctx.close().map(|()| lines(&output));
        append(&steps, "closed");
        saved
    });
    assert_eq!(saved.unwrap(), ["7"]);
}

/// The files of `numbers` say that they are sorted, and a shuffle reads them in any order.
#[tokio::test]
async fn a_join_of_sorted_files_loses_no_match() {
    let session = cluster::shared().connect().await;
    add_numbers(&session).await;
    let sum = "SELECT sum(b.n) FROM numbers b WHERE b.n = a.n - 2";
    let query = format!("SELECT ({sum}) FROM numbers a WHERE n IN (1, 5) ORDER BY n");
    for _ in 0..8 {
        assert_eq!(sql(&session, &query).await.unwrap(), ["NULL", "3"]);
    }
}

/// A copy of this program with another build id, or with none and another hash.
fn another_build() -> PathBuf {
    let (path, mut bytes) = (scratch("other-build"), fs::read(this_program()).unwrap());
    let note = bytes[..8192].windows(8).position(|it| it == b"\x03\0\0\0GNU\0");
    note.into_iter().for_each(|start| bytes[start + 8] ^= 1);
    bytes.push(0);
    // A file that this process has open for writing may be inherited by another test's child, and
    // could not be run then.
    let draft = path.with_extension("draft");
    fs::write(&draft, bytes).unwrap();
    support::stdout_of(process::Command::new("install").args([&draft, &path]));
    fs::remove_file(draft).unwrap();
    path
}

#[udf]
#[tokio::test]
async fn a_scheduler_or_an_executor_of_another_build_refuses_the_plan() {
    #[udf]
    let add = |left: i64, right: i64| left + right;
    let (ours, other) = (this_program(), another_build());
    for (scheduler, executor, refuser) in
        [(&other, &ours, "the scheduler refuses"), (&ours, &other, "an executor refuses")]
    {
        let mut cluster = Cluster::with_scheduler(scheduler, "60");
        cluster.add_executor(executor, &[]);
        let session = cluster.connect().await;
        add_numbers(&session).await;
        let ctx = Context::datafusion(&session).unwrap();
        ctx.register("plus", &add).unwrap();
        ctx.register_aggregate("total", &Aggregate::new(0, &add, &add)).unwrap();
        for error in [
            sql(&session, "SELECT plus(n, n) FROM numbers").await.unwrap_err(),
            sql(&session, "SELECT total(n) FROM numbers").await.unwrap_err(),
            ctx.map(&add, [(1, 2)]).unwrap_err(),
        ] {
            assert_eq!(error.kind(), ErrorKind::OtherBuild, "{error:?}");
            assert_mentions(&error, &[refuser, "another build wrote", "run the same executable"]);
        }
        assert_eq!(sql(&session, "SELECT max(n) FROM numbers").await.unwrap(), ["999"]);
    }
    fs::remove_file(other).unwrap();
}

#[udf]
#[tokio::test]
async fn what_cannot_work_on_a_cluster_is_refused() {
    let session = cluster::shared().connect().await;
    add_numbers(&session).await;
    let ctx = Context::datafusion(&session).unwrap();
    let calls = ctx.accumulator(0_u64).unwrap();
    #[udf]
    let count = |_: i64| calls.add(1);
    assert_mentions(&ctx.expr(&count, [col("n")]).unwrap_err(), &["cannot count in a DataFrame"]);
    assert_mentions(&ctx.register("it", &count).unwrap_err(), &["cannot count in a DataFrame"]);

    #[udf]
    let double = |n: i64| n * 2;
    let local = Context::datafusion(&SessionContext::new()).unwrap().expr(&double, [col("n")]);
    let frame = session.table("numbers").await.unwrap().select([local.unwrap()]).unwrap();
    assert_eq!(rows(frame).await.unwrap_err().kind(), ErrorKind::OtherContext);
}

#[tokio::test]
async fn a_bad_address_store_or_variable_gets_a_clear_error() {
    let address = unused_address();
    let refusal = async |address: &str, store: &str| {
        let options = BallistaOptions::default().store(store);
        ballista::connect_with(address, options).await.err().expect("it is refused")
    };
    assert_mentions(&refusal(&address, "store").await, &["no scheduler answers at", &address]);
    assert_mentions(&refusal("127.0.0.1", "store").await, &["a host and a port"]);
    for store in ["s3://key:hunter2@bucket/a", "s3://bucket/a?secret=hunter2", "ftp://hunter2"] {
        let error = format!("{:?}", refusal(&address, store).await);
        assert!(error.contains("never in the location") && !error.contains("hunter2"), "{error}");
    }

    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (role, variable, value, expected) in [
        ("worker", "UDF_BALLISTA_TASKS", "1", "`UDF_BALLISTA_ROLE` cannot be `worker`"),
        ("executor", "UDF_BALLISTA_TASKS", "0", "`UDF_BALLISTA_TASKS` cannot be `0`"),
        ("scheduler", "UDF_BALLISTA_BIND", "here", "`UDF_BALLISTA_BIND` cannot be `here`"),
        ("scheduler", "UDF_BALLISTA_SCHEDULER", &taken, "cannot listen on"),
    ] {
        let mut child =
            command(&this_program(), role, &address).env(variable, value).spawn().unwrap();
        let _lifeline = child.stdin.take();
        let output = child.wait_with_output().unwrap();
        let printed = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && printed.contains(expected), "{printed}");
    }
}

/// Sends a broadcast in several parts, and a capture that is too large for a plan. `objects` counts
/// what the store holds.
#[udf]
async fn send_through_the_store(session: &SessionContext, objects: impl AsyncFn() -> usize) {
    add_numbers(session).await;
    let ctx = Context::datafusion(session).unwrap();
    let (table, captured) = (ctx.broadcast("a".repeat(20 << 20)).unwrap(), "b".repeat(500_000));
    #[udf]
    let size = |n: usize| n + table.value().len() + captured.len();
    assert_eq!(objects().await, 0);
    ctx.register("size", &size).unwrap();
    assert_eq!(objects().await, 2);
    let largest = sql(session, "SELECT max(size(n)) FROM numbers").await.unwrap();
    assert_eq!(largest, [(999 + (20 << 20) + 500_000).to_string()]);

    table.unpersist().unwrap();
    table.destroy().unwrap();
    assert_eq!(objects().await, 1);
    ctx.close().unwrap();
    assert_eq!(objects().await, 0);
}

#[udf]
#[tokio::test]
async fn a_shared_folder_holds_each_object_only_while_it_is_needed() {
    let folder = scratch("a store");
    let options = BallistaOptions::default().store(folder.to_str().unwrap());
    let session = cluster::shared().connect_with(options).await;
    let files = || fs::read_dir(&folder).into_iter().flatten().map(|file| file.unwrap().path());
    send_through_the_store(&session, async || files().count()).await;

    // As if the executors did not share the folder.
    let ctx = Context::datafusion(&session).unwrap();
    let offset = ctx.broadcast(1).unwrap();
    #[udf]
    let shift = |n: i64| n + offset.value();
    ctx.register("shift", &shift).unwrap();
    files().for_each(|file| fs::remove_file(file).unwrap());
    let error = sql(&session, "SELECT shift(n) FROM numbers").await.unwrap_err();
    assert_mentions(&error, &["Broadcast(0) is not in the object store", "all executors share"]);

    // As if it could not be written.
    fs::remove_dir(&folder).and_then(|()| fs::write(&folder, "")).unwrap();
    let ctx = Context::datafusion(&session).unwrap();
    let offset = ctx.broadcast(1).unwrap();
    #[udf]
    let shift = |n: i64| n + offset.value();
    assert_eq!(ctx.expr(&shift, [col("n")]).unwrap_err().kind(), ErrorKind::Storage);
}

#[udf]
#[tokio::test]
#[ignore = "it needs the S3 server of `.ci/with-s3`"]
async fn s3_carries_broadcasts_and_tables_and_each_process_uses_its_own_credentials() {
    let bucket = env::var("UDF_TEST_BUCKET").expect("`.ci/with-s3` sets it");
    let options = BallistaOptions::default().store(format!("s3://{bucket}/store"));
    let session = cluster::shared().connect_with(options.clone()).await;
    let table = format!("s3://{bucket}/table.parquet");
    let url = udf_runtime::datafusion::datasource::listing::ListingTableUrl::parse(&table).unwrap();
    let s3 = session.runtime_env().object_store(url).unwrap();
    let objects =
        async || s3.list_with_delimiter(Some(&"store".into())).await.unwrap().objects.len();
    send_through_the_store(&session, objects).await;

    sql(&session, &format!("COPY (SELECT n FROM numbers WHERE n = 7) TO '{table}'")).await.unwrap();
    assert_eq!(
        rows(session.read_parquet(&table, Default::default()).await.unwrap()).await.unwrap(),
        ["7"]
    );

    // If the client's credentials came with the plan, this executor could read the broadcast.
    let mut cluster = Cluster::start(0);
    cluster.add_executor(&this_program(), &[("AWS_SECRET_ACCESS_KEY", "wrong")]);
    let ctx = Context::datafusion(&cluster.connect_with(options).await).unwrap();
    let offset = ctx.broadcast(1).unwrap();
    #[udf]
    let shift = |n: i64| n + offset.value();
    let error = ctx.map(&shift, [1]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Storage, "{error:?}");
    assert_mentions(&error, &["403"]);
}

//! Runs against a real Spark Connect server with two executors on this machine:
//!
//!     examples/spark.sh cargo test --features spark --test spark
//!
//! The tests named `alone_` fill the cluster, read its logs, kill its executors, or test `close`,
//! which cannot reach a worker whose core another test holds. They run in turn:
//!
//!     examples/spark.sh --cores 2 --server-memory 512m \
//!         cargo test --features spark --test spark -- --ignored --test-threads 1 alone_

mod aggregates;
mod boundaries;
mod broadcasts;
mod endings;
mod failures;
mod logs;
mod manual;
mod map;
mod peer_to_peer;
mod programs;
mod queries;
#[cfg(unix)]
mod shared_worker;
#[path = "../programs/sink.rs"]
mod sink;
mod story;
mod types;
mod worker_state;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use udf_runtime::spark_connect::row::Value;
use udf_runtime::spark_connect::{DataFrame, SparkSession};
use udf_runtime::{Context, Error};

const DESTROYED: &str = "Attempted to use Broadcast(0) after it was destroyed";

/// A session of its own, for a test that changes or ends it.
fn new_session() -> SparkSession {
    udf_runtime::init();
    let remote = std::env::var("SPARK_REMOTE").expect("`examples/spark.sh` sets SPARK_REMOTE");
    SparkSession::builder().remote(&remote).get_or_create().unwrap()
}

/// A new context on the session that most tests share, which spares them the upload.
fn spark() -> (&'static SparkSession, Context) {
    static SESSION: LazyLock<SparkSession> = LazyLock::new(new_session);
    udf_runtime::init();
    (&SESSION, Context::spark(&SESSION).unwrap())
}

/// The ids from 0 to `end`.
fn ids(session: &SparkSession, end: i64, partitions: i32) -> DataFrame {
    session.range_full(0, end, 1, Some(partitions)).unwrap()
}

/// The first column, as Spark itself casts it to text.
#[track_caller]
fn texts(frame: &DataFrame) -> Vec<String> {
    let rows = frame.to_df(vec!["it"]).select_expr(vec!["CAST(it AS STRING)"]).collect().unwrap();
    let text = |value: Option<&Value>| match value {
        Some(Value::String(text)) => text.clone(),
        _ => "NULL".to_owned(),
    };
    rows.iter().map(|row| text(row.get(0))).collect()
}

#[track_caller]
fn failure_of(frame: &DataFrame) -> Error {
    frame.collect().expect_err("the query fails").into()
}

#[track_caller]
fn assert_mentions(error: &Error, parts: &[&str]) {
    let text = format!("{error:?}");
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in: {text}");
    }
}

/// The deadline only turns a hang into a failure.
#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(240);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(100));
    }
}

fn has_ended(process: &str) -> bool {
    let status = std::process::Command::new("ps").args(["-o", "stat=", "-p", process]).output();
    matches!(status.unwrap().stdout.trim_ascii(), [] | [b'Z', ..])
}

/// On a worker, the names of the files that its executor has fetched for the session.
fn files_of_session() -> Vec<String> {
    let folder = std::env::current_exe().unwrap().with_file_name("").read_dir().unwrap();
    folder.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

/// A path that the executors share with this test, since they are on this machine.
fn scratch_file(name: &str) -> String {
    format!("{}/spark-{}-{name}", env!("CARGO_TARGET_TMPDIR"), std::process::id())
}

/// On a worker, the process id of its executor. That started Python's daemon, which leads the
/// worker's process group.
fn executor() -> String {
    let field = |name, process: &str| {
        let mut ps = std::process::Command::new("ps");
        support::stdout_of(ps.args(["-o", name, "-p", process])).trim().to_owned()
    };
    field("ppid=", &field("pgid=", &std::process::id().to_string()))
}

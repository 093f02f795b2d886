//! `SparkOptions::peer_to_peer`. The ignored tests need [a cluster to themselves](crate).

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;

use support::Rng;
use udf_runtime::spark_connect::{SparkSession, col};
use udf_runtime::{Aggregate, Broadcast, Context, ErrorKind, SparkOptions, udf};

use crate::logs::Log;
use crate::{
    DESTROYED, assert_mentions, failure_of, has_ended, ids, new_session, texts, wait_until,
};

fn start() -> (SparkSession, Context) {
    let session = new_session();
    let ctx = Context::spark_with(&session, SparkOptions::default().peer_to_peer(true)).unwrap();
    (session, ctx)
}

/// Pages of a megabyte, which all differ and which Spark cannot compress.
fn pages(count: usize) -> Vec<String> {
    let mut rng = Rng::with_seed(1);
    let noise: String = (0..999_995).map(|_| rng.alphanumeric()).collect();
    (0..count).map(|number| format!("{number:05}{noise}")).collect()
}

fn checksum(pages: &[String]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    pages.iter().for_each(|page| hasher.update(page.as_bytes()));
    hasher.finalize()
}

/// The files of large broadcasts on the cluster, but for the uploads of other tests.
fn files() -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(std::env::var("SPARK_HOME").unwrap()).into_iter().flatten();
    let large = entries.filter(|entry| entry.metadata().is_ok_and(|it| it.len() > 1 << 20));
    let named = large.filter(|entry| entry.file_name().to_string_lossy().contains("-broadcast-"));
    let has_the_jar = |file: &PathBuf| {
        let mut beside = file.with_file_name("").read_dir().into_iter().flatten().flatten();
        beside.any(|entry| entry.file_name().to_string_lossy().starts_with("udf_runtime_"))
    };
    named.map(walkdir::DirEntry::into_path).filter(has_the_jar).collect()
}

fn executors_with_pieces() -> usize {
    Log::of_executors().iter().filter(|log| !log.large_pieces().is_empty()).count()
}

fn wait_until_the_server_is_empty() {
    wait_until(|| Log::of_server().large_pieces().is_empty() && files().is_empty());
}

#[udf]
#[test]
fn a_server_that_refuses_gives_an_error_that_names_the_option() {
    let refuse = |session: &SparkSession| {
        let rule = "org.apache.spark.sql.catalyst.optimizer.ConvertToLocalRelation";
        session.conf().set("spark.sql.optimizer.excludedRules", rule).unwrap();
    };
    let (session, ctx) = start();
    refuse(&session);
    let table = ctx.broadcast(pages(2)).unwrap();
    #[udf]
    let length = || table.value().len();
    let error = ctx.map(&length, [()]).unwrap_err();
    assert_mentions(
        &error,
        &["`SparkOptions::peer_to_peer` cannot send", "ConvertToLocalRelation"],
    );
    session.stop().unwrap();

    let session = new_session();
    refuse(&session);
    let options = SparkOptions::default().peer_to_peer(true);
    let error = Context::spark_with(&session, options).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Spark);
    assert_mentions(
        &error,
        &["`SparkOptions::peer_to_peer`", "ConvertToLocalRelation", "turn that option off"],
    );
    session.stop().unwrap();
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_a_value_is_fetched_when_needed_and_freed_by_unpersist_and_destroy() {
    let (session, ctx) = start();
    let table = ctx.broadcast(pages(20)).unwrap();
    let expected = checksum(table.value()).to_string();
    #[udf]
    let read = |_: i64| checksum(table.value());
    let frame = |tasks| ids(&session, 4, tasks).select([ctx.column(&read, [col("id")]).unwrap()]);
    let (one_task, four_tasks) = (frame(1), frame(4));
    assert_eq!(one_task.columns().unwrap(), ["read(id)"]);

    #[udf]
    let unrelated = |x: i64| x;
    ids(&session, 4, 4).select([ctx.column(&unrelated, [col("id")]).unwrap()]).collect().unwrap();
    assert_eq!((files().len(), executors_with_pieces()), (0, 0));
    assert_eq!(texts(&one_task), [&*expected; 4]);
    assert_eq!((files().len(), executors_with_pieces()), (1, 1));

    let pieces = Log::of_server().large_pieces();
    assert_eq!(texts(&four_tasks), [&*expected; 4]);
    assert_eq!((files().len(), executors_with_pieces()), (2, 2));
    let logs = Log::of_executors();
    let fetches = logs.iter().flat_map(Log::fetches).filter(|(piece, _)| pieces.contains(*piece));
    let (from_server, from_peer): (Vec<_>, Vec<_>) = fetches.partition(|(_, is_server)| *is_server);
    assert_eq!((from_server.len(), from_peer.len()), (5, 5));

    table.unpersist().unwrap();
    assert_eq!((executors_with_pieces(), Log::of_server().large_pieces()), (0, pieces));
    wait_until(|| files().is_empty());
    assert_eq!(texts(&four_tasks), [&*expected; 4]);
    assert_eq!(ctx.report().bytes_sent / 1_000_000, 20);

    table.destroy().unwrap();
    assert_eq!((executors_with_pieces(), Log::of_server().large_pieces()), (0, BTreeSet::new()));
    wait_until(|| files().is_empty());
    let error = failure_of(&one_task);
    assert!(error.kind() == ErrorKind::Destroyed && error.to_string().starts_with(DESTROYED));
    session.stop().unwrap();
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_every_kind_of_call_gets_its_torrents_until_the_session_ends() {
    let (session, ctx) = start();
    // Each use has a new value, since an executor keeps one that it has fetched.
    let length_of = |count| {
        let table = ctx.broadcast(pages(count)).unwrap();
        #[udf]
        let length = |x: i64| x + table.value().len() as i64;
        length
    };
    assert_eq!(ctx.map(&length_of(2), [10]).unwrap(), [12]);
    ctx.register("three", &length_of(3)).unwrap();
    ctx.register("four", &length_of(4)).unwrap();
    assert_eq!(texts(&session.sql("SELECT (SELECT four(three(10)))").unwrap()), ["17"]);

    let add_length = length_of(2);
    #[udf]
    let add = |total: i64, x: i64| total + x;
    ctx.register_aggregate("total", &Aggregate::new(0, &add, &add).finish(&add_length)).unwrap();
    assert_eq!(texts(&session.sql("SELECT total(id) FROM range(5)").unwrap()), ["12"]);

    // Spark runs a cached plan in a copy of the session.
    let column = ctx.column(&length_of(5), [col("id")]).unwrap();
    let cached = ids(&session, 1, 1).select([column]).cache().unwrap();
    assert_eq!(texts(&cached), ["5"]);
    cached.unpersist(true).unwrap();

    let in_a_row = ctx.broadcast(vec![ctx.broadcast(pages(6)).unwrap()]).unwrap();
    #[udf]
    let inner_length =
        |outer: Broadcast<Vec<Broadcast<Vec<String>>>>| outer.value()[0].value().len();
    assert_eq!(ctx.map(&inner_length, [in_a_row.clone()]).unwrap(), [6]);

    // No plan holds that last one, so it goes with the context although its handle is alive.
    let before = Log::of_server().large_pieces().len();
    ctx.close().unwrap();
    assert_eq!(Log::of_server().large_pieces().len(), before - 2);
    assert_eq!(texts(&session.sql("SELECT three(0)").unwrap()), ["3"]);
    session.stop().unwrap();
    wait_until_the_server_is_empty();
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_a_value_may_be_larger_than_the_servers_heap() {
    let (session, ctx) = start();
    let table = ctx.broadcast(pages(560)).unwrap();
    let heap = session.conf().get("spark.driver.memory").unwrap();
    assert_eq!(heap.as_deref(), Some("512m"));
    #[udf]
    let read = || checksum(table.value());
    assert_eq!(ctx.map(&read, [()]).unwrap(), [checksum(table.value())]);
    table.destroy().unwrap();
    wait_until_the_server_is_empty();
    session.stop().unwrap();
}

/// It is the last to read the logs, since that of a killed executor never gives up its pieces.
#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_when_an_executor_is_killed_its_worker_ends_and_a_late_one_fetches_the_value() {
    let session = new_session();
    let options = SparkOptions::default().peer_to_peer(true).shared_worker(true);
    let ctx = Context::spark_with(&session, options).unwrap();
    let table = ctx.broadcast(pages(10)).unwrap();
    let expected = checksum(table.value());
    #[udf]
    let read = |_: i64| {
        assert_eq!(checksum(table.value()), expected);
        format!("{} {}", crate::executor(), std::process::id())
    };
    let frame = ids(&session, 4, 4).select([ctx.column(&read, [col("id")]).unwrap()]);
    let early = texts(&frame);
    let (executor, worker) = early[0].split_once(' ').unwrap();
    assert!(Command::new("kill").args(["-9", executor]).status().unwrap().success());
    wait_until(|| has_ended(worker));
    let is_late =
        |line: &String| early.iter().all(|it| it.split(' ').next() != line.split(' ').next());
    wait_until(|| Log::of_executors().len() > 2 && texts(&frame).iter().any(is_late));
    session.stop().unwrap();
}

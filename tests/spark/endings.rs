//! What workers and the driver drop, and batches at the extremes.

use std::process::Command;
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs};

use udf_runtime::spark_connect::{Expression, col};
use udf_runtime::{Context, ErrorKind, udf};

use crate::sink::{OnDrop, Sink};
use crate::{assert_mentions, ids, new_session, scratch_file, spark, texts};

fn lines(sink: &Sink) -> usize {
    fs::read_to_string(&sink.path).unwrap_or_default().lines().count()
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_captures_are_dropped_with_their_task_and_broadcasts_with_their_context() {
    let session = &new_session();
    let ctx = Context::spark(session).unwrap();
    let captured = Sink::new(scratch_file("captured"), OnDrop::Sleep(Duration::from_millis(300)));
    let shared = ctx.broadcast(Sink::new(scratch_file("shared"), OnDrop::Flush)).unwrap();
    #[udf]
    let write = |row: u32| {
        captured.write(row);
        shared.value().write(row);
    };
    ctx.map(&write, 0..1000).unwrap();
    assert_eq!(lines(&captured), 1000);
    ids(session, 1000, 4).select([ctx.column(&write, [col("id")]).unwrap()]).collect().unwrap();
    assert_eq!(lines(&captured), 2000);
    ctx.close().unwrap();
    assert_eq!(lines(shared.value()), 2000);
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_a_drop_that_panics_is_reported() {
    let ctx = Context::spark(&new_session()).unwrap();
    let captured = Sink::new(scratch_file("unused"), OnDrop::Panic);
    #[udf]
    let write = || captured.write(0);
    assert_mentions(&ctx.map(&write, [()]).unwrap_err(), &["the disk is full"]);

    let shared = ctx.broadcast(captured).unwrap();
    #[udf]
    let write = || shared.value().write(0);
    ctx.map(&write, [()]).unwrap();
    assert_mentions(&ctx.close().unwrap_err(), &["the disk is full"]);
}

#[udf]
#[test]
fn the_driver_frees_a_destroyed_broadcast_that_a_column_had_kept() {
    let (_, ctx) = spark();
    let value = Arc::new(1);
    let handle = ctx.broadcast(Arc::clone(&value)).unwrap();
    #[udf]
    let add = |x: i64| x + **handle.value();
    let _column = ctx.column(&add, [col("id")]).unwrap();
    handle.destroy().unwrap();
    drop((add, handle));
    assert_eq!(Arc::strong_count(&value), 1);
}

#[udf]
#[test]
fn a_panic_on_the_thread_of_a_query_fails_its_job() {
    struct Fragile;
    impl log::Log for Fragile {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            assert!(!record.args().to_string().contains("-broadcast-777 "), "the log is full");
        }
        fn flush(&self) {}
    }
    let (_, ctx) = spark();
    log::set_logger(&Fragile).unwrap();
    log::set_max_level(log::LevelFilter::Debug);
    // No other test has so many, and the query's thread logs the upload.
    let handle =
        (0..=777).map(|value| ctx.broadcast(value).unwrap()).max_by_key(|it| it.id()).unwrap();
    #[udf]
    let read = || *handle.value();
    let error = ctx.map(&read, [()]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Panicked, "{error:?}");
    assert_mentions(&error, &["the log is full"]);
}

/// No query is sure to make Spark send an empty batch, so this calls the shim as Spark would.
#[udf]
#[test]
fn an_empty_batch_gets_an_empty_answer() {
    const CALL: &str = "
import importlib.util, pickle, sys, pyarrow as pa, pyspark
command = open(sys.argv[1], 'rb').read()
spec = importlib.util.spec_from_file_location(command[3:].split()[0].decode(), sys.argv[2])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
pyspark.SparkFiles.get = lambda name: sys.argv[3]
udf, _ = pickle.loads(command)
for batches in [[[]], [[], [1, 2], [], [3], []]]:
    print([(str(it.type), it.to_pylist()) for it in udf(pa.array(it, pa.int64()) for it in batches)])
";
    let (_, ctx) = spark();
    #[udf]
    let halve = |x: i64| (x / 2) as i8;
    let column = ctx.column(&halve, [col("id")]).unwrap();
    let Expression::CommonInlineUserDefinedFunction(function) = column.expression() else {
        panic!("it is no UDF")
    };
    let command = scratch_file("command");
    fs::write(&command, &function.python_udf.command).unwrap();
    let mut python = Command::new(env::var("PYSPARK_PYTHON").unwrap());
    python
        .args(["-B", "-c", CALL, &command])
        .arg(support::root().join("runtime/src/engines/spark/shim.py"));
    let answers =
        support::stdout_of(python.arg(env::current_exe().unwrap())).replace("'int8', ", "");
    assert_eq!(answers, "[([])]\n[([]), ([0, 1]), ([]), ([1]), ([])]\n");
}

#[udf]
#[test]
#[ignore = "it takes 7 GB of memory"]
fn the_strings_of_one_batch_may_pass_2_gibibytes() {
    let (session, ctx) = spark();
    #[udf]
    let long = |_: i64| "x".repeat(1 << 20);
    let strings =
        ids(session, 2100, 1).select([ctx.column(&long, [col("id")]).unwrap()]).to_df(vec!["it"]);
    assert_eq!(
        texts(&strings.select_expr(vec!["sum(octet_length(it))"])),
        [(2100_u64 << 20).to_string()]
    );
}

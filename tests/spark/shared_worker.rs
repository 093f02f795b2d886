//! `SparkOptions::shared_worker`. The ignored tests need [a cluster to themselves](crate).

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, Permissions};
use std::io::{BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{env, process, thread};

use serde::{Deserialize, Serialize};
use udf_runtime::spark_connect::functions::{concat_ws, expr, sum};
use udf_runtime::spark_connect::{SparkSession, col, lit_string};
use udf_runtime::{Context, ErrorKind, SparkOptions, udf};

use crate::broadcasts::Counted;
use crate::failures::kill_this_worker;
use crate::{
    assert_mentions, executor, failure_of, has_ended, ids, new_session, scratch_file, texts,
    wait_until,
};

fn start() -> (SparkSession, Context) {
    let session = new_session();
    let ctx = Context::spark_with(&session, SparkOptions::default().shared_worker(true)).unwrap();
    (session, ctx)
}

/// A file in which workers note their processes, and before which they can wait.
#[derive(Clone, Serialize, Deserialize)]
struct Gate(String);

impl Gate {
    fn new(name: &str) -> Gate {
        File::create(scratch_file(name)).unwrap();
        Gate(scratch_file(name))
    }

    fn write(&self, line: &str) {
        File::options().append(true).open(&self.0).unwrap().write_all(line.as_bytes()).unwrap();
    }

    fn arrivals(&self) -> Vec<String> {
        fs::read_to_string(&self.0).unwrap().lines().map(str::to_owned).collect()
    }

    fn wait_for(&self, arrivals: usize) {
        self.write(&format!("{}\n", process::id()));
        wait_until(|| self.arrivals().len() >= arrivals);
    }

    fn wait_for_ever(&self) {
        self.wait_for(0);
        loop {
            thread::park();
        }
    }

    fn open(&self) {
        self.write(&"\n".repeat(1000));
    }
}

/// On a worker, the folder that has its socket.
fn socket_folder() -> PathBuf {
    format!("{}-shared", env::current_exe().unwrap().display()).into()
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_the_tasks_and_calls_of_an_executor_share_each_value() {
    for peer_to_peer in [false, true] {
        let session = new_session();
        let options = SparkOptions::default().shared_worker(true).peer_to_peer(peer_to_peer);
        let ctx = Context::spark_with(&session, options).unwrap();
        let table = ctx.broadcast((Counted(0), vec![0_u8; 2 << 20])).unwrap();
        let (gate, output) = (Gate::new("four"), Gate::new("output"));
        #[udf(per_worker)]
        let builds = || {
            static BUILDS: AtomicU64 = AtomicU64::new(0);
            BUILDS.fetch_add(1, Ordering::Relaxed) + 1
        };
        #[udf(per_thread)]
        let writer = || BufWriter::new(File::options().append(true).open(&output.0).unwrap());
        #[udf]
        let first = |_: i64| {
            gate.wait_for(4);
            writer.with(|writer| writeln!(writer, "{:?}", thread::current().id())).unwrap();
            format!("{} {} {}", process::id(), table.value().0.0, builds.value())
        };
        #[udf]
        let second = |_: i64| format!("{} {} {}", process::id(), table.value().0.0, builds.value());
        let calls = [&first, &second].map(|udf| ctx.column(udf, [col("id")]).unwrap());
        let frame =
            ids(&session, 4, 4).select([concat_ws([lit_string(",")].into_iter().chain(calls))]);
        let seen = || {
            let lines = texts(&frame).join(",");
            let calls = lines.split(',').map(|call| call.split_once(' ').unwrap());
            calls.map(|(id, rest)| (id.to_owned(), rest.to_owned())).collect::<BTreeSet<_>>()
        };

        let before = seen();
        assert!(before.len() == 2 && before.iter().all(|it| it.1 == "1 1"), "{before:?}");
        assert_eq!(seen(), before);
        table.unpersist().unwrap();
        assert!(seen().into_iter().eq(before.into_iter().map(|(id, _)| (id, "2 1".to_owned()))));
        assert_eq!(ctx.map(&second, [0]).unwrap()[0].split_once(' ').unwrap().1, "2 1");
        table.destroy().unwrap();
        assert_eq!(failure_of(&frame).kind(), ErrorKind::Destroyed);
        ctx.close().unwrap();
        wait_until(|| output.arrivals().len() == 12);
        session.stop().unwrap();
    }
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_closing_the_context_drops_the_value_of_every_thread() {
    let (session, ctx) = start();
    let (gate, output) = (Gate::new("closing"), Gate::new("closed"));
    #[udf(per_thread)]
    let writer = || BufWriter::new(File::options().append(true).open(&output.0).unwrap());
    #[udf]
    let write = |id: i64| {
        gate.wait_for(4);
        writer.with(|writer| writeln!(writer, "{id}")).unwrap();
        id
    };
    let twice = ctx.column(&write, [ctx.column(&write, [col("id")]).unwrap()]).unwrap();
    ids(&session, 4, 4).select([twice]).collect().unwrap();
    assert_eq!(output.arrivals().len(), 0);
    ctx.close().unwrap();
    assert_eq!(output.arrivals().len(), 8);
    session.stop().unwrap();
}

/// Runs `fault` on the cluster's last core, while a query is halfway through a task on each of the
/// other three. Returns how often each process has reached such a middle.
#[udf]
fn beside_a_query(
    session: &SparkSession,
    ctx: &Context,
    fault: impl FnOnce(),
) -> BTreeMap<String, usize> {
    let gate = Gate::new("halfway");
    #[udf]
    let innocent = |id: i64| {
        if id % 40_000 == 25_000 {
            gate.wait_for(1000);
        }
        id
    };
    let rows = ids(session, 120_000, 3);
    let rows = rows.with_column("result", ctx.column(&innocent, [col("id")]).unwrap());
    let right = rows.select([sum(expr("CAST(result = id AS INT)"))]);
    thread::scope(|scope| {
        let query = scope.spawn(|| texts(&right));
        wait_until(|| gate.arrivals().len() == 3);
        fault();
        gate.open();
        assert_eq!(query.join().unwrap(), ["120000"]);
    });
    let mut arrivals = BTreeMap::new();
    for process in gate.arrivals().into_iter().filter(|line| !line.is_empty()) {
        *arrivals.entry(process).or_default() += 1;
    }
    arrivals
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_a_udf_that_kills_the_shared_worker_fails_no_other_job() {
    let (session, ctx) = start();
    #[udf]
    let fatal = |_: i32| {
        eprintln!("last words");
        kill_this_worker();
    };
    let arrivals = beside_a_query(&session, &ctx, || {
        let error = ctx.map(&fatal, [1]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Worker);
        assert_mentions(&error, &["`fatal`", "signal 9", "last words"]);
    });
    assert!(arrivals.len() > 2, "no batch ran again: {arrivals:?}");

    let note = scratch_file("killed-shared");
    #[udf]
    let dies_once = |x: i32| {
        if x == 150 && File::create_new(&note).is_ok() {
            kill_this_worker();
        }
        x
    };
    let job = ctx.job(&dies_once);
    assert!(job.map(0..2000).unwrap().into_iter().eq(0..2000));
    assert!(job.report().retries > 0);
    session.stop().unwrap();
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_a_time_limit_ends_the_shared_worker_and_fails_no_other_job() {
    let (session, ctx) = start();
    let gate = Gate::new("late");
    #[udf]
    let stuck = |_: i32| gate.wait_for_ever();
    let arrivals = beside_a_query(&session, &ctx, || {
        let error = ctx.job(&stuck).time_limit(Duration::from_secs(3)).map([1]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        wait_until(|| gate.arrivals().first().is_some_and(|process| has_ended(process)));
    });
    assert_eq!((arrivals.len(), arrivals.values().sum()), (3, 4), "{arrivals:?}");
    session.stop().unwrap();
}

#[udf]
#[test]
#[ignore = "it needs a cluster to itself"]
fn alone_a_cancelled_or_failed_task_leaves_the_others_running() {
    let (session, ctx) = start();
    let gate = Gate::new("cancelled");
    #[udf]
    let stuck = |_: i64| gate.wait_for_ever();
    #[udf]
    let fussy = |_: i64| -> i64 { panic!("no") };
    let arrivals = beside_a_query(&session, &ctx, || {
        let one_row = ids(&session, 1, 1);
        let doomed = one_row.select([ctx.column(&stuck, [col("id")]).unwrap()]);
        session.add_tag("doomed").unwrap();
        thread::scope(|scope| {
            scope.spawn(|| assert_mentions(&failure_of(&doomed), &["OPERATION_CANCELED"]));
            wait_until(|| !gate.arrivals().is_empty());
            session.interrupt_tag("doomed").unwrap();
        });
        // It gets its core only when Spark has ended that task.
        let error = failure_of(&one_row.select([ctx.column(&fussy, [col("id")]).unwrap()]));
        assert_eq!(error.kind(), ErrorKind::Panicked);
        // A process with a stuck thread and no other task would have ended by then.
        thread::sleep(Duration::from_secs(9));
    });
    assert_eq!((arrivals.len(), arrivals.values().sum()), (2, 3), "{arrivals:?}");

    // Now it ends at a pause, although these tasks keep Spark from ending its Python workers.
    let stuck_process = &gate.arrivals()[0];
    assert!(arrivals.contains_key(stuck_process));
    #[udf]
    let same = |id: i64| id;
    let everywhere = ids(&session, 4, 4).select([ctx.column(&same, [col("id")]).unwrap()]);
    wait_until(|| {
        thread::sleep(Duration::from_secs(7));
        texts(&everywhere) == ["0", "1", "2", "3"] && has_ended(stuck_process)
    });
    session.stop().unwrap();
}

#[udf]
#[test]
fn a_shared_worker_has_no_port_and_refuses_a_folder_that_others_can_enter() {
    let (session, ctx) = start();
    #[udf]
    let look = || {
        let open = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
        let targets =
            open.filter_map(|entry| Some(entry.path().read_link().ok()?.into_os_string()));
        let local = fs::read_to_string("/proc/net/unix").unwrap_or_default();
        let is_local = |target: std::ffi::OsString| {
            let number = target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?;
            Some(local.split_whitespace().any(|word| word == number))
        };
        let kinds: BTreeSet<bool> = targets.filter_map(is_local).collect();
        (socket_folder().metadata().unwrap().mode() & 0o777, kinds)
    };
    let (mode, sockets_are_local) = ctx.map(&look, [()]).unwrap().remove(0);
    assert_eq!(mode, 0o700);
    assert!(!cfg!(target_os = "linux") || sockets_are_local == [true].into());

    #[udf]
    let open_up = || {
        fs::set_permissions(socket_folder(), Permissions::from_mode(0o755)).unwrap();
        kill_this_worker();
    };
    let error = ctx.map(&open_up, [()]).unwrap_err();
    assert_mentions(&error, &["`SparkOptions::shared_worker`", "other users have access"]);
    session.stop().unwrap();
}

#[udf]
#[test]
fn a_shared_worker_ends_after_its_session() {
    let (session, ctx) = start();
    #[udf]
    let process = || (process::id().to_string(), executor());
    let (worker, executor) = ctx.map(&process, [()]).unwrap().remove(0);
    session.stop().unwrap();
    wait_until(|| has_ended(&worker));
    assert!(!has_ended(&executor));
}

#[udf]
#[test]
#[ignore = "it needs the logger to itself"]
fn alone_a_large_broadcast_gets_one_hint_unless_the_worker_is_shared() {
    struct Hints(Mutex<Vec<String>>);
    impl log::Log for Hints {
        fn enabled(&self, _: &log::Metadata) -> bool {
            true
        }
        fn log(&self, record: &log::Record) {
            let line = record.args().to_string();
            self.0.lock().unwrap().extend(line.contains("shared_worker").then_some(line));
        }
        fn flush(&self) {}
    }
    static HINTS: Hints = Hints(Mutex::new(Vec::new()));
    let (session, shared) = start();
    log::set_logger(&HINTS).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    let hints_after = |ctx: &Context, mebibytes: usize| {
        let text = ctx.broadcast("x".repeat(mebibytes << 20)).unwrap();
        #[udf]
        let length = || text.value().len();
        ctx.column(&length, []).unwrap();
        HINTS.0.lock().unwrap().len()
    };
    let ctx = Context::spark(&session).unwrap();
    let counts = [(&shared, 33), (&ctx, 1), (&ctx, 33), (&ctx, 33)];
    assert_eq!(counts.map(|(ctx, size)| hints_after(ctx, size)), [0, 0, 1, 1]);
    assert!(HINTS.0.lock().unwrap()[0].starts_with("Broadcast(1) takes 33.0 MiB"));
    session.stop().unwrap();
}

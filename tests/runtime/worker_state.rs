//! Values that are built where they are used, and dropped at their end.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::rc::Rc;
use std::sync::{Mutex, OnceLock};
use std::thread::{self, ThreadId};
use std::time::Duration;
use std::{io, process};

use serde::{Deserialize, Serialize};
use udf_runtime::{Context, ErrorKind, Limits, PerThread, PerWorker, Udf, udf};

use crate::{engines, local, refused, unused_path};

fn append_to(path: &Path) -> io::Result<File> {
    OpenOptions::new().create(true).append(true).open(path)
}

fn note(path: &Path, line: &str) {
    append_to(path).unwrap().write_all(format!("{line}\n").as_bytes()).unwrap();
}

fn lines(path: &Path) -> Vec<String> {
    fs::read_to_string(path).unwrap_or_default().lines().map(str::to_owned).collect()
}

fn this_thread() -> String {
    format!("{} {:?}", process::id(), thread::current().id())
}

#[test]
#[udf]
fn worker_state_is_built_once_where_it_is_used_and_outlives_jobs() {
    for ctx in engines() {
        let (models, counters) = (unused_path("models"), unused_path("counters"));
        #[udf(per_worker)]
        let model = || {
            note(&models, &process::id().to_string());
            Mutex::new(io::stdout())
        };
        #[udf(per_thread)]
        let counter = || {
            note(&counters, &this_thread());
            Rc::new(Cell::new(0_usize))
        };
        #[udf]
        let count = || {
            drop(model.value().lock());
            counter.with(|counter| counter.set(counter.get() + 1));
            (process::id().to_string(), this_thread(), counter.with(|counter| counter.get()))
        };
        assert!(lines(&models).is_empty() && lines(&counters).is_empty());

        let rows: Vec<_> = (0..5).flat_map(|_| ctx.map(&count, [(); 50]).unwrap()).collect();
        let built = |path| Vec::from_iter(BTreeSet::from_iter(lines(path)));
        let processes: BTreeSet<_> = rows.iter().map(|row| row.0.clone()).collect();
        let threads: BTreeSet<_> = rows.iter().map(|row| row.1.clone()).collect();
        assert_eq!(
            (lines(&models).len(), lines(&counters).len()),
            (processes.len(), threads.len())
        );
        assert_eq!(
            (built(&models), built(&counters)),
            (Vec::from_iter(processes), Vec::from_iter(threads.clone()))
        );
        let last_count = |thread| rows.iter().filter(|row| row.1 == thread).map(|row| row.2).max();
        assert_eq!(threads.into_iter().filter_map(last_count).sum::<usize>(), 250);
        assert_eq!(ctx.report().broadcast_fetches, 0);
    }
}

#[test]
#[udf]
fn writers_are_flushed_when_the_context_ends() {
    for is_closed in [false, true] {
        for ctx in engines() {
            let path = unused_path("flushed");
            #[udf(per_worker)]
            let shared = || append_to(&path).map(BufWriter::new).map(Mutex::new);
            #[udf(per_thread)]
            let own = || append_to(&path).map(BufWriter::new);
            #[udf]
            let write = |row: u32| {
                writeln!(shared.value().lock().unwrap(), "{row}").unwrap();
                own.with(|own| writeln!(own, "{row}")).unwrap();
            };
            ctx.map(&write, 0..100).unwrap();
            assert_eq!(lines(&path).len(), 0);
            if is_closed {
                ctx.close().unwrap()
            } else {
                drop(ctx)
            }
            assert_eq!(lines(&path).len(), 200);
        }
    }
}

/// Says when it is dropped, and whether that is on the thread that made it.
struct Witness(std::path::PathBuf, ThreadId);

impl Drop for Witness {
    fn drop(&mut self) {
        note(&self.0, if self.1 == thread::current().id() { "here" } else { "elsewhere" });
    }
}

#[test]
#[udf]
fn the_last_handle_ends_the_values_of_every_context() {
    let contexts = engines();
    let (made, own_drops, shared_drops) =
        (unused_path("made"), unused_path("own-drops"), unused_path("shared-drops"));
    #[udf(per_thread)]
    let own = || {
        note(&made, "one");
        Witness(own_drops.clone(), thread::current().id())
    };
    #[udf(per_worker)]
    let shared = || Witness(shared_drops.clone(), thread::current().id());
    #[udf]
    let touch = || own.with(|own| own.0 != shared.value().0);
    for ctx in &contexts {
        ctx.map(&touch, [()]).unwrap();
    }
    assert!(touch.call(()));
    drop((own, shared));
    assert_eq!((lines(&made).len(), lines(&own_drops).len()), (4, 0));

    drop(touch);
    // The deadline only turns a hang into a failure.
    for _ in 0..6000 {
        if lines(&own_drops).len() + lines(&shared_drops).len() < 8 {
            thread::sleep(Duration::from_millis(10));
        }
    }
    assert_eq!((lines(&own_drops), lines(&shared_drops).len()), (vec!["here".to_owned(); 4], 4));
}

#[test]
#[udf]
fn a_builder_that_fails_fails_the_job_and_the_next_job_tries_again() {
    for ctx in engines() {
        let path = unused_path("model");
        #[udf(per_worker)]
        let text = || fs::read_to_string(&path);
        #[udf(per_thread)]
        let number = || -> u32 { fs::read_to_string(&path).unwrap().parse().expect("a number") };
        #[udf]
        let read = || text.value().len() as u32 + number.with(|number| *number);

        let parts = ["the UDF `read`", "the builder `text`", "returned an error", "os error 2"];
        refused(ctx.map(&read, [()]), ErrorKind::Failed, &parts);
        fs::write(&path, "xx").unwrap();
        refused(ctx.map(&read, [()]), ErrorKind::Panicked, &["a number: ParseIntError"]);
        fs::write(&path, "40").unwrap();
        assert_eq!(ctx.map(&read, [(); 9]).unwrap(), [42; 9]);
        assert_eq!(ctx.report().retries, 0);
    }
}

#[test]
#[udf]
fn a_panic_inside_with_keeps_the_value() {
    let ctx = local(1);
    #[udf(per_thread)]
    let seen = || Vec::<u32>::new();
    #[udf]
    let push = |row: u32| {
        seen.with(|seen| {
            assert_ne!(row, 0);
            seen.push(row);
            seen.clone()
        })
    };
    ctx.map(&push, [1]).unwrap();
    refused(ctx.map(&push, [0]), ErrorKind::Panicked, &[]);
    assert_eq!(ctx.map(&push, [2]).unwrap(), [[1, 2]]);
}

#[test]
#[udf(allow(use_after_destroy))]
fn a_builder_reads_broadcasts_and_other_state_and_ships_only_its_captures() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Scorer {
        total: PerThread<Rc<u64>>,
    }
    for ctx in engines() {
        let weights = ctx.broadcast(vec![1_u64; 1000]).unwrap();
        let (config, builds) = ((2_u64, io::stdout()), unused_path("builds"));
        #[udf(per_worker)]
        let model = || {
            note(&builds, &process::id().to_string());
            weights.value().iter().map(|weight| weight * config.0).collect::<Vec<_>>()
        };
        let scorer = Scorer {
            total: #[udf(per_thread)]
            || Rc::new(model.value().iter().sum()),
        };
        #[udf]
        let score = |x: u64| x + scorer.total.with(|total| **total);

        let manifest = score.manifest().unwrap();
        let places: Vec<_> = manifest.worker_state.iter().map(|it| it.place.as_str()).collect();
        assert_eq!(
            places,
            ["model: builds", "model: weights", "model: config.0", "builder: model"]
        );
        assert_eq!((manifest.captures.len(), &manifest.broadcasts), (1, &vec![weights.id()]));
        assert!(manifest.to_string().contains("model: config.0"));
        assert_eq!(model.manifest().unwrap().captures[2].place, "config.0");

        assert_eq!(ctx.map(&score, [1; 20]).unwrap(), [2001; 20]);
        weights.unpersist().unwrap();
        assert_eq!(ctx.map(&score, [1; 20]).unwrap(), [2001; 20]);
        assert_eq!(lines(&builds).len(), BTreeSet::from_iter(lines(&builds)).len());

        weights.destroy().unwrap();
        let parts = ["Broadcast(0) after it was destroyed", "the builder `model`", "`weights`"];
        refused(ctx.map(&score, [1]), ErrorKind::Destroyed, &parts);
    }
}

#[test]
#[udf]
fn worker_state_travels_in_rows_results_broadcasts_and_bytes() {
    for ctx in engines() {
        #[udf(per_worker)]
        let name = || String::from("built");
        let holder = ctx.broadcast(vec![name.clone()]).unwrap();
        #[udf]
        let pass = |row: PerWorker<String>| {
            assert!(std::ptr::eq(row.value(), holder.value()[0].value()));
            row
        };
        let copy = Udf::from_bytes(&pass.to_bytes().unwrap()).unwrap();
        let results: Vec<PerWorker<String>> = ctx.map(&copy, [name.clone()]).unwrap();
        assert!(std::ptr::eq(results[0].value(), name.value()));
    }
}

#[test]
#[udf]
fn state_that_needs_itself_is_an_error_and_no_deadlock() {
    static SHARED: OnceLock<PerWorker<u32>> = OnceLock::new();
    static OWN: OnceLock<PerThread<u32>> = OnceLock::new();
    let ctx = local(1);
    #[udf(per_worker)]
    let shared = || *SHARED.get().unwrap().value();
    #[udf(per_thread)]
    let own = || OWN.get().unwrap().with(|own| *own);
    #[udf]
    let read = |is_shared: bool| match is_shared {
        true => *SHARED.get_or_init(|| shared.clone()).value(),
        false => OWN.get_or_init(|| own.clone()).with(|own| *own),
    };
    refused(ctx.map(&read, [true]), ErrorKind::Usage, &["`shared`", "in order to build it"]);
    refused(ctx.map(&read, [false]), ErrorKind::Usage, &["`own`", "in order to build it"]);

    for ctx in engines() {
        #[udf(per_thread)]
        let db = || 1_u32;
        #[udf]
        let nested = || db.with(|outer| *outer + db.with(|inner| *inner));
        refused(ctx.map(&nested, [()]), ErrorKind::Usage, &["`db`", "inside its own `with`"]);
    }
}

#[test]
#[udf(allow(use_after_destroy))]
fn what_keeps_a_builder_from_travelling_fails_the_job_that_needs_it() {
    let limits = Limits::default().task(1000);
    let (ctx, other) = (Context::in_process_with(limits).unwrap(), Context::in_process().unwrap());
    let run = |state: PerWorker<usize>| {
        ctx.map(
            &#[udf]
            || *state.value(),
            [()],
        )
    };

    let foreign = other.broadcast(1).unwrap();
    refused(
        run(
            #[udf(per_worker)]
            || *foreign.value(),
        ),
        ErrorKind::OtherContext,
        &[],
    );

    let large = "x".repeat(2000);
    let parts = ["the largest is `builder: large`"];
    refused(
        run(
            #[udf(per_worker)]
            || large.len(),
        ),
        ErrorKind::TooLarge,
        &parts,
    );

    let settings = (1, ctx.broadcast(2).unwrap());
    settings.1.destroy().unwrap();
    let parts = ["Task not serializable: the builder", "`settings.1`", "needed by `state`"];
    let wide = #[udf(per_worker)]
    || size_of_val(&settings);
    refused(run(wide), ErrorKind::NotSerializable, &parts);
}

#[test]
#[udf]
fn close_says_when_the_drop_of_worker_state_panics() {
    struct Fragile;
    impl Drop for Fragile {
        fn drop(&mut self) {
            panic!("the disk is full");
        }
    }
    for ctx in engines() {
        #[udf(per_thread)]
        let own = || Fragile;
        ctx.map(
            &#[udf]
            || own.with(|_| ()),
            [()],
        )
        .unwrap();
        let error = format!("{:?}", ctx.close().unwrap_err());
        assert!(error.contains("the disk is full"), "{error}");
    }
}

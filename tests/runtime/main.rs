//! The runtime, as a user's tests meet it.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use udf_runtime::{Context, Error, ErrorKind, Udf};

mod accumulators;
mod aggregates;
mod attributes;
mod batches;
mod broadcasts;
mod bytes;
mod endings;
mod errors;
mod hosts;
mod jobs;
mod life_cycle;
mod limits;
#[cfg(target_os = "linux")]
mod processes;
mod story;
mod threads;
mod values;
mod worker_state;
mod workers;

/// Two worker processes, threads of the driver, and a worker process of three threads.
fn engines() -> [Context; 3] {
    udf_runtime::init();
    [Context::local(2).unwrap(), Context::in_process().unwrap(), threaded(1, 3)]
}

fn threaded(workers: usize, threads: usize) -> Context {
    udf_runtime::init();
    Context::builder().workers(workers).threads(threads).start().unwrap()
}

fn local(workers: usize) -> Context {
    udf_runtime::init();
    Context::local(workers).unwrap()
}

/// The text of an error of this kind, which has each of `parts`.
#[track_caller]
fn refused<T: Debug>(outcome: Result<T, Error>, kind: ErrorKind, parts: &[&str]) -> String {
    let error = outcome.unwrap_err();
    let text = format!("{error:?}");
    assert_eq!(error.kind(), kind, "{text}");
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in: {text}");
    }
    text
}

/// What `probe` last gave on each of two workers, by process id.
fn on_both<T: DeserializeOwned + 'static>(
    ctx: &Context,
    probe: &Udf<(), (u32, T)>,
) -> BTreeMap<u32, T> {
    let mut answers = BTreeMap::new();
    for _ in 0..1000 {
        answers.extend(ctx.map(probe, [(); 2]).unwrap());
        if answers.len() == 2 {
            return answers;
        }
    }
    panic!("one worker got all the rows");
}

/// A path at which there is nothing, for workers to leave a sign.
fn unused_path(name: &str) -> PathBuf {
    let path =
        PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{}", std::process::id()));
    let _ = std::fs::remove_file(&path);
    path
}

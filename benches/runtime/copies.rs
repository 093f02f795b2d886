//! How many copies of a broadcast the driver and a worker of eight threads hold at their peaks.
//!
//! Memory is read from `/proc`, so this section needs Linux.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use serde::Serialize;
use serde::de::DeserializeOwned;
use support::stdout_of;
use udf_runtime::{Context, udf};

use crate::measure::verdict;
use crate::memory::{MB, megabytes};

const THREADS: usize = 8;

pub fn report() {
    if !cfg!(target_os = "linux") {
        return println!("skipped: it needs Linux");
    }
    for shape in
        ["Vec<f64>", "Vec<String>", "String", "HashMap<u64, u64>", "HashMap<String, String>"]
    {
        for size in [200 * MB, 2000 * MB] {
            let mut load = Command::new(env::current_exe().unwrap());
            let line = stdout_of(load.args(["--copies", shape, &size.to_string()]));
            let [value, driver, worker]: [f64; 3] = serde_json::from_str(&line).unwrap();
            let peak = |peak: f64| format!("{peak:.0} MB, {}", verdict(peak / value, Some(1.25)));
            println!(
                "{shape:<23} of {value:>4.0} MB: driver {}; worker {}",
                peak(driver),
                peak(worker)
            );
        }
    }
}

/// Runs in a process of its own. The value has about `size` bytes in memory.
pub fn load(shape: &str, size: usize) {
    let text = |index: usize| {
        // `format!` would leave spare capacity, which a worker's copy does not have.
        let mut text = String::with_capacity(100);
        write!(text, "{index:0>100}").unwrap();
        text
    };
    match shape {
        "Vec<f64>" => measure(|| (0..size / 8).map(|it| it as f64).collect::<Vec<_>>()),
        "Vec<String>" => measure(|| (0..size / 136).map(text).collect::<Vec<_>>()),
        "String" => measure(|| "x".repeat(size)),
        "HashMap<u64, u64>" => {
            measure(|| (0..size as u64 / 22).map(|it| (it, it)).collect::<HashMap<_, _>>())
        }
        _ => measure(|| (0..size / 310).map(|it| (text(it), text(it))).collect::<HashMap<_, _>>()),
    }
}

/// Prints in MB what building the value added to this process, its peak, and the worker's peak.
#[udf]
fn measure<T: Serialize + DeserializeOwned + Send + Sync + 'static>(build: impl FnOnce() -> T) {
    let ctx = Context::builder().threads(THREADS).start().unwrap();
    let before = megabytes("VmRSS:");
    let value = build();
    let size = megabytes("VmRSS:") - before;
    let handle = ctx.broadcast(value).unwrap();
    #[udf]
    let read = || {
        std::hint::black_box(handle.value());
        thread::sleep(Duration::from_millis(100));
        format!("{:?}", thread::current().id())
    };
    let readers: HashSet<_> = ctx.map(&read, [(); THREADS]).unwrap().into_iter().collect();
    assert_eq!(readers.len(), THREADS);
    #[udf]
    let on_worker = || megabytes("VmHWM:");
    println!("{:?}", [size, megabytes("VmHWM:"), ctx.map(&on_worker, [()]).unwrap()[0]]);
}

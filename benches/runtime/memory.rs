//! Peak memory, and growth at ten times the size. Each load runs in a process of its own.
//!
//! Memory is read from `/proc`, so this section needs Linux.

use std::process::Command;
use std::{env, fs};

use support::stdout_of;
use udf_runtime::{Aggregate, Context, udf};

use crate::measure::{time, verdict};

pub const MB: usize = 1_000_000;

pub fn report() {
    if !cfg!(target_os = "linux") {
        return println!("skipped: it needs Linux");
    }
    for (work, small) in
        [("stream", 10 * MB), ("aggregate", 10 * MB), ("map", 2 * MB), ("broadcast", 50 * MB)]
    {
        let [small, large] = run(work, [small, small * 10]);
        let growth = |index: usize| verdict(large[index] / small[index], Some(12.0));
        println!("  tenfold: time {}, driver {}, worker {}", growth(0), growth(1), growth(2));
    }
    run("broadcast", [1 << 30]);
}

/// The sizes take five turns. Each one's fastest gives seconds, then in MB the driver's peak, a
/// worker's peak and its size afterwards.
fn run<const N: usize>(work: &str, sizes: [usize; N]) -> [[f64; 4]; N] {
    let mut best = [[f64::MAX; 4]; N];
    for _ in 0..5 {
        for (size, best) in sizes.iter().zip(&mut best) {
            let mut load = Command::new(env::current_exe().unwrap());
            let line = stdout_of(load.args(["--load", work, &size.to_string()]));
            let figures: [f64; 4] = serde_json::from_str(&line).unwrap();
            if figures[0] < best[0] {
                *best = figures;
            }
        }
    }
    for (size, [seconds, driver, worker, after]) in sizes.iter().zip(best) {
        println!(
            "{work:<9} {size:>10}: {seconds:.3} s; peak MB: driver {driver:.0}, worker {worker:.0}; worker afterwards {after:.0}"
        );
    }
    best
}

#[udf]
pub fn load(work: &str, size: usize) {
    let ctx = Context::local(2).unwrap();
    #[udf]
    let add = |row: usize| row + 1;
    let mut kept = None;
    let seconds = match work {
        "stream" => time(|| {
            assert_eq!(ctx.stream(&add, 0..size).unwrap().map(Result::unwrap).last(), Some(size))
        }),
        "aggregate" => time(|| {
            #[udf]
            let larger = |left: usize, right: usize| left.max(right);
            assert_eq!(
                ctx.aggregate(&Aggregate::new(0, &larger, &larger), 0..size).unwrap(),
                size - 1
            );
        }),
        "map" => time(|| assert_eq!(ctx.map(&add, 0..size).unwrap().len(), size)),
        _ => {
            let table = vec![0.5_f64; size / 8];
            time(|| {
                let handle = kept.insert(ctx.broadcast(table).unwrap()).clone();
                #[udf]
                let length = || handle.value().len();
                assert_eq!(ctx.map(&length, [(); 2]).unwrap(), [size / 8; 2]);
            })
        }
    };
    #[udf]
    let on_worker = || (megabytes("VmHWM:"), megabytes("VmRSS:"));
    let (peak, after) = ctx.map(&on_worker, [()]).unwrap()[0];
    println!("{:?}", [seconds.as_secs_f64(), megabytes("VmHWM:"), peak, after]);
}

pub fn megabytes(key: &str) -> f64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix(key)?.trim().strip_suffix(" kB"));
    kibibytes.unwrap().parse::<f64>().unwrap() * 1024.0 / MB as f64
}

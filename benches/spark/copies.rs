//! Counts the copies of a large broadcast: in an executor's workers, and on the server's network.
//!
//!     examples/spark.sh --executors 1 --cores 4 cargo bench --features spark --bench spark -- memory
//!     examples/spark.sh --executors 4 cargo bench --features spark --bench spark -- traffic
//!
//! Memory is read from `/proc`, so that part needs Linux.

#[path = "../../tests/spark/logs.rs"]
mod logs;

use std::collections::BTreeMap;
use std::process::{self, Command};
use std::time::Duration;
use std::{env, fs, thread};

use logs::Log;
use support::Rng;
use udf_runtime::spark_connect::{SparkSession, col};
use udf_runtime::{Context, SparkOptions, udf};

use crate::Outcome;

const TASKS: i64 = 4;

/// Each load has a driver of its own, since a peak never falls.
pub fn memory() -> Outcome<()> {
    println!("| MB | Options | Processes | Their peaks ÷ the value | Driver's peak ÷ the value |");
    println!("|--:|---|--:|--:|--:|");
    let loads =
        [("200", "none"), ("200", "shared"), ("200", "both"), ("2000", "shared"), ("2000", "both")];
    for (size, options) in loads {
        let status = Command::new(env::current_exe()?).args(["--load", size, options]).status()?;
        status.success().then_some(()).ok_or("a load has failed")?;
    }
    Ok(())
}

pub fn load(session: &SparkSession, megabytes: usize, options: &str) -> Outcome<()> {
    let chosen = SparkOptions::default().shared_worker(options != "none");
    let ctx = Context::spark_with(session, chosen.peer_to_peer(options == "both"))?;
    let peaks = read_everywhere(session, &ctx, megabytes)?;
    let [workers, driver] = [peaks.values().sum(), peak()].map(|it| it / megabytes as f64);
    println!("| {megabytes} | {options} | {} | {workers:.2} | {driver:.2} |", peaks.len());
    Ok(session.stop()?)
}

pub fn traffic(session: &SparkSession) -> Outcome<()> {
    let ctx = Context::spark_with(session, SparkOptions::default().peer_to_peer(true))?;
    for _ in 0..5 {
        let earlier = Log::of_server().large_pieces();
        read_everywhere(session, &ctx, 100)?;
        let (pieces, logs) = (&Log::of_server().large_pieces() - &earlier, Log::of_executors());
        let fetches = logs.iter().flat_map(Log::fetches).filter(|it| pieces.contains(it.0));
        let sources: Vec<bool> = fetches.map(|(_, is_server)| is_server).collect();
        let sent = sources.iter().filter(|is_server| **is_server).count();
        let (fetched, copies) = (sources.len(), sent as f64 / pieces.len() as f64);
        println!(
            "Of {fetched} pieces that were fetched, the server sent {sent}: {copies:.2} copies"
        );
    }
    Ok(session.stop()?)
}

/// Has two UDFs read a new broadcast in each of four tasks. Returns each worker's peak.
#[udf]
fn read_everywhere(
    session: &SparkSession,
    ctx: &Context,
    megabytes: usize,
) -> Outcome<BTreeMap<String, f64>> {
    // Spark cannot compress these pages of 100 kB.
    let mut rng = Rng::with_seed(1);
    let page: String = (0..100_000).map(|_| rng.alphanumeric()).collect();
    let table = ctx.broadcast(vec![page; megabytes * 10])?;
    #[udf]
    let first = |id: usize| report_after(&table.value()[id]);
    #[udf]
    let second = |id: usize| report_after(&table.value()[id + 1]);
    let calls = [ctx.column(&first, [col("id")])?, ctx.column(&second, [col("id")])?];
    let mut peaks = BTreeMap::new();
    for row in session.range_full(0, TASKS, 1, Some(TASKS as i32))?.select(calls).collect()? {
        for call in 0..2 {
            let report = row.get(call).and_then(|it| it.as_str()?.split_once(' '));
            let (process, peak) = report.ok_or("a worker gave no report")?;
            let highest: &mut f64 = peaks.entry(process.to_owned()).or_default();
            *highest = highest.max(peak.parse()?);
        }
    }
    Ok(peaks)
}

fn report_after(page: &str) -> String {
    assert_eq!(page.len(), 100_000);
    // The tasks must overlap.
    thread::sleep(Duration::from_secs(3));
    format!("{} {}", process::id(), peak())
}

/// This process's highest resident size, in MB.
fn peak() -> f64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    line.and_then(|kibibytes| kibibytes.trim().parse().ok()).unwrap_or(f64::NAN) * 1024.0 / 1e6
}

//! Times one SQL query with a Rust UDF and with each of its peers, on one server:
//!
//!     examples/spark.sh cargo bench --features spark --bench spark
//!
//! Arguments after `--` select the jobs and the peers to run, as in `-- lookup java`. With
//! `small`, the jobs have a fifth of their rows. `memory` and `traffic` run [`copies`] instead.

#[cfg(feature = "ballista")]
mod ballista;
mod copies;
mod peers;
mod workloads;

use std::collections::HashMap;
use std::error::Error;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;
use std::{env, fs, thread};

use compact_str::CompactString;
use peers::Peers;
use support::Rng;
use udf_runtime::spark_connect::SparkSession;
use udf_runtime::{Context, SparkOptions, udf};
use workloads::{JOBS, Job, WORDS, edit_distance, score};

type Outcome<T> = Result<T, Box<dyn Error>>;

const ROUNDS: usize = 3;

/// The first two only add up lengths: in Spark itself, and in a Rust UDF. `compact` is the Rust
/// look-up with a [`CompactTable`], and `shared` the plain one on a shared worker. `ballista`
/// runs the plain Rust UDFs on a cluster of the same size, and needs the feature of that name.
const CONTENDERS: [&str; 9] =
    ["builtin", "transport", "rust", "shared", "compact", "ballista", "java", "arrow", "python"];

/// A short key lies in its entry, so a search waits for memory once and not twice.
type CompactTable = foldhash::HashMap<CompactString, i64>;

fn main() -> Outcome<()> {
    udf_runtime::init();
    let remote = env::var("SPARK_REMOTE").map_err(|_| "run this through `examples/spark.sh`")?;
    let session = SparkSession::builder().remote(&remote).get_or_create()?;
    match &env::args().collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>()[1..] {
        ["memory", ..] => copies::memory(),
        ["--load", megabytes, options] => copies::load(&session, megabytes.parse()?, options),
        ["traffic", ..] => copies::traffic(&session),
        _ => time_jobs(session),
    }
}

#[udf]
fn time_jobs(session: SparkSession) -> Outcome<()> {
    let ctx = Context::spark(&session)?;
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("spark-bench");
    fs::create_dir_all(&folder)?;

    let table = workloads::scores();
    let lines: Vec<_> = table.iter().map(|(word, score)| format!("{word} {score}\n")).collect();
    fs::write(folder.join("scores.txt"), lines.concat())?;
    let compact: CompactTable = table.iter().map(|(word, score)| (word.into(), *score)).collect();
    let sharing = Context::spark_with(&session, SparkOptions::default().shared_worker(true))?;
    let shared = sharing.broadcast(table.clone())?;
    let (scores, compact) = (ctx.broadcast(table)?, ctx.broadcast(compact)?);

    #[udf]
    let lookup = |line: &str| score(scores.value(), line);
    #[udf]
    let compact_lookup = |line: &str| score(compact.value(), line);
    ctx.register("compact_lookup", &compact_lookup)?;
    #[udf]
    let shared_lookup = |line: &str| score(shared.value(), line);
    sharing.register("shared_lookup", &shared_lookup)?;
    #[udf]
    let distance = |a: &str, b: &str| edit_distance(a, b);
    ctx.register("rust_lookup", &lookup)?;
    ctx.register("rust_distance", &distance)?;
    #[udf]
    let length = |line: &str| line.len();
    #[udf]
    let lengths = |a: &str, b: &str| a.len() + b.len();
    ctx.register("transport_lookup", &length)?;
    ctx.register("transport_distance", &lengths)?;
    let mut peers = Peers::start(&folder)?;
    #[cfg(feature = "ballista")]
    let ballista = ballista::Cluster::start()?;

    println!("Spark {}. Seconds: the median, then the range.\n", session.version()?);
    println!("| Job | UDF | Rounds | Seconds | Rust's time over this | Result |");
    println!("|---|---|---|---|---|---|");
    for job in JOBS.iter().filter(|job| is_selected(job.name, &JOBS.map(|job| job.name))) {
        let rows = if env::args().any(|word| word == "small") { job.rows / 5 } else { job.rows };
        for (view, rows) in [("input", rows), ("warm_up", rows / 50)] {
            let path = write_input(&session, job, rows, &folder)?;
            session.read().parquet(&path).create_or_replace_temp_view(view)?;
            let options = format!("USING parquet OPTIONS (path '{path}')");
            peers.total(&format!("CREATE OR REPLACE TEMP VIEW {view} {options}"))?;
            #[cfg(feature = "ballista")]
            ballista.add_table(view, &path)?;
        }
        compare(job, |contender, warms_up| {
            let view = if warms_up { "warm_up" } else { "input" };
            let query = format!("SELECT sum({}) FROM {view}", call(job, contender));
            #[cfg(feature = "ballista")]
            if contender == "ballista" {
                return ballista.total(&query);
            }
            if !matches!(contender, "builtin" | "transport" | "rust" | "shared" | "compact") {
                return peers.total(&query);
            }
            let rows = session.sql(&query)?.collect()?;
            Ok(rows[0].get(0).and_then(|total| total.as_i64()).ok_or("the sum is null")?)
        })?;
    }
    if is_selected("lookup", &JOBS.map(|job| job.name)) {
        let alone = look_up_without_spark(scores.value());
        println!("\nThe look-up's body alone, on two threads with no Spark: {alone:.2}");
    }
    Ok(session.stop()?)
}

/// The seconds that no runtime can save. Each thread has its own table, as each worker does.
fn look_up_without_spark(table: &HashMap<String, i64>) -> f64 {
    let (job, mut rng) = (&JOBS[0], Rng::with_seed(1));
    let mut line = || (0..job.words).map(|_| format!("w{} ", rng.u64(..WORDS))).collect::<String>();
    let lines: Vec<String> = (0..job.rows / 2).map(|_| line()).collect();
    let (copy, started) = (table.clone(), Instant::now());
    thread::scope(|scope| {
        for table in [table, &copy] {
            let lines = lines.iter();
            scope.spawn(|| black_box(lines.map(|line| score(table, line)).sum::<i64>()));
        }
    });
    started.elapsed().as_secs_f64()
}

fn is_selected(name: &str, among: &[&str]) -> bool {
    let selected: Vec<_> = env::args().filter(|word| among.contains(&&**word)).collect();
    selected.is_empty() || selected.iter().any(|word| word == name)
}

/// The folder of the job's rows, with one Parquet file for each executor. Later runs reuse it.
fn write_input(session: &SparkSession, job: &Job, rows: u64, folder: &Path) -> Outcome<String> {
    let path = format!("{}/{}-{rows}", folder.display(), job.name);
    if Path::new(&path).join("_SUCCESS").exists() {
        return Ok(path);
    }
    let column = |name: &&str| {
        let word = |index| format!("concat('w', pmod(xxhash64(id, '{name}', {index}), {WORDS}))");
        let words: Vec<_> = (0..job.words).map(word).collect();
        format!("concat_ws(' ', {}) AS {name}", words.join(", "))
    };
    let columns: Vec<_> = job.columns.iter().map(column).collect();
    let query = format!("SELECT {} FROM range(0, {rows}, 1, 2)", columns.join(", "));
    session.sql(&query)?.write().mode("overwrite").parquet(&path)?;
    Ok(path)
}

fn call(job: &Job, contender: &str) -> String {
    match contender {
        "builtin" => format!("length({})", job.columns.join(") + length(")),
        _ => format!("{contender}_{}({})", job.name, job.columns.join(", ")),
    }
}

/// The contenders take turns, so that a change in the machine's speed falls on all of them.
fn compare(job: &Job, mut total: impl FnMut(&str, bool) -> Outcome<i64>) -> Outcome<()> {
    let contenders = CONTENDERS.into_iter();
    let contenders = contenders.filter(|name| *name == "rust" || is_selected(name, &CONTENDERS));
    let contenders =
        contenders.filter(|name| !matches!(*name, "shared" | "compact") || job.name == "lookup");
    let contenders = contenders.filter(|name| *name != "ballista" || cfg!(feature = "ballista"));
    let mut results: Vec<_> = contenders.map(|name| (name, Vec::new(), 0)).collect();
    let mut first_results = [None; 2];
    for round in 0..=ROUNDS {
        for (name, seconds, result) in &mut results {
            // Round 0 warms the JVMs. Python's UDFs are too far behind to need several.
            if round < ROUNDS && matches!(*name, "arrow" | "python") {
                continue;
            }
            // Spark ends a Python worker that has idled for a minute, as it may have by now.
            total(name, true)?;
            let started = Instant::now();
            *result = total(name, false)?;
            let elapsed = started.elapsed().as_secs_f64();
            eprintln!("{}, round {round}: {name} took {elapsed:.2} s", job.name);
            seconds.extend((round > 0).then_some(elapsed));
            let expected =
                *first_results[usize::from(CONTENDERS[..2].contains(name))].get_or_insert(*result);
            if *result != expected {
                return Err(format!("{name} gave {result}, and its peer {expected}").into());
            }
        }
    }
    results.iter_mut().for_each(|(_, seconds, _)| seconds.sort_by(f64::total_cmp));
    let median = |seconds: &[f64]| seconds[seconds.len() / 2];
    let rust = results.iter().find(|(name, ..)| *name == "rust").map_or(0.0, |it| median(&it.1));
    for (name, seconds, result) in &results {
        let (rounds, middle) = (seconds.len(), median(seconds));
        let time = format!("{middle:.2} ({:.2}–{:.2})", seconds[0], seconds[rounds - 1]);
        println!("| {} | {name} | {rounds} | {time} | {:.2} | {result} |", job.name, rust / middle);
    }
    Ok(())
}

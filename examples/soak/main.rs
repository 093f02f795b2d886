//! Runs 1,000 jobs while workers are killed at random, and compares every row.
//! It does so on two workers of one thread, and on one worker of four. It needs `sh`.
//!
//!     cargo run --release --example soak -- [JOBS] [SEED]

mod jobs;

use std::env;
use std::error::Error;

use udf_runtime::Context;

fn main() -> Result<(), Box<dyn Error>> {
    udf_runtime::init();
    let jobs = env::args().nth(1).map_or(Ok(1000), |jobs| jobs.parse())?;
    let seed = env::args().nth(2).map_or_else(|| Ok(fastrand::u64(..)), |seed| seed.parse())?;
    println!("{jobs} jobs, with the seed {seed}");
    for (workers, threads) in [(2, 1), (1, 4)] {
        let ctx = Context::builder().workers(workers).threads(threads).start()?;
        let report = jobs::run(&ctx, jobs, seed)?;
        println!(
            "on {workers} × {threads} threads, every row was right, and counted once: {report}"
        );
    }
    Ok(())
}

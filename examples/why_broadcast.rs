//! Runs jobs (100 by default) that look rows up in a 10 MB table, and counts the bytes that reach
//! the workers when the table is captured and when it is broadcast.
//!
//!     cargo run --release --example why_broadcast -- [JOBS]

use udf_runtime::{Context, Error, Report, Udf, udf};

const ENTRIES: usize = 10_000;

#[udf]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    udf_runtime::init();
    let jobs = std::env::args().nth(1).map_or(Ok(100), |text| text.parse());
    let jobs = jobs.map_err(|_| "the argument is a number of jobs, such as 100")?;
    let ctx = Context::local(2)?;
    let table: Vec<String> = (0..ENTRIES).map(|entry| format!("{entry:-<1000}")).collect();

    #[udf(allow(large_capture))]
    let captured = |row: usize| table[row].trim_end_matches('-').len();
    let (captured_sum, report) = run_jobs(&ctx, &captured, jobs)?;
    println!(
        "captured:  {:>13} bytes sent, {} broadcast fetches",
        report.bytes_sent, report.broadcast_fetches
    );

    let handle = ctx.broadcast(table)?;
    #[udf]
    let broadcast = |row: usize| handle.value()[row].trim_end_matches('-').len();
    let (broadcast_sum, report) = run_jobs(&ctx, &broadcast, jobs)?;
    println!(
        "broadcast: {:>13} bytes sent, {} broadcast fetches",
        report.bytes_sent, report.broadcast_fetches
    );

    assert_eq!(captured_sum, broadcast_sum);
    Ok(handle.destroy()?)
}

fn run_jobs(
    ctx: &Context,
    look_up: &Udf<usize, usize>,
    jobs: usize,
) -> Result<(usize, Report), Error> {
    let job = ctx.job(look_up);
    let mut sum = 0;
    for number in 0..jobs {
        sum += job.map((number..ENTRIES).step_by(jobs))?.iter().sum::<usize>();
    }
    Ok((sum, job.report()))
}

//! Runs jobs while their workers are killed at random, and compares every row and an accumulator.

use std::error::Error;
use std::process::{self, Command, Stdio};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use udf_runtime::{Context, Report, udf};

/// Each job loses up to three workers, since a batch gets four attempts.
const MOST_KILLS: usize = 3;

#[udf]
pub fn run(ctx: &Context, jobs: u32, seed: u64) -> Result<Report, Box<dyn Error>> {
    let mut rng = Rng::with_seed(seed);
    for job in 0..jobs {
        let values: Vec<u64> = (0..rng.usize(1..5000)).map(|_| rng.u64(..)).collect();
        let (table, salt) = (ctx.broadcast(values)?, rng.u64(..));
        let counted = ctx.accumulator(Vec::new())?;
        #[udf]
        let mix = |row: usize| {
            counted.add(vec![row]);
            if row.is_multiple_of(256) {
                thread::sleep(Duration::from_micros(500));
            }
            (process::id(), table.value()[row % table.value().len()].rotate_left(row as u32) ^ salt)
        };

        let count = rng.usize(1..20_000);
        let victims: Vec<usize> =
            (0..rng.usize(..=MOST_KILLS)).map(|_| rng.usize(..count)).collect();
        let mut seen = 0;
        for (row, result) in ctx.stream(&mix, 0..count)?.enumerate() {
            let (worker, value) = result?;
            if value != table.value()[row % table.value().len()].rotate_left(row as u32) ^ salt {
                return Err(format!("row {row} of job {job} is wrong, with the seed {seed}").into());
            }
            // The stream reads ahead, so that worker is likely in the middle of a later batch.
            if victims.contains(&row) {
                kill(worker);
            }
            seen += 1;
        }
        if seen != count {
            return Err(
                format!("job {job} gave {seen} of {count} rows, with the seed {seed}").into()
            );
        }
        if !counted.total().into_iter().eq(0..count) {
            return Err(format!("job {job} miscounted its rows, with the seed {seed}").into());
        }
    }
    Ok(ctx.report())
}

/// Returns whether the process was still there.
pub fn kill(id: u32) -> bool {
    let mut command = Command::new(if cfg!(windows) { "taskkill" } else { "sh" });
    if cfg!(windows) {
        command.args(["/f", "/pid", &id.to_string()]);
    } else {
        command.args(["-c", &format!("kill -KILL {id}")]);
    }
    command.stdout(Stdio::null()).stderr(Stdio::null());
    command.status().is_ok_and(|status| status.success())
}

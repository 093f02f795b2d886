//! The progress line of a long job.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

/// A job that ends sooner than this shows nothing.
pub(crate) const INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Progress {
    name: &'static str,
    total: Option<usize>,
    started: Instant,
    drawn: Option<Instant>,
    /// The widest line so far. Spaces wipe it, as an older Windows console knows no escape codes.
    width: usize,
}

impl Progress {
    /// `None` where standard error is no terminal.
    pub(crate) fn on_terminal(name: &'static str, total: Option<usize>) -> Option<Progress> {
        let started = Instant::now();
        stderr().is_terminal().then_some(Progress { name, total, started, drawn: None, width: 0 })
    }

    pub(crate) fn update(&mut self, done: usize) {
        if self.drawn.unwrap_or(self.started).elapsed() >= INTERVAL {
            self.drawn = Some(Instant::now());
            self.draw(&line(self.name, done, self.total, self.started.elapsed()));
        }
    }

    fn draw(&mut self, line: &str) {
        self.width = self.width.max(line.len());
        let end = if line.is_empty() { "\r" } else { "" };
        // A terminal that has gone away is no reason to fail the job.
        let _ = stderr().write_all(format!("\r{line:0$}{end}", self.width).as_bytes());
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.drawn.is_some() {
            self.draw("");
        }
    }
}

fn line(name: &str, done: usize, total: Option<usize>, elapsed: Duration) -> String {
    let seconds = elapsed.as_secs();
    match total.filter(|total| *total > 0) {
        Some(total) => {
            let percent = done as u128 * 100 / total as u128;
            format!("{name}: {done} of {total} rows ({percent}%), {seconds} s")
        }
        None => format!("{name}: {done} rows, {seconds} s"),
    }
}

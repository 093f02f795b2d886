//! Prints for workers and for the runtime, without waiting for the program.
//!
//! A program may hold `stderr().lock()` while it waits for a job, so nothing that the job needs can
//! wait for that lock. Ignoring the lock is no better: a worker's line would land in the middle of
//! one that the program is printing. So a thread is sent to take the lock, and only if that takes
//! long are the bytes written past it.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
#[cfg(unix)]
use std::os::fd::AsFd;
#[cfg(windows)]
use std::os::windows::io::AsHandle;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::sync::lock;
use super::threads;

/// How long the program may keep a stream locked before it is passed by.
const LOCK_WAIT: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Destination {
    Stderr,
    /// A test harness captures only what goes through `print!` and `eprint!`.
    CapturedStderr,
    CapturedStdout,
}

/// Logs a warning, or prints it if the program has no logger.
pub(crate) fn warn(warning: impl Display) {
    if log::max_level() == log::LevelFilter::Off {
        return print_whole(Destination::CapturedStderr, format!("warning: {warning}\n").into());
    }
    // Most loggers take the lock of standard error.
    let warning = warning.to_string();
    threads::run_for(5 * LOCK_WAIT, move || log::warn!(target: "udf_runtime", "{warning}"));
}

/// Prints `bytes` in one piece.
pub(crate) fn print_whole(to: Destination, bytes: Vec<u8>) {
    static TURN: Mutex<()> = Mutex::new(());
    // Whether a thread is waiting for the lock of standard error, and of standard output.
    static IS_AWAITED: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];

    let _turn = lock(&TURN);
    let is_awaited = &IS_AWAITED[usize::from(to == Destination::CapturedStdout)];
    let unprinted = Arc::new(Mutex::new(Some(bytes)));
    if !is_awaited.swap(true, Ordering::Relaxed) {
        let unprinted = Arc::clone(&unprinted);
        threads::run_for(LOCK_WAIT, move || {
            let is_stdout = to == Destination::CapturedStdout;
            let _locks =
                (is_stdout.then(|| io::stdout().lock()), (!is_stdout).then(|| io::stderr().lock()));
            is_awaited.store(false, Ordering::Relaxed);
            let mut unprinted = lock(&unprinted);
            match (to, unprinted.take()) {
                (_, None) => {}
                (Destination::Stderr, Some(bytes)) => drop(io::stderr().write_all(&bytes)),
                (Destination::CapturedStderr, Some(bytes)) => {
                    eprint!("{}", String::from_utf8_lossy(&bytes))
                }
                (Destination::CapturedStdout, Some(bytes)) => {
                    print!("{}", String::from_utf8_lossy(&bytes))
                }
            }
        });
    }
    if let Some(bytes) = lock(&unprinted).take() {
        let stream = match to {
            Destination::CapturedStdout => duplicate(io::stdout()),
            _ => duplicate(io::stderr()),
        };
        // With nowhere to write, a worker's pipe must still be drained.
        let _ = stream.and_then(|mut stream| stream.write_all(&bytes));
    }
}

#[cfg(unix)]
fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

#[cfg(windows)]
fn duplicate(stream: impl AsHandle) -> io::Result<File> {
    stream.as_handle().try_clone_to_owned().map(File::from)
}

//! What the standard library does not say or do about threads.

#![allow(unsafe_code)]

use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

/// Runs `work` on a new thread, and waits no longer than `limit` for its result.
pub(crate) fn run_for<T: Send + 'static>(
    limit: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    let (sender, result) = channel();
    thread::Builder::new().spawn(move || sender.send(work()).is_ok()).ok()?;
    result.recv_timeout(limit).ok()
}

/// The name alone does not tell: a test's thread is named after the test, which may be `main`.
pub(crate) fn is_main_thread() -> bool {
    #[cfg(target_os = "linux")]
    // SAFETY: `gettid` has no preconditions.
    return unsafe { libc::syscall(libc::SYS_gettid) } == libc::c_long::from(std::process::id());
    #[cfg(not(target_os = "linux"))]
    return thread::current().name() == Some("main");
}

/// A stack that is as large as the main thread's may grow, and 8 MiB at least.
pub(crate) fn main_stack_size() -> usize {
    const USUAL: usize = 8 << 20;
    #[cfg(unix)]
    {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointer is to a live `rlimit`, which stays zero on failure.
        unsafe { libc::getrlimit(libc::RLIMIT_STACK, &raw mut limit) };
        (limit.rlim_cur as usize).clamp(USUAL, 1 << 30)
    }
    #[cfg(not(unix))]
    USUAL
}

//! Where a process learns that it is a worker, and of which engine.

use std::io::{self, Write};
use std::{process, thread};

use crate::engines;
use crate::sys::{pipes, threads};
use crate::worker::launch;

/// Makes this program able to be its own worker. Call it first in `main`.
///
/// On the driver it returns at once. In a worker process it serves the driver and never returns,
/// so only what precedes it runs there too. UDFs run on a new thread, so `main` may be async.
///
/// Under `cargo test`, call it first in each test that starts worker processes. A worker then runs
/// that one test, up to this call.
pub fn init() {
    let Some(inherited) = pipes::inherited() else {
        return launch::note_entry_point();
    };
    let serve = move || {
        let (pipes, engine) = inherited?;
        // If the caller holds a lock that printing needs, the worker had better not start.
        io::stdout().flush().and(io::stderr().flush())?;
        match engine.as_str() {
            #[cfg(feature = "spark")]
            "spark" => engines::spark::serve(pipes),
            name => engines::local::serve(pipes, name),
        }
    };
    // This thread may be inside an async runtime, where a UDF could not block on one of its own.
    let thread =
        thread::Builder::new().name("udf-worker".into()).stack_size(threads::main_stack_size());
    let Err(error) =
        thread.spawn(serve).and_then(|thread| thread.join().unwrap_or_else(|_| process::exit(101)));
    let _ = io::stdout().flush();
    // The driver closes the pipe to say that it is done.
    if matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::BrokenPipe) {
        process::exit(0);
    }
    eprintln!("udf-runtime: this worker failed: {error}");
    process::exit(1);
}

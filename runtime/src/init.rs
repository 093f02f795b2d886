//! Where a process learns that it is a worker, and of which engine.

use std::io::{self, Write};
use std::process;

use crate::engines;
use crate::sys::pipes;
use crate::worker::launch;

/// Makes this program able to be its own worker. Call it first in `main`.
///
/// On the driver it returns at once. In a worker process it serves the driver and never returns,
/// so only what precedes it runs there too.
///
/// Under `cargo test`, call it first in each test that uses
/// [`Context::local`](crate::Context::local). A worker then runs that one test, up to this call.
pub fn init() {
    let Some((pipes, engine)) = pipes::inherited() else {
        return launch::note_entry_point();
    };
    let Err(error) = pipes.and_then(match engine.as_str() {
        #[cfg(feature = "spark")]
        "spark" => engines::spark::serve,
        _ => engines::local::serve,
    });
    let _ = io::stdout().flush();
    // The driver closes the pipe to say that it is done.
    if matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::BrokenPipe) {
        process::exit(0);
    }
    eprintln!("udf-runtime: this worker cannot reach its driver: {error}");
    process::exit(1);
}

//! Chooses how many processes and threads a local context has.

use std::num::NonZero;

use super::pool::Pool;
use crate::driver::Context;
use crate::error::{Error, ErrorKind};
use crate::limits::Limits;
use crate::worker::Launch;

const MOST_THREADS: usize = 4096;

/// The settings of a context whose workers are processes on this machine, from
/// [`Context::builder`].
///
/// ```standalone_crate
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     udf_runtime::init();
///     let ctx = Context::builder().threads(4).start()?;
///     let squares = ctx.broadcast(vec![0, 1, 4, 9])?;
///     #[udf]
///     let square = |x: usize| squares.value()[x % 4];
///
///     assert_eq!(ctx.map(&square, 0..1000)?[..4], [0, 1, 4, 9]);
///     assert_eq!(ctx.report().broadcast_fetches, 1);
///     Ok(())
/// }
/// ```
///
/// The threads of a worker share one copy of each broadcast, of each
/// [`PerWorker`](crate::PerWorker) value and of a job's captures. If the worker dies, all their
/// batches run again, and only one that also ends a process of its own fails its job.
#[derive(Clone, Copy, Debug)]
#[must_use = "no worker runs until `start` is called"]
pub struct ContextBuilder {
    workers: usize,
    threads: Option<usize>,
    limits: Limits,
}

impl Default for ContextBuilder {
    fn default() -> ContextBuilder {
        ContextBuilder { workers: 1, threads: None, limits: Limits::default() }
    }
}

impl ContextBuilder {
    /// Sets the number of worker processes. The default is one.
    pub fn workers(self, count: usize) -> ContextBuilder {
        ContextBuilder { workers: count, ..self }
    }

    /// Sets the number of threads in each worker. By default the workers share out the cores, so
    /// there is a thread for each core.
    pub fn threads(self, count: usize) -> ContextBuilder {
        ContextBuilder { threads: Some(count), ..self }
    }

    /// Sets other limits than the default ones.
    pub fn limits(self, limits: Limits) -> ContextBuilder {
        ContextBuilder { limits, ..self }
    }

    /// Starts the workers, which are processes of this same program, connected by pipes.
    ///
    /// # Errors
    ///
    /// If the program has not called [`init`](crate::init), the number of workers or threads is 0,
    /// there would be more than 4096 threads in all, or a worker does not start.
    pub fn start(self) -> Result<Context, Error> {
        let ContextBuilder { workers, threads, limits } = self;
        let refuse = |message, help| Err(Error::new(ErrorKind::Usage, message).with_help(help));
        if !(1..=MOST_THREADS).contains(&workers) {
            let message =
                format!("a context needs from 1 to {MOST_THREADS} workers, not {workers}");
            return refuse(message, "one thread for each core, in all, is usual");
        }
        let (threads, most) =
            (threads.unwrap_or(cores().div_ceil(workers)), MOST_THREADS / workers);
        if !(1..=most).contains(&threads) {
            let message = format!("each worker needs from 1 to {most} threads, not {threads}");
            return refuse(message, "leave out `threads`, and there is one for each core");
        }
        let pool = Pool::start(Box::new(Launch::new()?), workers, threads, limits.shutdown)?;
        Ok(Context::new(pool, limits))
    }
}

pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

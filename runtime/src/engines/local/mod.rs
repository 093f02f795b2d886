//! The engine whose workers are processes or threads on the driver's machine.

mod output;
mod pool;
mod process;
mod protocol;
mod serve;
mod slots;
mod thread;

use std::num::NonZero;

pub(crate) use serve::serve;

use crate::driver::Context;
use crate::error::Error;
use crate::limits::Limits;

impl Context {
    /// Starts `workers` processes of this same program, connected by pipes.
    ///
    /// # Errors
    ///
    /// If the program has not called [`init`](crate::init), `workers` is 0, or a worker does not
    /// start.
    pub fn local(workers: usize) -> Result<Context, Error> {
        Context::local_with(workers, Limits::default())
    }

    /// [`Context::local`], with other limits.
    ///
    /// # Errors
    ///
    /// As [`Context::local`].
    pub fn local_with(workers: usize, limits: Limits) -> Result<Context, Error> {
        Ok(Context::new(process::start_pool(workers, limits.shutdown)?, limits))
    }

    /// Starts a worker thread for each core. Everything still goes through serialization.
    ///
    /// This is for notebooks and debuggers, and needs no [`init`](crate::init).
    ///
    /// # Errors
    ///
    /// If a thread does not start.
    pub fn in_process() -> Result<Context, Error> {
        Context::in_process_with(Limits::default())
    }

    /// [`Context::in_process`], with other limits.
    ///
    /// # Errors
    ///
    /// As [`Context::in_process`].
    pub fn in_process_with(limits: Limits) -> Result<Context, Error> {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Ok(Context::new(thread::start_pool(cores, limits.shutdown)?, limits))
    }
}

//! The engine whose workers are processes or threads on the driver's machine.

mod builder;
mod child;
mod link;
mod output;
mod pool;
mod process;
mod protocol;
mod serve;
mod slot_thread;
mod slots;
mod thread;
mod worker;

pub use builder::ContextBuilder;
pub(crate) use serve::serve;

use crate::driver::Context;
use crate::error::Error;
use crate::limits::Limits;

impl Context {
    /// Prepares to start workers on this machine. The default is one process, with a thread for
    /// each core.
    pub fn builder() -> ContextBuilder {
        ContextBuilder::default()
    }

    /// Starts `workers` processes of one thread each. Each has its own copy of every broadcast,
    /// which the threads of a [`builder`](Context::builder)'s worker would share.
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
        Context::builder().workers(workers).threads(1).limits(limits).start()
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
        Ok(Context::new(thread::start_pool(builder::cores(), limits.shutdown)?, limits))
    }
}

//! What jobs did, in numbers.

use std::fmt::{self, Display};
use std::sync::{Arc, Mutex};

use crate::limits::ByteSize;
use crate::sys::lock;

/// What a [`Job`](crate::Job), or a whole [`Context`](crate::Context), has done so far.
///
/// ```
/// use udf_runtime::{Context, Error, udf};
///
/// #[udf]
/// fn main() -> Result<(), Error> {
///     let ctx = Context::in_process()?;
///     #[udf]
///     let double = |x: u32| x * 2;
///     ctx.map(&double, 0..100)?;
///
///     let report = ctx.report();
///     assert_eq!((report.rows, report.retries), (100, 0));
///     Ok(())
/// }
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Rows whose results came back.
    pub rows: u64,
    /// Batches whose results came back.
    pub batches: u64,
    /// Bytes of UDFs, broadcasts and rows that were sent to workers.
    pub bytes_sent: u64,
    /// Bytes of results that came back.
    pub bytes_received: u64,
    /// How many times a worker fetched a broadcast.
    pub broadcast_fetches: u64,
    /// How many times a batch was run again because its worker died.
    pub retries: u64,
}

impl Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Report { rows, batches, broadcast_fetches, retries, .. } = self;
        let size = |bytes| ByteSize(usize::try_from(bytes).unwrap_or(usize::MAX));
        write!(
            formatter,
            "{rows} rows in {batches} batches, {} sent, {} received, \
             {broadcast_fetches} broadcast fetches, {retries} retries",
            size(self.bytes_sent),
            size(self.bytes_received),
        )
    }
}

/// A report that threads add to. What a job adds, its context gets too.
#[derive(Debug, Default)]
pub(crate) struct Metrics {
    report: Mutex<Report>,
    parent: Option<Arc<Metrics>>,
}

impl Metrics {
    pub(crate) fn under(parent: &Arc<Metrics>) -> Arc<Metrics> {
        Arc::new(Metrics { report: Mutex::default(), parent: Some(Arc::clone(parent)) })
    }

    pub(crate) fn add(&self, change: impl Fn(&mut Report)) {
        for metrics in std::iter::successors(Some(self), |metrics| metrics.parent.as_deref()) {
            change(&mut lock(&metrics.report));
        }
    }

    pub(crate) fn report(&self) -> Report {
        *lock(&self.report)
    }
}

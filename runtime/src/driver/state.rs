//! What the jobs of one context share.

use std::fmt::{self, Debug};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::engine::{Engine, JobSpec};
use super::report::Metrics;
use crate::error::Error;
use crate::limits::Limits;
use crate::sys::{Global, Origin};
use crate::udf::{AnyUdf, SerializedUdf};

pub(crate) struct ContextState {
    pub(crate) engine: Arc<dyn Engine>,
    /// Tells this context's handles from any other's.
    pub(crate) token: u64,
    pub(crate) limits: Limits,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) origin: Origin,
    pub(super) next_broadcast: AtomicU64,
    pub(super) next_accumulator: AtomicU64,
}

impl ContextState {
    /// Serializes `udf` for a new job, whose figures go to `metrics`.
    pub(crate) fn job_spec(
        &self,
        udf: &dyn AnyUdf,
        metrics: &Arc<Metrics>,
    ) -> Result<JobSpec, Error> {
        static NEXT_ID: Global<AtomicU64> = Global::new(AtomicU64::new(0));
        self.origin.check("context")?;
        let serialized = SerializedUdf::of(udf, self.limits.task)?;
        serialized.handles.check_context(self.token)?;
        serialized.check_builders(self.limits.task)?;
        serialized.warn_if_large(udf);
        let engine = Arc::downgrade(&self.engine);
        let evict = move |key| engine.upgrade().map_or(Ok(()), |engine| engine.evict_handle(key));
        Ok(JobSpec {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            context: self.token,
            site: udf.site(),
            udf: Arc::new(serialized.bytes),
            options: udf.options(),
            is_aggregate: !udf.parts().is_empty(),
            handles: serialized.handles,
            evict: Arc::new(evict),
            row_limit: self.limits.row,
            metrics: Arc::clone(metrics),
        })
    }
}

impl Debug for ContextState {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.limits.fmt(formatter)
    }
}

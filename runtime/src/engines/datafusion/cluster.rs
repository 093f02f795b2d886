//! What a context does differently when its session sends plans to a cluster.

use std::sync::Arc;
use std::time::Duration;

use datafusion::prelude::SessionContext;

use super::function::Description;
use crate::driver::{BatchPolicy, JobSpec, Task};
use crate::error::Error;
use crate::shared::HandleKey;

/// One context's use of a cluster.
pub(super) trait Cluster: Send + Sync {
    /// Puts what the function needs where the executors find it, and returns its form in a plan.
    fn publish(&self, description: &Description, job: &JobSpec) -> Result<Vec<u8>, Error>;

    /// Removes what [`publish`](Cluster::publish) or [`submit`](Cluster::submit) has put there for
    /// this job alone.
    fn withdraw(&self, job: u64) -> Result<(), Error>;

    fn batch_policy(&self) -> BatchPolicy;

    fn submit(&self, session: SessionContext, task: Task);

    fn evict_handle(&self, key: HandleKey) -> Result<(), Error>;

    /// Removes all that it has published, and waits until the executors have dropped worker state.
    fn clear(&self, limit: Duration) -> Result<(), Error>;
}

/// In a session's configuration, this says that the session has a cluster.
#[cfg_attr(not(feature = "ballista"), allow(dead_code))]
pub(super) struct NewCluster(pub(super) Box<dyn Fn() -> Arc<dyn Cluster> + Send + Sync>);

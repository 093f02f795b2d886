//! Runs UDFs on a Ballista cluster, whose scheduler and executors are this same program.
//!
//! ```no_run
//! use udf_runtime::datafusion::prelude::{ParquetReadOptions, col};
//! use udf_runtime::{Context, Error, ballista, udf};
//!
//! #[udf]
//! async fn run() -> Result<(), Error> {
//!     udf_runtime::init(); // In a scheduler or an executor, this never returns.
//!     let session = ballista::connect("127.0.0.1:50050").await?;
//!     let ctx = Context::datafusion(&session)?;
//!     #[udf]
//!     let shout = |word: &str| word.to_uppercase();
//!
//!     let words = session.read_parquet("/data/words", ParquetReadOptions::default()).await?;
//!     Ok(words.select([ctx.expr(&shout, [col("word")])?])?.show().await?)
//! }
//! ```
//!
//! [`init`](crate::init) reads these environment variables:
//!
//! | Variable | Default | Meaning |
//! |---|---|---|
//! | `UDF_BALLISTA_ROLE` | None, for a client | `scheduler` or `executor` |
//! | `UDF_BALLISTA_SCHEDULER` | `127.0.0.1:50050` | The host and port at which the others reach the scheduler |
//! | `UDF_BALLISTA_BIND` | `127.0.0.1` | The IP address to listen on |
//! | `UDF_BALLISTA_HOST` | The address that it connects from | The name at which the others reach this executor |
//! | `UDF_BALLISTA_PORT` | Any two free ports | The first of this executor's two ports |
//! | `UDF_BALLISTA_TASKS` | The number of cores | How many tasks this executor runs at once |
//! | `UDF_BALLISTA_TIMEOUT` | `30` | After how many silent seconds the scheduler gives up an executor |

mod client;
mod codec;
mod executor;
mod map_task;
mod message;
mod received;
mod serve;
mod settings;
mod store;

use std::sync::Arc;

use ballista_core::extension::{SessionConfigExt, SessionStateExt};
use ballista_core::utils::default_session_builder;
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
pub(crate) use serve::serve_if_asked;

use self::client::Client;
use self::codec::Codec;
use self::received::Role;
use self::settings::Address;
use self::store::Store;
use super::cluster::NewCluster;
use crate::error::Error;

/// The settings of [`connect_with`].
///
/// ```no_run
/// use udf_runtime::ballista::{self, BallistaOptions};
///
/// # async fn run() -> Result<(), udf_runtime::Error> {
/// let options = BallistaOptions::default().store("s3://my-bucket/broadcasts");
/// let session = ballista::connect_with("scheduler:50050", options).await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct BallistaOptions {
    store: Option<String>,
}

impl BallistaOptions {
    /// Sets where broadcasts and large captures go: a folder that all executors see under the same
    /// path, or `s3://bucket/prefix`. Each process takes its S3 credentials from its own `AWS_`
    /// environment variables.
    ///
    /// The default is a private temporary folder, which suits a cluster on one machine.
    pub fn store(self, location: impl Into<String>) -> BallistaOptions {
        BallistaOptions { store: Some(location.into()) }
    }
}

/// Makes a session whose queries run on the cluster of the scheduler at `host:port`. Give it to
/// [`Context::datafusion`](crate::Context::datafusion).
///
/// # Errors
///
/// If nothing listens at that address, or this process was told to be a scheduler or an executor
/// and has not called [`init`](crate::init).
pub async fn connect(scheduler: &str) -> Result<SessionContext, Error> {
    connect_with(scheduler, BallistaOptions::default()).await
}

/// [`connect`], with other options.
///
/// # Errors
///
/// As [`connect`], and if the store's location is not valid.
pub async fn connect_with(
    scheduler: &str,
    options: BallistaOptions,
) -> Result<SessionContext, Error> {
    settings::check_is_client()?;
    let scheduler = Address::parse(scheduler)?;
    let store = Arc::new(options.store.as_deref().map_or_else(Store::temporary, Store::open)?);
    scheduler.probe().await?;
    let new_cluster = NewCluster(Box::new(move || Arc::new(Client::new(Arc::clone(&store)))));
    let config = SessionConfig::new_with_ballista()
        .with_ballista_logical_extension_codec(Arc::new(Codec::new(Role::Planner)))
        .with_extension(Arc::new(new_cluster));
    let state = SessionStateBuilder::new_from_existing(default_session_builder(config)?)
        .with_runtime_env(store::runtime_env()?)
        .build();
    let mut state = state.upgrade_for_ballista(format!("http://{scheduler}"))?;
    // Ballista 54 prefers a sort-merge join. That loses matches when the planner knows an input to
    // be sorted, because a shuffle does not keep the order.
    state.config_mut().options_mut().optimizer.prefer_hash_join = true;
    Ok(SessionContext::new_with_state(state))
}

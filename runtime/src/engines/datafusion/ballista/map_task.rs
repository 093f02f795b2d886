//! One batch of `Context::map`, as a query that selects one call of a function with no arguments.

use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use arrow::array::AsArray;
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::prelude::SessionContext;
use serde::{Deserialize, Serialize};

use super::message::{self, Location};
use crate::error::{Error, ErrorKind};

const ATTEMPTS: u32 = 3;

#[derive(Serialize, Deserialize)]
pub(super) struct TaskReply {
    pub(super) results: Location,
    pub(super) elapsed: Duration,
    pub(super) broadcast_fetches: u64,
}

type Run = dyn Fn() -> Result<TaskReply, Error> + Send + Sync;

pub(super) struct MapTask {
    pub(super) encoded: Vec<u8>,
    /// Only an executor has this.
    pub(super) run: Option<Arc<Run>>,
}

impl MapTask {
    /// Retries when Ballista fails, as it does if an executor dies before the client has fetched
    /// the result. A failure of the UDF is in the reply, and is not retried.
    pub(super) async fn query(
        self,
        session: &SessionContext,
        on_retry: impl Fn(),
    ) -> Result<TaskReply, Error> {
        let query = session.read_empty()?.select([ScalarUDF::from(self).call(Vec::new())])?;
        let mut attempt = 1;
        let batches = loop {
            match query.clone().collect().await.map_err(Error::from) {
                Err(error) if error.kind() == ErrorKind::Engine && attempt < ATTEMPTS => on_retry(),
                outcome => break outcome?,
            }
            attempt += 1;
        };
        let replies = batches.iter().filter_map(|batch| batch.column(0).as_binary_opt::<i32>());
        let reply = replies.flatten().flatten().next();
        message::from_bytes(reply.ok_or_else(|| no_reply("its query has no row"))?)?
    }
}

fn no_reply(cause: &str) -> Error {
    Error::new(ErrorKind::Engine, format!("a batch of `map` got no reply: {cause}"))
}

impl ScalarUDFImpl for MapTask {
    fn name(&self) -> &str {
        "map"
    }

    fn signature(&self) -> &Signature {
        static NEVER_FOLDED: LazyLock<Signature> =
            LazyLock::new(|| Signature::nullary(Volatility::Volatile));
        &NEVER_FOLDED
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType, DataFusionError> {
        Ok(DataType::Binary)
    }

    /// An error is a part of the reply, so that nothing of it is lost.
    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue, DataFusionError> {
        let run = self.run.as_ref().ok_or_else(|| no_reply("it has reached no executor"))?;
        Ok(ScalarValue::Binary(Some(message::to_bytes(&run())?)).into())
    }
}

impl PartialEq for MapTask {
    fn eq(&self, other: &MapTask) -> bool {
        self.encoded == other.encoded
    }
}

impl Eq for MapTask {}

impl Hash for MapTask {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.encoded.len().hash(hasher);
    }
}

impl Debug for MapTask {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "a task of {} bytes", self.encoded.len())
    }
}

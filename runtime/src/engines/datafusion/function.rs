//! A UDF or an aggregate as a part of a plan.

use std::fmt::{self, Debug};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow::array::{ArrayRef, NullArray, RecordBatch};
use arrow::datatypes::DataType;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{Signature, TypeSignature, Volatility};
use serde::{Deserialize, Serialize};

use super::worker::Worker;
use crate::arrow::{ColumnBatch, ColumnType};
use crate::driver::JobSpec;
use crate::error::{Error, ErrorKind};
use crate::shared::HandleKind;
use crate::shared::additions::{self, Additions};
use crate::udf::{AnyUdf, SentValue};
use crate::worker::{ResourceSource, TaskRunner, panicked};

/// What a planner needs to know of a function.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Description {
    pub(super) name: String,
    /// The UDF's name and position.
    pub(super) site: String,
    /// A hash of the context, the UDF and its captures. A worker keeps the decoded UDF under it.
    pub(super) id: u64,
    pub(super) output: ColumnType,
    /// Each call counts, so the planner must not fold, merge or repeat one.
    pub(super) is_volatile: bool,
    pub(super) has_worker_state: bool,
}

impl Description {
    pub(super) fn new(name: &str, job: &JobSpec, output: ColumnType) -> Description {
        let mut id = DefaultHasher::new();
        (job.context, &job.udf).hash(&mut id);
        let counts = job.handles.keys().any(|key| key.kind == HandleKind::Accumulator);
        Description {
            name: name.to_owned(),
            site: job.site.to_string(),
            id: id.finish(),
            output,
            is_volatile: job.options.is_nondeterministic || counts,
            has_worker_state: job.handles.keys().any(|key| key.is_worker_state()),
        }
    }
}

/// What differs between the process that made a function, and those that got it in a plan.
pub(super) trait Host: Send + Sync {
    /// Where the UDF runs, and where its bytes come from. It fails if the UDF must not run.
    fn worker(&self) -> Result<(Arc<Worker>, Arc<dyn ResourceSource>), Error>;

    /// The error as this process gives it to DataFusion.
    fn report(&self, error: Error) -> DataFusionError {
        error.into()
    }

    /// The function, for a plan that goes to another process.
    #[cfg(feature = "ballista")]
    fn encode(&self, description: &Description) -> Result<Vec<u8>, Error>;
}

#[derive(Clone)]
pub(super) struct Function {
    pub(super) description: Arc<Description>,
    pub(super) host: Arc<dyn Host>,
    pub(super) signature: Signature,
    pub(super) data_type: DataType,
    pub(super) aliases: Vec<String>,
}

impl Function {
    pub(super) fn new(description: Description, host: Arc<dyn Host>) -> Function {
        // The planner itself would run an `Immutable` function, to choose a table's partitions.
        let volatility =
            if description.is_volatile { Volatility::Volatile } else { Volatility::Stable };
        // Arguments come as they are, because DataFusion's coercions may lose a part of a value.
        let signature =
            Signature::one_of(vec![TypeSignature::Nullary, TypeSignature::VariadicAny], volatility);
        let data_type = description.output.data_type();
        Function {
            description: Arc::new(description),
            host,
            signature,
            data_type,
            aliases: Vec::new(),
        }
    }

    /// Calls `work` with the decoded UDF, on a thread that suits it. A panic is an error.
    pub(super) fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn AnyUdf, &Description) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, DataFusionError> {
        let outcome = self.host.worker().and_then(|(worker, source)| {
            let (runner, description) = (worker.runner(source), Arc::clone(&self.description));
            let run = move || runner.on_this_thread(|| run_counted(&runner, &description, work));
            if self.description.has_worker_state { worker.threads.run(run)? } else { run() }
        });
        outcome.map_err(|error| self.host.report(error))
    }
}

/// Nothing runs a batch again in this process, so its additions count as soon as it succeeds.
fn run_counted<T>(
    runner: &TaskRunner,
    description: &Description,
    work: impl FnOnce(&dyn AnyUdf, &Description) -> Result<T, Error>,
) -> Result<T, Error> {
    let caught = |payload: Box<_>| panicked(&description.site, &*payload);
    let run = AssertUnwindSafe(|| work(&*runner.udf(description.id)?.udf, description));
    let (outcome, added) = Additions::record(|| catch_unwind(run));
    let result = outcome.map_err(caught)??;
    let mut bytes = Vec::new();
    let commit = AssertUnwindSafe(|| {
        added.append_to(&mut bytes, usize::MAX).and_then(|()| additions::commit(&mut bytes))
    });
    catch_unwind(commit)
        .map_err(caught)?
        .map_err(|(key, error)| SentValue::Addition(key).cannot_be_sent(&error, usize::MAX))?;
    Ok(result)
}

/// A batch of `rows` rows, whose results have the function's type.
pub(super) fn column_batch(
    description: &Description,
    mut arguments: Vec<ArrayRef>,
    names: &[Option<String>],
    rows: usize,
) -> Result<ColumnBatch, Error> {
    if arguments.is_empty() {
        // A UDF with no parameters reads a null as `()`.
        arguments.push(Arc::new(NullArray::new(rows)));
    }
    let input = RecordBatch::try_from_iter(arguments.into_iter().map(|array| ("", array)))
        .map_err(|error| Error::new(ErrorKind::Engine, error))?;
    ColumnBatch::new(&description.site, &input, names, &description.output)
}

pub(super) fn results_of(batch: ColumnBatch) -> Result<ArrayRef, Error> {
    batch.finish(usize::MAX).map(|mut whole| whole.swap_remove(0))
}

/// DataFusion computes equal calls only once, so this must cover the captures.
impl PartialEq for Function {
    fn eq(&self, other: &Function) -> bool {
        let (ours, theirs) = (&self.description, &other.description);
        (ours.id, &ours.name) == (theirs.id, &theirs.name)
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.description.id.hash(hasher);
    }
}

impl Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.description.site)
    }
}

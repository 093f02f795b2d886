//! A function that a scheduler or an executor has decoded from a plan.

use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::logical_expr::ScalarUDF;

use super::super::failure::as_text;
use super::super::function::{Description, Function, Host};
use super::super::worker::Worker;
use super::executor::Executor;
use super::map_task::MapTask;
use super::message::{self, Delivery, Message};
use crate::arrow::ColumnType;
use crate::error::{Error, ErrorKind};
use crate::worker::ResourceSource;

pub(super) enum Role {
    /// A client or a scheduler.
    Planner,
    Executor(Arc<Executor>),
}

pub(super) enum Decoded {
    Function(Function),
    Task(MapTask),
}

impl From<Decoded> for ScalarUDF {
    fn from(decoded: Decoded) -> ScalarUDF {
        match decoded {
            Decoded::Function(function) => function.into(),
            Decoded::Task(task) => task.into(),
        }
    }
}

impl Role {
    pub(super) fn decode(&self, name: &str, bytes: &[u8]) -> Result<Decoded, DataFusionError> {
        let encoded = bytes.to_vec();
        let Role::Executor(executor) = self else {
            message::check_build(bytes, "the scheduler").map_err(as_text)?;
            return Ok(match message::decode(bytes).map_err(as_text)? {
                Message::Function(description, _) => {
                    let runs = Err(not_on_scheduler(&description.site));
                    received(description, encoded, runs)
                }
                Message::Task { .. } => Decoded::Task(MapTask { encoded, run: None }),
            });
        };
        let executor = Arc::clone(executor);
        Ok(match (message::check_build(bytes, "an executor"), message::decode(bytes)) {
            (Ok(()), Ok(Message::Function(description, delivery))) => {
                let runs = Ok((executor, Arc::new(delivery), description.id));
                received(description, encoded, runs)
            }
            (Ok(()), Ok(Message::Task { spec, delivery, rows, results })) => {
                let delivery = Arc::new(delivery);
                let run = move || executor.run_task(spec, &delivery, &rows, &results);
                Decoded::Task(MapTask { encoded, run: Some(Arc::new(run)) })
            }
            // The scheduler would take an executor that cannot decode a plan for dead, and the query
            // would wait for another. So the function is decoded, and fails when it is called.
            (Err(error), Ok(Message::Function(description, _))) => {
                received(description, encoded, Err(error))
            }
            (Err(error), _) | (_, Err(error)) => received(unknown(name), encoded, Err(error)),
        })
    }
}

fn received(description: Description, encoded: Vec<u8>, runs: Result<Runs, Error>) -> Decoded {
    Decoded::Function(Function::new(description, Arc::new(Received { encoded, runs })))
}

fn unknown(name: &str) -> Description {
    let (name, site, output) = (name.to_owned(), format!("the UDF `{name}`"), ColumnType::Null);
    Description { name, site, id: 0, output, is_volatile: true, has_worker_state: false }
}

/// The planner tries a call whose arguments are constant, and leaves it to the executors if it
/// fails. So no UDF can crash the scheduler, or load a broadcast there.
fn not_on_scheduler(site: &str) -> Error {
    Error::new(ErrorKind::Usage, format!("{site} would have to run on the scheduler"))
        .with_help("call it in a `SELECT`, and not in `VALUES` or a table's definition")
}

/// The executor, and the UDF's delivery and id.
type Runs = (Arc<Executor>, Arc<Delivery>, u64);

struct Received {
    encoded: Vec<u8>,
    runs: Result<Runs, Error>,
}

impl Host for Received {
    fn worker(&self) -> Result<(Arc<Worker>, Arc<dyn ResourceSource>), Error> {
        let (executor, delivery, id) = self.runs.as_ref().map_err(Error::clone)?;
        let source = executor.source(delivery, *id)?;
        Ok((source.worker(), source))
    }

    fn report(&self, error: Error) -> DataFusionError {
        as_text(error)
    }

    fn encode(&self, _: &Description) -> Result<Vec<u8>, Error> {
        Ok(self.encoded.clone())
    }
}

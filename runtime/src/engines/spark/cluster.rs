//! A session whose executors are known to run the program.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::DataType as ArrowType;
use spark_connect::udf::eval_type::{SQL_GROUPED_AGG_ARROW_UDF, SQL_SCALAR_ARROW_ITER_UDF};
use spark_connect::udf::{CommonInlineUserDefinedFunctionExpression as Function, PythonUDFPayload};
use spark_connect::{Column, DataType, Expression, SparkSession, col};

use super::protocol::{self, Released, TaskDescription, TaskKind};
use super::session::Session;
use super::{failure, files, pickle, sources};
use crate::error::{Error, ErrorKind};
use crate::sys::{build_id, lock};
use crate::worker::Launch;

const SHIM: &str = include_str!("shim.py");

/// The settings that are turned off, unless the session or the server has chosen otherwise.
const HARMFUL_DEFAULTS: [&str; 2] = [
    // It is meant for sources that give Arrow. Parquet's columns it turns into rows and back, which
    // is slower, and hangs Spark 4.2.0 (SPARK-58241).
    "spark.sql.execution.arrow.pythonUDF.columnarInput.enabled",
    // It keeps 32 plans of any size, and those of `map` hold its rows.
    "spark.connect.session.planCache.enabled",
];

/// The executors' Python in the last session, which is the best guess for the next.
static LAST_PYTHON: Mutex<String> = Mutex::new(String::new());

pub(super) struct Cluster {
    pub(super) session: Arc<Session>,
    shim: String,
    program: String,
    arguments: Vec<String>,
    /// Spark refuses a UDF that does not state the executors' version of Python.
    python: String,
}

impl Cluster {
    pub(super) fn connect(spark: &SparkSession, program: Option<&Path>) -> Result<Cluster, Error> {
        let arguments = Launch::new()?.test_arguments();
        let path = program.map_or_else(build_id::running_executable, |path| Ok(path.to_owned()));
        let path = path.map_err(|error| unreadable(Path::new("this program"), &error))?;
        let build = File::open(&path).and_then(build_id::hash_of);
        let build = build.map_err(|error| unreadable(&path, &error))?;

        program.map_or(Ok(()), sources::check_sources)?;

        let session = Session::of(spark);
        let shim = files::shim_module(crc32fast::hash(SHIM.as_bytes()));
        session.once(&shim, || session.upload(&format!("{shim}.py"), SHIM.as_bytes()))?;
        let program = files::program(build, build_id::on_the_wire());
        let copy = |staged: &Path| fs::copy(&path, staged).map(drop);
        session.once(&program, || session.upload_with(&program, copy))?;
        session.once("settings", || turn_off_harmful_defaults(spark))?;

        let python = lock(&session.python).clone().unwrap_or_else(|| lock(&LAST_PYTHON).clone());
        let mut cluster =
            Cluster { session: Arc::clone(&session), shim, program, arguments, python };
        session.once(&format!("{} starts", cluster.program), || cluster.find_python())?;
        cluster.python = lock(&session.python).clone().unwrap_or_default();
        Ok(cluster)
    }

    /// The Python UDF that has a worker run the task that `description` describes. Past
    /// `time_limit` it gives only nulls.
    pub(super) fn function(
        &self,
        name: &str,
        description: &TaskDescription,
        arguments: Vec<Expression>,
        output: DataType,
        time_limit: Option<Duration>,
    ) -> Result<Function, Error> {
        let (entry_point, eval_type) = match description.kind {
            TaskKind::Groups { is_called_per_group: true, .. } => {
                ("aggregate_command", SQL_GROUPED_AGG_ARROW_UDF)
            }
            _ => ("command", SQL_SCALAR_ARROW_ITER_UDF),
        };
        let settings = serde_json::json!({
            "program": self.program,
            "arguments": self.arguments,
            "site": description.site,
            "how_to_build": failure::HOW_TO_BUILD,
            "time_limit": time_limit.map(|limit| limit.as_secs_f64()),
            // The client's JSON for STRING is valid only once this has filled in the collation.
            "result_type": DataType::from_proto(&output.to_proto())?.json_value(),
        });
        let (settings, encoded) = (settings.to_string(), protocol::encode(description)?);
        let command = pickle::call(&self.shim, entry_point, [settings.as_bytes(), &encoded]);
        let payload = PythonUDFPayload::new(output, eval_type, command, self.python.clone());
        Ok(Function::new(name.to_owned(), true, arguments, payload))
    }

    /// Has the workers drop a context's broadcasts and worker state.
    ///
    /// No task can be sent to a chosen worker. But Spark uses its idle workers in turn, so this
    /// runs a task on every core, again and again, until no new worker answers.
    pub(super) fn release(&self, context: u64) -> Result<(), Error> {
        const MAX_CORES: i64 = 4096;
        let description =
            TaskDescription::without_udf("the end of a context", TaskKind::Release { context });
        let arguments = vec![col("id").expression().clone()];
        let release = self.function("release", &description, arguments, DataType::Binary, None)?;
        let query = self.session.spark.range(MAX_CORES)?.select([column_of(release)]);
        let (mut workers, mut outcome) = (BTreeSet::new(), Ok(()));
        loop {
            let known = workers.len();
            for batch in query.collect_record_batches()? {
                let answers = cast(batch.column(0), &ArrowType::Binary)
                    .map_err(|error| Error::new(ErrorKind::Spark, error))?;
                for answer in answers.as_binary::<i32>().iter().flatten() {
                    let (worker, dropped): Released = protocol::decode(answer)?;
                    outcome = outcome.and(dropped);
                    workers.extend((worker != 0).then_some(worker));
                }
            }
            if workers.len() == known {
                return outcome;
            }
        }
    }

    /// No call reports the executors' Python, but their refusal of any other version does.
    fn find_python(&mut self) -> Result<(), Error> {
        let mut probe = self.probe();
        if let Some(python) = probe.as_ref().err().and_then(python_named_in) {
            self.python = python;
            probe = self.probe();
        }
        probe.map_err(explain_probe)?;
        lock(&LAST_PYTHON).clone_from(&self.python);
        *lock(&self.session.python) = Some(self.python.clone());
        Ok(())
    }

    fn probe(&self) -> Result<(), Error> {
        let arguments = vec![col("id").expression().clone()];
        let probe = self.function(
            "greet",
            &TaskDescription::without_udf("the first task", TaskKind::Probe),
            arguments,
            DataType::Boolean,
            None,
        )?;
        let one_row = self.session.spark.range_full(0, 1, 1, Some(1))?;
        one_row.select([column_of(probe)]).collect_record_batches()?;
        Ok(())
    }
}

pub(super) fn column_of(function: Function) -> Column {
    Column::new(Expression::CommonInlineUserDefinedFunction(Box::new(function)))
}

fn turn_off_harmful_defaults(spark: &SparkSession) -> Result<(), Error> {
    let chosen = spark.conf().get_all()?;
    for key in HARMFUL_DEFAULTS.into_iter().filter(|key| !chosen.contains_key(*key)) {
        spark.conf().set(key, "false")?;
    }
    Ok(())
}

fn python_named_in(failure: &Error) -> Option<String> {
    let failure = format!("{failure:?}");
    let (_, rest) = failure.split_once("PYTHON_VERSION_MISMATCH")?;
    let mut numbers = rest.split(|letter: char| !letter.is_ascii_digit() && letter != '.');
    numbers.find(|word| word.starts_with("3.")).map(str::to_owned)
}

/// The shim and the worker explain their own failures. Any other came before the shim ran.
fn explain_probe(error: Error) -> Error {
    if error.kind() != ErrorKind::Spark {
        return error;
    }
    Error::new(ErrorKind::Spark, "the cluster did not run a first task")
        .with_cause(error)
        .with_help("it needs Spark 4.1 or later, with Python and pyarrow on the executors")
}

fn unreadable(path: &Path, error: &std::io::Error) -> Error {
    let message = format!("the program for the executors, {}, cannot be read", path.display());
    Error::new(ErrorKind::Usage, format!("{message}: {error}")).with_help(failure::HOW_TO_BUILD)
}

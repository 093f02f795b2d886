//! Runs the Rust UDFs on a Ballista cluster that, like Spark's, has two executors of one core each.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::Duration;
use std::{env, thread};

use tokio::runtime::Runtime;
use udf_runtime::datafusion::common::ScalarValue;
use udf_runtime::datafusion::prelude::{ParquetReadOptions, SessionContext};
use udf_runtime::{Context, ballista, udf};

use crate::Outcome;
use crate::workloads::{edit_distance, score, scores};

pub struct Cluster {
    _context: Context,
    session: SessionContext,
    runtime: Runtime,
    _processes: Vec<Process>,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[udf]
impl Cluster {
    pub fn start() -> Outcome<Cluster> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let mut processes = Vec::new();
        for role in ["scheduler", "executor", "executor"] {
            let mut command = Command::new(env::current_exe()?);
            command.env("UDF_BALLISTA_ROLE", role).env("UDF_BALLISTA_SCHEDULER", &address);
            command.env("UDF_BALLISTA_TASKS", "1").env("TMPDIR", env!("CARGO_TARGET_TMPDIR"));
            processes.push(Process(command.spawn()?));
        }
        while TcpStream::connect(&address).is_err() && processes[0].0.try_wait()?.is_none() {
            thread::sleep(Duration::from_millis(100));
        }

        let runtime = Runtime::new()?;
        let session = runtime.block_on(ballista::connect(&address))?;
        runtime.block_on(session.sql("SET datafusion.execution.target_partitions = 2"))?;
        let context = Context::datafusion(&session)?;
        let table = context.broadcast(scores())?;
        #[udf]
        let lookup = |line: &str| score(table.value(), line);
        #[udf]
        let distance = |a: &str, b: &str| i64::from(edit_distance(a, b));
        context.register("ballista_lookup", &lookup)?;
        context.register("ballista_distance", &distance)?;
        Ok(Cluster { _context: context, session, runtime, _processes: processes })
    }

    pub fn add_table(&self, name: &str, folder: &str) -> Outcome<()> {
        self.session.deregister_table(name)?;
        let add = self.session.register_parquet(
            name,
            format!("{folder}/"),
            ParquetReadOptions::default(),
        );
        Ok(self.runtime.block_on(add)?)
    }

    /// The one number that `query` selects.
    pub fn total(&self, query: &str) -> Outcome<i64> {
        let batches =
            self.runtime.block_on(async { self.session.sql(query).await?.collect().await })?;
        Ok(ScalarValue::try_from_array(batches[0].column(0), 0)?.try_into()?)
    }
}

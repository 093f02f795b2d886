//! Starts a scheduler and executors on loopback, as processes of this test program.

use std::io::{self, BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{self, Child, Command, Stdio};
use std::sync::LazyLock;
use std::{env, fs, thread};

use udf_runtime::ballista::{self, BallistaOptions};
use udf_runtime::datafusion::prelude::SessionContext;

use crate::{scratch, wait_until};

/// What each process of a cluster runs. It ends when the process that started it does.
#[test]
#[ignore = "other tests run it"]
fn serve() {
    thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        process::exit(0)
    });
    udf_runtime::init();
    unreachable!("it has no role");
}

pub struct Cluster {
    address: String,
    pub scheduler: Process,
    pub executors: Vec<Process>,
}

pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// The cluster of the tests that do it no harm.
pub fn shared() -> &'static Cluster {
    static SHARED: LazyLock<Cluster> = LazyLock::new(|| Cluster::start(2));
    &SHARED
}

pub fn command(program: &Path, role: &str, scheduler: &str) -> Command {
    let (mut command, temporary) = (Command::new(program), scratch(role));
    fs::create_dir(&temporary).unwrap();
    command.args(["--exact", "cluster::serve", "--ignored", "--nocapture"]);
    command.env("UDF_BALLISTA_ROLE", role).env("UDF_BALLISTA_SCHEDULER", scheduler);
    command.env("UDF_BALLISTA_TASKS", "2").env("TMPDIR", temporary).env_remove("RUST_BACKTRACE");
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
    command
}

pub fn unused_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

fn spawn(command: &mut Command) -> Process {
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
    let first = lines.next().unwrap_or_default();
    assert!(first.contains(" starts on 127.0.0.1"), "{first}");
    thread::spawn(move || lines.for_each(|line| eprintln!("{line}")));
    Process(child)
}

impl Cluster {
    pub fn start(executors: usize) -> Cluster {
        let mut cluster = Cluster::with_scheduler(&env::current_exe().unwrap(), "60");
        for _ in 0..executors {
            cluster.add_executor(&env::current_exe().unwrap(), &[]);
        }
        cluster
    }

    pub fn with_scheduler(program: &Path, timeout: &str) -> Cluster {
        let address = unused_address();
        let scheduler =
            spawn(command(program, "scheduler", &address).env("UDF_BALLISTA_TIMEOUT", timeout));
        wait_until(|| TcpStream::connect(&address).is_ok());
        Cluster { address, scheduler, executors: Vec::new() }
    }

    pub fn add_executor(&mut self, program: &Path, variables: &[(&str, &str)]) {
        let mut command = command(program, "executor", &self.address);
        self.executors.push(spawn(command.envs(variables.iter().copied())));
    }

    pub async fn connect(&self) -> SessionContext {
        self.connect_with(BallistaOptions::default()).await
    }

    pub async fn connect_with(&self, options: BallistaOptions) -> SessionContext {
        let session = ballista::connect_with(&self.address, options).await.unwrap();
        session.sql("SET datafusion.execution.target_partitions = 4").await.unwrap();
        session
    }
}

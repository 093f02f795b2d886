//! The life of a process that is a scheduler or an executor.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{process, thread};

use ballista_core::serde::protobuf::UpdateTaskStatusParams;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpc;
use ballista_core::utils::default_session_builder;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service};
use ballista_scheduler::scheduler_server::SchedulerServer;
use datafusion::execution::SessionStateBuilder;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::runtime::Runtime;

use super::codec::Codec;
use super::executor::{Executor, SWEEP_INTERVAL};
use super::received::Role;
use super::settings::{Address, ROLE, invalid, variable};
use super::store;
use crate::error::{Error, ErrorKind};
use crate::worker::locate_panics;

const HEARTBEAT_SECONDS: u64 = 1;
/// How long an executor waits for its scheduler to start.
const PATIENCE: Duration = Duration::from_secs(60);

/// Returns at once in a client, and never in another process.
pub(crate) fn serve_if_asked() {
    const ROLES: &str = "`scheduler` or `executor`";
    let Some(role) = variable::<String>(ROLE, ROLES).transpose() else { return };
    let serve = move || {
        let role = role?;
        let scheduler = variable("UDF_BALLISTA_SCHEDULER", "a host and a port")?;
        let scheduler = Address::parse(&scheduler.unwrap_or_else(|| "127.0.0.1:50050".to_owned()))?;
        let bind = variable("UDF_BALLISTA_BIND", "an IP address, such as `0.0.0.0`")?;
        let bind = bind.unwrap_or(IpAddr::V4(Ipv4Addr::LOCALHOST));
        let runtime = Runtime::new().map_err(failed)?;
        let outcome = match role.as_str() {
            "scheduler" => runtime.block_on(run_scheduler(scheduler, bind)),
            "executor" => runtime.block_on(run_executor(scheduler, bind)),
            other => Err(invalid(ROLE, &other, ROLES)),
        };
        runtime.shutdown_background();
        outcome
    };
    // This thread may be inside another async runtime.
    if let Err(error) = thread::spawn(serve).join().unwrap_or_else(|_| process::exit(101)) {
        eprintln!("error: {error:?}");
        process::exit(1);
    }
    process::exit(0);
}

async fn run_scheduler(address: Address, bind: IpAddr) -> Result<(), Error> {
    let timeout = variable::<NonZero<u64>>("UDF_BALLISTA_TIMEOUT", "a number of seconds")?;
    let (_, port) = listen(bind, address.port, "UDF_BALLISTA_SCHEDULER")?;
    let (codec, environment) = (Arc::new(Codec::new(Role::Planner)), store::runtime_env()?);
    let new_session = move |config| {
        let state = SessionStateBuilder::new_from_existing(default_session_builder(config)?);
        Ok(state.with_runtime_env(Arc::clone(&environment)).build())
    };
    let config = SchedulerConfig {
        external_host: address.host,
        bind_host: bind.to_string(),
        bind_port: port,
        executor_timeout_seconds: timeout.map_or(30, NonZero::get),
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        override_session_builder: Some(Arc::new(new_session)),
        override_logical_codec: Some(codec.clone()),
        override_physical_codec: Some(codec),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await.map_err(failed)?;
    let listen_on = SocketAddr::new(bind, port);
    eprintln!("udf-runtime: a scheduler starts on {listen_on}");
    let scheduler = create_scheduler(cluster, Arc::new(config)).await.map_err(failed)?;
    tokio::spawn(keep_offering_tasks(scheduler.clone()));
    start_grpc_service(listen_on, scheduler).await.map_err(failed)
}

/// Ballista 54 takes a lost executor's tasks back, but offers them again only when some other task
/// ends. If none is running, the query hangs. A report that no task has ended has the same effect.
async fn keep_offering_tasks(scheduler: SchedulerServer<LogicalPlanNode, PhysicalPlanNode>) {
    loop {
        tokio::time::sleep(Duration::from_secs(HEARTBEAT_SECONDS)).await;
        if scheduler.running_job_number() == 0 {
            continue;
        }
        let manager = &scheduler.state.executor_manager;
        for (executor, ..) in manager.get_executors_state().await.unwrap_or_default() {
            let report =
                UpdateTaskStatusParams { executor_id: executor.id, task_status: Vec::new() };
            let _ =
                SchedulerGrpc::update_task_status(&scheduler, tonic::Request::new(report)).await;
        }
    }
}

async fn run_executor(scheduler: Address, bind: IpAddr) -> Result<(), Error> {
    const PORT: &str = "UDF_BALLISTA_PORT";
    let (port, grpc_port) = match variable::<NonZero<u16>>(PORT, "a port number")? {
        Some(first) => (first.get(), first.get().saturating_add(1)),
        None => (0, 0),
    };
    let tasks = variable::<NonZero<usize>>("UDF_BALLISTA_TASKS", "a number of 1 or more")?;
    let host = variable("UDF_BALLISTA_HOST", "a host name")?;
    let started = Instant::now();
    while let Err(error) = scheduler.probe().await {
        if started.elapsed() > PATIENCE {
            return Err(error);
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }

    locate_panics(|_| {});
    let executor = Arc::new(Executor::new());
    let sweeper = Arc::clone(&executor);
    let sweep = move || {
        loop {
            thread::sleep(SWEEP_INTERVAL);
            sweeper.sweep();
        }
    };
    thread::Builder::new().name("udf-sweeper".into()).spawn(sweep).map_err(failed)?;

    let shuffle_folder =
        tempfile::Builder::new().prefix("udf-executor-").tempdir().map_err(failed)?;
    let (codec, environment) =
        (Arc::new(Codec::new(Role::Executor(Arc::clone(&executor)))), store::runtime_env()?);
    let listeners = [listen(bind, port, PORT)?, listen(bind, grpc_port, PORT)?];
    let [port, grpc_port] = listeners.map(|(_listener, port)| port);
    let config = ExecutorProcessConfig {
        // Ballista puts a colon and the port after this.
        bind_host: if bind.is_ipv6() { format!("[{bind}]") } else { bind.to_string() },
        external_host: host,
        port,
        grpc_port,
        scheduler_host: scheduler.host,
        scheduler_port: scheduler.port,
        concurrent_tasks: tasks.map_or(0, NonZero::get),
        work_dir: Some(shuffle_folder.path().to_string_lossy().into_owned()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        override_runtime_producer: Some(Arc::new(move |_| Ok(Arc::clone(&environment)))),
        override_logical_codec: Some(codec.clone()),
        override_physical_codec: Some(codec),
        ..ExecutorProcessConfig::default()
    };
    eprintln!("udf-runtime: an executor starts on {bind}, ports {port} and {grpc_port}");
    // It returns after Ctrl-C or SIGTERM, once its tasks have ended.
    let outcome = start_executor_process(Arc::new(config)).await.map_err(failed);
    outcome.and(executor.clear())
}

/// Ballista takes a port's number, and says little if it cannot listen there. So this tries first.
fn listen(bind: IpAddr, port: u16, setting: &str) -> Result<(TcpListener, u16), Error> {
    let listener = TcpListener::bind((bind, port));
    listener.and_then(|it| it.local_addr().map(|address| (it, address.port()))).map_err(|cause| {
        let address = SocketAddr::new(bind, port);
        Error::new(ErrorKind::Engine, format!("this process cannot listen on {address}: {cause}"))
            .with_help(format!(
                "end what uses the port, or change `{setting}` or `UDF_BALLISTA_BIND`"
            ))
    })
}

fn failed(cause: impl Display) -> Error {
    Error::new(ErrorKind::Engine, format!("Ballista has stopped: {cause}"))
}

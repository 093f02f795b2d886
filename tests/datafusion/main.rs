//! Runs on DataFusion in this process. With the feature `ballista`, it also runs on a scheduler and
//! two executors, which are processes of this same program:
//!
//!     cargo test --features ballista --test datafusion

mod aggregates;
#[cfg(feature = "ballista")]
mod ballista;
#[cfg(feature = "ballista")]
mod cluster;
mod handles;
mod manual;
mod queries;
mod types;

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};
use std::{process, thread};

use serde::{Deserialize, Deserializer, Serialize};
use udf_runtime::Error;
use udf_runtime::datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use udf_runtime::datafusion::prelude::{DataFrame, SessionConfig, SessionContext};

const DESTROYED: &str = "Attempted to use Broadcast(0) after it was destroyed";

/// A session of each kind. Each has the table `numbers`, with `n` from 0 to 999 in four files.
async fn sessions() -> Vec<SessionContext> {
    let sessions = vec![
        SessionContext::new_with_config(SessionConfig::new().with_target_partitions(4)),
        #[cfg(feature = "ballista")]
        cluster::shared().connect().await,
    ];
    for session in &sessions {
        add_numbers(session).await;
    }
    sessions
}

async fn add_numbers(session: &SessionContext) {
    let folder = scratch("numbers").display().to_string();
    for start in (0..1000).step_by(250) {
        let rows = format!("SELECT value AS n FROM range({start}, {start} + 250)");
        let copy = format!("COPY ({rows}) TO '{folder}/{start}.parquet'");
        SessionContext::new().sql(&copy).await.unwrap().collect().await.unwrap();
    }
    session.register_parquet("numbers", format!("{folder}/"), Default::default()).await.unwrap();
}

/// A new path, which the executors share with this test since they are on this machine.
fn scratch(name: &str) -> PathBuf {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    let path = Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join(format!("datafusion-{}-{count}-{name}", process::id()));
    // An earlier run may have had this process's id.
    let _ = fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path));
    path
}

/// Each row as text, with a space between its columns.
async fn rows(frame: DataFrame) -> Result<Vec<String>, Error> {
    let (mut rows, options) = (Vec::new(), FormatOptions::new().with_null("NULL"));
    for batch in frame.collect().await? {
        let columns = batch.columns().iter().map(|it| ArrayFormatter::try_new(it, &options));
        let columns: Vec<_> = columns.map(Result::unwrap).collect();
        for row in 0..batch.num_rows() {
            let cells: Vec<_> = columns.iter().map(|it| it.value(row).to_string()).collect();
            rows.push(cells.join(" "));
        }
    }
    Ok(rows)
}

async fn sql(session: &SessionContext, query: &str) -> Result<Vec<String>, Error> {
    rows(session.sql(query).await?).await
}

#[track_caller]
fn assert_mentions(error: &Error, parts: &[&str]) {
    let text = format!("{error:?}");
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in: {text}");
    }
}

/// The deadline only turns a hang into a failure.
#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened");
        thread::sleep(Duration::from_millis(50));
    }
}

fn append(path: &Path, line: &str) {
    let mut file = OpenOptions::new().create(true).append(true).open(path).unwrap();
    file.write_all(format!("{line}\n").as_bytes()).unwrap();
}

fn lines(path: &Path) -> Vec<String> {
    fs::read_to_string(path).unwrap_or_default().lines().map(String::from).collect()
}

/// A value whose decoded copies write to a log when they are made and dropped.
#[derive(Serialize)]
#[serde(transparent)]
struct Watched {
    log: PathBuf,
    #[serde(skip)]
    is_copy: bool,
}

impl Watched {
    fn new(log: &Path) -> Watched {
        Watched { log: log.to_owned(), is_copy: false }
    }

    /// The processes that have logged `event`, once for each time.
    fn processes(log: &Path, event: &str) -> Vec<String> {
        let mut processes: Vec<_> = lines(log)
            .iter()
            .filter_map(|line| line.strip_prefix(event))
            .map(String::from)
            .collect();
        processes.sort();
        processes
    }
}

impl<'de> Deserialize<'de> for Watched {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Watched, D::Error> {
        let log = PathBuf::deserialize(deserializer)?;
        append(&log, &format!("decoded{}", process::id()));
        Ok(Watched { log, is_copy: true })
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        if self.is_copy {
            append(&self.log, &format!("dropped{}", process::id()));
        }
    }
}

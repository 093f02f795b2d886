//! What the logs of `examples/spark.sh` say of the pieces of Spark's own broadcasts.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::{env, fs};

pub struct Log(String);

fn home() -> PathBuf {
    env::var_os("SPARK_HOME").expect("`examples/spark.sh` sets SPARK_HOME").into()
}

impl Log {
    pub fn of_server() -> Log {
        Log::read(home().join("server.log"))
    }

    /// Those that have ended too.
    pub fn of_executors() -> Vec<Log> {
        let entries = |folder: PathBuf| folder.read_dir().unwrap().map(|it| it.unwrap().path());
        let folders = entries(home().join("work")).flat_map(entries);
        folders.map(|folder| Log::read(folder.join("stderr"))).collect()
    }

    /// The pieces that this process now stores, and that are too large to be a task's code.
    pub fn large_pieces(&self) -> BTreeSet<String> {
        let mut pieces = BTreeSet::new();
        for line in self.0.lines() {
            if let Some((_, piece)) = line.split_once("Removing block ") {
                pieces.remove(piece);
            } else if let Some((piece, size)) = stored(line) {
                pieces.extend(is_large(size).then(|| piece.to_owned()));
            }
        }
        pieces
    }

    /// Each block that this process fetched, and whether it came from the server.
    pub fn fetches(&self) -> impl Iterator<Item = (&str, bool)> {
        self.0.lines().filter_map(|line| {
            let (block, source) =
                line.split_once("Getting remote block ")?.1.split_once(" from ")?;
            Some((block, source.starts_with("BlockManagerId(driver")))
        })
    }

    fn read(path: PathBuf) -> Log {
        Log(String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned())
    }
}

/// Spark writes a size in KiB up to 2 MiB.
fn is_large(size: &str) -> bool {
    match size.split(' ').collect::<Vec<_>>()[..] {
        [_, _, _, _, "MiB,", ..] => true,
        [_, _, _, number, "KiB,", ..] => number.parse::<f64>().unwrap() > 500.0,
        _ => false,
    }
}

fn stored(line: &str) -> Option<(&str, &str)> {
    line.split_once("MemoryStore: Block ")?.1.split_once(" stored as bytes in memory")
}

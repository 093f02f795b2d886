//! A value that buffers rows on a worker, and writes them when it is dropped.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Sink {
    pub path: PathBuf,
    on_drop: OnDrop,
    #[serde(skip)]
    buffer: Arc<Mutex<String>>,
}

/// What a sink that has rows does before it writes them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum OnDrop {
    Flush,
    Sleep(Duration),
    Panic,
}

impl Sink {
    pub fn new(path: impl Into<PathBuf>, on_drop: OnDrop) -> Sink {
        Sink { path: path.into(), on_drop, buffer: Arc::default() }
    }

    pub fn write(&self, row: u32) {
        *self.buffer.lock().unwrap() += &format!("{row}\n");
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        let rows = self.buffer.lock().unwrap().clone();
        match self.on_drop {
            _ if rows.is_empty() => return,
            OnDrop::Flush => {}
            OnDrop::Sleep(time) => thread::sleep(time),
            OnDrop::Panic => panic!("the disk is full"),
        }
        let mut file = OpenOptions::new().create(true).append(true).open(&self.path).unwrap();
        file.write_all(rows.as_bytes()).unwrap();
    }
}

//! Passes on what a worker prints, and keeps the end of it for an error message.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crate::sys::{Destination, lock, print_whole};

/// The engine's name in a worker that is a test binary.
pub(super) const IN_TEST: &str = "local-test";
/// In a test's worker, this line ends what the harness prints.
pub(super) const TEST_STARTED: &str = "udf-runtime: the worker has started";

const LONGEST_LINE: usize = 1 << 20;
const KEPT: usize = 64 << 10;
const SHOWN: usize = 2048;
/// A process that the UDF started may keep the pipe open, so its end is not awaited for ever.
const DRAIN_TIME: Duration = Duration::from_secs(1);

pub(super) struct OutputRelay {
    tail: Arc<Mutex<Vec<u8>>>,
    ended: Mutex<Receiver<()>>,
}

impl OutputRelay {
    pub(super) fn start(
        pipe: impl Read + Send + 'static,
        to: Destination,
    ) -> io::Result<OutputRelay> {
        let (sender, ended) = channel();
        let relay = OutputRelay { tail: Arc::default(), ended: ended.into() };
        let tail = Arc::clone(&relay.tail);
        thread::Builder::new().name("udf-output".into()).spawn(move || {
            let _ = relay_output(BufReader::with_capacity(KEPT, pipe), to, &tail);
            drop(sender);
        })?;
        Ok(relay)
    }

    /// Waits for the last of a dead worker's output, and returns the end of it.
    pub(super) fn finish(&self) -> String {
        let _ = lock(&self.ended).recv_timeout(DRAIN_TIME);
        let tail = lock(&self.tail);
        let tail = String::from_utf8_lossy(&tail);
        // A backtrace would push out the cause, which is printed before it.
        let lines: Vec<_> = tail.lines().filter(|line| !is_stack_frame(line)).collect();
        let text = lines.join("\n");
        let start =
            (text.len().saturating_sub(SHOWN)..).find(|start| text.is_char_boundary(*start));
        text[start.unwrap_or_default()..].trim().to_owned()
    }
}

fn is_stack_frame(line: &str) -> bool {
    let number = line.get(..4).filter(|_| line.get(4..6) == Some(": "));
    number.is_some_and(|number| number.starts_with(' ') && number.trim().parse::<u16>().is_ok())
        || line.starts_with("             at ")
}

/// Passes on whole lines, so that two workers' lines are not spliced.
fn relay_output(mut pipe: impl BufRead, to: Destination, tail: &Mutex<Vec<u8>>) -> io::Result<()> {
    if to == Destination::CapturedStdout {
        (&mut pipe).split(b'\n').map_while(Result::ok).find(|line| line == TEST_STARTED.as_bytes());
    }
    let mut unprinted = Vec::new();
    loop {
        let chunk = match pipe.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            chunk => chunk?,
        };
        let length = chunk.len();
        let line_end = chunk.iter().rposition(|byte| matches!(byte, b'\n' | b'\r'));
        unprinted.extend_from_slice(chunk);
        let mut tail = lock(tail);
        tail.extend_from_slice(chunk);
        let excess = tail.len().saturating_sub(KEPT);
        tail.drain(..excess);
        drop(tail);
        pipe.consume(length);

        let whole = match line_end {
            Some(position) => unprinted.len() - length + position + 1,
            None if length == 0 || unprinted.len() > LONGEST_LINE => unprinted.len(),
            None => 0,
        };
        if whole > 0 {
            print_whole(to, unprinted.drain(..whole).collect());
        }
        if length == 0 {
            return Ok(());
        }
    }
}

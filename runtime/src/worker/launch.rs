//! The command that starts this same program as a worker.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;
use std::{env, io, thread};

use crate::error::{Error, ErrorKind};
use crate::sys::{build_id, lock, pipes};

/// One entry for each way in which `init` was reached: from `main`, or from the test so named.
static ENTRY_POINTS: Mutex<Vec<Option<String>>> = Mutex::new(Vec::new());

/// Notes that a process started the way this one was will reach `init`.
pub(crate) fn note_entry_point() {
    let entry = test_name();
    let mut entry_points = lock(&ENTRY_POINTS);
    if !entry_points.contains(&entry) {
        entry_points.push(entry);
    }
}

/// The test that this thread runs. The standard harness names the thread after it, and cargo
/// ends the name of a test's executable with a hash.
pub(crate) fn test_name() -> Option<String> {
    let name = thread::current().name().filter(|name| *name != "main")?.to_owned();
    let program = PathBuf::from(env::args_os().next()?);
    let (_, hash) = program.file_stem()?.to_str()?.rsplit_once('-')?;
    (hash.len() == 16 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(name)
}

pub(crate) struct Launch {
    pub(crate) test: Option<String>,
    /// Where the driver was when the context was made, so that replacements start there too.
    folder: Option<PathBuf>,
}

impl Launch {
    pub(crate) fn new() -> Result<Launch, Error> {
        let own = test_name();
        let entry_points = lock(&ENTRY_POINTS);
        let entry = entry_points.iter().find(|entry| **entry == own).or(entry_points.first());
        let test = entry.cloned().ok_or_else(not_initialized)?;
        Ok(Launch { test, folder: env::current_dir().ok() })
    }

    /// What makes a test binary run only the test that reaches `init`. A program needs none.
    pub(crate) fn test_arguments(&self) -> Vec<String> {
        let only = |test| [test, "--exact", "--include-ignored", "--nocapture", "--quiet"];
        self.test.as_deref().into_iter().flat_map(only).map(str::to_owned).collect()
    }

    pub(crate) fn command(&self) -> io::Result<Command> {
        let running = build_id::running_executable()?;
        // Under its own path a worker has the program's name in `ps`, so that is preferred.
        let named = env::current_exe().ok().filter(|path| pipes::is_same_file(path, &running));
        let mut command = Command::new(named.unwrap_or(running));
        pipes::keep_program_name(&mut command);
        match &self.test {
            Some(_) => command.args(self.test_arguments()),
            None => command.args(env::args_os().skip(1)),
        };
        if let Some(folder) = self.folder.as_ref().filter(|folder| folder.is_dir()) {
            command.current_dir(folder);
        }
        Ok(command)
    }
}

fn not_initialized() -> Error {
    let message = "workers cannot be started, because this program has not called \
                   `udf_runtime::init()`, or is itself a worker";
    Error::new(ErrorKind::Usage, message)
        .with_help("call `udf_runtime::init()` first in `main`, or first in the test")
}

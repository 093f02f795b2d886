//! The command that starts this same program as a worker.

use std::ffi::OsString;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};
use std::{env, thread};

use crate::error::{Error, ErrorKind};
use crate::sys::{build_id, lock, pipes, threads};

/// A thread that has called `init`.
#[derive(Clone, PartialEq)]
enum Caller {
    Main,
    /// Has the thread's name. Rust's test harness names a test's thread after the test.
    Other(Option<String>),
}

static CALLERS: Mutex<Vec<Caller>> = Mutex::new(Vec::new());

/// Notes that a process started the way this one was will reach `init`.
pub(crate) fn note_entry_point() {
    let (caller, mut callers) = (Caller::current(), lock(&CALLERS));
    if !callers.contains(&caller) {
        callers.push(caller);
    }
}

impl Caller {
    fn current() -> Caller {
        let name = || thread::current().name().map(str::to_owned);
        if threads::is_main_thread() { Caller::Main } else { Caller::Other(name()) }
    }
}

/// How to start a worker. The folder and the environment are those that the driver had when the
/// context was made, so that a replacement is like the worker that it replaces.
pub(crate) struct Launch {
    /// In a test binary, the one test that a worker runs.
    pub(crate) test: Option<String>,
    folder: Option<PathBuf>,
    environment: Vec<(OsString, OsString)>,
}

impl Launch {
    pub(crate) fn new() -> Result<Launch, Error> {
        let (test, folder) = (test_to_run()?, env::current_dir().ok());
        Ok(Launch { test, folder, environment: env::vars_os().collect() })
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
        command.env_clear().envs(self.environment.iter().cloned());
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

/// The test through which a worker reaches `init`: this thread's, or else any that has called it.
fn test_to_run() -> Result<Option<String>, Error> {
    static TESTS: LazyLock<Option<String>> = LazyLock::new(list_tests);
    let callers = lock(&CALLERS).clone();
    if callers.is_empty() {
        return Err(not_initialized());
    }
    let Some(tests) = (!callers.contains(&Caller::Main)).then(|| TESTS.as_ref()).flatten() else {
        return Ok(None);
    };
    let own = Some(Caller::current()).filter(|own| callers.contains(own));
    let is_test = |name: &String| {
        tests.lines().any(|line| line.rsplit_once(": ").is_some_and(|it| it.0 == name))
    };
    let test = own.into_iter().chain(callers).find_map(|caller| match caller {
        Caller::Other(name) => name.filter(is_test),
        Caller::Main => None,
    });
    test.map(Some).ok_or_else(|| {
        let message = "workers cannot be started, because `udf_runtime::init()` was called on a \
                       thread that a test spawned, so they would not know which test to run";
        Error::new(ErrorKind::Usage, message).with_help("call it first in the test's own function")
    })
}

/// What the program prints for `--list`, if it is built with Rust's test harness.
///
/// The program's name does not tell, since it may have been copied, and any other program would
/// take `--list` as a call to run. So its file is searched for a line of the harness's help.
fn list_tests() -> Option<String> {
    // Without its first letter, so that this copy of the line is not found.
    let line = &black_box(b"?umber of threads used for running tests in parallel")[1..];
    let program = build_id::running_executable().ok()?;
    let mut pieces = BufReader::new(File::open(&program).ok()?).split(b'N').map_while(Result::ok);
    pieces.find(|piece| piece.starts_with(line))?;
    let listing =
        Command::new(program).args(["--list", "--format=terse"]).stdin(Stdio::null()).output();
    Some(
        listing
            .map(|listing| String::from_utf8_lossy(&listing.stdout).into_owned())
            .unwrap_or_default(),
    )
}

fn not_initialized() -> Error {
    let message = "workers cannot be started, because this program has not called \
                   `udf_runtime::init()`, or is itself a worker";
    Error::new(ErrorKind::Usage, message)
        .with_help("call `udf_runtime::init()` first in `main`, or first in the test")
}

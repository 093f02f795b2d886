//! Programs that call `init` in unusual places: an async runtime, a copied test binary, a thread.

use std::process::Command;
use std::{env, fs, thread};

use support::stdout_of;
use udf_runtime::{Context, ErrorKind, udf};

use crate::{local, refused, unused_path};

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

#[test]
#[udf]
fn a_udf_may_block_on_a_runtime_when_init_is_inside_one() {
    #[udf]
    let fetch = |x: u32| block_on(async { x + 1 });
    block_on(async { assert_eq!(local(1).map(&fetch, [1]).unwrap(), [2]) });
}

#[test]
#[udf]
fn a_worker_runs_only_its_own_test() {
    #[udf]
    let arguments = || env::args().skip(1).take(2).collect::<Vec<_>>();
    let arguments = local(1).map(&arguments, [()]).unwrap().remove(0);
    assert!(arguments[0].starts_with("hosts::a_worker_runs_only") && arguments[1] == "--exact");
}

#[test]
fn a_renamed_test_binary_is_still_known_for_one() {
    let copy = unused_path("renamed").with_extension(env::consts::EXE_EXTENSION);
    // A copy that this process wrote could still be open in a child that another test is starting.
    if cfg!(unix) {
        stdout_of(Command::new("cp").arg(env::current_exe().unwrap()).arg(&copy));
    } else {
        fs::copy(env::current_exe().unwrap(), &copy).unwrap();
    }
    assert!(stdout_of(Command::new(&copy).arg("only_its_own_test")).contains("1 passed"));
    fs::remove_file(copy).unwrap();
}

#[test]
fn init_on_a_thread_that_a_test_spawned_is_refused() {
    // Another test's call of `init` would serve, so this one runs again by itself.
    if env::var_os("IS_ALONE").is_none() {
        let mut alone = Command::new(env::current_exe().unwrap());
        return assert!(
            stdout_of(alone.arg("that_a_test_spawned").env("IS_ALONE", "1")).contains("1 passed")
        );
    }
    for thread in [
        thread::Builder::new(),
        thread::Builder::new().name("helper".into()),
        thread::Builder::new().name("main".into()),
    ] {
        let start = || {
            udf_runtime::init();
            Context::local(1)
        };
        refused(
            thread.spawn(start).unwrap().join().unwrap(),
            ErrorKind::Usage,
            &["a thread that a test spawned"],
        );
    }
}

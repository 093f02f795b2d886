#[path = "../../examples/soak/jobs.rs"]
pub mod soak;

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::process;

use udf_runtime::{ErrorKind, udf};

use crate::{local, on_both, refused, threaded, unused_path};

/// How each system says that a process exited with 0, was killed, or aborted.
const ENDINGS: [&str; 3] = if cfg!(windows) {
    ["exit code: 0", "exit code", "exit code: 0xc0000409"]
} else {
    ["exit status: 0", "SIGKILL", "SIGABRT"]
};

#[test]
#[udf]
fn a_batch_gets_four_attempts() {
    let ctx = local(2);
    let table = ctx.broadcast(10).unwrap();
    for deaths in [3, 4] {
        let tally = unused_path("attempts");
        #[udf]
        let frail = |x: u64| {
            if x == 50 {
                OpenOptions::new()
                    .create(true)
                    .append(true)
                    .open(&tally)
                    .unwrap()
                    .write_all(b".")
                    .unwrap();
                if fs::metadata(&tally).unwrap().len() <= deaths {
                    eprintln!("{}the last words", "noise\n".repeat(1000));
                    process::abort();
                }
            }
            x + table.value()
        };
        let job = ctx.job(&frail);
        let outcome = job.map(0..100);
        assert_eq!((fs::metadata(&tally).unwrap().len(), job.report().retries), (4, 3));
        if deaths == 3 {
            assert!(outcome.unwrap().into_iter().eq(10..110));
        } else {
            let text =
                refused(outcome, ErrorKind::Worker, &["4 times", ENDINGS[2], "the last words"]);
            assert!(text.len() < 3000);
        }
        assert_eq!(ctx.map(&frail, [1]).unwrap(), [11]);
    }
}

#[test]
#[udf]
fn the_error_says_how_the_worker_ended() {
    let ctx = local(1);
    #[udf]
    let end = |way: u8| match way {
        0 => process::exit(0),
        1 => drop(soak::kill(process::id())),
        _ => drop(std::hint::black_box(Vec::<u8>::with_capacity(1 << 60))),
    };
    for (way, words) in (0..).zip([ENDINGS[0], ENDINGS[1], "memory allocation of"]) {
        refused(ctx.map(&end, [way]), ErrorKind::Worker, &[words]);
    }
}

#[test]
#[udf]
fn a_worker_that_dies_while_idle_is_replaced() {
    let ctx = local(2);
    #[udf]
    let id = || (process::id(), ());
    let before = on_both(&ctx, &id);
    before.keys().for_each(|id| assert!(soak::kill(*id)));
    assert!(on_both(&ctx, &id).keys().all(|id| !before.contains_key(id)));
}

#[test]
#[cfg_attr(windows, ignore = "`taskkill` starts too slowly to catch a worker at work")]
fn a_short_soak_loses_and_changes_no_row() {
    for ctx in [local(2), threaded(2, 3)] {
        let report = soak::run(&ctx, 60, 1).unwrap();
        assert!(report.retries > 0, "{report}");
    }
}

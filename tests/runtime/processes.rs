//! A driver and its workers, seen from outside.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;
use std::{fs, thread};

use support::stdout_of;

const DRIVER: &str = env!("CARGO_BIN_EXE_test-driver");

fn run(scene: &str) -> (bool, String, String) {
    let Output { status, stdout, stderr } = Command::new(DRIVER).arg(scene).output().unwrap();
    (status.success(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

fn start(command: &mut Command) -> (Child, impl Iterator<Item = String> + use<>) {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    (child, lines)
}

#[test]
fn without_init_no_worker_starts() {
    let (succeeded, _, stderr) = run("no-init");
    assert!(
        !succeeded && stderr.contains("call `udf_runtime::init()` first in `main`"),
        "{stderr}"
    );
    assert_eq!(stderr.matches("Error:").count(), 1);
}

#[test]
fn a_worker_that_misses_init_starts_no_chain() {
    let (succeeded, _, stderr) = run("late-init");
    assert!(
        !succeeded && stderr.contains("a worker did not reach `udf_runtime::init()`"),
        "{stderr}"
    );
    assert_eq!(stderr.matches("did not reach").count(), 1);
}

#[test]
fn printing_and_reading_disturb_nothing_and_are_seen() {
    let (succeeded, stdout, stderr) = run("print");
    assert!(succeeded && stdout.ends_with("[0, 1, 2]\n"), "{stdout}{stderr}");
    for row in 0..3 {
        assert!(stdout.contains(&format!("<out {row}>")), "{stdout}");
    }
    // Standard error has no buffer, so two workers' pieces may interleave.
    assert_eq!(stderr.matches("<err ").count(), 3, "{stderr}");
}

#[test]
fn no_worker_outlives_a_killed_or_interrupted_driver() {
    // Ctrl-C signals the whole process group.
    let signals = [("KILL", ""), ("TERM", ""), ("INT", "-")];
    let cases = ["stuck", "stuck-threads"].map(|scene| signals.map(|signal| (scene, signal)));
    for (scene, (signal, group)) in cases.concat() {
        // A shell's background job, which this test may be, ignores Ctrl-C and hands that down.
        let mut command = Command::new("env");
        command.args(["--default-signal=INT", DRIVER, scene]).process_group(0);
        let (mut driver, lines) = start(&mut command);
        let workers: Vec<String> = lines.take(2).collect();
        let is_running = |id: &String| {
            fs::read_to_string(format!("/proc/{id}/status"))
                .is_ok_and(|status| !status.contains("(zombie)"))
        };
        assert!(workers.len() == 2 && workers.iter().all(is_running));
        stdout_of(
            Command::new("sh").args(["-c", &format!("kill -{signal} {group}{}", driver.id())]),
        );
        assert!(!driver.wait().unwrap().success());
        let ended = (0..3000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            !workers.iter().any(is_running)
        });
        assert!(ended, "{signal} left {workers:?}");
    }
}

#[test]
fn a_rebuild_does_not_bring_another_build_in() {
    let program = crate::unused_path("rebuilt");
    stdout_of(Command::new("cp").arg(DRIVER).arg(&program));
    let (mut driver, mut lines) = start(Command::new(&program).arg("replaced"));
    assert_eq!(lines.next().unwrap(), "ready");
    fs::remove_file(&program).unwrap();
    stdout_of(Command::new("cp").arg("/bin/false").arg(&program));
    driver.stdin.take().unwrap().write_all(b"\n").unwrap();
    assert_eq!(lines.next().unwrap(), "true");
    assert!(driver.wait().unwrap().success());
    fs::remove_file(program).unwrap();
}

#[test]
fn ten_thousand_rounds_leave_memory_and_files_flat() {
    let stdout = stdout_of(Command::new(DRIVER).arg("rounds"));
    let usage: Vec<[[usize; 2]; 2]> =
        stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for ([early_heap, early_files], [late_heap, late_files]) in usage[0].into_iter().zip(usage[1]) {
        assert!(
            late_heap < early_heap + 8192 && early_files > 0 && late_files == early_files,
            "{stdout}"
        );
    }
}

#[test]
fn progress_shows_on_a_terminal_only() {
    assert_eq!(run("slow"), (true, String::new(), String::new()));
    let mut script = Command::new("script");
    let screen =
        stdout_of(script.args(["--quiet", "--command", &format!("'{DRIVER}' slow"), "/dev/null"]));
    assert!(screen.contains("nap: ") && screen.contains(" of 8 rows ("), "{screen:?}");
    let mut lines = screen.rsplit('\r').filter(|line| !line.is_empty());
    assert_eq!(lines.next().unwrap(), " ".repeat(lines.next().unwrap().len()), "{screen:?}");
}

#[test]
fn lines_of_workers_and_the_driver_are_not_spliced() {
    let (succeeded, _, stderr) = run("lines");
    let workers = (0..20_000).map(|row| format!("<{row} of {}>", row + 1));
    let driver = (0..20_000).step_by(10).map(|row| format!("[{row} of {}]", row + 1));
    let (mut expected, mut lines): (Vec<_>, Vec<_>) =
        (workers.chain(driver).collect(), stderr.lines().collect());
    expected.sort_unstable();
    lines.sort_unstable();
    assert!(
        succeeded && lines == expected,
        "{:?}",
        lines.iter().zip(&expected).find(|(a, b)| a != b)
    );
}

#[test]
fn a_driver_that_holds_standard_error_is_not_hung_by_output_or_warnings() {
    let (succeeded, _, stderr) = run("locked");
    assert!(succeeded);
    assert_eq!([stderr.matches('<').count(), stderr.matches("warning: ").count()], [20_000, 4]);
}

#[test]
fn with_no_logger_warnings_reach_standard_error_from_driver_and_workers() {
    let (succeeded, _, stderr) = run("warnings");
    let warnings: Vec<_> = stderr.lines().filter(|line| line.starts_with("warning: ")).collect();
    assert!(succeeded && warnings.len() == 4, "{stderr}");
    for part in ["`on_driver`", "`on_worker`", "runs again", "did not end cleanly"] {
        assert!(warnings.iter().any(|warning| warning.contains(part)), "{part}: {stderr}");
    }
}

#[test]
fn a_replacement_has_the_environment_that_the_context_started_with() {
    let stdout = stdout_of(Command::new(DRIVER).arg("environment").env("OLD", "old"));
    assert_eq!(stdout, "[Some(\"old\"), None]\n".repeat(2));
}

#[test]
fn a_program_that_a_udf_starts_is_no_worker() {
    assert!(stdout_of(Command::new(DRIVER).arg("nested")).ends_with("[0, 1, 2]\n"));
}

#[test]
fn a_program_may_call_init_on_a_thread_of_its_own() {
    assert!(stdout_of(Command::new(DRIVER).arg("thread")).ends_with("[0, 1, 2]\n"));
}

#[test]
fn a_panic_on_a_thread_of_the_driver_fails_the_job_and_no_other() {
    assert!(stdout_of(Command::new(DRIVER).arg("logger")).contains("the log is full"));
}

#[test]
fn a_large_broadcast_is_in_each_heap_once() {
    for scene in ["peak", "peak-checked"] {
        let stdout = stdout_of(Command::new(DRIVER).arg(scene));
        let peaks: [usize; 2] = serde_json::from_str(&stdout).unwrap();
        // The value has 40 MB, and the encoder's buffer may reach 16 MiB.
        assert!(peaks.iter().all(|peak| (40_000_000..60_000_000).contains(peak)), "{peaks:?}");
    }
}

/// An empty folder for the driver's temporary files.
fn empty_folder(name: &str) -> PathBuf {
    let folder = crate::unused_path(name);
    fs::create_dir(&folder).unwrap();
    folder.canonicalize().unwrap()
}

#[test]
fn a_full_disk_is_an_error_and_the_context_stays_usable() {
    let folder = empty_folder("full-disk");
    // Past this size a write fails, as it does on a full disk.
    let script = "trap '' XFSZ; ulimit -f 20000; exec \"$0\" full-disk";
    for (folder, cause) in [(&folder, "File too large"), (&folder.join("none"), "No such file")] {
        let stdout =
            stdout_of(Command::new("sh").args(["-c", script, DRIVER]).env("TMPDIR", folder));
        for part in ["Storage: ", folder.to_str().unwrap(), cause, "large.rs", "set `TMPDIR`"] {
            assert!(stdout.contains(part), "{part}: {stdout}");
        }
    }
    // This fails unless the folder is empty.
    fs::remove_dir(folder).unwrap();
}

#[test]
fn the_file_of_a_broadcast_goes_with_destroy_and_with_a_killed_driver() {
    let folder = empty_folder("killed");
    let (mut driver, lines) = start(Command::new(DRIVER).arg("hold").env("TMPDIR", &folder));
    for (id, (expected, answer)) in lines.zip([(1, "\n"), (0, "\n"), (1, "")]).take(3) {
        let open = fs::read_dir(format!("/proc/{id}/fd")).unwrap();
        let open = open.flat_map(|entry| fs::read_link(entry?.path()));
        assert_eq!(open.filter(|file| file.starts_with(&folder)).count(), expected);
        driver.stdin.as_mut().unwrap().write_all(answer.as_bytes()).unwrap();
    }
    driver.kill().unwrap();
    assert_eq!(driver.wait().unwrap().code(), None);
    // This fails unless the folder is empty.
    fs::remove_dir(folder).unwrap();
}

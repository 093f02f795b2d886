//! `cargo udf check` beside parsing alone, and its growth at ten times the size.
//!
//!     cargo bench --bench lint

#[expect(dead_code, reason = "the runtime's benchmarks use the rest")]
#[path = "../runtime/measure.rs"]
mod measure;
mod workloads;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use measure::{compare, verdict};
use support::{Package, cargo, root, stdout_of};
use workloads::Workload;

fn main() {
    let check = build(cargo().args(["build", "--package", "capture-analyzer"]).current_dir(root()));
    let parse = build(&mut parser().cargo("build"));
    let lint = |workload: &Workload| {
        let mut command = Command::new(&check);
        command.args(["check", "--format", "short"]).arg(&workload.folder);
        command
    };
    let run = |workload: &Workload| {
        let output = stdout_of(&mut lint(workload));
        assert_eq!(output.lines().count(), workload.findings + 1, "{output}");
    };

    let [small, large] = [100_000, 1_000_000].map(workloads::lines);
    let only_parse = || stdout_of(Command::new(&parse).arg(&small.folder));
    compare(&small.title, || run(&small), "only syn", only_parse, Some(2.0));

    let in_one_function = [2_000, 20_000].map(workloads::one_function);
    for [small, large] in [[small, large], in_one_function] {
        // One short run could fit into a quiet moment of the machine, which the long one cannot.
        let ten_small = || (0..10).for_each(|_| run(&small));
        compare(&large.title, || run(&large), "a tenth, ten times", ten_small, Some(1.2));
        if let [Some(small), Some(large)] = [small, large].map(|it| peak_megabytes(lint(&it))) {
            let growth = verdict(large / small, Some(12.0));
            println!("  peak memory: {large:.0} MB, and {small:.0} MB for a tenth: {growth}");
        }
    }
}

/// The baseline is a package of its own, so that our features of syn do not slow it down.
fn parser() -> Package {
    let package = Package::new("only-parse");
    let manifest = "[package]\nname = \"only-parse\"\nedition = \"2024\"\n[workspace]\n\
                    [dependencies]\nsyn = { version = \"3\", features = [\"full\"] }";
    package.write("Cargo.toml", manifest);
    package.write("src/main.rs", include_str!("only_parse.rs"));
    package
}

/// Runs a `cargo build` in release, and returns the program that it made.
fn build(command: &mut Command) -> PathBuf {
    let messages = stdout_of(command.args(["--release", "--message-format=json"]));
    let mut messages = messages.lines().filter_map(|line| serde_json::from_str(line).ok());
    let program = |it: serde_json::Value| Some(Path::new(it["executable"].as_str()?).to_owned());
    messages.find_map(program).expect("cargo builds a program")
}

/// The last high-water mark that `/proc` shows, so `None` except on Linux.
fn peak_megabytes(mut command: Command) -> Option<f64> {
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    let mut peak = None;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak = line.map(|kibibytes| kibibytes.trim().parse::<f64>().unwrap() * 1024e-6).or(peak);
        thread::sleep(Duration::from_micros(200));
    }
    peak
}

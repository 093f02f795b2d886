//! The examples run, and the project passes its own lint.

use std::fs;
use std::path::Path;
use std::process::Command;

use support::{cargo, cargo_udf, root, stdout_of};

#[test]
fn keywords_ranks_the_words_that_are_neither_short_nor_stop_words() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("keywords");
    fs::create_dir_all(folder.join("inner")).unwrap();
    fs::write(folder.join("a.txt"), "The Spark and the ox. Spark, Rust!").unwrap();
    fs::write(folder.join("inner/b.txt"), "spark rust worker").unwrap();
    fs::write(folder.join("image.bin"), b"spark \xff").unwrap();

    let printed = stdout_of(example("keywords").arg(folder));
    let ranking = printed.split("\n\n").nth(1).unwrap().lines().map(str::trim);
    assert!(ranking.eq(["3 spark", "2 rust", "1 worker"]), "{printed}");
}

#[test]
fn why_broadcast_sends_a_capture_for_each_job_and_a_broadcast_once() {
    let printed = stdout_of(example("why_broadcast").arg("3"));
    let tables_sent = |label: &str| {
        let line = printed.lines().find_map(|line| line.strip_prefix(label)).unwrap();
        line.split_whitespace().next().unwrap().parse::<u64>().unwrap() / 10_000_000
    };
    // One of the two workers may finish a job before the other gets a batch.
    assert!((3..=6).contains(&tables_sent("captured:")), "{printed}");
    assert!((1..=2).contains(&tables_sent("broadcast:")), "{printed}");
}

#[test]
fn enrich_gives_the_same_answers_when_a_worker_dies() {
    // Each customer places 100 orders, and the countries take turns among the first 900.
    let [br, de, jp] =
        [0, 1, 2].map(|first| (first..900).step_by(3).map(|id| 100 * (100 + id)).sum::<u64>());
    let answers = format!(
        "cents by country: {{\"BR\": {br}, \"DE\": {de}, \"JP\": {jp}}}\n\
         orders from unknown customers: 10000\n\
         batches that ran again: "
    );
    let printed = stdout_of(&mut example("enrich"));
    let runs = printed.trim_end().split("\n\n");
    let retries: Vec<_> = runs.map(|run| run.strip_prefix(&answers)?.parse::<u32>().ok()).collect();
    assert!(matches!(retries[..], [Some(0), Some(1..)]), "{printed}");
}

#[test]
fn a_bare_check_at_the_root_finds_nothing() {
    let printed = stdout_of(cargo_udf().arg("check").current_dir(root()));
    let files = printed.strip_prefix("checked ");
    let files = files.and_then(|rest| rest.strip_suffix(" files: no findings\n"));
    assert!(files.is_some_and(|count| count.parse::<u32>().unwrap() > 200), "{printed}");
}

fn example(name: &str) -> Command {
    let mut command = cargo();
    command.args(["run", "--quiet", "--example", name, "--"]).current_dir(root());
    command
}

//! Follows docs/tutorial.md from top to bottom, and compares each output with the page's.
//!
//! A `rust` block replaces src/main.rs, a `diff` block edits it, and a `console` block runs its
//! commands. `UDF_BLESS=1` writes the real outputs into the page.

use std::io::{self, Read};
use std::{env, fs};

use support::{Package, cargo_udf, root, stdout_of};

#[test]
fn the_tutorial_shows_what_its_steps_print() {
    let path = root().join("docs/tutorial.md");
    let page = fs::read_to_string(&path).unwrap().replace("\r\n", "\n");
    let package = Package::new("tutorial");
    // As `cargo new` does.
    stdout_of(std::process::Command::new("git").args(["init", "--quiet"]).arg(&package.folder));
    let mut parts: Vec<String> = page.split("```").map(str::to_owned).collect();
    let mut sessions = 0;
    for block in parts.iter_mut().skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("rust", program) => package.write("src/main.rs", program),
            ("diff", diff) => apply(&package, diff),
            ("console", shown) => {
                let printed = run_session(&package, shown);
                assert!(
                    printed == shown || env::var_os("UDF_BLESS").is_some(),
                    "the page shows\n{shown}\nbut the commands print\n{printed}\n\
                     If that is right, run `UDF_BLESS=1 cargo test --test tutorial`."
                );
                *block = format!("console\n{printed}");
                sessions += 1;
            }
            ("yaml", job) => {
                let step = job.lines().last().unwrap().split_once("run: ").unwrap().1;
                assert!(page.contains(&format!("$ {step}\n")), "the page never runs `{step}`");
            }
            // The installation, which .ci/install tests.
            ("sh", _) => {}
            (language, _) => panic!("nothing checks a block of `{language}`"),
        }
    }
    assert!(sessions >= 6);
    if parts.join("```") != page {
        fs::write(path, parts.join("```")).unwrap();
    }
}

fn apply(package: &Package, diff: &str) {
    let without = |sign: char| -> String {
        let lines = diff.lines().filter(|line| !line.starts_with(sign));
        lines.map(|line| format!("{}\n", line.get(1..).unwrap_or_default())).collect()
    };
    let program = fs::read_to_string(package.folder.join("src/main.rs")).unwrap();
    assert_eq!(program.matches(&without('+')).count(), 1, "this does not apply:\n{diff}");
    package.write("src/main.rs", program.replace(&without('+'), &without('-')));
}

/// Runs each line that starts with `$`, and returns what a terminal would then show.
fn run_session(package: &Package, session: &str) -> String {
    let mut transcript = String::new();
    let mut status = 0;
    for line in session.lines().filter(|line| line.starts_with("$ ")) {
        transcript += &format!("{line}\n");
        let mut command = match line.split(' ').collect::<Vec<_>>()[1..] {
            ["cargo", "run", "--quiet"] => package.cargo("run"),
            ["cargo", "udf", ref arguments @ ..] => {
                let mut command = cargo_udf();
                command.args(arguments).env("CARGO_TERM_COLOR", "never");
                command
            }
            ["echo", "$?"] => {
                transcript += &format!("{status}\n");
                continue;
            }
            _ => panic!("this test cannot run `{line}`"),
        };
        // One pipe for both streams keeps their lines in order.
        let (mut reader, writer) = io::pipe().unwrap();
        command.current_dir(&package.folder).stdout(writer.try_clone().unwrap()).stderr(writer);
        let mut child = command.spawn().unwrap();
        drop(command);
        let mut printed = String::new();
        reader.read_to_string(&mut printed).unwrap();
        status = child.wait().unwrap().code().unwrap();
        transcript.extend(printed.lines().map(|line| line.trim_end().replace('\\', "/") + "\n"));
    }
    transcript
}

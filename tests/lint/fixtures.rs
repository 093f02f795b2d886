//! Every rule runs on every file in `fixtures`, and the runtime judges the result.
//!
//! A line that has a finding ends in `//~ RULE`. After that, `fixed` says that `--fix` fixes it,
//! and `handled` that the case expects the failure. No other line may have a finding.
//!
//! | Folder | Holds |
//! |---|---|
//! | `cases` | Modules. Each `pub fn NAME(ctx: &Context)` in them is run. |
//! | `refused` | The same, with faults that rustc refuses too. |
//! | `programs` | Programs, which are run on worker processes. |

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;

use serde_json::Value;
use support::{Package, root, stdout_of};

use crate::{OUTCOME, check};

/// The text of each file, by its path in the package.
type Files = BTreeMap<String, String>;

/// What each case gave, by its path.
type Outcomes = BTreeMap<String, Result<String, String>>;

#[test]
fn every_rule_finds_its_faults_and_nothing_else() {
    let files = fixtures();
    let findings = check(&package("lint-found", &files, &[]).folder, &[]);
    let found = findings
        .iter()
        .map(|it| format!("{}:{} {} fixed: {}", it.file, it.line, it.rule, !it.edits.is_empty()));
    let expected = files.iter().flat_map(|(path, text)| {
        marks(text).map(move |(line, words)| {
            format!("{path}:{line} {} fixed: {}", words[0], words.contains(&"fixed"))
        })
    });
    let (found, expected): (Vec<_>, Vec<_>) = (found.collect(), expected.collect());
    let missed: Vec<_> = expected.iter().filter(|it| !found.contains(it)).collect();
    let unwanted: Vec<_> = found.iter().filter(|it| !expected.contains(it)).collect();
    assert!(found == expected, "missed: {missed:#?}\nunwanted: {unwanted:#?}");

    for route in [
        "the UDF `add` reads the broadcast `table`, through `buffer`, then `offset`, after it",
        "the UDF `divide` of the aggregate `half` reads the broadcast `table`, through `divisor`,",
        "through `squares`, the destroyed broadcast `settings.table`, which the builder of `squares`",
    ] {
        assert!(findings.iter().any(|finding| finding.message.contains(route)), "{route}");
    }
    for rule in crate::explanations::rules() {
        assert!(findings.iter().any(|finding| finding.rule == rule), "{rule} has no fixture");
    }
}

#[test]
fn the_runtime_agrees_with_the_findings_before_and_after_the_fixes() {
    let files = fixtures();
    let modules: Vec<&str> = paths_in(&files, "src/cases/").collect();
    let package = package("lint-cases", &files, &modules);
    let before = run(&package, &files, &modules, false);
    let old_warnings = warnings(&package);
    assert!(before.len() > 100 && before.values().filter(|it| it.is_err()).count() > 30);
    for path in paths_in(&files, "src/bin/") {
        let output = package.cargo("run").args(["--bin", stem(path)]).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        let lacks_init = files[path].contains("//~ missing-init");
        assert_eq!(output.status.success(), !lacks_init, "{path}: {stderr}");
        assert!(!lacks_init || stderr.contains("init()"), "{path}: {stderr}");
    }

    let left = check(&package.folder, &["--fix", "--allow-no-vcs"]);
    let unfixed = files.values().flat_map(|text| marks(text)).filter(|it| !it.1.contains(&"fixed"));
    assert_eq!(left.len(), unfixed.count(), "{left:#?}");
    let read = || -> Files {
        let text = |path| fs::read_to_string(package.folder.join(path)).unwrap();
        files.keys().map(|path| (path.clone(), text(path))).collect()
    };
    let fixed = read();
    check(&package.folder, &["--fix", "--allow-no-vcs"]);
    assert!(read() == fixed, "a second pass changes nothing");

    let changed = files.keys().map(String::as_str).filter(|path| files[*path] != fixed[*path]);
    let (programs, modules): (Vec<_>, Vec<_>) = changed.partition(|it| it.starts_with("src/bin/"));
    for path in programs.iter().chain(&modules) {
        let mut comments = files[*path].lines().filter_map(|line| Some(&line[line.find("//")?..]));
        assert!(comments.all(|comment| fixed[*path].contains(comment)), "{}", fixed[*path]);
    }
    package.write("src/main.rs", main(&files, &modules));
    for (case, after) in run(&package, &files, &modules, true) {
        if let Some(before @ Ok(_)) = before.get(&case) {
            assert_eq!(&after, before, "{case}");
        }
    }
    let mut new_warnings = warnings(&package);
    // These did not compile before, so there is nothing to compare them with.
    new_warnings.retain(|warning| !warning.contains("refused"));
    for old in &old_warnings {
        new_warnings.iter().position(|new| new == old).map(|at| new_warnings.remove(at));
    }
    assert!(new_warnings.is_empty(), "the fixes cause warnings: {new_warnings:#?}");
    for path in programs {
        stdout_of(package.cargo("run").args(["--bin", stem(path)]));
    }
}

#[test]
fn rustc_refuses_each_line_that_cannot_be_serialized() {
    let files = fixtures();
    let paths = ["src/refused/unserializable_capture.rs", "src/refused/borrowed_field.rs"];
    let package = package("lint-refused", &files, &paths);
    let mut build = package.cargo("build");
    let output = build.args(["--bin", "lint-refused", "--message-format=short"]).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    for path in paths {
        for (line, _) in marks(&files[path]) {
            assert!(errors.contains(&format!("{path}:{line}:")), "{path}:{line}: {errors}");
        }
    }
}

/// Also the seeds of the fuzzer.
pub fn fixtures() -> Files {
    let mut files = Files::new();
    for (from, to) in [("cases", "cases"), ("refused", "refused"), ("programs", "bin")] {
        for entry in fs::read_dir(root().join("tests/lint/fixtures").join(from)).unwrap() {
            let entry = entry.unwrap();
            let path = format!("src/{to}/{}", entry.file_name().display());
            files.insert(path, fs::read_to_string(entry.path()).unwrap());
        }
    }
    files
}

/// A package with all of `files`, whose `main` runs the cases of `modules`.
fn package(name: &str, files: &Files, modules: &[&str]) -> Package {
    let package = Package::new(name);
    let manifest = fs::read_to_string(package.folder.join("Cargo.toml")).unwrap();
    let (own, _) = manifest.split_once("[profile").unwrap();
    package.write("helpers/Cargo.toml", own.replace(name, "helpers"));
    package.write("helpers/src/lib.rs", include_str!("fixtures/helpers.rs"));
    let dependencies = "[dependencies]\nhelpers = { path = \"helpers\" }\n";
    package.write("Cargo.toml", manifest.replace("[dependencies]\n", dependencies));
    files.iter().for_each(|(path, text)| package.write(path, text));
    package.write("src/main.rs", main(files, modules));
    package
}

fn main(files: &Files, modules: &[&str]) -> String {
    let mut text = OUTCOME.to_owned();
    let mut calls = String::new();
    for path in modules {
        writeln!(text, "#[path = {:?}] mod {};", &path["src/".len()..], stem(path)).unwrap();
        for (case, _) in cases(path, &files[*path]) {
            writeln!(calls, "outcomes.insert({case:?}, outcome({case}));").unwrap();
        }
    }
    text + "fn main() {\nlet mut outcomes = std::collections::BTreeMap::<&str, _>::new();\n"
        + &calls
        + "println!(\"{}\", serde_json::to_string::<_>(&outcomes).unwrap());\n}\n"
}

/// Runs the cases. Just those that still have a finding of a destroy rule must fail.
fn run(package: &Package, files: &Files, modules: &[&str], is_fixed: bool) -> Outcomes {
    let printed = stdout_of(package.cargo("run").args(["--bin", "lint-cases"]));
    let outcomes: Outcomes = serde_json::from_str(&printed).unwrap();
    for (case, body) in modules.iter().flat_map(|path| cases(path, &files[*path])) {
        let must_fail = marks(body).any(|(_, words)| {
            let is_gone = words.contains(&"handled") || (is_fixed && words.contains(&"fixed"));
            words[0].contains("destroy") && !is_gone
        });
        match &outcomes[&case] {
            Ok(value) => assert!(!must_fail, "{case} gave {value}"),
            Err(error) => assert!(must_fail && error.contains("was destroyed"), "{case}: {error}"),
        }
    }
    outcomes
}

/// What rustc warns about in the cases, without the positions, which fixes move.
fn warnings(package: &Package) -> Vec<String> {
    let mut build = package.cargo("build");
    let printed = stdout_of(build.args(["--bin", "lint-cases", "--message-format=json"]));
    let lines = printed.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let warning = |line: Value| {
        let message = line.get("message")?;
        Some(format!("{}: {}", message["spans"].get(0)?["file_name"], message["message"]))
    };
    lines.filter_map(warning).collect()
}

/// The path and the text of each case in a module.
fn cases<'a>(path: &'a str, text: &'a str) -> impl Iterator<Item = (String, &'a str)> {
    text.split("\npub fn ").skip(1).map(move |rest| {
        let (name, body) = rest.split_once("(ctx: &Context)").unwrap();
        (format!("{}::{name}", stem(path)), body.split("\n}\n").next().unwrap())
    })
}

fn marks(text: &str) -> impl Iterator<Item = (usize, Vec<&str>)> {
    let words = |(number, line)| Some((number, str::split_once(line, "//~ ")?.1.split(", ")));
    (1..).zip(text.lines()).filter_map(words).map(|(number, words)| (number, words.collect()))
}

fn paths_in<'a>(files: &'a Files, folder: &'a str) -> impl Iterator<Item = &'a str> {
    files.keys().map(String::as_str).filter(move |path| path.starts_with(folder))
}

fn stem(path: &str) -> &str {
    path.rsplit('/').next().unwrap().trim_end_matches(".rs")
}

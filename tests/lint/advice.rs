//! The code that a help shows is right: a program that takes it over compiles, and works.

use support::{Package, stdout_of};

use crate::check;

const BEFORE: &str = include_str!("fixtures/advice/before.rs");
const AFTER: &str = include_str!("fixtures/advice/after.rs");

#[test]
fn a_program_that_follows_each_help_gives_the_results_that_its_author_expected() {
    let package = Package::new("lint-advice");
    package.write("src/main.rs", BEFORE);
    let findings = check(&package.folder, &[]);
    assert_eq!(findings.len(), BEFORE.matches("    #[udf]\n").count(), "{findings:#?}");
    let lines = |code: &str| code.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    for finding in findings {
        let (_, example) = finding.help.split_once(":\n").expect(&finding.message);
        for part in example.split("\n\n") {
            assert!(lines(AFTER).contains(&lines(part)), "after.rs lacks:\n{part}");
        }
    }

    package.write("src/main.rs", AFTER);
    let left = check(&package.folder, &[]);
    assert!(left.is_empty(), "{left:#?}");
    stdout_of(package.cargo("run").current_dir(&package.folder));
}

#[test]
fn no_code_is_shown_that_would_change_what_the_udf_does() {
    // The statements before the UDF, its body, and what the help must not show.
    let cases = [
        ("let ids = Arc::new(AtomicU32::new(0));", "x + ids.fetch_add(1, Relaxed)", ".add("),
        (
            "let all = Arc::new(Mutex::new(HashSet::new()));",
            "all.lock().unwrap().insert(x)",
            ".add(",
        ),
        (
            "let all = Arc::new(Mutex::new(VecDeque::new()));",
            "all.lock().unwrap().push_back(x)",
            ".add(",
        ),
        (
            "let all = Arc::new(Mutex::new(vec![])); all.lock().unwrap().push(1);",
            "all.lock().unwrap().pop()",
            "let all",
        ),
        (
            "let log = File::options().write(true).truncate(true).open(\"a\")?;",
            "log.sync_all().is_ok()",
            "truncate",
        ),
        ("let log = new_log()?;", "log.sync_all().is_ok()", "new_log"),
        ("let db = rusqlite::Connection::open_in_memory()?;", "db.is_busy()", "open_in_memory"),
        (
            "let port = std::net::UdpSocket::bind(\"127.0.0.1:1\")?;",
            "port.send(&[]).is_ok()",
            "bind",
        ),
    ];
    let mut program =
        "use std::{collections::*, fs::File, sync::{*, atomic::*}}; use udf_runtime::*;
        fn new_log() -> std::io::Result<File> { File::create(\"log\") }\n"
            .to_owned();
    for (number, (before, body, _)) in cases.iter().enumerate() {
        program += &format!(
            "#[udf] fn f{number}(ctx: &Context) -> Result<Rows, Error> {{ {before} \
             #[udf] let f = |x: u32| {body}; ctx.map(&f, 0..9) }}\n"
        );
    }
    let package = Package::new("lint-no-advice");
    package.write("src/lib.rs", program);
    let findings = check(&package.folder, &[]);
    assert_eq!(findings.len(), cases.len(), "{findings:#?}");
    for (finding, (.., unwanted)) in findings.iter().zip(cases) {
        assert!(!finding.help.contains(unwanted), "{}", finding.help);
    }
}

#[test]
fn a_udf_in_a_query_is_not_told_to_use_an_accumulator() {
    let runs = [
        "ctx.register(\"f\", &add.nondeterministic())",
        "ctx.column(&add.clone(), columns)",
        "ctx.register_aggregate(\"f\", &Aggregate::new(0, &add, &plus()))",
        "ctx.aggregate(&Aggregate::new(0, &add, &plus()), 0..9)",
    ];
    let function = |(number, run)| {
        format!(
            "#[udf] fn f{number}(ctx: &Context) {{ let rows = Arc::new(AtomicU32::new(0)); \
             #[udf] let add = |a: u32, b: u32| {{ rows.fetch_add(1, Relaxed); a + b }}; {run}; rows; }}\n"
        )
    };
    let functions: String = runs.iter().enumerate().map(function).collect();
    let package = Package::new("lint-query-advice");
    package.write(
        "src/lib.rs",
        format!("use std::sync::{{*, atomic::*}}; use udf_runtime::*;{functions}"),
    );
    let findings = check(&package.folder, &[]);
    let advised = findings.iter().map(|it| it.help.contains("let rows = ctx.accumulator("));
    assert_eq!(Vec::from_iter(advised), [false, false, false, true]);
    assert!(findings[0].help.contains("return the value as a column"), "{}", findings[0].help);
}

use cargo_metadata::Message;
use serde_json::{Value, json};
use serde_sarif::sarif::{ResultLevel, Sarif};

use crate::{BINARY, DENIED, FIXED, Project, Run, WARNED, manifest};

const MESSAGE: &str =
    "the UDF `double` carries the destroyed broadcast `table`, which it never reads";

fn project() -> Project {
    Project::new(&[("a.rs", DENIED), ("b.rs", WARNED)])
}

#[test]
fn human_labels_the_life_of_the_broadcast_and_shows_the_block() {
    let text = project().run("check a.rs").stdout;
    let parts = [
        "destroyed-capture",
        MESSAGE,
        "a.rs:12:5",
        "made here",
        "captures it here",
        "destroyed here",
    ];
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
    assert!(text.contains("{\n            let table = ctx.broadcast(1)?;"), "{text}");
    assert!(text.ends_with("\nchecked 1 file: 1 error, 0 warnings; `--fix` fixes 1\n"), "{text}");
}

#[test]
fn colour_follows_the_flag_and_then_cargos_variable() {
    let project = project();
    for (variable, flag, expected) in [
        ("auto", "", false),
        ("auto", "always", true),
        ("always", "", true),
        ("always", "never", false),
    ] {
        let mut command = project.command(BINARY);
        command.args(["check", "."]).env("CARGO_TERM_COLOR", variable);
        command.args((!flag.is_empty()).then(|| format!("--color={flag}")));
        assert_eq!(Run::of(&mut command).stdout.contains('\x1b'), expected, "{variable}, {flag}");
    }
}

#[test]
fn short_is_a_line_a_finding_and_then_the_summary() {
    let expected = format!(
        "a.rs:12:5: error[destroyed-capture]: {MESSAGE}\n\
         b.rs:5:31: warning[large-capture]: the UDF `look_up` captures `table`, which is at least 1.9 MiB\n\
         checked 2 files: 1 error, 1 warning; `--fix` fixes 1\n"
    );
    assert_eq!(project().run("check . --format short").stdout, expected);
}

#[test]
fn json_has_its_keys_and_leaves_the_summary_to_standard_error() {
    let run = project().check("a.rs");
    let [finding] = &run.objects()[..] else { panic!("{run:?}") };
    let promised = json!({
        "rule": "destroyed-capture", "level": "deny", "message": MESSAGE,
        "file": "a.rs", "line": 12, "column": 5, "end_line": 12, "end_column": 27,
    });
    promised.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&finding[key], value));
    let lines: Vec<&Value> =
        finding["labels"].as_array().unwrap().iter().map(|it| &it["line"]).collect();
    assert_eq!(lines, [5, 9, 7, 11]);
    assert!(FIXED.contains(finding["edits"][0]["text"].as_str().unwrap()));
    assert!(run.stderr.starts_with("checked 1 file"));
}

#[test]
fn github_is_one_command_a_finding() {
    let text = project().run("check . --format github").stdout;
    let [error, warning] = text.lines().collect::<Vec<_>>()[..] else { panic!("{text}") };
    let head = "::error file=a.rs,line=12,col=5,endColumn=27,title=destroyed-capture::";
    assert!(error.starts_with(&format!("{head}{MESSAGE}%0Ahelp: ")), "{error}");
    assert!(warning.starts_with("::warning file=b.rs,line=5,col=31,"), "{warning}");
}

#[test]
fn sarif_fits_the_model_that_is_generated_from_its_schema() {
    let project = project();
    project.write("bad.rs", "fn");
    let text = project.run("check . --format sarif").fails(&["bad.rs"]).stdout;
    let log: Sarif = serde_json::from_str(&text).unwrap();
    // A key that the schema does not have would be lost on the way back.
    assert_eq!(serde_json::to_value(&log).unwrap(), serde_json::from_str::<Value>(&text).unwrap());
    assert_eq!(log.version, "2.1.0");

    let run = &log.runs[0];
    assert!(!run.invocations.as_ref().unwrap()[0].execution_successful);
    let (results, rules) = (run.results.as_ref().unwrap(), run.tool.driver.rules.as_ref().unwrap());
    assert!(log.schema.as_ref().unwrap().ends_with("sarif-2.1.0.json"));
    // GitHub takes at most 1,024 characters.
    let mut lengths = rules.iter().map(|rule| rule.full_description.as_ref().unwrap().text.len());
    assert!(lengths.all(|length| (40..=1024).contains(&length)));
    let summary = results.iter().map(|result| {
        let place = result.locations.as_ref().unwrap()[0].physical_location.as_ref().unwrap();
        let rule = &rules[result.rule_index.unwrap() as usize].id;
        assert_eq!(result.rule_id.as_ref(), Some(rule));
        (&**rule, result.level.unwrap(), place.region.as_ref().unwrap().start_line.unwrap())
    });
    let expected =
        [("destroyed-capture", ResultLevel::Error, 12), ("large-capture", ResultLevel::Warning, 5)];
    assert_eq!(summary.collect::<Vec<_>>(), expected);
}

#[test]
fn github_and_sarif_name_files_from_the_root_of_the_repository() {
    let project = Project::new(&[(".git/HEAD", ""), ("rust/jobs/a.rs", DENIED)]);
    let print = |format| {
        let mut command = project.command(BINARY);
        command.args(["check", ".", "--format", format]).current_dir(project.path("rust"));
        Run::of(&mut command).stdout
    };
    assert!(print("github").starts_with("::error file=rust/jobs/a.rs,"));
    assert!(print("sarif").contains(r#""uri":"rust/jobs/a.rs""#));
    assert!(print("json").contains(r#""file":"jobs/a.rs""#));
}

#[test]
fn message_format_prints_what_cargos_readers_expect() {
    let files = [("Cargo.toml", &*manifest("a", "")), ("src/lib.rs", DENIED), ("x/b.rs", WARNED)];
    let project = Project::new(&files);
    let print = |flags| project.run(&format!("check {flags}")).stdout;
    assert_eq!(print("--message-format short"), print("--format short"));
    assert!(print("--message-format json-diagnostic-rendered-ansi").contains("\\u001b["));
    let text = print("--message-format json");
    let messages: Vec<_> = Message::parse_stream(text.as_bytes()).map(Result::unwrap).collect();
    let [Message::CompilerMessage(first), Message::CompilerMessage(_), Message::BuildFinished(end)] =
        &messages[..]
    else {
        panic!("{messages:?}")
    };
    assert_eq!((&*first.target.name, &*first.message.message, end.success), ("a", MESSAGE, false));
}

#[test]
fn rustc_has_a_primary_span_and_a_suggestion_that_applies_by_bytes() {
    let project = Project::new(&[("a.rs", &format!("\u{feff}// é\n{DENIED}"))]);
    let diagnostic = &project.run("check . --format rustc").objects()[0];
    assert_eq!(
        (&diagnostic["level"], &diagnostic["code"]["code"]),
        (&json!("error"), &json!("destroyed-capture"))
    );
    let bytes =
        |span: &Value| ["byte_start", "byte_end"].map(|key| span[key].as_u64().unwrap() as usize);
    let mut text = project.read("a.rs");
    let [start, end] = bytes(&diagnostic["spans"][0]);
    assert_eq!(
        (&text[start..end], &diagnostic["spans"][0]["is_primary"]),
        ("ctx.map(&double, 0..3)", &json!(true))
    );

    let suggestion = &diagnostic["children"][0]["spans"][0];
    let [start, end] = bytes(suggestion);
    text.replace_range(start..end, suggestion["suggested_replacement"].as_str().unwrap());
    assert_eq!(text, format!("\u{feff}// é\n{FIXED}"));
}

#[cfg(unix)]
#[test]
fn text_from_the_source_cannot_command_a_terminal_or_a_workflow() {
    let name = "a,b:%\n::warning::\x1b[2J.rs";
    let source = DENIED
        .replace("// Adds one.", "/* \x1b[2J \u{202e} 100% \r::error::x\n::error::y [a](b) */");
    let project = Project::new(&[(name, &source)]);
    let print = |format| project.run(&format!("check . --format {format}")).stdout;
    for format in ["human", "short", "github"] {
        let text = print(format);
        assert!(!text.contains(['\x1b', '\u{202e}', '\r']), "{text:?}");
    }
    assert_eq!(print("short").lines().count(), 2);
    let github = print("github");
    assert!(github.starts_with("::error file=a%2Cb%3A%25%0A%3A%3Awarning"), "{github}");
    assert!(github.lines().count() == 1 && github.contains("100%25 %0D::error::x%0A"), "{github}");
    assert_eq!(project.check(".").objects()[0]["file"], name);
    let sarif = print("sarif");
    assert!(sarif.contains("\"a%2Cb%3A%25%0A%3A%3Awarning%3A%3A%1B%5B2J.rs\""), "{sarif}");
    assert!(sarif.contains(r"\\[a\\](b)") && sarif.contains(r"\n{{\n"), "{sarif}");
}

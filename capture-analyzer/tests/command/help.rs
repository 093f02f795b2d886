use crate::{DENIED, Project, manifest};

#[test]
fn each_example_in_the_help_runs() {
    let files =
        [("Cargo.toml", &*manifest("a", "")), ("src/main.rs", DENIED), ("src/jobs/a.rs", "")];
    let project = Project::new(&files);
    for command in ["", "check", "captures", "explain", "completions"] {
        let help = project.run(&format!("{command} --help")).stdout;
        let examples = help.lines().filter_map(|line| line.strip_prefix("  cargo udf "));
        let runs: Vec<_> = examples
            .map(|it| project.run(it.split(" > ").next().unwrap().split("  ").next().unwrap()))
            .collect();
        assert!(runs.len() > 1, "{help}");
        assert!(runs.iter().all(|run| run.code < 2 && !run.stdout.is_empty()), "{runs:?}");
    }
}

#[test]
fn completions_cover_the_flags_and_the_rules() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Project::new(&[]).run(&format!("completions {shell}")).stdout;
        assert!(script.contains("all-closures") && script.contains("allow-dirty"), "{shell}");
        assert!(
            script.contains("wide-capture") || matches!(shell, "powershell" | "elvish"),
            "{shell}"
        );
    }
}

#[test]
fn explain_takes_either_spelling_and_names_the_nearest_rule() {
    let project = Project::new(&[]);
    let text = project.run("explain wide-capture").stdout;
    assert!(text.starts_with("## wide-capture") && text.contains("```rust"), "{text}");
    assert_eq!(project.run("explain wide_capture").stdout, text);
    project.run("explain wide-captures").fails(&["`wide-captures`", "nearest is `wide-capture`"]);
    project.run("explain zzz").fails(&["the rules are `", "`wide-capture`", "`missing-init`"]);
}

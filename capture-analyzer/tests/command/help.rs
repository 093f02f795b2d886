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

#[cfg(unix)]
#[test]
fn bash_completes_subcommands_flags_and_values() {
    let project = Project::new(&[]);
    project.write("script", project.run("completions bash").stdout);
    let press_tab = r#"source ./script
        function=$(complete -p cargo-udf | sed 's/.*-F \([^ ]*\).*/\1/')
        COMP_WORDS=("$0" "$@") COMP_CWORD=$#
        $function "$0" "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"
        printf %s "${COMPREPLY[*]}""#;
    for (typed, offered) in [
        ("ch", "check"),
        ("check --fo", "--format"),
        ("check -D wi", "wide-capture"),
        ("explain use", "use-after-destroy"),
    ] {
        let mut bash = project.command("bash");
        let run = crate::Run::of(bash.args(["-c", press_tab, "cargo-udf"]).args(typed.split(' ')));
        assert_eq!(run.stdout, offered, "{typed}: {}", run.stderr);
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

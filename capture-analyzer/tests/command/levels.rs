use crate::{DENIED, Project, WARNED, manifest};

#[test]
fn flags_set_levels_and_the_last_one_wins() {
    let project = Project::new(&[("a.rs", DENIED), ("b.rs", WARNED)]);
    project.check(".").finds(1, &["a.rs:12:5 deny", "b.rs:5:31 warn"]);
    project.check(". -W destroyed-capture").finds(0, &["a.rs:12:5 warn", "b.rs:5:31 warn"]);
    project.check("b.rs -D warnings").finds(1, &["b.rs:5:31 deny"]);
    project.check("b.rs -D warnings -A large_capture").finds(0, &[]);
    project.check("b.rs -A large-capture -D large-capture").finds(1, &["b.rs:5:31 deny"]);
    project.check("b.rs -D large-capture -A large-capture").finds(0, &[]);
}

#[test]
fn one_fault_gives_one_finding_and_a_warning_never_hides_a_denial() {
    let source = "#[udf(capture = scope)] fn job() { let table = vec![0_u8; 2_000_000];
#[udf(allow(large_capture))] let first = || table[0];
#[udf] let second = || 1; }";
    let project = Project::new(&[("a.rs", source)]);
    assert_eq!(project.check(".").objects()[0]["rule"], "wide-capture");
    let denied = project.check(". -D large-capture").finds(1, &["a.rs:3:21 deny"]);
    assert_eq!(denied.objects()[0]["rule"], "large-capture");
    project.check(". -A wide-capture").finds(0, &[]);
}

#[test]
fn code_is_above_flags_and_flags_are_above_the_package_and_its_workspace() {
    let workspace = "[workspace]\nmembers = [\"a\"]\n\
                     [workspace.metadata.udf.levels]\nlarge-capture = \"deny\"";
    let files =
        [("Cargo.toml", workspace), ("a/Cargo.toml", &manifest("a", "")), ("a/src/lib.rs", WARNED)];
    let project = Project::new(&files);
    project.check("").finds(1, &["a/src/lib.rs:5:31 deny"]);
    project.write("a/Cargo.toml", manifest("a", "metadata.udf.levels.large_capture = \"allow\""));
    project.check("").finds(0, &[]);
    project.check("-W large-capture").finds(0, &["a/src/lib.rs:5:31 warn"]);
    project.write("a/src/lib.rs", WARNED.replace("#[udf]", "#[udf(deny(large_capture))]"));
    project.check("-A large-capture").finds(1, &["a/src/lib.rs:5:31 deny"]);
}

#[test]
fn a_level_in_code_covers_its_item_its_udf_or_its_statement() {
    let allow = "#[udf(allow(destroyed_capture))]";
    for (before, is_covered) in [
        ("fn job", true),
        ("let double", true),
        ("ctx.map(&double", true),
        ("let add", false),
        ("table.destroy", false),
    ] {
        let source = DENIED.replace(before, &format!("{allow} {before}"));
        let run = Project::new(&[("a.rs", &source)]).check(".");
        assert_eq!(run.code, i32::from(!is_covered), "{before}: {run:?}");
    }
    let nested = format!(
        "{allow} mod a {{ #[udf(warn(destroyed_capture))] mod b {{\n{DENIED}}} {DENIED} }}"
    );
    Project::new(&[("a.rs", &nested)]).check(".").finds(0, &["a.rs:13:5 warn"]);
}

#[test]
fn the_manifest_sets_exclusions_and_the_size_limit() {
    let project = Project::new(&[
        ("src/lib.rs", "mod made; mod kept;"),
        ("src/made/mod.rs", "not Rust"),
        ("src/kept.rs", WARNED),
        ("src/deep/a_gen.rs", DENIED),
    ]);
    let settings = "[package.metadata.udf]\nexclude = [\"src/made\", \"**/*_gen.rs\"]";
    project.write("Cargo.toml", manifest("a", settings));
    project.check("").finds(0, &["src/kept.rs:5:31 warn"]);
    project.check("src/deep/a_gen.rs").finds(0, &[]);
    project.write(
        "Cargo.toml",
        manifest("a", &format!("{settings}\nlarge-capture-bytes = 2_000_000")),
    );
    project.check("").finds(0, &[]);
}

#[test]
fn a_misspelling_is_an_error_that_names_the_nearest() {
    let project = Project::new(&[("src/lib.rs", WARNED)]);
    project.check(". -A large-captur").fails(&["`large-captur`", "`large-capture`"]);
    project.check(". -D warning").fails(&["`warning`", "`warnings`"]);
    for (setting, parts) in [
        ("exlude = []", ["`exlude`", "`exclude`"]),
        ("levels.wide-captrue = \"deny\"", ["`wide-captrue`", "`wide-capture`"]),
        ("levels.wide-capture = \"warning\"", ["`warning`", "`warn`"]),
        ("levels.wide-capture = \"WARN\"", ["`WARN`", "`warn`"]),
        ("wide-capture = \"deny\"", ["`wide-capture`", "levels"]),
        ("exclude = \"src\"", ["`exclude` must be a list", "exclude = ["]),
        ("large-capture-bytes = -1", ["must be a number of bytes", "4194304"]),
    ] {
        project.write("Cargo.toml", manifest("a", &format!("[package.metadata.udf]\n{setting}")));
        project.check("").fails(&parts).fails(&["Cargo.toml: [package.metadata.udf]"]);
        project.check("src").fails(&parts);
    }
    project.write("Cargo.toml", manifest("a", ""));
    project.write("src/lib.rs", WARNED.replace("#[udf]", "#[udf(allow(larg_capture))]"));
    project.check("").fails(&["src/lib.rs:4:17", "`larg_capture`", "`large_capture`"]);
}

#[test]
fn naming_an_excluded_file_says_why_it_is_skipped() {
    let settings = manifest("jobs", "[package.metadata.udf]\nexclude = [\"src/made.rs\"]");
    let files = [("Cargo.toml", &*settings), ("src/lib.rs", ""), ("src/made.rs", DENIED)];
    let run = Project::new(&files).check("src/made.rs").finds(0, &[]);
    assert!(run.stderr.contains("src/made.rs is skipped, because `exclude`"), "{}", run.stderr);
}

use crate::{BINARY, DENIED, Project, Run, WARNED, manifest};

fn workspace() -> Project {
    Project::new(&[
        ("Cargo.toml", "[workspace]\nmembers = [\"crates/*\"]\nexclude = [\"apart\"]"),
        ("crates/first/Cargo.toml", &manifest("first", "")),
        ("crates/first/src/lib.rs", DENIED),
        ("crates/second/Cargo.toml", &manifest("second", "")),
        ("crates/second/examples/a.rs", WARNED),
        ("apart/Cargo.toml", &manifest("apart", "")),
        ("apart/src/lib.rs", DENIED),
    ])
}

#[test]
fn packages_are_chosen_as_in_cargo() {
    let project = workspace();
    let both = ["crates/first/src/lib.rs:12:5 deny", "crates/second/examples/a.rs:5:31 warn"];
    project.check("").finds(1, &both);
    project.check("-p second").finds(0, &both[1..]);
    project.check("-p second -p first").finds(1, &both);
    project.check("--manifest-path crates/second/Cargo.toml").finds(0, &both[1..]);
    project.check("--manifest-path crates/second/Cargo.toml --workspace").finds(1, &both);
    project.check("-p *d").finds(0, &both[1..]);
    project.check("-p first@0.0.0 -p s?cond").finds(1, &both);
    project.check("--workspace --exclude f*").finds(0, &both[1..]);
    project.check("--all-targets --all-features --locked --offline --frozen").finds(1, &both);
    assert!(project.check("--workspace --exclude gone").finds(1, &both).stderr.contains("`gone`"));
    project.check("--workspace --exclude *").fails(&["no package to check"]);
    project.check("--exclude first").fails(&["--workspace"]);
    project.check("-p secnd").fails(&["`secnd`", "`second`"]);
    project.check("--manifest-path crates").fails(&["is not a Cargo.toml"]);
    assert!(!project.path("Cargo.lock").exists());
}

#[test]
fn every_member_that_cargo_builds_is_checked() {
    let by_build_script = manifest("app", "[build-dependencies]\na.path = \"x/y/a\"\n[workspace]");
    for root in [
        "[workspace]\nmembers = [\"x/y/a\"]\nexclude = [\"x\"]",
        "[workspace]\nmembers = [\"**/a\"]",
        &by_build_script,
    ] {
        let project = Project::new(&[
            ("Cargo.toml", root),
            ("src/lib.rs", ""),
            ("x/y/a/Cargo.toml", &manifest("a", "")),
            ("x/y/a/src/lib.rs", DENIED),
        ]);
        project.check("--workspace").finds(1, &["x/y/a/src/lib.rs:12:5 deny"]);
    }
}

#[test]
fn a_target_outside_its_package_is_checked_with_the_packages_settings() {
    let rest = "metadata.udf.levels.large-capture = \"deny\"\n[lib]\npath = \"../shared/lib.rs\"\n\
                [[bin]]\nname = \"tool\"\npath = \"../tool.rs\"";
    let project = Project::new(&[
        ("Cargo.toml", "[workspace]\nmembers = [\"a\"]"),
        ("a/Cargo.toml", &manifest("a", rest)),
        ("shared/lib.rs", "mod jobs;"),
        ("shared/jobs.rs", WARNED),
        ("tool.rs", WARNED),
    ]);
    for arguments in ["", "-p a", "a", "."] {
        project.check(arguments).finds(1, &["shared/jobs.rs:5:31 deny", "tool.rs:5:31 deny"]);
    }
}

#[test]
fn a_crate_root_is_checked_although_an_ignore_file_names_it() {
    let files =
        [("Cargo.toml", &*manifest("a", "")), (".ignore", "main.rs"), ("src/main.rs", DENIED)];
    for arguments in ["", ".", "src"] {
        Project::new(&files).check(arguments).finds(1, &["src/main.rs:12:5 deny"]);
    }
}

#[test]
fn without_cargo_paths_are_checked_with_their_settings() {
    let project = workspace();
    project.write("Cargo.toml", "[workspace.metadata.udf.levels]\nlarge-capture = \"deny\"");
    let check = |paths: &[&str]| {
        let mut command = project.command(BINARY);
        Run::of(command.env("CARGO", "absent").args(["check", "--format=json"]).args(paths))
    };
    let run = check(&["crates/second"]).finds(1, &["crates/second/examples/a.rs:5:31 deny"]);
    assert!(run.stderr.contains("warning: calls into other crates are not followed"), "{run:?}");
    check(&[]).fails(&["cannot run cargo", "cargo udf check ."]);
}

#[test]
fn a_single_package_that_cargo_refuses_is_checked_as_a_folder() {
    let project = Project::new(&[("Cargo.toml", &manifest("a", "")), ("job.rs", DENIED)]);
    let run = project.check("").finds(1, &["job.rs:12:5 deny"]);
    assert!(run.stderr.contains("no targets specified"), "{run:?}");
}

#[test]
fn a_workspace_that_cargo_refuses_is_an_error_with_cargos_reason() {
    let project = workspace();
    project.write("Cargo.toml", "[workspace]\nmembers = [\"crates/gone\"]");
    project.check("").fails(&["Cargo.toml: ", "crates/gone"]);
    project.check("crates/first").finds(1, &["crates/first/src/lib.rs:12:5 deny"]);
}

#[test]
fn files_are_named_from_the_current_folder() {
    let project = workspace();
    let mut command = project.command(BINARY);
    command.args(["check", "--format=json"]).current_dir(project.path("crates/first/src"));
    Run::of(&mut command).finds(1, &["lib.rs:12:5 deny"]);
    let both = ["../../second/examples/a.rs:5:31 warn", "lib.rs:12:5 deny"];
    Run::of(command.arg("--workspace")).finds(1, &both);
}

#[test]
fn findings_are_in_the_order_of_files_and_lines_and_come_once() {
    let twice = format!("mod a {{\n{WARNED}}}\n{DENIED}");
    let project = Project::new(&[("z.rs", WARNED), ("a.rs", &twice)]);
    project.check("z.rs . a.rs").finds(1, &["a.rs:6:31 warn", "a.rs:20:5 deny", "z.rs:5:31 warn"]);
}

#[test]
fn one_file_is_checked_with_the_modules_and_crates_around_it() {
    let job = "use crate::close;
fn job(ctx: &rt::Context) { let table = ctx.broadcast(1).unwrap();
close(&table); table.value(); }";
    let dependencies = "[dependencies]\nrt.workspace = true\n\
                        tidy = { path = \"tidy\", package = \"clean-up\" }\n\
                        [workspace.dependencies]\nrt = { package = \"udf-runtime\", version = \"0.1\" }";
    let project = Project::new(&[
        ("Cargo.toml", &manifest("app", dependencies)),
        ("src/main.rs", &format!("mod job; use tidy::*;\n{WARNED}")),
        ("src/job.rs", job),
        ("tidy/Cargo.toml", &manifest("clean-up", "")),
        ("tidy/src/lib.rs", "mod inner; pub use inner::release as close;"),
        ("tidy/src/inner.rs", "pub fn release(it: &udf_runtime::Broadcast<u8>) { it.destroy(); }"),
    ]);
    project.check("src/job.rs").finds(1, &["src/job.rs:3:16 deny"]);
    assert!(project.run("check src/job.rs").stdout.contains("tidy/src/inner.rs:1:51"));
}

#[test]
fn without_a_manifest_a_path_is_needed() {
    Project::new(&[("a.rs", DENIED)]).check("").fails(&["no Cargo.toml", "cargo udf check ."]);
}

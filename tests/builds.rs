//! Generated code is a good guest, in any edition and profile.

use std::fs;

use support::{Package, stdout_of};

fn strict_package(name: &str, edition: &str) -> Package {
    let package = Package::with(name, edition, "renamed");
    package.write("src/lib.rs", include_str!("programs/strict_library.rs"));
    package.write("src/main.rs", include_str!("programs/strict_main.rs"));
    let manifest = fs::read_to_string(package.folder.join("Cargo.toml")).unwrap();
    // It is built in three profiles, so it does without what it does not use.
    let manifest = manifest.replace("serde_json = \"1\"\n", "");
    package.write("Cargo.toml", manifest + "[lib]\nname = 'strict'\n");
    package
}

#[test]
fn clean_under_strict_lints_in_both_editions() {
    for edition in ["2021", "2024"] {
        let package = strict_package(&format!("strict-{edition}"), edition);
        stdout_of(&mut package.cargo("clippy"));
        assert!(stdout_of(&mut package.cargo("run")).starts_with("id ["));
    }
}

#[test]
#[ignore = "its two release builds take over a minute"]
fn ids_are_the_same_in_every_profile_and_payloads_are_not() {
    let package = strict_package("profiles", "2024");
    let run = |options: &[&str]| stdout_of(package.cargo("run").args(options).arg("stored.udf"));
    let id = run(&[]);
    assert_eq!(run(&[]), format!("{id}Ok('a')\n"));

    let small = [
        "--release",
        "--config=profile.release.lto='fat'",
        "--config=profile.release.strip=true",
        "--config=profile.release.panic='abort'",
    ];
    for other in [run(&["--release"]), run(&small)] {
        assert!(other.starts_with(&format!("{id}Err(another build wrote this UDF")), "{id}{other}");
    }
}

#[test]
fn a_users_build_is_small() {
    let package = Package::new("crate-count");
    package.write("src/lib.rs", "");
    let tree = stdout_of(package.cargo("tree").args([
        "-p",
        "udf-runtime",
        "--prefix=none",
        "--edges=no-dev",
    ]));
    let crates: std::collections::BTreeSet<_> =
        tree.lines().map(|line| line.trim_end_matches(" (*)")).collect();
    assert!(crates.len() <= 45, "{crates:#?}");
    for lint_only in ["clap", "walkdir", "textwrap"] {
        assert!(!tree.contains(lint_only), "{tree}");
    }
}

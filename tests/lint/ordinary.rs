//! Programs that a model wrote from the manual alone, without sight of the lint. The first line of
//! each is its label, which was proved by running it: the rule that must fire, or `none`.

use std::fs;

use support::{Package, root};

use crate::check;

#[test]
fn each_program_gets_its_own_rule_and_no_other() {
    let package = Package::new("lint-ordinary");
    let mut expected = Vec::new();
    for entry in fs::read_dir(root().join("tests/lint/fixtures/ordinary")).unwrap() {
        let entry = entry.unwrap();
        let (path, text) = (
            format!("src/bin/{}", entry.file_name().display()),
            fs::read_to_string(entry.path()).unwrap(),
        );
        let label = text.lines().next().unwrap().strip_prefix("// expect: ").unwrap();
        expected.extend((label != "none").then(|| (path.clone(), label.to_owned())));
        package.write(&path, &text);
    }
    let mut found: Vec<_> =
        check(&package.folder, &[]).into_iter().map(|it| (it.file, it.rule)).collect();
    found.dedup();
    expected.sort();
    assert!(expected.len() >= 10);
    assert_eq!(found, expected);
}

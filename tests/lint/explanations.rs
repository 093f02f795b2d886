//! `cargo udf explain`: its examples are what they claim to be, and the docs have its text.

use std::fs;

use support::{Package, cargo_udf, root, stdout_of};

use crate::check;

const IMPORTS: &str = "#![allow(unused)]
use std::io::Write;
use std::sync::{Arc, atomic::*};
use serde::{Deserialize, Serialize};
use udf_runtime::{Context, Error, udf};
";

#[test]
fn the_page_of_rules_is_up_to_date() {
    let page = fs::read_to_string(root().join("docs/rules.md")).unwrap();
    assert!(
        page.replace("\r\n", "\n") == explain(&["--all"]),
        "run `cargo run --bin cargo-udf -- explain --all > docs/rules.md`"
    );
}

#[test]
fn the_first_example_of_each_rule_has_its_fault_and_the_second_has_none() {
    let package = Package::new("lint-explanations");
    let (mut modules, mut expected) = (String::new(), Vec::new());
    for rule in rules() {
        let text = explain(&[&rule]);
        let examples = text.split("```rust\n").skip(1).map(|it| it.split("```").next().unwrap());
        let [faulty, fixed] = examples.collect::<Vec<_>>()[..] else { panic!("{text}") };
        let name = rule.replace('-', "_");
        for (kind, example) in [("faulty", faulty), ("fixed", fixed)] {
            package.write(&format!("{kind}/{name}.rs"), program(example));
            let is_refused = matches!(&*rule, "unserializable-capture" | "unmarked-function");
            if kind == "fixed" || !is_refused {
                modules += &format!("#[path = \"../{kind}/{name}.rs\"] mod {kind}_{name};\n");
            }
        }
        expected.push((format!("faulty/{name}.rs"), rule));
    }
    // Before they are modules, each is a program by itself.
    let found = check(&package.folder, &["-W", "untracked-broadcast"])
        .into_iter()
        .map(|it| (it.file, it.rule));
    expected.sort();
    assert_eq!(found.collect::<Vec<_>>(), expected);

    package.write("src/lib.rs", modules);
    stdout_of(&mut package.cargo("build"));
}

pub fn rules() -> Vec<String> {
    explain(&[]).lines().map(|line| line.split(' ').next().unwrap().to_owned()).collect()
}

fn explain(arguments: &[&str]) -> String {
    stdout_of(cargo_udf().arg("explain").args(arguments))
}

fn program(example: &str) -> String {
    if example.contains("fn main") {
        return format!("{IMPORTS}{example}");
    }
    let signature = "fn job(ctx: &Context) -> Result<(), Box<dyn std::error::Error>>";
    format!("{IMPORTS}#[udf]\n{signature} {{\n{example}Ok(())\n}}\n")
}

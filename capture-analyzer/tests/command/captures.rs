use serde_json::{Value, json};

use crate::{BINARY, Project, Run};

#[test]
fn captures_lists_places_at_the_closure() {
    let source = "#[udf]\nfn main() {\n    let (config, größe) = load();\n    #[udf]\n    \
                  let größer = move |x: u8| x > config.min + größe;\n    let plain = || größe;\n}";
    let udf = json!({
        "file": "main.rs", "line": 5, "column": 18, "name": "größer", "udf": true,
        "captures": [{"place": "config.min"}, {"place": "größe"}],
    });
    assert_eq!(captures(source, ""), [udf]);
    assert_eq!(captures(source, "--all-closures")[1]["captures"], json!([{"place": "größe"}]));
}

#[test]
fn captures_tells_shared_scopes_and_conditions() {
    let source = "#[udf(capture = scope)] fn main() {
        let (a, b) = (1, 2);
        #[udf] let first = || a;
        #[udf] let second = || { #[cfg(unix)] drop(b); };
    }";
    let expected =
        json!([{"place": "b", "cfg": "all (unix)"}, {"place": "a", "shared_scope": true}]);
    assert_eq!(captures(source, "")[1]["captures"], expected);
}

#[test]
fn captures_tells_builders_and_batches_from_plain_udfs() {
    let source = "#[udf] fn f(config: Config) {
        #[udf(per_worker)] let model = || load(&config.path);
        let db = #[udf(per_thread)] || open(model.value());
        #[udf(batch)] let all = |rows: Vec<u8>| rows;
    }";
    let kinds: Value = captures(source, "").iter().map(|it| it["kind"].clone()).collect();
    assert_eq!(kinds, json!(["per_worker", "per_thread", "batch"]));
    let expected = "main.rs:2:40: per-worker builder `model` captures\n    config.path\n\
                    main.rs:3:37: per-thread builder `db` captures\n    model\n\
                    main.rs:4:33: batch UDF `all` captures nothing\n";
    assert_eq!(Project::new(&[("main.rs", source)]).run("captures .").stdout, expected);
}

#[test]
fn a_name_in_a_pattern_is_a_constant_only_if_one_is_declared() {
    let source = "use other::imported; enum Kind { lower } use Kind::*;
        fn f() { if let (lower, imported, UPPER) = g() { || (lower, imported, UPPER); } }";
    assert_eq!(captures(source, "--all-closures")[0]["captures"], json!([{"place": "UPPER"}]));
}

#[test]
fn a_variable_may_have_the_name_of_an_import_or_of_a_constant_that_is_not_in_scope() {
    let source = "use std::fs::{self, read, write as save}; use other::{LIMIT, random};
        use tools::{MOST, parse};
        mod tools { pub fn parse() {} pub const MOST: u8 = 1; pub const least: u8 = 0; }
        enum Mode { fast, slow }
        #[udf] fn f() {
            use Mode::slow;
            if let (fs, read, save, random, parse, least, fast, slow, MOST, LIMIT) = g(random()) {
                #[udf] let all = || (fs, read, save, random, parse, least, fast, slow, MOST, LIMIT);
            }
        }";
    let variables = ["fs", "read", "save", "random", "parse", "least", "fast"];
    let expected: Value = variables.iter().map(|place| json!({"place": place})).collect();
    assert_eq!(captures(source, "")[0]["captures"], expected);
    assert_eq!(captures(&source.replace("#[udf]", ""), "--all-closures")[0]["captures"], expected);
}

#[test]
fn works_with_and_without_the_name_that_cargo_passes() {
    let source = "#[udf] fn f(rate: u8) { #[udf] let scale = |x: u8| x * rate; }";
    let project = Project::new(&[("main.rs", source)]);
    let expected = "main.rs:1:44: UDF `scale` captures\n    rate\n";
    assert_eq!(project.run("captures .").stdout, expected);
    assert_eq!(Run::of(project.command(BINARY).args(["captures", "main.rs"])).stdout, expected);
}

fn captures(source: &str, flags: &str) -> Vec<Value> {
    let run =
        Project::new(&[("main.rs", source)]).run(&format!("captures --format json {flags} ."));
    assert_eq!(run.code, 0, "{}", run.stderr);
    run.objects()
}

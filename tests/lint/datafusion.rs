//! Programs for DataFusion and Ballista. They are not compiled here, since that takes minutes.

use std::fs;

use support::{Package, root};

use crate::{Finding, check};

fn findings(name: &str, program: &str) -> Vec<Finding> {
    let package = Package::new(&format!("lint-datafusion-{name}"));
    package.write("src/main.rs", program);
    check(&package.folder, &[])
}

/// The engine's own tests run these programs, and assert that they fail at these lines.
#[test]
fn the_stories_are_flagged_where_they_fail() {
    let wide = ("destroyed-capture", "ctx.expr(&wide, ");
    let stories = [
        ("examples/ballista.rs", vec![("use-after-destroy", "bill.collect().await"), wide]),
        ("tests/datafusion/manual.rs", vec![("use-after-destroy", "digits.collect().await")]),
    ];
    for (path, expected) in stories {
        let program = fs::read_to_string(root().join(path)).unwrap();
        let program = program.replace("#[udf(allow(", "#[udf(warn(");
        let found = findings("story", &program);
        assert_eq!(found.len(), expected.len(), "{path}: {found:#?}");
        for (finding, (rule, code)) in found.iter().zip(expected) {
            let line = program.lines().nth(finding.line - 1).unwrap();
            assert!(finding.rule == rule && line.contains(code), "{path}: {finding:#?}");
        }
    }
}

#[test]
fn only_a_cluster_needs_init_and_refuses_an_accumulator() {
    let program = |session: &str| {
        format!(
            "use std::sync::{{*, atomic::*}};
            use udf_runtime::{{datafusion::prelude::*, *}};
            #[udf]
            #[tokio::main]
            async fn main() -> Result<(), Error> {{
                let session = {session};
                let ctx = Context::datafusion_with(&session, Limits::default())?;
                let rows = Arc::new(AtomicU32::new(0));
                #[udf]
                let count = |n: u32| {{ rows.fetch_add(1, Ordering::Relaxed); n }};
                ctx.expr(&count, [col(\"n\")])?;
                Ok(println!(\"{{rows:?}}\"))
            }}"
        )
    };
    let embedded = findings("embedded", &program("SessionContext::new()"));
    assert_eq!(Vec::from_iter(embedded.iter().map(|it| &it.rule)), ["lost-mutation"]);
    assert!(embedded[0].help.contains("ctx.accumulator("), "{embedded:#?}");

    for connect in ["connect(\"scheduler:1\")", "connect_with(\"scheduler:1\", options)"] {
        let found = findings("cluster", &program(&format!("ballista::{connect}.await?")));
        let rules = Vec::from_iter(found.iter().map(|it| &it.rule));
        assert_eq!(rules, ["missing-init", "lost-mutation"]);
        assert!(found[1].help.contains("return the value as a column"), "{found:#?}");
    }
}

use super::{Check, Checker, Finding, Program, Rule};
use crate::lint::fixes;
use crate::lint::levels::Level;
use crate::lint::semantic::Model;
use crate::lint::source::Site;
use crate::lint::syntax::Function;

pub static RULE: Rule = Rule {
    name: "unmarked-function",
    level: Level::Deny,
    summary: "A closure has `#[udf]`, and the function around it does not",
    explanation: r#"
Stable Rust runs attribute macros on items only, so the `#[udf]` on the function is what handles the
marks inside it. Without that, rustc says only that `custom attributes cannot be applied to
statements`, or to expressions.

```rust
fn main() {
    #[udf]
    let double = |x: u32| x * 2;
    assert_eq!(double.call(2), 4);
}
```

Mark the function, as `--fix` does, or its `impl` block or module.

```rust
#[udf]
fn main() {
    #[udf]
    let double = |x: u32| x * 2;
    assert_eq!(double.call(2), 4);
}
```
"#,
    check: Check::Program(check),
};

fn check(Checker { model, .. }: Checker, _: &Program, findings: &mut Vec<Finding>) {
    for (file, loaded) in model.files.iter().enumerate() {
        let (functions, mut reported) = (&loaded.lowered.functions, None);
        for &span in &loaded.lowered.unmarked_udfs {
            // Functions are listed as they end, so the first that contains it is the innermost.
            let ending_later =
                &functions[functions.partition_point(|function| function.span.end < span.end)..];
            let Some(function) = ending_later.iter().find(|function| function.span.contains(span))
            else {
                continue;
            };
            if reported.replace(function.span) != Some(function.span) {
                findings.push(describe(model, function, Site { file, span }));
            }
        }
    }
}

fn describe(model: &Model, function: &Function, udf: Site) -> Finding {
    let mark = format!("#[{}]", fixes::udf_attribute(model, udf.file, function));
    let message =
        format!("this closure has `#[udf]`, but its function `{}` does not", function.name);
    let finding = Finding::new(RULE.name, message, udf, "rustc refuses this mark")
        .label(Site { span: function.name_span, ..udf }, "this function needs one too")
        .help(format!("put `{mark}` on `{}`, so that the macro sees its variables", function.name));
    Finding {
        fix: Some(fixes::line_above(model, Site { span: function.span, ..udf }, &mark)),
        ..finding
    }
}

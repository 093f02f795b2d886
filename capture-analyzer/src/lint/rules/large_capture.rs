use super::messages::{about_capture, capture_site, captured_values, place, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::Trace;
use crate::lint::levels::Level;
use crate::lint::source::Site;

const DEFAULT_LIMIT: u64 = 1 << 20;

pub static RULE: Rule = Rule {
    name: "large-capture",
    level: Level::Warn,
    summary: "A capture is known to be larger than 1 MiB",
    explanation: r#"
A capture is cloned when the UDF is defined, and serialized and sent again for every job.

```rust
let table = vec![0.5_f64; 1_000_000];
#[udf]
let look_up = |at: usize| table[at];
```

Broadcast it. Each worker then fetches it once.

```rust
let table = ctx.broadcast(vec![0.5_f64; 1_000_000])?;
#[udf]
let look_up = |at: usize| table.value()[at];
```

The size is the least that the value takes in memory, from its type and from constants: arrays,
`vec![x; n]`, collected ranges, `repeat` and `include_bytes!`. `large-capture-bytes` in Cargo.toml
sets another limit.
"#,
    check: Check::Function(check),
};

fn check(checker: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for (udf, captured) in captured_values(trace) {
        let settings = checker.settings(udf.function.file);
        let limit =
            settings.and_then(|settings| settings.large_capture_bytes).unwrap_or(DEFAULT_LIMIT);
        if captured.bytes <= limit {
            continue;
        }
        let place = place(checker.model, udf, captured, None);
        let message = format!(
            "{} captures `{place}`, which is at least {}",
            the_udf(udf.name),
            size(captured.bytes)
        );
        let declared = checker.model.function(udf.function).locals[captured.capture.local].span;
        let finding = Finding::new(
            RULE.name,
            message,
            capture_site(udf, captured),
            format!("more than {} for every job", size(limit)),
        )
        .label(Site { span: declared, ..udf.defined.site }, "declared here")
        .help("send it once with `ctx.broadcast(..)`, and capture the handle");
        findings.push(about_capture(finding, udf, captured));
    }
}

/// Rounded down, since it follows "at least".
fn size(bytes: u64) -> String {
    let units = [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];
    match units.into_iter().find(|(unit, _)| bytes >= *unit) {
        Some((unit, name)) => format!("{}.{} {name}", bytes / unit, bytes % unit * 10 / unit),
        None => format!("{bytes} bytes"),
    }
}

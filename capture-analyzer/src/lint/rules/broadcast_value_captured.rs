use super::messages::{about_capture, capture_site, captured_values, noun, place, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{ComponentKind, Trace};
use crate::lint::levels::Level;

pub static RULE: Rule = Rule {
    name: "broadcast-value-captured",
    level: Level::Warn,
    summary: "A UDF captures a broadcast's value in place of its handle",
    explanation: r#"
A handle ships as an id, and each worker fetches the value once. The value itself, or a clone of it,
is an ordinary capture: it travels with every job, and the broadcast saves nothing.

```rust
let table = ctx.broadcast(vec![10, 20])?;
let values = table.value();
#[udf]
let look_up = |at: usize| values[at];
```

Capture the handle, and call `value` inside the UDF.

```rust
let table = ctx.broadcast(vec![10, 20])?;
#[udf]
let look_up = |at: usize| table.value()[at];
```

A number, a field or anything else that is computed from the value may be captured.
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for (udf, captured) in captured_values(trace).filter(|(_, it)| !it.capture.is_from_shared_scope)
    {
        let taken = captured.components.iter().find_map(|component| match component.kind {
            ComponentKind::BroadcastValue(call)
                if component.is_read || component.fields.is_empty() =>
            {
                Some((component, call))
            }
            _ => None,
        });
        let Some((component, call)) = taken else { continue };
        let place = place(model, udf, captured, Some(component));
        let message =
            format!("{} captures `{place}`, the whole value of a broadcast", the_udf(udf.name));
        let finding = Finding::new(
            RULE.name,
            message,
            capture_site(udf, captured),
            "this ships the value with every job",
        )
        .label(call.made, "the broadcast is made here")
        .label(call.site, "the driver takes its value here")
        .help(format!("capture the handle, and call `value()` inside the {}", noun(udf.name)));
        findings.push(about_capture(finding, udf, captured));
    }
}

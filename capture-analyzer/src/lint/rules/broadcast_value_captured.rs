use super::messages::{about_capture, capture_site, place, shipments, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{PieceKind, Trace};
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
    for (udf, shipment) in shipments(trace).filter(|(_, it)| !it.capture.is_from_shared_scope) {
        let taken = shipment.pieces.iter().find_map(|piece| match piece.kind {
            PieceKind::BroadcastValue(call) if piece.is_read || piece.fields.is_empty() => {
                Some((piece, call))
            }
            _ => None,
        });
        let Some((piece, call)) = taken else { continue };
        let place = place(model, udf, shipment, Some(piece));
        let message =
            format!("{} captures `{place}`, the whole value of a broadcast", the_udf(udf.name));
        let finding = Finding::new(
            RULE.name,
            message,
            capture_site(udf, shipment),
            "this ships the value with every job",
        )
        .label(call.made, "the broadcast is made here")
        .label(call.site, "the driver takes its value here")
        .help("capture the handle, and call `value()` inside the UDF");
        findings.push(about_capture(finding, udf, shipment));
    }
}

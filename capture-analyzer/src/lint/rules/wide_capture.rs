use super::messages::{about_capture, capture_site, noun, place, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::fixes::{self, Suggestion, WideCapture};
use crate::lint::flow::{CapturedValue, Component, ComponentKind, Trace, Udf};
use crate::lint::levels::Level;
use crate::lint::semantic::Model;
use crate::lint::source::Site;

pub static RULE: Rule = Rule {
    name: "wide-capture",
    level: Level::Warn,
    summary: "A UDF ships a broadcast, a collection or something unserializable that it never reads",
    explanation: r#"
A method call captures the whole of its receiver, and `capture = scope` captures what earlier UDFs
did. A part that is never read still travels with every task. If it is a broadcast, the UDF also
stops working when that is destroyed.

```rust
#[derive(Clone, Serialize, Deserialize)]
struct Model {
    bias: f64,
    history: Vec<f64>,
}
impl Model {
    fn shift(&self, x: f64) -> f64 {
        x + self.bias
    }
}
let model = Model { bias: 0.5, history: vec![0.1, 0.3] };
#[udf]
let shift = |x: f64| model.shift(x);
```

Name only what is read: a field is captured by itself. `--fix` passes those fields to the method
in place of `self`, or puts a block around a variable that a shared scope would bring along.

```rust
#[derive(Clone, Serialize, Deserialize)]
struct Model {
    bias: f64,
    history: Vec<f64>,
}
let model = Model { bias: 0.5, history: vec![0.1, 0.3] };
#[udf]
let shift = |x: f64| x + model.bias;
```
"#,
    check: Check::Function(check),
};

/// Adds the advice, and the fix if there is one, that leaves the part at `unread` behind. `destroyed` is the
/// call that destroyed it, if one did.
pub fn narrowing_advice(
    model: &Model,
    udf: &Udf,
    (captured, unread): (&CapturedValue, &[&str]),
    destroyed: Option<Site>,
    finding: Finding,
) -> Finding {
    let (function, head, capture) = (udf.function, udf.defined.site.span, captured.capture);
    let wide = udf.body.map(|body| WideCapture {
        function,
        head,
        body,
        capture,
        unread: unread.to_vec(),
        receiver: captured.receiver,
    });
    let candidates: &[&dyn Fn() -> Option<Suggestion>] = match capture.is_from_shared_scope {
        true => &[
            &|| fixes::scoped_block(model, function, head, capture.local, noun(udf.name)),
            &|| fixes::own_copies(model, function, head, capture.local),
            &|| fixes::without_shared_scope(model, function, head),
        ],
        false => &[
            &|| fixes::narrower_capture(model, wide.as_ref()?),
            &|| fixes::unpersist_instead(model, destroyed?),
            &|| fixes::skipped_field(model, wide.as_ref()?),
        ],
    };
    // The first that can be applied, or else the first.
    let mut best: Option<Suggestion> = None;
    for suggestion in candidates.iter().filter_map(|candidate| candidate()) {
        if suggestion.fix.is_some() {
            best = Some(suggestion);
            break;
        }
        best.get_or_insert(suggestion);
    }
    let (noun, whole) = (noun(udf.name), place(model, udf, captured, None));
    finding.suggest(
        best,
        format!(
            "name the fields that are read, so that the {noun} does not capture all of `{whole}`"
        ),
    )
}

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for udf in &trace.udfs {
        let mut has_named_scope = false;
        for captured in &udf.captured_values {
            let is_scope = captured.capture.is_from_shared_scope;
            let Some((component, kind)) =
                worst_unread(captured).filter(|_| !(is_scope && has_named_scope))
            else {
                continue;
            };
            has_named_scope |= is_scope;
            let (whole, part) =
                (place(model, udf, captured, None), place(model, udf, captured, Some(component)));
            let shipped =
                if is_scope { "a shared scope".to_owned() } else { format!("all of `{whole}`") };
            let message =
                format!("{} ships {shipped}, but never reads `{part}`, {kind}", the_udf(udf.name));
            let finding = Finding::new(
                RULE.name,
                message,
                capture_site(udf, captured),
                format!("this takes `{part}` along"),
            )
            .label(
                Site { span: captured.capture.span, ..udf.defined.site },
                "an earlier UDF captures it here",
            );
            findings.push(about_capture(
                narrowing_advice(model, udf, (captured, &component.fields), None, finding),
                udf,
                captured,
            ));
        }
    }
}

fn worst_unread<'a>(captured: &'a CapturedValue) -> Option<(&'a Component<'a>, &'static str)> {
    // What another UDF captures is reported at that UDF.
    let is_part = |component: &Component| {
        captured.capture.is_from_shared_scope || !component.fields.is_empty()
    };
    let unread = captured.components.iter().filter(|component| {
        !component.is_read && is_part(component) && !component.fields.contains(&"value()")
    });
    let ranked = unread.filter_map(|component| match component.kind {
        ComponentKind::Resource(_) => Some((0, component, "which cannot be serialized")),
        ComponentKind::Handle { .. } if component.is_in_udf => {
            Some((1, component, "which holds a broadcast"))
        }
        ComponentKind::Handle { .. } | ComponentKind::SomeHandle => {
            Some((1, component, "a broadcast"))
        }
        ComponentKind::Collection => Some((2, component, "a collection")),
        ComponentKind::BroadcastValue(_) | ComponentKind::Borrow => None,
    });
    ranked.min_by_key(|(rank, ..)| *rank).map(|(_, component, kind)| (component, kind))
}

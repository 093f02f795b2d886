use super::messages::{about_capture, capture_site, late_use, place, the_udf};
use super::wide_capture::narrowing_advice;
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{Trace, Usage};
use crate::lint::levels::Level;
use crate::lint::source::Site;

pub static RULE: Rule = Rule {
    name: "destroyed-capture",
    level: Level::Deny,
    summary: "A UDF carries a destroyed broadcast that it never reads",
    explanation: r#"
A UDF ships all of what it captures. A destroyed handle in there fails the job with `Task not
serializable`, although the UDF never reads it. The handle comes along in a value whose method the
UDF calls, or in the scope that UDFs share under `#[udf(capture = scope)]`.

```rust
let greeting = ctx.broadcast("hello".to_owned())?;
#[udf]
let greet = |name: String| format!("{} {name}", greeting.value());
ctx.map(&greet, ["Ada".to_owned()])?;
greeting.destroy()?;

#[udf(capture = scope)]
let length = |name: String| name.len();
ctx.map(&length, ["Ada".to_owned()])?;
```

End the handle's scope before the next UDF, or capture only the fields that are read. `--fix` does
either where it can.

```rust
{
    let greeting = ctx.broadcast("hello".to_owned())?;
    #[udf]
    let greet = |name: String| format!("{} {name}", greeting.value());
    ctx.map(&greet, ["Ada".to_owned()])?;
    greeting.destroy()?;
}

#[udf(capture = scope)]
let length = |name: String| name.len();
ctx.map(&length, ["Ada".to_owned()])?;
```
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for late in &trace.late_uses {
        let Usage::Carried { udf, captured, component } = &late.usage else { continue };
        let captured = &udf.captured_values[*captured];
        if component.is_read {
            continue;
        }
        let (whole, handle) =
            (place(model, udf, captured, None), place(model, udf, captured, Some(component)));
        let handle = if component.is_in_udf {
            format!("a destroyed broadcast in `{handle}`")
        } else {
            format!("the destroyed broadcast `{handle}`")
        };
        let message = format!("{} carries {handle}, which it never reads", the_udf(udf.name));
        let finding = late_use(RULE.name, late, message, "this fails with `Task not serializable`");
        let finding = if captured.capture.is_from_shared_scope {
            let earlier = Site { span: captured.capture.span, ..udf.defined.site };
            finding
                .label(earlier, "an earlier UDF captures it here")
                .label(udf.defined.site, "and this UDF shares that scope")
        } else {
            finding.label(capture_site(udf, captured), format!("all of `{whole}` is captured here"))
        };
        findings.push(about_capture(
            narrowing_advice(model, udf, (captured, component), Some(late.destroyed.site), finding),
            udf,
            captured,
        ));
    }
}

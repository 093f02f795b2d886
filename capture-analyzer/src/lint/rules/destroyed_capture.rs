use super::messages::{
    about_capture, capture_site, in_turn, label_links, late_use, noun, place, route, the_udf,
    the_user,
};
use super::wide_capture::narrowing_advice;
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{LateUse, Trace, Usage};
use crate::lint::levels::Level;
use crate::lint::semantic::Model;
use crate::lint::source::Site;

pub static RULE: Rule = Rule {
    name: "destroyed-capture",
    level: Level::Deny,
    summary: "A UDF carries a destroyed broadcast that it never reads",
    explanation: r#"
A UDF ships all of what it captures. A destroyed handle in there fails the job with `Task not
serializable`, although the UDF never reads it. The handle comes along in a value whose method the
UDF calls, or in the scope that UDFs share under `#[udf(capture = scope)]`. The same goes for the
builder of any worker state that the UDF captures, and for each UDF of an aggregate.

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
    findings.extend(trace.late_uses.iter().filter_map(|late| describe(model, late)));
}

fn describe(model: &Model, late: &LateUse) -> Option<Finding> {
    let Usage::Carried { udf, captured, component } = &late.usage else { return None };
    let captured = Some(&udf.captured_values[*captured]).filter(|_| !component.is_read)?;
    // The capture to narrow is the first on the way that is not read.
    let (wide, wide_capture, unread) = match component.links.iter().rfind(|it| it.is_reached) {
        Some(link) => (&link.udf, &link.udf.captured_values[link.captured], &link.fields),
        None => (udf, captured, &component.fields),
    };
    let route = route(model, udf, captured, component);
    let handle = match route.split_last()? {
        (place, []) if component.is_in_udf => format!(" a destroyed broadcast in `{place}`"),
        (place, []) => format!(" the destroyed broadcast `{place}`"),
        (place, way) => format!(", through {}, the destroyed broadcast `{place}`", in_turn(way)),
    };
    let ending = match component.links.iter().filter(|it| it.is_reached).count() {
        _ if component.links.is_empty() => "which it never reads".to_owned(),
        0 => format!("and never reads `{}`", route[0]),
        step if step == component.links.len() => {
            format!("which {} never reads", the_udf(wide.name))
        }
        step => format!("and {} never reads `{}`", the_udf(wide.name), route[step]),
    };
    let message = format!("{} carries{handle}, {ending}", the_user(model, late, udf));
    let finding = late_use(RULE.name, late, message, "this fails with `Task not serializable`");
    let finding = if wide_capture.capture.is_from_shared_scope {
        let earlier = Site { span: wide_capture.capture.span, ..wide.defined.site };
        finding
            .label(earlier, "an earlier UDF captures it here")
            .label(wide.defined.site, format!("and this {} shares that scope", noun(wide.name)))
    } else {
        let whole = place(model, wide, wide_capture, None);
        finding
            .label(capture_site(wide, wide_capture), format!("all of `{whole}` is captured here"))
    };
    let finding = finding.label(capture_site(udf, captured), "captured here");
    let finding = label_links(finding, &component.links, &route);
    let destroyed = Some(late.destroyed.site);
    let finding = narrowing_advice(model, wide, (wide_capture, unread), destroyed, finding);
    Some(about_capture(finding, wide, wide_capture))
}

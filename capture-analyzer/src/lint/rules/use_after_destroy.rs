use super::messages::{
    capture_site, in_turn, label_links, late_use, route, the_aggregate, the_user,
};
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{LateUse, Trace, Usage};
use crate::lint::levels::Level;

pub static RULE: Rule = Rule {
    name: "use-after-destroy",
    level: Level::Deny,
    summary: "A broadcast is used after `destroy`",
    explanation: r#"
`destroy` acts on every clone of a handle. Reading, unpersisting or destroying it again, and running
or serializing a UDF that reads it, then fail with `Attempted to use Broadcast(0) after it was
destroyed`.

```rust
let table = ctx.broadcast(vec![10, 20])?;
#[udf]
let look_up = |at: usize| table.value()[at];
table.destroy()?;
ctx.map(&look_up, [0, 1])?;
```

Move the `destroy` below the last use. To free the workers' copies of a broadcast that is needed
again later, call `unpersist`.

```rust
let table = ctx.broadcast(vec![10, 20])?;
#[udf]
let look_up = |at: usize| table.value()[at];
ctx.map(&look_up, [0, 1])?;
table.destroy()?;
```

The same error is the cause of a `Task not serializable` when the handle is inside a captured value.

Worker state ships what its builder captures with every job, even after its value has been built. An
aggregate ships its zero and all of its UDFs. So keep their broadcasts until their last job.

The `destroy` can be far from the use: in a helper, in a guard's `Drop`, or in an earlier iteration of
a loop. A stream or a lazy iterator runs its UDF when it is read, and a thread may do so at any time
until it is joined.

`id` and `clone` are not uses. Nor is a `try_value`, `unpersist` or `destroy` whose result is matched
on or discarded with `let _`.
"#,
    check: Check::Function(check),
};

fn check(checker: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    findings.extend(trace.late_uses.iter().filter_map(|late| describe(checker, late)));
}

fn describe(Checker { model, .. }: Checker, late: &LateUse) -> Option<Finding> {
    let finding = |message: &str, label| late_use(RULE.name, late, message.to_owned(), label);
    let finding = match &late.usage {
        Usage::Method("destroy") => {
            let finding = finding("a broadcast is destroyed twice", "destroyed again here");
            return Some(finding.help(
                "keep one `destroy`, below the last use: it acts on every clone of the handle",
            ));
        }
        Usage::Method("unpersist") => {
            let finding =
                finding("a broadcast is unpersisted after it was destroyed", "unpersisted here");
            return Some(finding.help("remove this call, or move the `destroy` below it"));
        }
        Usage::Method(_) => finding("a broadcast is read after it was destroyed", "read here"),
        Usage::Serialized => {
            let message = match the_aggregate(model, late) {
                Some(aggregate) => format!("the zero of {aggregate} holds a destroyed broadcast"),
                None => "a value that holds a destroyed broadcast is serialized".to_owned(),
            };
            finding(&message, "serialized here")
        }
        Usage::Carried { udf, captured, component } => {
            // One that is never read only came along, which is another rule's fault.
            let captured = Some(&udf.captured_values[*captured]).filter(|_| component.is_read)?;
            let route = route(model, udf, captured, component);
            let handle = match route.split_last()? {
                (place, []) if component.is_in_udf => format!("a broadcast through `{place}`"),
                (place, []) => format!("the broadcast `{place}`"),
                (place, way) => format!("the broadcast `{place}`, through {},", in_turn(way)),
            };
            let user = the_user(model, late, udf);
            let message = format!("{user} reads {handle} after it was destroyed");
            let finding =
                finding(&message, "this fails").label(capture_site(udf, captured), "captured here");
            Finding {
                udf: Some(udf.defined.site),
                ..label_links(finding, &component.links, &route)
            }
        }
    };
    Some(finding.help("move the `destroy` below the last use, or call `unpersist`, after which workers fetch the value again"))
}

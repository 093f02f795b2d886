use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{EscapeCause, Trace};
use crate::lint::levels::Level;

pub static RULE: Rule = Rule {
    name: "untracked-broadcast",
    level: Level::Allow,
    summary: "The lint loses sight of a broadcast, so its silence about that one proves nothing",
    explanation: r#"
The lint is quiet about what it cannot follow. Turn this rule on with `-W untracked-broadcast` to see
where that happens, and review those places yourself. Here the lint cannot know what the callback
does with the handle:

```rust
fn finish(table: &udf_runtime::Broadcast<u32>, on_done: fn(&udf_runtime::Broadcast<u32>)) -> u32 {
    on_done(table);
    *table.value()
}
```

Give such code the value in place of the handle, or keep the `destroy` in a function of your own
workspace.

```rust
fn finish(table: &udf_runtime::Broadcast<u32>, on_done: fn(u32)) -> u32 {
    on_done(*table.value());
    *table.value()
}
```

The rule also reports a handle in a call, a loop or a collection that is too large to follow, and
a use that comes after a `destroy` only if conditions or threads go a way that the lint cannot work out.
"#,
    check: Check::Function(check),
};

fn check(_: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for escape in &trace.escapes {
        let label = match escape.cause {
            EscapeCause::UnknownCode => "the lint does not know what this code does with it",
            EscapeCause::Limit => "this is too large or too deep for the lint to follow",
            EscapeCause::Undecided => "the lint cannot tell whether a destroyed one gets here",
        };
        let message = "a broadcast is not followed past this point".to_owned();
        let finding = Finding::new(RULE.name, message, escape.event.site, label)
            .label(escape.made, "the broadcast is made here")
            .help("check yourself that nothing uses it after a `destroy`");
        findings.push(finding);
    }
}

use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{StaleRead, Trace};
use crate::lint::levels::Level;

pub static RULE: Rule = Rule {
    name: "mutated-after-broadcast",
    level: Level::Warn,
    summary: "A value is changed after its clone was broadcast, and the broadcast is read afterwards",
    explanation: r#"
A broadcast is a snapshot. Later changes to the original never reach it, so the job runs on the old
value, and nothing fails.

```rust
let mut banned = vec![1, 2];
let shared = ctx.broadcast(banned.clone())?;
banned.push(3);
#[udf]
let keep = |id: u32| !shared.value().contains(&id);
ctx.map(&keep, [3, 4])?;
```

Make the change first, or broadcast again after it.

```rust
let mut banned = vec![1, 2];
banned.push(3);
let shared = ctx.broadcast(banned.clone())?;
#[udf]
let keep = |id: u32| !shared.value().contains(&id);
ctx.map(&keep, [3, 4])?;
```
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for StaleRead { made, changed, read, original } in &trace.stale_reads {
        let original = model.source(original.file).slice(original.span);
        let message = format!(
            "`{original}` is changed after it was broadcast, and the broadcast keeps the old value"
        );
        let finding = Finding::new(RULE.name, message, changed.site_beside(made), "changed here")
            .label(made.site_beside(changed), "its clone is broadcast here")
            .label(read.site_beside(changed), "this reads the old value")
            .help(format!("change `{original}` before the broadcast, or broadcast it again"));
        findings.push(finding);
    }
}

use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::Trace;
use crate::lint::levels::Level;

pub static RULE: Rule = Rule {
    name: "broadcast-in-loop",
    level: Level::Warn,
    summary: "A loop broadcasts a value that does not change in it",
    explanation: r#"
Each broadcast is serialized, sent and decoded anew, even if an earlier one had the same value.

```rust
let weights = vec![1, 2, 3];
for round in 0..10 {
    let shared = ctx.broadcast(weights.clone())?;
    #[udf]
    let score = |at: usize| shared.value()[at] * round;
    ctx.map(&score, 0..3)?;
}
```

Move the broadcast above the loop, and any `destroy` of it below.

```rust
let weights = vec![1, 2, 3];
let shared = ctx.broadcast(weights)?;
for round in 0..10 {
    #[udf]
    let score = |at: usize| shared.value()[at] * round;
    ctx.map(&score, 0..3)?;
}
```

The closure of an iterator adaptor is a loop too. The result of a function, and anything in a cell or
behind a lock, is never taken to be the same each time.
"#,
    check: Check::Function(check),
};

fn check(_: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for broadcast in &trace.loop_broadcasts {
        let message = "every iteration of this loop broadcasts the same value".to_owned();
        let label = "nothing in the loop changes this value";
        let finding = Finding::new(RULE.name, message, broadcast.outermost_site(), label)
            .inside(broadcast.site, "the call leads to this broadcast")
            .help("move the broadcast above the loop, and any `destroy` of it below");
        findings.push(finding);
    }
}

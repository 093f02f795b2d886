use super::messages::{first_of_each, the_udf};
use super::{Check, Checker, Finding, Program, Rule};
use crate::lint::flow::Trace;
use crate::lint::levels::Level;

const HELP: &str = "return the value from the UDF, and combine the results on the driver";

pub static RULE: Rule = Rule {
    name: "lost-mutation",
    level: Level::Warn,
    summary: "A UDF changes a capture, a broadcast's value or a static, and each worker changes only its own copy",
    explanation: r#"
An atomic, a lock or a cell is serialized as the value in it, even behind an `Arc`. Each worker gets
a new one, and the driver never sees what happens to it.

```rust
let odd = Arc::new(AtomicUsize::new(0));
#[udf]
let count = |n: usize| odd.fetch_add(n % 2, Ordering::Relaxed);
ctx.map(&count, 0..100)?;
println!("{}", odd.load(Ordering::Relaxed));
```

Return the value, and combine the results on the driver.

```rust
#[udf]
let count = |n: usize| n % 2;
let odd: usize = ctx.map(&count, 0..100)?.iter().sum();
println!("{odd}");
```

Each process has its own statics too, so a UDF that changes one is reported if the driver reads it
after the job. A static that only workers use, or a cell in a `#[serde(skip)]` field, is a worker's
own cache, and is not reported.
"#,
    check: Check::Both(check, check_statics),
};

fn check(_: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for udf in &trace.udfs {
        for mutation in first_of_each(&udf.effects.mutations, |it| &it.place) {
            let what =
                if mutation.is_in_broadcast { "in a broadcast's value" } else { "a capture" };
            let message = format!(
                "{} changes `{}`, {what}, and the change stays on the worker",
                the_udf(udf.name),
                mutation.place
            );
            let finding = Finding::new(
                RULE.name,
                message,
                mutation.event.site_beside(&udf.defined),
                "each worker changes its own copy",
            )
            .inside(mutation.event.site, "the change is made here")
            .help(HELP);
            findings.push(Finding { udf: Some(udf.defined.site), ..finding });
        }
    }
}

fn check_statics(Checker { model, .. }: Checker, program: &Program, findings: &mut Vec<Finding>) {
    let mut writes: Vec<_> = program.functions.values().flat_map(|it| &it.lost_writes).collect();
    if writes.is_empty() || program.is_all_in_process() {
        return;
    }
    writes.sort_by_key(|write| write.read);
    for write in writes {
        let name = &model.global(write.global).name;
        let message =
            format!("a UDF changes the static `{name}`, and the driver never sees the change");
        let finding =
            Finding::new(RULE.name, message, write.written[0], "each worker changes its own copy")
                .inside(write.written[1], "the change is made here")
                .label(write.read, "the driver reads its own copy here")
                .help(HELP);
        findings.push(Finding { udf: Some(write.udf), ..finding });
    }
}

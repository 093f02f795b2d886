use super::messages::{first_of_each, place, the_udf};
use super::program::Placements;
use super::{Check, Checker, Finding, Program, Rule};
use crate::lint::fixes::{self, Changed, Suggestion, UdfCode};
use crate::lint::flow::{Action, LostWrite, Mutation, Trace, Udf};
use crate::lint::levels::Level;
use crate::lint::semantic::Model;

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

Add to an accumulator. Each row then counts exactly once, even if a worker dies and its rows run
again. It can also collect a `Vec`, a set or a map.

```rust
let odd = ctx.accumulator(0_usize)?;
#[udf]
let count = |n: usize| odd.add(n % 2);
ctx.map(&count, 0..100)?;
println!("{}", odd.total());
```

A worker cannot read an accumulator, and a UDF in a lazy column or in SQL cannot have one. For
something that only workers need, such as a cache, use `#[udf(per_worker)]` or `#[udf(per_thread)]`.
Changes to that state are not reported. Nor are those to a cell in a `#[serde(skip)]` field.

Each process has its own statics too, so a UDF that changes one is reported if the driver reads it
after the job.
"#,
    check: Check::Both(check, check_statics),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    let placements = Placements::new(&trace.placements);
    for udf in trace.udfs.iter().filter(|udf| !placements.stays_on_driver(udf.defined.site)) {
        let is_in_query = placements.is_in_query(udf.defined.site);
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
            .suggest(
                suggestion(model, udf, mutation, is_in_query),
                help(&mutation.place, is_in_query),
            );
            findings.push(Finding { udf: Some(udf.defined.site), ..finding });
        }
    }
}

/// For a change that the lint cannot rewrite.
fn help(place: &str, is_in_query: bool) -> String {
    let collect = if is_in_query {
        "a query cannot have an accumulator, so return the value as a column".to_owned()
    } else {
        format!(
            "return the value and combine the results on the driver, or if the UDF only adds to \
             `{place}`, make that a `ctx.accumulator(..)`"
        )
    };
    format!(
        "{collect}. If only workers need `{place}`, as with a cache, build it in `#[udf(per_worker)]`"
    )
}

fn suggestion(
    model: &Model,
    udf: &Udf,
    mutation: &Mutation,
    is_in_query: bool,
) -> Option<Suggestion> {
    let code = UdfCode::at(model, udf.defined.site).filter(|_| !udf.name.is_builder)?;
    let accumulator =
        |changed| fixes::accumulator(&code, changed, mutation.event.site).filter(|_| !is_in_query);
    let mut captures = udf.captured_values.iter();
    let Some(captured) = captures.find(|it| place(model, udf, it, None) == mutation.place) else {
        return accumulator(Changed::Field);
    };
    let capture = captured.capture;
    let is_for_workers = capture.fields.is_empty() && code.is_only_user_of(capture.local);
    accumulator(Changed::Capture(capture)).or_else(|| {
        let own = fixes::worker_state(&code, capture).filter(|_| is_for_workers)?;
        Some(Suggestion { help: format!("if it is only a cache or a buffer, {}", own.help), ..own })
    })
}

fn check_statics(Checker { model, .. }: Checker, program: &Program, findings: &mut Vec<Finding>) {
    let mut writes: Vec<_> = program.functions.values().flat_map(|it| &it.lost_writes).collect();
    if writes.is_empty() || program.is_all_in_process() {
        return;
    }
    // A builder that sets a static does for its worker what the driver does for itself.
    let is_set_on_driver = |write: &LostWrite| {
        let mut actions = program.functions.values().flat_map(|it| &it.actions);
        actions.any(|it| matches!(it, Action::WritesStatic(global, ..) if *global == write.global))
    };
    writes.retain(|write| !(write.is_in_builder && is_set_on_driver(write)));
    writes.sort_by_key(|write| write.read);
    let placements = program.placements();
    for write in writes {
        let is_in_query = placements.is_in_query(write.udf);
        let name = &model.global(write.global).name;
        let noun = if write.is_in_builder { "builder" } else { "UDF" };
        let code = UdfCode::at(model, write.udf).filter(|_| !write.is_in_builder && !is_in_query);
        let suggestion = code.and_then(|it| {
            fixes::accumulator(&it, Changed::Static(write.global), write.written[1])
        });
        let message =
            format!("a {noun} changes the static `{name}`, and the driver never sees the change");
        let finding =
            Finding::new(RULE.name, message, write.written[0], "each worker changes its own copy")
                .inside(write.written[1], "the change is made here")
                .label(write.read, "the driver reads its own copy here")
                .suggest(suggestion, help(name, is_in_query));
        findings.push(Finding { udf: Some(write.udf), ..finding });
    }
}

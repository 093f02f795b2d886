use foldhash::{HashMap, HashSet};

use super::messages::the_udf;
use super::{Check, Checker, Finding, Program, Rule};
use crate::lint::fixes::{self, UdfCode};
use crate::lint::flow::{Action, Write};
use crate::lint::levels::Level;
use crate::lint::semantic::{Id, Model, Type};
use crate::lint::source::Site;

pub static RULE: Rule = Rule {
    name: "driver-only-state",
    level: Level::Warn,
    summary: "A UDF reads a static that only the driver sets",
    explanation: r#"
A static is not a capture. A worker has its own, and runs `main` only as far as `init`, so it never
sees what the driver stores after that.

```rust
static BANNED: std::sync::OnceLock<Vec<u32>> = std::sync::OnceLock::new();
BANNED.set(vec![3, 5]).unwrap();
#[udf]
let is_banned = |id: u32| BANNED.get().unwrap().contains(&id);
```

Broadcast the value, or capture it if it is as small as a number. If it cannot be serialized, or each
worker can load it for itself, build it in a `#[udf(per_worker)]` closure.

```rust
let banned = ctx.broadcast(vec![3_u32, 5])?;
#[udf]
let is_banned = |id: u32| banned.value().contains(&id);
```

A static is not reported if it is set before `init`, if a builder sets it on the worker, or if it
fills itself as a `LazyLock` or `get_or_init` does. But if the driver `set`s a `OnceLock`, a UDF's
`get_or_init` gives the fallback and not the driver's value, and that is reported.
"#,
    check: Check::Program(check),
};

fn check(Checker { model, .. }: Checker, program: &Program, findings: &mut Vec<Finding>) {
    if program.functions.values().all(|summary| summary.static_reads.is_empty()) {
        return;
    }
    let set_on_driver = set_only_on_driver(model, program);
    let reads = program.functions.values().flat_map(|summary| &summary.static_reads);
    let placements = program.placements();
    for read in reads.filter(|read| !placements.stays_on_driver(read.udf)) {
        let Some(written) = set_on_driver.get(&read.global) else { continue };
        let global = model.global(read.global);
        let message = format!(
            "{} reads the static `{}`, which only the driver sets",
            the_udf(read.udf_name),
            global.name
        );
        let suggestion = UdfCode::at(model, read.udf)
            .and_then(|it| fixes::in_place_of_static(&it, read.global, read.sites[1], *written));
        let finding =
            Finding::new(RULE.name, message, read.sites[0], "a worker sees its initial value")
                .inside(read.sites[1], "it is read here")
                .label(*written, "the driver sets it here, after `init`")
                .label(
                    Site { file: read.global.file, span: global.span },
                    "each process has its own",
                )
                .suggest(suggestion, help(&global.name));
        findings.push(Finding { udf: Some(read.udf), subject: Some(read.sites[1]), ..finding });
    }
}

fn help(global: &str) -> String {
    let name = global.to_lowercase();
    format!(
        "copy the value of `{global}` into a variable on the driver, and capture or broadcast that. \
         Or build it on each worker, with `#[udf(per_worker)] let {name} = || ..;` and `{name}.value()`"
    )
}

/// Each such static, with the first place that sets it.
fn set_only_on_driver(model: &Model, program: &Program) -> HashMap<Id, Site> {
    let mut set_on_workers: HashSet<(Id, Write)> =
        program.functions.values().flat_map(|it| it.worker_writes.iter().copied()).collect();
    let (mut on_driver, mut with_threads) = (Vec::new(), HashSet::default());
    let tests = model.functions().filter(|id| model.function(*id).is_test);
    for entry in program.mains.iter().copied().chain(tests) {
        let all = program.with_callees(program.actions(entry).to_vec());
        let has_workers = all.iter().any(|action| matches!(action, Action::StartsWorkers(_)));
        if !has_workers && all.iter().any(|action| matches!(action, Action::StartsThreads)) {
            with_threads.extend(writes(all).map(|(global, ..)| global));
        } else if program.actions(entry).iter().any(|action| program.may_initialize(action)) {
            set_on_workers.extend(
                writes(program.before_init(entry)).map(|(global, ..)| (global, Write::Store)),
            );
            on_driver.extend(writes(all));
        }
    }
    // A library has no `main`, but a function that is given a context runs after `init`.
    let jobs = model.functions().filter(|id| takes_context(model, *id)).map(Action::Calls);
    let in_jobs = writes(program.with_callees(jobs.collect()));
    on_driver.extend(in_jobs.filter(|(global, ..)| !with_threads.contains(global)));
    // A worker that fills a cell lazily does as well as a driver that does, but not as one that sets it.
    on_driver.retain(|(global, write, _)| {
        !set_on_workers.contains(&(*global, Write::Store))
            && !set_on_workers.contains(&(*global, *write))
    });
    on_driver.into_iter().rev().map(|(global, _, site)| (global, site)).collect()
}

fn takes_context(model: &Model, function: Id) -> bool {
    let mut parameters = model.function(function).parameters.iter();
    parameters.any(|it| matches!(model.type_of(function.file, &it.annotation), Type::Context))
}

fn writes(actions: Vec<Action>) -> impl Iterator<Item = (Id, Write, Site)> {
    actions.into_iter().filter_map(|action| match action {
        Action::WritesStatic(global, write, site) => Some((global, write, site)),
        _ => None,
    })
}

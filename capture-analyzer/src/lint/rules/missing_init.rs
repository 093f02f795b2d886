use super::{Check, Checker, Finding, Program, Rule};
use crate::lint::fixes;
use crate::lint::flow::Action;
use crate::lint::levels::Level;
use crate::lint::source::Site;

pub static RULE: Rule = Rule {
    name: "missing-init",
    level: Level::Deny,
    summary: "A program starts workers, and its `main` has not called `init` before that",
    explanation: r#"
A worker is another process of the same program. `init` is where it stops following `main` and
starts to take tasks, so `Context::local`, `Context::builder` and `Context::spark` refuse to start any
without it.

```rust
fn main() -> Result<(), Error> {
    let ctx = Context::local(2)?;
    ctx.broadcast(1)?.destroy()
}
```

Call it first in `main`, as `--fix` does. `Context::in_process` starts no process and needs no `init`.

```rust
fn main() -> Result<(), Error> {
    udf_runtime::init();
    let ctx = Context::local(2)?;
    ctx.broadcast(1)?.destroy()
}
```
"#,
    check: Check::Program(check),
};

fn check(Checker { model, .. }: Checker, program: &Program, findings: &mut Vec<Finding>) {
    for &main in &program.mains {
        let start = program.before_init(main).into_iter().find_map(|action| match action {
            Action::StartsWorkers(site) => Some(site),
            _ => None,
        });
        let Some(start) = start else { continue };
        let function = model.function(main);
        let is_late = program.actions(main).iter().any(|action| program.may_initialize(action));
        let message = format!(
            "workers are started, but `main` {} `init`",
            if is_late { "has not yet called" } else { "never calls" }
        );
        let call = format!("{}::init();", model.runtime_name(main.file));
        let name = Site { file: main.file, span: function.name_span };
        // Code in another file may serve several programs, of which only this one is at fault.
        let finding = if start.file == main.file {
            Finding::new(RULE.name, message, start, "this fails")
                .inside(name, "the program starts here")
        } else {
            Finding::new(RULE.name, message, name, "the program starts here")
                .inside(start, "this fails")
        };
        let finding = finding.help(format!("make `{call}` the first line of `main`"));
        let first = function.body.statements.first().filter(|_| !is_late);
        let fix =
            first.map(|first| fixes::line_above(model, Site { span: first.span, ..name }, &call));
        findings.push(Finding { fix, ..finding });
    }
}

use super::messages::{about_capture, capture_site, captured_values, place, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::{ComponentKind, Trace};
use crate::lint::levels::Level;

pub static RULE: Rule = Rule {
    name: "unserializable-capture",
    level: Level::Deny,
    summary: "A UDF captures a `Context`, a file, a socket, a channel, a thread or a borrowed field",
    explanation: r#"
These belong to the driver's process, and mean nothing in another. rustc refuses the capture too,
but this rule names the field that holds it, and needs no build.

```rust
let log = std::fs::File::create("rows.log")?;
#[udf]
let record = |row: u32| writeln!(&log, "{row}").is_ok();
```

Capture what is needed to open it, and open it on the worker. In place of a channel, return the
value. A UDF cannot start a job, so run the inner job first and capture its result.

```rust
let path = "rows.log".to_owned();
#[udf]
let record = |row: u32| {
    let log = std::fs::File::options().create(true).append(true).open(&path);
    log.and_then(|mut log| writeln!(log, "{row}")).is_ok()
};
```

Where the UDF never reads that part of the value, the finding is `wide-capture`.

A worker has nothing to borrow from, so a captured type cannot have a field such as `&str` either.
Make that a `String`, or capture the field by itself, which ships a copy.
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for (udf, captured) in captured_values(trace) {
        let fault = captured.components.iter().find_map(|component| match component.kind {
            ComponentKind::Resource(name) if component.is_read => {
                Some((component, format!("and its `{name}` cannot be serialized"), help_for(name)))
            }
            ComponentKind::Borrow => Some((component, "which is a borrow".to_owned(), OWN_IT)),
            _ => None,
        });
        let Some((component, cause, help)) = fault else { continue };
        let place = place(model, udf, captured, Some(component));
        let message = format!("{} captures `{place}`, {cause}", the_udf(udf.name));
        let finding =
            Finding::new(RULE.name, message, capture_site(udf, captured), "captured here")
                .help(help);
        findings.push(about_capture(finding, udf, captured));
    }
}

const OWN_IT: &str =
    "give the field an owned type, such as `String` for `&str`, or capture only the fields";

fn help_for(resource: &str) -> &'static str {
    match resource {
        "Context" => {
            "a UDF cannot start jobs or make broadcasts: do that first, and capture the result"
        }
        "JoinHandle" | "Thread" | "Child" => "wait for it on the driver, and capture its result",
        _ if resource.ends_with("Sender") => {
            "return the value from the UDF, and send it on the driver"
        }
        _ if resource.ends_with("Receiver") => "receive on the driver, and pass the values as rows",
        _ => "capture its path or address, and open it on the worker, inside the UDF",
    }
}

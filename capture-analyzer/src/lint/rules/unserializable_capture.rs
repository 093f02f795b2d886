use super::messages::{about_capture, capture_site, captured_values, noun, place, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::fixes::{self, UdfCode};
use crate::lint::flow::{ComponentKind, Trace};
use crate::lint::levels::Level;
use crate::lint::semantic::CONTEXT_BUILDER;

pub static RULE: Rule = Rule {
    name: "unserializable-capture",
    level: Level::Deny,
    summary: "A UDF captures a `Context`, a file, a connection, a channel, a thread or a borrowed field",
    explanation: r#"
These belong to the driver's process, and mean nothing in another. rustc refuses the capture too,
but this rule names the field that holds it, and needs no build.

```rust
let address = "127.0.0.1:9000".to_owned();
let server = std::net::TcpStream::connect(&address)?;
#[udf]
let send = |row: u32| writeln!(&server, "{row}").is_ok();
```

Make it worker state. Only the builder's captures are shipped, here `address`. Each thread runs the
builder when it first needs the value, and keeps that for later rows and jobs.

```rust
let address = "127.0.0.1:9000".to_owned();
#[udf(per_thread)]
let server = || std::net::TcpStream::connect(&address);
#[udf]
let send = |row: u32| server.with(|server| writeln!(server, "{row}").is_ok());
```

For something that threads can share, such as a model or a file behind a lock, write
`#[udf(per_worker)]` and read it with `value()`. A builder runs more than once, so it must open a
file to append, and not with `File::create`, which would empty it each time.

In place of a channel, return the value or add it to an accumulator. A UDF cannot start a job, so run
the inner job first and capture its result.

Where the UDF never reads that part of the value, the finding is `wide-capture`.

A worker has nothing to borrow from, so a captured type cannot have a field such as `&str` either.
Make that a `String`, or capture the field by itself, which ships a copy.
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for (udf, captured) in captured_values(trace) {
        let fault = captured.components.iter().find_map(|component| match component.kind {
            ComponentKind::Resource(name) if component.is_read => Some((component, Some(name))),
            ComponentKind::Borrow => Some((component, None)),
            _ => None,
        });
        let Some((component, resource)) = fault else { continue };
        let place = place(model, udf, captured, Some(component));
        let cause = resource.map_or("which is a borrow".to_owned(), |name| {
            format!("and its `{name}` cannot be serialized")
        });
        let message = format!("{} captures `{place}`, {cause}", the_udf(udf.name));
        let finding =
            Finding::new(RULE.name, message, capture_site(udf, captured), "captured here");
        let finding = match resource.map(|name| help_without_worker_state(name, noun(udf.name))) {
            None => finding.help(OWN_IT),
            Some(Some(help)) => finding.help(help),
            Some(None) if udf.name.is_builder => {
                finding.help("capture its path or address, and open it inside the builder")
            }
            Some(None) => {
                let code = UdfCode::at(model, udf.defined.site);
                finding.suggest(
                    code.and_then(|it| fixes::worker_state(&it, captured.capture)),
                    format!(
                        "open `{place}` on the workers, in a `#[udf(per_thread)]` or \
                         `#[udf(per_worker)]` closure, and capture that"
                    ),
                )
            }
        };
        findings.push(about_capture(finding, udf, captured));
    }
}

const OWN_IT: &str =
    "give the field an owned type, such as `String` for `&str`, or capture only the fields";

/// `None` for what each worker can open for itself.
fn help_without_worker_state(resource: &str, noun: &str) -> Option<String> {
    Some(match resource {
        "Context" | CONTEXT_BUILDER => {
            format!(
                "a {noun} cannot start jobs or make broadcasts: do that first, and capture the result"
            )
        }
        "JoinHandle" | "Thread" | "Child" => {
            "wait for it on the driver, and capture its result".into()
        }
        _ if resource.ends_with("Sender") => {
            "return the value from the UDF, or add it to an accumulator, and send it on the driver"
                .into()
        }
        _ if resource.ends_with("Receiver")
            || resource.ends_with("Listener")
            || resource == "Stdin" =>
        {
            "receive on the driver, and pass the values as rows".into()
        }
        _ => return None,
    })
}

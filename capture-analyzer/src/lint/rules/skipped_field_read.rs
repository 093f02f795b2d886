use super::messages::{first_of_each, the_udf};
use super::{Check, Checker, Finding, Rule};
use crate::lint::flow::Trace;
use crate::lint::levels::Level;
use crate::lint::source::Site;

pub static RULE: Rule = Rule {
    name: "skipped-field-read",
    level: Level::Warn,
    summary: "A UDF reads a `#[serde(skip)]` field, which arrives as its default",
    explanation: r#"
serde leaves the field out, so a worker sees an empty collection, a zero or `None`. The UDF gives
the right answer with `call` on the driver, and a wrong one in a job. The runtime cannot notice this,
though it does refuse a value that `skip_serializing` or `skip_deserializing` alone would change.

```rust
#[derive(Clone, Serialize, Deserialize)]
struct Scaler {
    #[serde(skip)]
    factor: f64,
}
impl Scaler {
    fn scale(&self, x: f64) -> f64 {
        x * self.factor
    }
}
let scaler = Scaler { factor: 2.0 };
#[udf]
let scale = |x: f64| scaler.scale(x);
```

Ship the field: remove the `skip`, or capture the field by itself. Or build it on the worker, in a
skipped `OnceLock` or with `#[serde(skip, default = "build")]`.

```rust
#[derive(Clone, Serialize, Deserialize)]
struct Scaler {
    #[serde(skip)]
    factor: f64,
}
let scaler = Scaler { factor: 2.0 };
#[udf]
let scale = |x: f64| x * scaler.factor;
```
"#,
    check: Check::Function(check),
};

fn check(Checker { model, .. }: Checker, trace: &Trace, findings: &mut Vec<Finding>) {
    for udf in &trace.udfs {
        let reads =
            first_of_each(&udf.effects.skipped_reads, |read| (read.owner, &read.field.name));
        for read in reads.filter(|read| {
            model.is_sent_field_by_field(read.owner) && !model.type_item(read.owner).is_rebuilt
        }) {
            let message = format!(
                "{} reads `{}`, which serde skips, so a worker sees its default",
                the_udf(udf.name),
                read.place
            );
            let finding = Finding::new(
                RULE.name,
                message,
                read.event.site_beside(&udf.defined),
                "this reads the default",
            )
            .inside(read.event.site, "the field is read here")
            .label(Site { file: read.owner.file, span: read.field.span }, "this field is skipped")
            .help("ship the field, or build it on the worker, as with a skipped `OnceLock`");
            findings.push(Finding { udf: Some(udf.defined.site), ..finding });
        }
    }
}

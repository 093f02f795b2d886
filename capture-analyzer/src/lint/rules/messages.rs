//! What several rules say in the same way.

use std::hash::Hash;

use foldhash::HashSet;

use super::Finding;
use crate::lint::flow::{CapturedValue, Component, LateUse, Trace, Udf, spell};
use crate::lint::semantic::Model;
use crate::lint::source::Site;

/// Each capture of each UDF.
pub fn captured_values<'a>(
    trace: &'a Trace,
) -> impl Iterator<Item = (&'a Udf<'a>, &'a CapturedValue<'a>)> {
    trace
        .udfs
        .iter()
        .flat_map(|udf| udf.captured_values.iter().map(move |captured| (&**udf, captured)))
}

/// "the UDF `keep`".
pub fn the_udf(name: Option<&str>) -> String {
    name.map_or_else(|| "the UDF".to_owned(), |name| format!("the UDF `{name}`"))
}

/// `config.limits`, or with a component, `config.limits.table`.
pub fn place(
    model: &Model,
    udf: &Udf,
    captured: &CapturedValue,
    component: Option<&Component>,
) -> String {
    let variable = model.function(udf.function).locals[captured.capture.local].name.as_str();
    let inside = component.map_or(&[][..], |component| &component.fields);
    let fields = captured.capture.fields.iter().map(|field| field.as_str());
    spell(&Vec::from_iter([variable].into_iter().chain(fields).chain(inside.iter().copied())))
}

/// Where the UDF takes the capture. It takes a shared scope just by being there.
pub fn capture_site(udf: &Udf, captured: &CapturedValue) -> Site {
    let Site { file, span: head } = udf.defined.site;
    Site {
        file,
        span: if captured.capture.is_from_shared_scope { head } else { captured.capture.span },
    }
}

/// Makes `finding` one about this capture, of which only the most specific is reported.
pub fn about_capture(finding: Finding, udf: &Udf, captured: &CapturedValue) -> Finding {
    Finding { udf: Some(udf.defined.site), subject: Some(capture_site(udf, captured)), ..finding }
}

/// A finding at the use that fails, with the life of the broadcast around it.
pub fn late_use(rule: &'static str, late: &LateUse, message: String, label: &str) -> Finding {
    let destroyed = late.destroyed.site_beside(&late.used);
    let used = late.used.site_beside(&late.destroyed);
    // In `release(&table)?.value()`, the `destroy` is inside the use.
    let in_earlier_round =
        late.is_in_loop && destroyed.file == used.file && destroyed.span.end > used.span.end;
    let when = match (late.is_race, in_earlier_round) {
        (true, _) => "destroyed here, without waiting for that thread",
        (_, true) => "destroyed here, in an earlier iteration",
        _ => "destroyed here",
    };
    Finding::new(rule, message, used, label)
        .label(late.made, "the broadcast is made here")
        .label(destroyed, when)
        .label(late.destroyed.site, "by this call")
        .inside(late.used.site, "the call leads to this use")
}

/// One fault that shows several times is reported where it first does.
pub fn first_of_each<'a, T, K: Hash + Eq>(
    items: &'a [T],
    key: impl Fn(&'a T) -> K,
) -> impl Iterator<Item = &'a T> {
    let mut seen = HashSet::default();
    items.iter().filter(move |item| seen.insert(key(item)))
}

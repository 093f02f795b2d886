//! What several rules say in the same way.

use std::hash::Hash;

use foldhash::HashSet;

use super::Finding;
use crate::lint::flow::{CapturedValue, Component, LateUse, Link, Trace, Udf, UdfName, spell};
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

/// "the UDF `keep`", or "the builder of `model`".
pub fn the_udf(name: UdfName) -> String {
    match name.variable {
        Some(variable) if name.is_builder => format!("the builder of `{variable}`"),
        Some(variable) => format!("the UDF `{variable}`"),
        None => format!("the {}", noun(name)),
    }
}

pub fn noun(name: UdfName) -> &'static str {
    if name.is_builder { "builder" } else { "UDF" }
}

/// "the aggregate `mean`", if `late` is in one.
pub fn the_aggregate(model: &Model, late: &LateUse) -> Option<String> {
    let site = late.aggregate?;
    let written = model.source(site.file).slice(site.span);
    let is_place = written.chars().all(|it| it.is_alphanumeric() || matches!(it, '_' | '.'));
    Some(if is_place { format!("the aggregate `{written}`") } else { "an aggregate".to_owned() })
}

/// "the UDF `add` of the aggregate `mean`", where `udf` is the one that `late` runs or ships.
pub fn the_user(model: &Model, late: &LateUse, udf: &Udf) -> String {
    let aggregate = the_aggregate(model, late).map(|aggregate| format!(" of {aggregate}"));
    the_udf(udf.name) + &aggregate.unwrap_or_default()
}

/// The places that lead to a handle: one in the UDF, and one for each link. The last is the handle.
pub fn route(
    model: &Model,
    udf: &Udf,
    captured: &CapturedValue,
    component: &Component,
) -> Vec<String> {
    let of_link = |link: &Link| {
        place_of_fields(model, &link.udf, &link.udf.captured_values[link.captured], &link.fields)
    };
    let first = place(model, udf, captured, Some(component));
    [first].into_iter().chain(component.links.iter().map(of_link)).collect()
}

/// "`index`, then `model`".
pub fn in_turn(places: &[String]) -> String {
    format!("`{}`", places.join("`, then `"))
}

/// Shows where each of `links` takes the next step.
pub fn label_links(finding: Finding, links: &[Link], route: &[String]) -> Finding {
    links.iter().zip(&route[1..]).fold(finding, |finding, (link, place)| {
        let site = capture_site(&link.udf, &link.udf.captured_values[link.captured]);
        finding.label(site, format!("{} captures `{place}` here", the_udf(link.udf.name)))
    })
}

/// `config.limits`, or with a component, `config.limits.table`.
pub fn place(
    model: &Model,
    udf: &Udf,
    captured: &CapturedValue,
    component: Option<&Component>,
) -> String {
    place_of_fields(model, udf, captured, component.map_or(&[], |component| &component.fields))
}

fn place_of_fields(model: &Model, udf: &Udf, captured: &CapturedValue, inside: &[&str]) -> String {
    let variable = model.function(udf.function).locals[captured.capture.local].name.as_str();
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

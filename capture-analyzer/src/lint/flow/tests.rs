//! The interpreter as a whole, on functions that are given as text.

use super::{Action, Depth, EscapeCause, trace};
use crate::lint::semantic::Model;

/// The text of each use after `destroy` in a function with this body.
fn late_uses(body: &str) -> Vec<String> {
    let model = model_of(body);
    let trace = trace(&model, model.function_named("f"), Depth::Full);
    let text = |late: &super::LateUse| model.source(0).slice(late.used.site.span).to_owned();
    trace.late_uses.iter().map(text).collect()
}

fn model_of(body: &str) -> Model {
    let parameters = "ctx: &Context, a: bool, b: bool, n: usize";
    Model::of_text(&format!(
        "use udf_runtime::*; fn f({parameters}) {{ let t = ctx.broadcast(1)?; {body} }}"
    ))
}

#[test]
fn a_use_is_reported_only_if_some_run_is_sure_to_have_the_destroy_too() {
    assert_eq!(late_uses("if a { t.destroy()?; } if b { t.value(); }"), ["t.value()"]);
    assert_eq!(late_uses("if n > 3 { t.destroy()?; } if n > 3 { t.value(); }"), ["t.value()"]);
    assert!(late_uses("if a { t.destroy()?; } if !a { t.value(); }").is_empty());
    assert!(late_uses("if n > 3 { t.destroy()?; } if n < 2 { t.value(); }").is_empty());
}

#[test]
fn aliases_share_a_cell_and_clones_of_a_cell_do_not() {
    let start = "use std::{cell::RefCell, rc::Rc}; let old = t.clone();";
    let end = "let other = cell.clone(); other.replace(ctx.broadcast(2)?); old.destroy()?; cell.borrow().value();";
    assert!(late_uses(&format!("{start} let cell = Rc::new(RefCell::new(t)); {end}")).is_empty());
    assert_eq!(late_uses(&format!("{start} let cell = RefCell::new(t); {end}")), ["value()"]);
}

#[test]
fn unknown_code_may_change_what_it_is_lent() {
    let body = "let mut slot = Some(t.clone()); t.destroy()?; other::refresh(&mut slot); slot.unwrap().value();";
    assert!(late_uses(body).is_empty());
    let model = model_of(body);
    let escapes = trace(&model, model.function_named("f"), Depth::Full).escapes;
    assert!(escapes.len() == 1 && escapes[0].cause == EscapeCause::UnknownCode);
}

#[test]
fn a_lazy_query_ships_every_part_of_an_aggregate() {
    let start = "#[udf] let plus = |a: u8, b: u8| a + b; #[udf] let scale = |a: u8| a * t.value();
        let sum = Aggregate::new(0, &plus, &plus); let scaled = sum.finish(&scale); t.destroy()?;";
    for query in ["ctx.aggregate_column(&@, [x])", "ctx.register_aggregate(\"f\", &@)"] {
        let [sum, scaled] = ["sum", "scaled"].map(|name| query.replace('@', name));
        assert_eq!(late_uses(&format!("{start} {sum}?; {scaled}?;")), [scaled]);
    }
}

#[test]
fn unknown_code_may_build_the_worker_state_that_it_is_lent() {
    let start =
        "#[udf(per_worker)] let state = || *t.value(); #[udf] let read = || *state.value();";
    let end = "t.destroy()?; state.value();";
    assert_eq!(late_uses(&format!("{start} {end}")), ["state.value()"]);
    assert!(late_uses(&format!("{start} other::warm_up(&read); {end}")).is_empty());
}

#[test]
fn a_context_builder_starts_workers_only_at_start() {
    let starts = |body| {
        let model = model_of(body);
        let actions = trace(&model, model.function_named("f"), Depth::Shallow).actions;
        actions.iter().any(|action| matches!(action, Action::StartsWorkers(_)))
    };
    assert!(!starts("let options = Context::builder().workers(2);"));
    assert!(starts("let mut it = Context::builder(); if a { it = it.threads(n); } it.start()?;"));
    let job = "let own = Context::builder().start()?; let u = own.broadcast(1)?; u.destroy()?; u.value();";
    assert_eq!(late_uses(job), ["u.value()"]);
}

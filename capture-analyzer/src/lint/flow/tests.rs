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

/// After `start`, each of the `faulty` endings is reported, and none of the `correct` ones.
#[track_caller]
fn assert_late_uses(start: &str, faulty: &[&str], correct: &[&str]) {
    let is_flagged = |end: &&&str| !late_uses(&format!("{start} {end}")).is_empty();
    let missed = Vec::from_iter(faulty.iter().filter(|end| !is_flagged(end)));
    let flagged = Vec::from_iter(correct.iter().filter(is_flagged));
    assert!(missed.is_empty() && flagged.is_empty(), "missed {missed:#?}, flagged {flagged:#?}");
}

fn escapes(body: &str) -> Vec<EscapeCause> {
    let model = model_of(body);
    trace(&model, model.function_named("f"), Depth::Full)
        .escapes
        .iter()
        .map(|it| it.cause)
        .collect()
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
    assert!(escapes(body) == [EscapeCause::UnknownCode]);
}

#[test]
fn a_use_that_cannot_be_decided_is_an_escape() {
    assert!(
        escapes("if n > 3 { t.destroy()?; } if n < 2 { t.value(); }") == [EscapeCause::Undecided]
    );
    assert!(escapes("if a { t.destroy()?; } if !a { t.value(); }").is_empty());
    assert!(escapes("if a { t.destroy()?; } if b { t.value(); }").is_empty());
}

#[test]
fn a_thread_that_cannot_be_resumed_is_an_escape() {
    let body = "let (tx, rx) = std::sync::mpsc::channel();
        std::thread::spawn(move || loop { let u = t.clone(); rx.recv(); u.value(); }); tx.send(1);";
    assert!(escapes(body) == [EscapeCause::Undecided]);
}

#[test]
fn a_destroy_must_wait_for_the_thread_that_has_been_sent_work() {
    let consumer = "let u = t.clone(); let (done, finished) = std::sync::mpsc::channel();
        let worker = std::thread::spawn(move || { for job in rx { if job { u.value(); done.send(()); } } });";
    assert_late_uses(
        &format!("let (tx, rx) = std::sync::mpsc::channel(); {consumer}"),
        &[
            "tx.send(true); drop(tx); t.destroy()?; worker.join();",
            "for _ in other::pages() { tx.send(true); } t.destroy()?; worker.join();",
            "for _ in 0..n { tx.send(true); } t.destroy()?; worker.join();",
            "tx.send(true); tx.send(false); t.destroy()?; worker.join();",
            "tx.send(true); finished.recv(); tx.send(true); t.destroy()?; worker.join();",
            "std::thread::spawn(move || tx.send(true)).join(); t.destroy()?; worker.join();",
        ],
        &[
            "tx.send(true); drop(tx); worker.join(); t.destroy()?;",
            "tx.send(true); finished.recv(); t.destroy()?; worker.join();",
            "tx.send(false); t.destroy()?; worker.join();",
            "for _ in other::pages() { tx.send(false); } t.destroy()?; worker.join();",
            "for _ in 0..n { tx.send(false); } t.destroy()?; worker.join();",
            "for _ in 0..n { tx.send(true); finished.recv(); } t.destroy()?; worker.join();",
            "for _ in 0..n { tx.send(true); } for _ in 0..n { finished.recv(); } t.destroy()?;",
            "for _ in 0..n { tx.send(true); } for _ in finished.iter().take(n) {} t.destroy()?;",
            "if a { tx.send(true); } else { t.destroy()?; } worker.join();",
            "tx.send(true); other::latch().wait(); t.destroy()?; worker.join();",
            "tx.send(true); for _ in other::replies().take(1) {} t.destroy()?; worker.join();",
            "tx.send(true); other::flush(&tx); t.destroy()?; worker.join();",
            "tx.send(true); std::thread::spawn(|| other::latch().wait()).join(); t.destroy()?;",
            "std::thread::spawn(|| { let _later = || t.value(); }).join(); t.destroy()?;",
        ],
    );
    assert_late_uses(
        &format!("let (tx, rx) = std::sync::mpsc::sync_channel(0); {consumer}"),
        &["tx.send(true); t.destroy()?; worker.join();"],
        &["tx.send(true); tx.send(false); t.destroy()?; worker.join();"],
    );
}

#[test]
fn an_unknown_one_of_several_handles_is_destroyed_if_they_all_are() {
    for pick in ["min_by(|x, y| other::order(x.0, y.0))", "max_by_key(|x| x.0)"] {
        assert_late_uses(
            &format!(
                "let mut all = vec![]; for i in 0..4 {{ all.push((other::score(i), ctx.broadcast(i)?)); }}
                let best = all.iter().{pick}.unwrap();"
            ),
            &["for x in &all { x.1.destroy()?; } best.1.value();"],
            &[
                "best.1.value(); for x in &all { x.1.destroy()?; }",
                "all[0].1.destroy()?; best.1.value();",
                "for x in &all { if x.1.id() != best.1.id() { x.1.destroy()?; } } best.1.value();",
                "for x in &all { if x.0 != best.0 { x.1.destroy()?; } } best.1.value();",
                "for x in &all { if !std::ptr::eq(x, best) { x.1.destroy()?; } } best.1.value();",
            ],
        );
    }
}

#[test]
fn the_variant_of_an_error_says_which_path_returned_it() {
    assert_late_uses(
        "enum E { Fatal, Busy, Kept(Broadcast<u8>) } enum Outer { Busy, Inner(E) } type Res<T> = Result<T, E>;
        fn load(t: &Broadcast<u8>, n: usize) -> Result<u8, E> {
            if n == 0 { return Err(E::Busy); }
            if n == 1 { return Err(E::Kept(t.clone())); }
            if n > 9 { t.destroy().unwrap(); return Err(E::Fatal); }
            Ok(1)
        }
        fn same(t: &Broadcast<u8>, n: usize) -> Res<u8> { Ok(load(t, n)? + 1) }
        fn wrapped(t: &Broadcast<u8>, n: usize) -> Result<u8, Outer> { Ok(load(t, n)?) }",
        &[
            "if let Err(E::Fatal) = load(&t, n) { t.value(); }",
            "match same(&t, n) { Err(E::Fatal) => { t.value(); } _ => {} }",
            "if let Err(Outer::Inner(E::Fatal)) = load(&t, n).map_err(Outer::Inner) { t.value(); }",
            "if let Err(E::Kept(u)) = load(&t, n) { u.destroy()?; t.value(); }",
            "let r: Result<u8, _> = Err(t.clone()); t.destroy()?; r.unwrap_or_else(|u| *u.value());",
            "let r = None.ok_or(t.clone()); t.destroy()?; ctx.broadcast(r)?;",
        ],
        &[
            "if let Err(E::Busy) = load(&t, n) { t.value(); }",
            "match same(&t, n) { Err(E::Fatal) => {} _ => { t.value(); } }",
            "match wrapped(&t, n) { Err(Outer::Inner(_)) => {} _ => { t.value(); } }",
            "match load(&t, n).map_err(|e| e.into()) { Err(Outer::Inner(_)) => {} _ => { t.value(); } }",
            "if let Err(E::Fatal) = load(&t, n).map_err(|e| if let E::Fatal = e { E::Busy } else { E::Fatal }) { t.value(); }",
            "let mut r = Err(t.clone()); t.destroy()?; if let Err(u) = &mut r { *u = ctx.broadcast(2)?; } ctx.broadcast(r)?;",
        ],
    );
}

const THREE: &str =
    "let mut all = vec![(1, t.clone()), (1, ctx.broadcast(2)?), (2, ctx.broadcast(3)?)];";

#[test]
fn a_slice_pattern_binds_the_items_at_its_positions() {
    assert_late_uses(
        &format!("{THREE} all[2].1.destroy()?;"),
        &[
            "if let [.., last] = &all[..] { last.1.value(); }",
            "if let [_, rest @ ..] = all.as_slice() { for x in rest { x.1.value(); } }",
        ],
        &[
            "if let [.., middle, _] = &all[..] { middle.1.value(); }",
            "if let [rest @ .., _] = all.as_slice() { for x in rest { x.1.value(); } }",
            "if let [_, _] = &all[..] { all[2].1.value(); }",
        ],
    );
}

#[test]
fn scan_carries_its_state_from_item_to_item() {
    assert_late_uses(
        &format!("{THREE} t.destroy()?; let fresh = ctx.broadcast(4)?;"),
        &[
            "for u in all.iter().scan(fresh, |last, x| Some(std::mem::replace(last, x.1.clone()))) { u.value(); }",
        ],
        &[
            "for u in all.iter().rev().scan(fresh, |last, x| Some(std::mem::replace(last, x.1.clone()))) { u.value(); }",
        ],
    );
}

#[test]
fn dedup_and_extract_if_take_out_only_their_items() {
    assert_late_uses(
        THREE,
        &[
            "t.destroy()?; all.dedup_by_key(|x| x.0); for x in &all { x.1.value(); }",
            "all[2].1.destroy()?; all.dedup_by(|x, y| x.0 == y.0); all[1].1.value();",
            "for x in all.extract_if(.., |x| x.0 == 1) { x.1.destroy()?; } t.value();",
            "all[2].1.destroy()?; all.extract_if(.., |x| x.0 == 1).count(); all[0].1.value();",
        ],
        &[
            "all[1].1.destroy()?; all.dedup_by_key(|x| x.0); for x in &all { x.1.value(); }",
            "all[1].1.destroy()?; all.dedup(); for x in &all { x.1.value(); }",
            "for x in all.extract_if(.., |x| x.0 == 1) { x.1.destroy()?; } for x in &all { x.1.value(); }",
            "for x in all.extract_if(1.., |x| x.0 == 1) { x.1.destroy()?; } t.value();",
        ],
    );
}

#[test]
fn items_are_followed_when_they_change_places_or_are_taken_from_an_end() {
    let start = format!(
        "{THREE} let mut map = std::collections::BTreeMap::new(); map.insert(1, t.clone());
        map.insert(5, all[2].1.clone()); t.destroy()?;"
    );
    assert_late_uses(
        &start,
        &[
            "all.swap(0, 2); all[2].1.value();",
            "all.rotate_left(1); all[2].1.value();",
            "all.rotate_right(1); all[1].1.value();",
            "all.pop_if(|x| x.0 == 2); all.pop_if(|x| x.0 == 1); all.last().unwrap().1.value();",
            "map.first_entry().unwrap().remove().value();",
            "map.range(..=4).next_back().unwrap().1.value();",
            "all[1].1.destroy()?; all.iter().rfind(|x| x.0 == 1).unwrap().1.value();",
            "for u in std::slice::from_ref(&t) { u.value(); }",
        ],
        &[
            "all.swap(0, 2); all[0].1.value();",
            "all.swap(0, n); all[0].1.value();",
            "all.rotate_left(1); all[0].1.value();",
            "all.pop_if(|x| x.0 == 2); all.pop_if(|x| x.0 == 2); all.last().unwrap().1.value();",
            "map.first_entry().unwrap().remove(); for u in map.values() { u.value(); }",
            "map.clear(); for i in 0..3 { map.insert(other::key(i), ctx.broadcast(i)?); }
            while let Some(e) = map.first_entry() { e.get().value(); e.remove().destroy()?; }",
            "map.clear(); for i in 0..n { map.insert(other::key(i), ctx.broadcast(i)?);
            if let Some(e) = map.first_entry() && a { e.remove().destroy()?; }
            for u in map.values() { u.value(); } }",
            "map.last_entry().unwrap().get().value();",
            "map.range(..=5).next_back().unwrap().1.value();",
            "all.iter().rfind(|x| x.0 == 1).unwrap().1.value();",
            "let mut rest = all.iter().rev(); rest.next_back(); for x in rest { x.1.value(); }",
        ],
    );
}

#[test]
fn a_handle_that_an_unknown_key_takes_out_is_not_also_left_in() {
    let start =
        "let mut all = std::collections::HashMap::new(); all.insert(other::first(), t.clone());
        let (key, new) = (other::oldest(), ctx.broadcast(2)?);";
    assert_late_uses(
        start,
        &[
            "if let Some(old) = all.remove(&key) { old.destroy()?; } t.value();",
            "if let Some(old) = all.insert(key, new) { old.destroy()?; } t.value();",
            "all.insert(key, new); t.destroy()?; for u in all.values() { u.value(); }",
        ],
        &[
            "all.remove(&key).unwrap().destroy()?; for u in all.values() { u.value(); }",
            "all[&key].destroy()?; all.remove(&key); for u in all.values() { u.value(); }",
            "if let Some(old) = all.insert(key, new) { old.destroy()?; } for u in all.values() { u.value(); }",
            "let mut all = vec![t, new]; all.swap_remove(key).destroy()?; for u in &all { u.value(); }",
        ],
    );
}

#[test]
fn an_unknown_position_parts_the_items_that_go_from_those_that_stay() {
    assert_late_uses(
        THREE,
        &["for x in all.iter().take(n) { x.1.destroy()?; } t.value();"],
        &[
            "for x in all.iter().take(n) { x.1.destroy()?; } for x in all.iter().skip(n) { x.1.value(); }",
            "for (i, x) in all.iter().enumerate() { if i != n { x.1.destroy()?; } } all[n].1.value();",
        ],
    );
}

#[test]
fn a_type_parameter_stands_for_the_type_that_its_call_was_given() {
    assert_late_uses(
        "trait Stage { fn close(t: &Broadcast<u8>); fn run(t: &Broadcast<u8>) { Self::close(t) }
            fn end(&self, t: &Broadcast<u8>) { Self::close(t) } }
        struct Last; struct Middle; struct Pool<T>(T);
        impl Stage for Last { fn close(t: &Broadcast<u8>) { t.destroy().unwrap(); } }
        impl Stage for Middle { fn close(t: &Broadcast<u8>) { t.unpersist().unwrap(); } }
        impl<T> Pool<T> { fn close<S: Stage>(_: S, t: &Broadcast<u8>) { S::close(t) } }
        impl Middle { fn then<S: Stage>(&self, t: &Broadcast<u8>) { S::close(t) } }
        fn close<S: Stage>(t: &Broadcast<u8>) { S::close(t) }
        fn second<A: Stage, B: Stage>(t: &Broadcast<u8>) { close::<B>(t) }
        fn like<S: Stage>(_: &S, t: &Broadcast<u8>) { <S as Stage>::run(t) }",
        &[
            "close::<Last>(&t); t.value();",
            "second::<Middle, Last>(&t); t.value();",
            "like(&Last, &t); t.value();",
            "Last::run(&t); t.value();",
            "Last.end(&t); t.value();",
            "Middle.then::<Last>(&t); t.value();",
            "Pool::<Middle>::close(Last, &t); t.value();",
        ],
        &[
            "close::<Middle>(&t); t.value();",
            "close::<other::Stage>(&t); t.value();",
            "second::<Last, Middle>(&t); t.value();",
            "like(&Middle, &t); t.value();",
            "Middle::run(&t); t.value();",
            "Pool::<Last>::close(Middle, &t); t.value();",
        ],
    );
}

#[test]
fn a_downcast_gives_the_value_if_it_has_that_type() {
    assert_late_uses(
        "struct Rates(Broadcast<u8>); struct Names(Broadcast<u8>); let u = ctx.broadcast(2)?;
        let all: Vec<Box<dyn Any>> = vec![Box::new(Rates(t.clone())), Box::new(Names(u.clone()))];
        let any: Box<dyn Any> = Box::new(t.clone());",
        &[
            "for x in &all { if let Some(x) = x.downcast_ref::<Rates>() { x.0.destroy()?; } } t.value();",
            "t.destroy()?; any.downcast_ref::<Broadcast<u8>>().unwrap().value();",
        ],
        &[
            "for x in &all { if let Some(x) = x.downcast_ref::<Rates>() { x.0.destroy()?; } } u.value();",
            "t.destroy()?; if let Some(x) = any.downcast_ref::<Broadcast<String>>() { x.value(); }",
            "t.destroy()?; if any.downcast_ref::<Broadcast<u8>>().is_none() { t.value(); }",
        ],
    );
}

#[test]
fn a_lazy_cell_runs_its_function_at_its_first_use() {
    assert_late_uses(
        "use std::cell::LazyCell; fn show(pair: &(u8, u8)) {} let lazy = LazyCell::new(|| (*t.value(), 1));",
        &[
            "t.destroy()?; *lazy;",
            "t.destroy()?; lazy.0;",
            "t.destroy()?; lazy.clone();",
            "t.destroy()?; show(&lazy);",
            "if a { lazy.0; } t.destroy()?; LazyCell::force(&lazy);",
            "let u = LazyCell::new(|| ctx.broadcast(2).unwrap()); u.destroy()?; u.value();",
        ],
        &[
            "t.destroy()?;",
            "lazy.0; t.destroy()?; lazy.0;",
            "show(&lazy); t.destroy()?; lazy.0;",
            "LazyCell::force(&lazy); t.destroy()?; lazy.0;",
            "let shared = std::rc::Rc::new(lazy); show(&shared); t.destroy()?; shared.0;",
            "vec![].extend_from_slice(&lazy); t.destroy()?; lazy.0;",
            "other::show(&lazy); t.destroy()?; lazy.0;",
        ],
    );
}

#[test]
fn a_watch_channel_holds_its_last_value() {
    assert_late_uses(
        "let (tx, mut rx) = tokio::sync::watch::channel(t.clone()); let u = ctx.broadcast(2)?;",
        &[
            "t.destroy()?; rx.borrow().value();",
            "let old = rx.borrow().clone(); tx.send_replace(u).destroy()?; old.value();",
            "tx.send(u.clone())?; u.destroy()?; tx.subscribe().borrow_and_update().value();",
        ],
        &[
            "tx.send(u)?; t.destroy()?; rx.borrow().value();",
            "tx.send_replace(u).destroy()?; rx.borrow().value();",
            "tx.send_modify(|it| *it = u); t.destroy()?; rx.borrow().value();",
            "other::refresh(&tx); t.destroy()?; rx.borrow().value();",
            "let task = tokio::spawn(async move { other::pause().await; tx.send(u) });
            let old = rx.borrow().clone(); task.await?; old.destroy()?; rx.borrow().value();",
            "let task = tokio::spawn(async move { rx.changed().await; rx.borrow().value(); });
            tx.send(u)?; t.destroy()?; task.await?;",
        ],
    );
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

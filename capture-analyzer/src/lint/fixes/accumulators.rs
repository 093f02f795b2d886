//! Advice that turns a counter or a collected list into an accumulator.
//!
//! An accumulator cannot be read on a worker. So the UDF is shown rewritten only if each of its
//! mentions is an addition whose result nothing uses. A cache or a source of ids is not one.

use super::declarations::{statement_at, type_of_expr};
use super::definitions::{
    Definition, field_type, is_place, is_wrapper, static_type, without_wrappers,
};
use super::edit::Suggestion;
use super::udf_code::{Mention, UdfCode, mention_at, unchecked};
use crate::lint::semantic::{Id, Meaning};
use crate::lint::source::{Site, Source};
use crate::lint::syntax::{
    Capture, Expr, ExprKind, Literal, Operator, StatementKind, number_bytes,
};

/// What a UDF changes.
#[derive(Clone, Copy)]
pub enum Changed<'a> {
    Capture(&'a Capture),
    /// A field inside a capture or a broadcast's value.
    Field,
    Static(Id),
}

/// `None` unless the change at `change` adds to a number, a list, a set or a map of numbers.
pub fn accumulator(udf: &UdfCode, changed: Changed, change: Site) -> Option<Suggestion> {
    let model = udf.model;
    let (changer, around) = mention_at(model, change)?;
    let first = around.iter().take(3).find_map(|it| Addition::of(model.source(change.file), it))?;

    let (name, definition) = match changed {
        Changed::Capture(Capture { local, fields, .. }) if fields.is_empty() => (
            udf.function.locals[*local].name.to_string(),
            Definition::of(model, udf.id, *local, &[]),
        ),
        Changed::Static(id) => {
            let name = udf.free_name(&model.global(id).name.to_lowercase(), "all");
            (name, Definition { ty: static_type(model, id), ..Definition::default() })
        }
        _ => return in_field(udf, changer, &first),
    };
    let contents = Contents::of(udf, definition).filter(|it| it.shape == first.shape)?;
    let original = definition.variable.map_or(&*name, |it| &udf.function.locals[it].name);
    let mut lines = vec![format!("let {original} = {};", contents.accumulator(udf))];
    lines.extend((original != name).then(|| format!("let {name} = {original}.clone();")));

    let is_target = |expr: &Expr| match (changed, &expr.kind) {
        (Changed::Capture(capture), _) => is_place(expr, capture.local, &[]),
        (Changed::Static(id), ExprKind::Path(path)) => {
            *model.value_meaning(udf.id.file, path) == Meaning::Global(id)
        }
        _ => false,
    };
    let rewrite = |mention: &Mention| {
        let mut additions = mention.iter().filter_map(|expr| Addition::of(udf.source, expr));
        let addition = additions.find(|it| std::ptr::eq(it.target, mention[0]))?;
        (addition.shape == first.shape && is_discarded(udf, udf.id, &addition))
            .then(|| udf.edit(addition.expr.span, addition.on(&name)))
    };
    let edits: Option<Vec<_>> = udf.mentions(is_target).iter().map(rewrite).collect();
    let help = format!("add to an accumulator, and read `{original}.total()` after the job");
    let is_direct = changer == udf.id && udf.body.span.contains(change.span);
    let help = match edits.filter(|_| is_direct).and_then(|edits| udf.rewritten(edits)) {
        Some(code) => {
            lines.push(code);
            help
        }
        None => {
            is_discarded(udf, changer, &first).then_some(())?;
            lines.push(format!("// In place of the change:\n{};", first.on(&name)));
            format!("if the UDF does not need to read it, {help}")
        }
    };
    Some(Suggestion { help, example: lines.join("\n"), fix: None })
}

/// The declaration of the field that `addition` changes, and that change. It is in `function`.
fn in_field(udf: &UdfCode, function: Id, addition: &Addition) -> Option<Suggestion> {
    let ExprKind::Field(owner, name) = &addition.target.kind else { return None };
    let ty = field_type(udf.model, &type_of_expr(udf.model, function, owner), name);
    let contents = Contents::of(udf, Definition { ty, ..Definition::default() })?;
    (contents.shape == addition.shape && is_discarded(udf, function, addition)).then_some(())?;
    let help = format!(
        "if the UDF does not need to read it, set `{name}` to `{}`, and read its `total()` after the job",
        contents.accumulator(udf)
    );
    let target = udf.model.source(function.file).slice(addition.target.span);
    let (runtime, ty) = (udf.model.runtime_name(function.file), contents.ty?);
    let example = format!("{name}: {runtime}::Accumulator<{ty}>,\n\n{};", addition.on(target));
    Some(Suggestion { help, example, fix: None })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Number,
    List,
    Set,
    Map,
}

/// A change that an accumulator can make too.
struct Addition<'a> {
    expr: &'a Expr,
    /// The atomic or the lock.
    target: &'a Expr,
    shape: Shape,
    /// The argument of `add`.
    amount: String,
}

impl<'a> Addition<'a> {
    fn of(source: &Source, expr: &'a Expr) -> Option<Self> {
        let text = |expr: &Expr| source.slice(expr.span);
        let (target, shape, amount) = match (&expr.kind, method(expr)) {
            (_, Some(("fetch_add", [atomic, amount, _]))) => {
                (atomic, Shape::Number, text(amount).to_owned())
            }
            (_, Some(("push", [list, item]))) => {
                (list, Shape::List, format!("vec![{}]", text(item)))
            }
            (_, Some(("insert", [set, item]))) => {
                (set, Shape::Set, format!("[{}].into()", text(item)))
            }
            (ExprKind::Assign { operator: Some(Operator::Add), sides }, _) => {
                let (ExprKind::Deref(number), amount) = (&sides[0].kind, text(&sides[1])) else {
                    return None;
                };
                let entry = match method(number) {
                    Some(("or_default", [entry])) => method(entry),
                    Some(("or_insert", [entry, zero])) if is_zero(zero) => method(entry),
                    _ => None,
                };
                match entry {
                    Some(("entry", [map, key])) => {
                        (map, Shape::Map, format!("[({}, {amount})].into()", text(key)))
                    }
                    _ => (&**number, Shape::Number, amount.to_owned()),
                }
            }
            _ => return None,
        };
        let target = match method(unchecked(target)) {
            Some(("lock" | "write" | "borrow_mut", [lock])) => lock,
            _ => target,
        };
        Some(Addition { expr, target, shape, amount })
    }

    fn on(&self, accumulator: &str) -> String {
        format!("{accumulator}.add({})", self.amount)
    }
}

/// What is inside the pointers and the cells.
struct Contents {
    shape: Shape,
    /// The user's own first value.
    first: Option<String>,
    ty: Option<String>,
}

impl Contents {
    fn of(udf: &UdfCode, definition: Definition) -> Option<Contents> {
        let number_in =
            |ty: &str| Some(ty.rsplit("::").next()?.strip_prefix("Atomic")?.to_lowercase());
        let ty = definition.ty.map(without_wrappers);
        let mut ty = ty.map(|ty| number_in(ty).unwrap_or_else(|| ty.to_owned()));
        let mut value = definition.value;
        while let Some(ExprKind::Call(callee, arguments)) = value.map(|it| &it.kind)
            && let ExprKind::Path(path) = &callee.kind
            && let [.., owner, _] = &*path.segments
            && (is_wrapper(owner) || owner == "Default" || number_in(owner).is_some())
        {
            (ty, value) = (ty.or(number_in(owner)), arguments.first());
        }
        let first = value.map(|value| udf.text(value).to_owned());
        let names = |text: &str| {
            let head = text.split(['<', '(', '!']).next().unwrap_or_default();
            head.split("::").find_map(|name| match name {
                "Vec" | "vec" => Some(Shape::List),
                "HashSet" | "BTreeSet" => Some(Shape::Set),
                "HashMap" | "BTreeMap" => Some(Shape::Map),
                _ => (number_bytes(name).is_some()
                    || name.starts_with(|it: char| it.is_ascii_digit()))
                .then_some(Shape::Number),
            })
        };
        let shape = [&ty, &first].into_iter().flatten().find_map(|text| names(text))?;
        Some(Contents { shape, first, ty })
    }

    /// `ctx.accumulator(0_usize)?`.
    fn accumulator(&self, udf: &UdfCode) -> String {
        let zero = if self.shape == Shape::Number { "0" } else { "Default::default()" };
        let first = self.first.as_deref().unwrap_or(zero);
        match &self.ty {
            Some(ty) if first.bytes().all(|it| it.is_ascii_digit()) => {
                udf.call_on_context("accumulator", &format!("{first}_{ty}"))
            }
            Some(ty) => udf.call_on_context(&format!("accumulator::<{ty}>"), first),
            None => udf.call_on_context("accumulator", first),
        }
    }
}

/// Whether the program can do without the result of `addition`, which is in `function`.
fn is_discarded(udf: &UdfCode, function: Id, addition: &Addition) -> bool {
    let is_statement = |function: Id, expr: &Expr| {
        let statement = statement_at(udf.model.function(function), expr.span);
        statement.is_some_and(|it| matches!(&it.kind, StatementKind::Effect(effect) if std::ptr::eq(unchecked(effect), expr)))
    };
    let is_ignored_job = |mention: &Mention| {
        mention.get(2).is_some_and(|call| {
            matches!(method(call), Some(("map", _))) && is_statement(udf.id, call)
        })
    };
    !matches!(method(addition.expr), Some(("fetch_add" | "insert", _)))
        || is_statement(function, addition.expr)
        || std::ptr::eq(addition.expr, udf.body)
            && udf.uses().is_some_and(|uses| uses.iter().all(is_ignored_job))
}

fn method(expr: &Expr) -> Option<(&str, &[Expr])> {
    let ExprKind::Method(call) = &expr.kind else { return None };
    Some((&call.name, &call.arguments))
}

fn is_zero(expr: &Expr) -> bool {
    matches!(
        expr.kind,
        ExprKind::Literal(
            Literal::Number { value: Some(0), .. } | Literal::Float { value: 0.0, .. }
        )
    )
}

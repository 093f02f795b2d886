//! Makes a UDF name the fields that its helpers read, so that it captures only those.
//!
//! Each helper that is given the whole struct gets one of three treatments:
//!
//! | Treatment | When | `model.shift(x)` becomes |
//! |---|---|---|
//! | It is written out | It is one short expression that nothing else needs, or a getter | `x + model.bias` |
//! | Its parameters change | Every caller can be changed too | `Model::shift(model.bias, x)` |
//! | Its body moves to a new function, which it calls | It has other callers, or is public | `Model::shift_with(model.bias, x)` |
//!
//! Pasting a longer body into the UDF was rejected. It reads badly, and `?`, `return` and the
//! types in the signature would lose their meaning.

use super::callers::{Callers, callers, is_test};
use super::declarations::{exprs_around, impl_of, is_udf, statement_at, takes_self};
use super::edit::{Edit, Fix, Suggestion};
use super::field_uses::{
    Analysis, Call, Form, Helper, Need, Step, WideCapture, analyze, is_sent_alone,
};
use super::inlining::{inline, inline_getter, is_getter};
use super::layout::Layout;
use super::naming::{
    Declaration, crate_root, declaration_of_type, has_private_type, is_inside, is_positional,
    path_to, path_to_type, type_span,
};
use super::removal::{is_bare, remove_functions, remove_imports, remove_trait};
use super::signature::{Signature, spell};
use super::syntax_text::{after, after_parenthesis, before, has_comment, words};
use crate::lint::semantic::{Id, Meaning, Model, Type};
use crate::lint::source::{Site, Span};
use crate::lint::syntax::{Expr, ExprKind};

pub fn narrower_capture<'a>(model: &'a Model, wide: &WideCapture<'a>) -> Option<Suggestion> {
    let analysis = analyze(model, wide).filter(|it| !it.udf.calls.is_empty())?;
    let mut writer = Writer {
        model,
        analysis: &analysis,
        signatures: analysis.helpers.iter().map(|helper| Signature::new(model, helper)).collect(),
        edits: Vec::new(),
        unused: Vec::new(),
        changed: Vec::new(),
        relies_on: Vec::new(),
        // Without any field, the variable itself could end up unused.
        is_safe: !analysis.udf.needs.is_empty(),
    };
    // A field that serde treats specially would reach the workers with another value.
    let mut steps = analysis.udf.needs.iter().flat_map(|need| &need.path);
    steps.all(|step| is_sent_alone(model, *step)).then_some(())?;
    analysis.udf.needs.iter().all(|need| is_clone(model, need)).then_some(())?;
    for index in 0..analysis.helpers.len() {
        writer.treat(index, wide.function)?;
    }

    let Writer { mut edits, unused, changed, relies_on, is_safe, .. } = writer;
    edits.extend(remove_functions(model, &unused));
    let imports = remove_imports(model, &Fix::new(edits.clone())?);
    let is_safe = is_safe && imports.is_some();
    edits.extend(imports.into_iter().flatten());
    let fix = Fix { relies_on, ..Fix::new(edits)? };

    let statement = statement_at(model.function(wide.function), wide.head)?.span;
    let shown = changed.into_iter().chain([Site { file: wide.function.file, span: statement }]);
    let examples = shown.map(|site| {
        let source = model.source(site.file);
        Layout::at(source, site.span.start).example(&fix.preview(source, site))
    });
    let example = examples.collect::<Vec<_>>().join("\n\n");
    let help = "capture only the fields that are read".to_owned();
    Some(Suggestion { help, example, fix: is_safe.then_some(fix) })
}

struct Writer<'a> {
    model: &'a Model,
    analysis: &'a Analysis<'a>,
    /// For each helper.
    signatures: Vec<Option<Signature<'a>>>,
    edits: Vec<Edit>,
    /// Functions that nothing calls any more.
    unused: Vec<Id>,
    /// The functions to show in the example.
    changed: Vec<Site>,
    relies_on: Vec<Site>,
    is_safe: bool,
}

/// A call to rewrite, with the helper that it is in, if it passes on that helper's own struct.
type CallIn<'a> = (Call<'a>, Option<usize>);

impl<'a> Writer<'a> {
    fn treat(&mut self, index: usize, udf: Id) -> Option<()> {
        let (model, helper) = (self.model, &self.analysis.helpers[index]);
        let (function, source) = (model.function(helper.id), model.source(helper.id.file));
        let in_helpers =
            self.analysis.helpers.iter().enumerate().map(|(at, it)| (&it.uses, Some(at)));
        let bodies = in_helpers.chain([(&self.analysis.udf, None)]);
        let calls = bodies.flat_map(|(uses, at)| uses.calls.iter().map(move |it| (it.clone(), at)));
        let mut calls: Vec<CallIn> = calls.filter(|(call, _)| call.helper == index).collect();

        let others = callers(model, helper.id, &Vec::from_iter(calls.iter().map(|it| it.0.expr)));
        let is_unused = !others.has_other_uses && !others.is_in_doubt && others.calls.is_empty();
        let stays_used = others.has_other_uses
            || others
                .calls
                .iter()
                .any(|(caller, _)| !is_test(model, *caller) || is_test(model, udf));
        // Another fix could take the other callers away, unless one of them surely stays.
        let is_in_udf = |(caller, call): &(Id, &Expr)| {
            exprs_around(model.function(*caller), call.span).into_iter().any(is_udf)
        };
        if !others.has_other_uses && others.calls.iter().all(is_in_udf) {
            self.relies_on.push(Site { file: helper.id.file, span: function.name_span });
        }

        let mut is_of_trait = impl_of(model, helper.id).is_some_and(|it| it.trait_path.is_some());
        let can_remove = is_unused && !is_of_trait && is_bare(source, function.span);
        let is_own_type = helper.owner.file == helper.id.file;
        if let Some(edits) = (is_of_trait && is_unused && is_own_type)
            .then(|| remove_trait(model, helper.id))
            .flatten()
        {
            self.edits.extend(edits);
            is_of_trait = false;
        }
        if can_remove || is_of_trait || (stays_used && is_getter(model, helper)) {
            let inlined = calls.iter().map(|(call, holder)| match holder {
                None => inline(model, helper, call),
                Some(holder) => {
                    inline_getter(model, helper, call, self.signatures[*holder].as_ref()?)
                }
            });
            if let Some(edits) = inlined.collect::<Option<Vec<Edit>>>() {
                self.edits.extend(edits);
                self.unused.extend(can_remove.then_some(helper.id));
                // The trait's method, or its import, could be left unused.
                self.is_safe &= !is_of_trait
                    || others.calls.iter().any(|(it, _)| self.module(*it) == self.module(udf));
                let is_in_udf = calls.iter().any(|(_, holder)| holder.is_none());
                let mut needs = helper.uses.needs.iter().filter(|_| is_in_udf);
                return needs.try_for_each(|need| self.expose(&need.path, udf));
            }
        }
        (!is_of_trait).then_some(())?;

        let site = Site { file: helper.id.file, span: function.span };
        let new_name = format!("{}_with", function.name);
        let forwarding = self.forwarding_call(helper, &new_name);
        let body = source.slice(function.body.span);
        let is_forwarding =
            |call: &String| body.split_whitespace().eq(format!("{{ {call} }}").split_whitespace());
        let name = if forwarding.as_ref().is_some_and(is_forwarding) {
            // An earlier fix has split it. Its documentation goes to the function that is left.
            if is_unused {
                let end = (source.text.len() - after(source, function.span).len()) as u32;
                self.edits.push(Edit::new(site.file, Span { end, ..site.span }, ""));
            }
            self.is_safe &= stays_used || is_unused;
            self.is_safe &=
                calls.iter().all(|(call, _)| self.module(call.caller) == self.module(helper.id))
                    || after(source, function.span).starts_with("pub");
            &new_name
        } else if let Some(more) = self.rewritable(index, udf, &others, is_in_udf) {
            // A signature must not show a type that is less visible than the function.
            let mut fields = helper.uses.needs.iter().filter_map(|need| need.path.last());
            self.is_safe &= !source.slice(function.span).starts_with("pub")
                || !fields.any(|(owner, field)| has_private_type(model, *owner, field));
            calls.extend(more.into_iter().map(|call| (call, None)));
            self.edits.extend(self.signatures[index].as_ref()?.edits()?);
            self.changed.push(site);
            &*function.name
        } else {
            self.is_safe &= stays_used && !model.declares_function(&new_name);
            let is_local =
                calls.iter().all(|(call, _)| self.module(call.caller) == self.module(helper.id));
            self.split(index, &new_name, &forwarding?, is_local)?;
            self.changed.push(site);
            &new_name
        };
        calls.iter().try_for_each(|call| self.rewrite_call(call, name))
    }

    /// The other calls of the helper, if there are no more, and each reads well with fields.
    fn rewritable(
        &self,
        index: usize,
        udf: Id,
        others: &Callers<'a>,
        is_in_udf: impl Fn(&(Id, &Expr)) -> bool,
    ) -> Option<Vec<Call<'a>>> {
        let helper = &self.analysis.helpers[index];
        let is_receiver = helper.position == 0 && takes_self(self.model.function(helper.id));
        let call = |&(caller, expr): &(Id, &'a Expr)| {
            let mut place = arguments(expr).get(helper.position)?;
            if let ExprKind::Borrow { place: inner, .. } = &place.kind {
                place = inner;
            }
            let is_plain =
                !place.any(|it| !matches!(it.kind, ExprKind::Local(_) | ExprKind::Field(..)));
            let is_near = [udf, helper.id]
                .iter()
                .any(|it| is_inside(self.model, self.module(caller), self.module(*it)));
            // Other code is better left with its method call.
            let is_on_self = self.model.source(caller.file).slice(place.span) == "self";
            let reads_well = !is_receiver
                || is_on_self
                || is_test(self.model, caller)
                || is_in_udf(&(caller, expr));
            (is_plain && is_near && reads_well).then_some(Call {
                caller,
                expr,
                place,
                path: Vec::new(),
                helper: index,
            })
        };
        let is_complete = !others.has_other_uses && !others.is_in_doubt;
        others.calls.iter().map(call).collect::<Option<_>>().filter(|_| is_complete)
    }

    /// `Self::shift_with(self.bias, x)`.
    fn forwarding_call(&self, helper: &Helper, new_name: &str) -> Option<String> {
        let (function, source) =
            (self.model.function(helper.id), self.model.source(helper.id.file));
        let mut passed = Vec::new();
        for (position, parameter) in function.parameters.iter().enumerate() {
            let name = source.slice(function.locals[parameter.pattern.variable()?].span);
            match position == helper.position {
                true => {
                    passed.extend(helper.uses.needs.iter().map(|need| self.argument(name, need)))
                }
                false => passed.push(name.to_owned()),
            }
        }
        let prefix = if impl_of(self.model, helper.id).is_some() { "Self::" } else { "" };
        Some(format!("{prefix}{new_name}({})", passed.join(", ")))
    }

    /// Renames the helper, and puts a function with its old signature before it.
    fn split(&mut self, index: usize, new_name: &str, call: &str, is_private: bool) -> Option<()> {
        let helper = &self.analysis.helpers[index];
        let (function, source) =
            (self.model.function(helper.id), self.model.source(helper.id.file));
        let signature = self.signatures[index].as_ref()?;
        let head = Span { end: function.name_span.start, ..function.span };
        let (visibility, keywords) = source.slice(head).split_at(source.slice(head).find("fn ")?);
        words(source, head)
            .all(|(word, _)| !matches!(word, "async" | "unsafe" | "const" | "extern"))
            .then_some(())?;
        let visibility = if is_private { "" } else { visibility };
        let text = format!("{}{visibility}{keywords}{new_name}", signature.wrapper(call));
        self.edits.extend(signature.edits()?);
        self.edits.push(Edit::new(helper.id.file, head.to(function.name_span), text));
        helper.uses.needs.iter().try_for_each(|need| self.expose(&need.path, helper.id))
    }

    fn rewrite_call(&mut self, (call, holder): &CallIn<'a>, name: &str) -> Option<()> {
        let (model, helper) = (self.model, &self.analysis.helpers[call.helper]);
        let (file, source) = (call.caller.file, model.source(call.caller.file));
        let mut passed = Vec::new();
        for need in &helper.uses.needs {
            let Some(holder) = holder else {
                self.expose(&need.path, call.caller)?;
                passed.push(self.argument(source.slice(call.place.span), need));
                continue;
            };
            let path = [&call.path[..], &need.path].concat();
            let (text, is_reference) = self.signatures[*holder].as_ref()?.name_of(&path)?;
            self.expose(&path[path.len() - text.matches('.').count()..], call.caller)?;
            passed.push(match (need.form == Form::Value, is_reference) {
                (true, true) => format!("*{text}"),
                (false, false) => format!("&{text}"),
                _ => text,
            });
        }

        let all = arguments(call.expr);
        let (old, next) = (all[helper.position].span, all.get(helper.position + 1));
        let old_name = &model.function(helper.id).name;
        let scope = Id { file, index: model.function(call.caller).body.innermost(old).scope };
        let infers_generics = self.signatures[call.helper].as_ref()?.infers_generics;
        match &call.expr.kind {
            ExprKind::Method(_) if helper.position == 0 => {
                let (_, method) =
                    words(source, Span { start: old.end, ..call.expr.span }).next()?;
                let open = after_parenthesis(source, method)?;
                let span = Span { end: next.map_or(open, |it| it.span.start), ..old };
                let own_type = model.through_aliases(&model.type_meaning_in(scope, "Self"));
                let is_self = own_type == Meaning::Type(helper.owner)
                    && (infers_generics || source.slice(old) == "self");
                (is_self || infers_generics).then_some(())?;
                self.is_safe &= !has_comment(source.slice(span));
                let owner = if is_self {
                    "Self".to_owned()
                } else {
                    path_to_type(model, scope, helper.owner)?
                };
                let generics = source.slice(Span { start: method.end, end: open });
                let gap = source.slice(Span { start: open, ..span });
                let separator =
                    if gap.contains('\n') { format!(",{gap}") } else { ", ".to_owned() };
                passed.extend(next.map(|_| String::new()));
                let text = format!("{owner}::{name}{generics}{gap}{}", passed.join(&separator));
                self.edits.push(Edit::new(file, span, text));
                return Some(());
            }
            _ if name == old_name => {}
            ExprKind::Call(callee, _) if !source.slice(callee.span).contains("::") => {
                let item = Declaration { scope: self.module(helper.id), name, is_public: true };
                self.edits.push(Edit::new(file, callee.span, path_to(model, scope, item)?));
            }
            _ => {
                let head = Span { end: all.last()?.span.start, ..call.expr.span };
                let (_, span) = words(source, head).find(|(word, span)| {
                    word == old_name && after(source, *span).starts_with('(')
                })?;
                self.edits.push(Edit::new(file, span, name));
            }
        }
        (infers_generics && !passed.is_empty()).then_some(())?;
        let layout = Layout::at(source, old.start);
        let gap = if layout.starts_line { layout.new_line() } else { " ".to_owned() };
        self.edits.push(Edit::new(file, old, passed.join(&format!(",{gap}"))));
        Some(())
    }

    /// `model.bias`, or `&model.weights`.
    fn argument(&self, place: &str, need: &Need) -> String {
        let borrow = if need.form == Form::Value { "" } else { "&" };
        format!("{borrow}{place}{}", spell(self.model, &need.path))
    }

    /// Lets `function` name the fields of `path`, by making a private one `pub(crate)`.
    fn expose(&mut self, path: &[Step], function: Id) -> Option<()> {
        let (model, from) = (self.model, self.module(function));
        for &(owner, field) in path {
            let home = model.module_of(declaration_of_type(model, owner)?.scope);
            let above = before(model.source(owner.file), field.span);
            let is_in_crate = crate_root(model, from) == crate_root(model, home);
            let is_visible = is_inside(model, from, home)
                || above.ends_with("pub")
                || (is_in_crate && above.ends_with("pub(crate)"))
                || (above.ends_with("pub(super)")
                    && model.outwards(home).nth(1).is_some_and(|it| is_inside(model, from, it)));
            if is_visible {
                continue;
            }
            let is_private = has_private_type(model, owner, field);
            (is_in_crate && !is_private && !above.ends_with(')')).then_some(())?;
            self.edits.push(Edit::new(owner.file, Span::empty_at(field.span.start), "pub(crate) "));
            if !is_positional(field) {
                let span = field.span.to(type_span(model, owner, field)?);
                let site = Site { file: owner.file, span };
                self.changed.extend(Some(site).filter(|it| !self.changed.contains(it)));
            }
        }
        Some(())
    }

    fn module(&self, function: Id) -> Id {
        Id { index: self.model.function(function).module, ..function }
    }
}

/// A field that is captured by itself is cloned, even if its struct is behind an `Arc`.
fn is_clone(model: &Model, need: &Need) -> bool {
    let Some(&(owner, field)) = need.path.last() else { return false };
    let text = model.source(owner.file).slice(type_span(model, owner, field).unwrap_or_default());
    let ty: &Type = model.type_of(owner.file, &field.annotation);
    !text.starts_with('&')
        && (model.type_item(owner).derives_clone || model.is_clone(ty) || text.starts_with("Arc<"))
}

/// With the receiver, if there is one.
fn arguments(call: &Expr) -> &[Expr] {
    match &call.kind {
        ExprKind::Method(call) => &call.arguments,
        ExprKind::Call(_, arguments) => arguments,
        _ => &[],
    }
}

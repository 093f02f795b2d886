//! Gives a helper the fields that it reads as parameters, in place of their struct.
//!
//! ```text
//! fn label(&self, x: i64) -> String { format!("{}: {}", self.name, x + self.bias) }
//! fn label(bias: i64, name: &str, x: i64) -> String { format!("{}: {}", name, x + bias) }
//! ```

use super::declarations::{impl_of, takes_self};
use super::edit::{Edit, edited};
use super::field_uses::{FieldUse, Form, Helper, Need, Step, starts_with};
use super::layout::Layout;
use super::naming::{declaration_of_type, field_type, is_positional};
use super::removal::whole_lines;
use super::syntax_text::{after_parenthesis, before, has_comment, parameters, words};
use crate::lint::semantic::{Id, Meaning, Model};
use crate::lint::source::{Source, Span};
use crate::lint::syntax::{Expr, ExprKind, Function, TypeKind, TypeSyntax};

/// rustfmt's default.
const LINE_WIDTH: usize = 100;

pub struct Signature<'a> {
    /// The generics of the struct appear among the parameters, so a call need not spell them out.
    pub infers_generics: bool,
    model: &'a Model,
    helper: &'a Helper<'a>,
    function: &'a Function,
    source: &'a Source,
    /// The parameters as they are written now.
    written: Vec<Span>,
    /// The name and the type of each field's parameter.
    added: Vec<(String, String)>,
}

impl<'a> Signature<'a> {
    pub fn new(model: &'a Model, helper: &'a Helper<'a>) -> Option<Signature<'a>> {
        let (function, source) = (model.function(helper.id), model.source(helper.id.file));
        let written = parameters(source, function.name_span)?;
        (written.len() == function.parameters.len()).then_some(())?;
        let mut it = Signature {
            infers_generics: true,
            model,
            helper,
            function,
            source,
            written,
            added: Vec::new(),
        };
        let (scope, generics) = (Id { index: function.body.scope, ..helper.id }, it.generics());
        for need in &helper.uses.needs {
            let arguments = if need.path.len() == 1 { generics.as_deref() } else { None };
            let ty = field_type(model, scope, *need.path.last()?, arguments.unwrap_or_default())?;
            it.added.push((it.free_name(need, scope)?, ty));
        }
        let others = it.written.iter().enumerate().filter(|(at, _)| *at != helper.position);
        let types =
            it.added.iter().map(|(_, ty)| &**ty).chain(others.map(|it| source.slice(*it.1)));
        let names: Vec<&str> =
            types.flat_map(|ty| ty.split(|it: char| !it.is_alphanumeric())).collect();
        it.infers_generics = generics.is_some_and(|all| {
            all.iter().all(|it| {
                names.contains(it) || model.type_meaning_in(scope, it) != Meaning::Unknown
            })
        });
        Some(it)
    }

    /// How the body names the field at `path`, and whether that expression is a reference to it.
    pub fn name_of(&self, path: &[Step]) -> Option<(String, bool)> {
        let mut needs = self.helper.uses.needs.iter().zip(&self.added);
        let (need, (name, _)) = needs.find(|(need, _)| starts_with(path, &need.path))?;
        let rest = &path[need.path.len()..];
        Some((name.clone() + &spell(self.model, rest), rest.is_empty() && need.form != Form::Value))
    }

    /// Whether the field at `path` arrives as a `&str` or a slice.
    pub fn is_slice(&self, path: &[Step]) -> bool {
        let mut needs = self.helper.uses.needs.iter();
        needs.any(|need| need.form == Form::Slice && starts_with(path, &need.path))
    }

    /// The edits to its parameters, its result and each use of a field.
    pub fn edits(&self) -> Option<Vec<Edit>> {
        let mut edits = Vec::new();
        let lifetime = self.lifetime(&mut edits)?;
        let declare = |(need, (name, ty)): (&Need, &(String, String))| match need.form {
            Form::Value => format!("{name}: {ty}"),
            Form::Reference => format!("{name}: &{lifetime}{ty}"),
            Form::Slice => match ty.strip_prefix("Vec<").and_then(|it| it.strip_suffix('>')) {
                Some(element) => format!("{name}: &{lifetime}[{element}]"),
                None => format!("{name}: &{lifetime}str"),
            },
        };
        let added: Vec<String> =
            self.helper.uses.needs.iter().zip(&self.added).map(declare).collect();
        edits.push(self.parameter_list(&added)?);
        for used in &self.helper.uses.fields {
            edits.push(self.rewrite(used)?);
        }
        Some(edits)
    }

    /// The function as its other callers know it, whose body is now `call`.
    pub fn wrapper(&self, call: &str) -> String {
        let head = Span { end: self.function.body.span.start, ..self.function.span };
        let without_mut =
            self.written.iter().filter(|it| self.source.slice(**it).starts_with("mut "));
        let edits = without_mut.map(|it| self.edit(Span { end: it.start + 4, ..*it }, ""));
        let head = edited(self.source, head, &edits.collect::<Vec<_>>());
        let layout = Layout::at(self.source, self.function.span.start);
        let (new_line, step) = (layout.new_line(), layout.step());
        format!("{head}{{{new_line}{step}{call}{new_line}}}{}", layout.blank_line())
    }

    /// Takes a line for each parameter if they have one now, or would not fit on one.
    fn parameter_list(&self, added: &[String]) -> Option<Edit> {
        let (old, position) = (self.written[self.helper.position], self.helper.position);
        let layout = Layout::at(self.source, old.start);
        let start = after_parenthesis(self.source, self.function.name_span)?;
        let list = Span { start, end: self.written.last()?.end };
        if has_comment(self.source.slice(list)) || self.source.slice(list).contains('\n') {
            let gap = if layout.starts_line { layout.new_line() } else { " ".to_owned() };
            return (!added.is_empty()).then(|| self.edit(old, added.join(&format!(",{gap}"))));
        }
        let mut all: Vec<&str> = self.written.iter().map(|it| self.source.slice(*it)).collect();
        all.splice(position..=position, added.iter().map(String::as_str));
        let head = Span { end: self.function.body.span.start + 1, ..self.function.span };
        let one_line = all.join(", ");
        let width =
            layout.indentation.len() + head.range().len() - list.range().len() + one_line.len();
        let is_plain = self.source.text[list.end as usize..].starts_with(')')
            && !self.source.slice(head).contains('\n');
        if width <= LINE_WIDTH || !is_plain {
            return Some(self.edit(list, one_line));
        }
        let (new_line, step) = (layout.new_line(), layout.step());
        let lines: String = all.iter().map(|it| format!("{new_line}{step}{it},")).collect();
        Some(self.edit(list, lines + &new_line))
    }

    /// The lifetime for the new references, with a space after it, so that a result that borrowed
    /// from the struct borrows from them.
    fn lifetime(&self, edits: &mut Vec<Edit>) -> Option<String> {
        let old = self.written[self.helper.position];
        let Some((_, output)) = self.function.output else { return Some(String::new()) };
        let text = self.source.slice(output);
        // These can hold a borrow that their text does not show.
        if text.contains("impl ")
            || text.contains("dyn ") && !text.contains("Error")
            || text.contains("Cow<") && !text.contains('\'')
        {
            return None;
        } else if let Some((named, _)) = words(self.source, old).find(|it| it.0.starts_with('\'')) {
            return Some(format!("{named} "));
        }
        let at = |offset: usize, length| Span {
            start: output.start + offset as u32,
            end: output.start + offset as u32 + length,
        };
        let references =
            text.match_indices('&').filter(|(offset, _)| !text[offset + 1..].starts_with('\''));
        let elided = references.map(|(offset, _)| (at(offset + 1, 0), " "));
        let elided: Vec<_> =
            elided.chain(text.match_indices("'_").map(|(offset, _)| (at(offset, 2), ""))).collect();
        let lent = self.helper.uses.needs.iter().filter(|need| need.form != Form::Value).count();
        let has_others = self
            .written
            .iter()
            .any(|it| *it != old && self.source.slice(*it).contains(['&', '\'']));
        let is_from_self = takes_self(self.function) && self.helper.position > 0;
        if elided.is_empty() || is_from_self || (lent == 1 && !has_others) {
            return Some(String::new());
        }
        let name = if lent == 0 { "'static" } else { "'a" };
        edits.extend(elided.into_iter().map(|(span, gap)| self.edit(span, format!("{name}{gap}"))));
        if lent > 0 {
            words(self.source, self.function.span).all(|(word, _)| word != name).then_some(())?;
            let end = self.function.name_span.end;
            edits.push(match self.source.text[end as usize..].starts_with('<') {
                true => self.edit(Span::empty_at(end + 1), "'a, "),
                false => self.edit(Span::empty_at(end), "<'a>"),
            });
        }
        Some(format!("{name} "))
    }

    fn rewrite(&self, used: &FieldUse) -> Option<Edit> {
        let (name, is_reference) = self.name_of(&used.path)?;
        if let Some((statement, local)) = used.alias
            && self.source.slice(self.function.locals[local].span) == name
            && is_reference == (used.parent.is_some() || used.expr.is_none())
        {
            return Some(self.edit(whole_lines(self.source, statement), ""));
        }
        let span = used.expr?.span;
        let Some(parent) = used.parent else {
            return Some(self.edit(span, if is_reference { format!("*{name}") } else { name }));
        };
        let is_printed = ["print", "eprint", "write"]
            .iter()
            .any(|it| self.source.slice(parent.span).starts_with(it));
        Some(match &parent.kind {
            ExprKind::Struct(_) if !is_reference => {
                let label = before(self.source, span)
                    .strip_suffix(':')
                    .and_then(|it| it.strip_suffix(&name));
                let label = label.filter(|it| it.ends_with([' ', '\t', '{']));
                self.edit(
                    Span { start: label.map_or(span.start, |it| it.len() as u32), ..span },
                    name,
                )
            }
            _ if !is_reference => self.edit(span, name),
            ExprKind::Borrow { .. } => self.edit(parent.span, name),
            ExprKind::Method(call) if call.arguments[0].span == span => {
                match (&*call.name, self.is_slice(&used.path)) {
                    ("as_str" | "as_slice", true) => self.edit(parent.span, name),
                    ("clone", true) => self.edit(parent.span, format!("{name}.to_owned()")),
                    // A reference has these methods too, with another meaning.
                    ("into" | "try_into" | "into_iter" | "min" | "max" | "clamp", _) => {
                        self.edit(span, format!("(*{name})"))
                    }
                    _ => self.edit(span, name),
                }
            }
            ExprKind::Index(parts) if parts[0].span == span => self.edit(span, name),
            ExprKind::Field(..) | ExprKind::Format(_) | ExprKind::Panic(_) | ExprKind::Bail(_) => {
                self.edit(span, name)
            }
            ExprKind::Other(_) if is_printed => self.edit(span, name),
            ExprKind::Try(_) => self.edit(span, format!("(*{name})")),
            _ => self.edit(span, format!("*{name}")),
        })
    }

    /// The type arguments that the function gives the struct, if each is a single name.
    fn generics(&self) -> Option<Vec<&'a str>> {
        let mut syntax = &self.function.parameters[self.helper.position].annotation.syntax;
        loop {
            syntax = match syntax {
                TypeSyntax::Reference(inner) => inner,
                TypeSyntax::Path(path) if path.last() == "Self" => {
                    let index = impl_of(self.model, self.helper.id)?.self_type;
                    let alias = self.model.type_item(Id { index, ..self.helper.id });
                    let TypeKind::Alias(target) = &alias.kind else { return None };
                    &target.syntax
                }
                TypeSyntax::Path(path) if matches!(path.last(), "Arc" | "Rc" | "Box") => {
                    path.arguments.first()?
                }
                TypeSyntax::Path(path) => {
                    let name = |it: &'a TypeSyntax| match it {
                        TypeSyntax::Path(it)
                            if it.segments.len() == 1 && it.arguments.is_empty() =>
                        {
                            Some(it.last())
                        }
                        _ => None,
                    };
                    return path.arguments.iter().map(name).collect();
                }
                _ => return None,
            };
        }
    }

    /// The field's own name, or a longer one if the function has another use for that.
    fn free_name(&self, need: &Need, scope: Id) -> Option<String> {
        let subject = self.function.parameters[self.helper.position].pattern.variable();
        let is_replaced = |local| {
            let mut uses = self.helper.uses.fields.iter();
            Some(local) == subject
                || uses.any(|it| {
                    it.alias.is_some_and(|it| it.1 == local) && starts_with(&need.path, &it.path)
                })
        };
        let is_free = |name: &String| {
            let name = name.trim_start_matches("r#");
            let is_named = |expr: &Expr| matches!(&expr.kind, ExprKind::Path(path) if *path.segments == [name]);
            let mut locals = self.function.locals.iter().enumerate();
            !(locals.any(|(local, it)| it.name == name && !is_replaced(local))
                || self.added.iter().any(|(taken, _)| taken == name)
                || self.function.body.exprs().any(|expr| expr.any(is_named))
                || matches!(
                    self.model.meaning_in(scope, name),
                    Meaning::Global(_) | Meaning::Variant(..)
                ))
        };
        let (last, owner) =
            (*need.path.last()?, declaration_of_type(self.model, self.helper.owner)?.name);
        let own = (!is_positional(last.1)).then(|| spell(self.model, &[last])[1..].to_owned());
        let joined = Vec::from_iter(need.path.iter().map(|step| &*step.1.name)).join("_");
        let nested =
            (need.path.len() > 1 && !is_positional(need.path[0].1)).then(|| joined.clone());
        own.into_iter()
            .chain(nested)
            .chain([format!("{}_{joined}", snake_case(owner))])
            .find(is_free)
    }

    fn edit(&self, span: Span, text: impl Into<String>) -> Edit {
        Edit::new(self.helper.id.file, span, text)
    }
}

/// `.limits.max`.
pub fn spell(model: &Model, path: &[Step]) -> String {
    let name = |(owner, field): &Step| match is_positional(field) {
        true => format!(".{}", field.name),
        false => format!(".{}", model.source(owner.file).slice(field.span)),
    };
    path.iter().map(name).collect()
}

fn snake_case(name: &str) -> String {
    let mut snake = String::new();
    for letter in name.chars() {
        snake.extend((letter.is_uppercase() && !snake.is_empty()).then_some('_'));
        snake.extend(letter.to_lowercase());
    }
    snake
}

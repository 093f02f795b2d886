//! Writes a method out in the place of its call, so that the UDF names fields and captures only those.
//!
//! `model.shift(x)` becomes `x + model.bias`. Where that is not sure to mean the same, the
//! suggestion is a block that binds the fields, which the user completes.

use super::edit::{Edit, Fix, Suggestion, edited};
use super::layout::{Layout, reindent};
use crate::lint::flow::{Shipment, Udf, WholeCall, spell};
use crate::lint::semantic::{Id, Model, Type};
use crate::lint::source::scanner::{Token, tokens};
use crate::lint::source::{Source, Span};
use crate::lint::syntax::{
    Expr, ExprKind, Function, Jump, LocalId, Operator, Passing, StatementKind,
};

/// The most expressions that a function may have to be written out.
const LARGEST_FUNCTION: usize = 200;

pub fn narrower_capture(model: &Model, udf: &Udf, shipment: &Shipment) -> Option<Suggestion> {
    let (source, caller, body) =
        (model.source(udf.function.file), model.function(udf.function), udf.body?);
    let closure = udf.defined.site.span.to(body.span);
    let block = caller.body.innermost(closure);
    let statement = block.statements[block.position_of(closure)?].span;
    let layout = Layout::at(source, statement.start);

    let mut calls: Vec<&WholeCall> = shipment.calls.iter().collect();
    calls.sort_by_key(|it| it.call.span);
    calls.dedup_by_key(|it| it.call.span);
    // A call in the arguments of another is left for the next pass.
    calls.dedup_by(|inner, outer| inner.call.span.start < outer.call.span.end);
    let edits: Option<Vec<Edit>> =
        calls.iter().map(|call| Inliner::new(model, udf, shipment, call)?.edit(body)).collect();
    if let Some(edits) = edits.filter(|edits| !edits.is_empty()) {
        let example = layout.example(&edited(source, statement, &edits));
        return Some(Suggestion { example, fix: Some(Fix { file: udf.function.file, edits }) });
    }

    let whole = spell(
        &[&[caller.locals[shipment.capture.local].name.clone()], &shipment.capture.fields[..]]
            .concat(),
    );
    let named = shipment
        .fields_used
        .iter()
        .filter(|field| field.starts_with(|first: char| first.is_alphabetic() || first == '_'));
    let bindings: String =
        named.map(|field| format!("    let {field} = &{whole}.{field};\n")).collect();
    let head = source.slice(udf.defined.site.span);
    let start = udf.name.map(|name| format!("let {name} = ")).unwrap_or_default();
    let example = format!(
        "{start}{{\n{bindings}    #[udf]\n    {head} /* these in the place of `{whole}` */\n}};"
    );
    (!bindings.is_empty()).then_some(Suggestion { example, fix: None })
}

struct Inliner<'a> {
    model: &'a Model,
    source: &'a Source,
    udf: &'a Udf<'a>,
    caller: &'a Function,
    callee: &'a Function,
    call: &'a WholeCall<'a>,
    arguments: &'a [Expr],
    /// The parameter that is given the capture, and the capture as the caller writes it.
    subject: (LocalId, &'a str),
}

impl<'a> Inliner<'a> {
    fn new(
        model: &'a Model,
        udf: &'a Udf<'a>,
        shipment: &Shipment,
        call: &'a WholeCall<'a>,
    ) -> Option<Self> {
        let (source, caller, callee) = (
            model.source(udf.function.file),
            model.function(udf.function),
            model.function(call.callee),
        );
        let arguments = match &call.call.kind {
            ExprKind::Method(method) => &method.arguments,
            ExprKind::Call(_, arguments) => arguments,
            _ => return None,
        };
        let mut given = arguments.get(call.position)?;
        if let ExprKind::Borrow { place, .. } = &given.kind {
            given = place;
        }
        let parameter = callee.parameters.get(call.position)?;
        // In the same module, the same fields are visible and the same traits are in scope.
        let is_simple = call.callee.file == udf.function.file
            && callee.module == caller.module
            && callee.size <= LARGEST_FUNCTION
            && callee.parameters.len() == arguments.len()
            && !(callee.has_qualifiers || callee.has_opaque_macros || caller.has_local_macros)
            && callee.items.is_empty()
            && parameter.passing == Passing::Shared
            && matches!(given.kind, ExprKind::Local(_) | ExprKind::Field(..))
            && given.root() == Some(shipment.capture.local);
        let subject = (parameter.pattern.variable()?, source.slice(given.span));
        let inliner = Inliner { model, source, udf, caller, callee, call, arguments, subject };
        (is_simple
            && inliner.can_move_body()
            && inliner.keeps_names(&caller.locals[shipment.capture.local].name))
        .then_some(inliner)
    }

    /// The body does not leave its function early, and uses the capture only through sent fields.
    fn can_move_body(&self) -> bool {
        let Type::Declared(owner, _) = self
            .model
            .type_of(self.call.callee.file, &self.callee.parameters[self.call.position].annotation)
        else {
            return false;
        };
        let is_subject =
            |expr: &Expr| matches!(expr.kind, ExprKind::Local(local) if local == self.subject.0);
        let mut can_move =
            self.model.is_sent_field_by_field(*owner) && !self.model.type_item(*owner).is_rebuilt;
        for expr in self.callee.body.exprs() {
            expr.walk(&mut |expr| {
                can_move &= match &expr.kind {
                    ExprKind::Field(base, name) if is_subject(base) => {
                        can_move &= self.can_capture(*owner, name);
                        return false;
                    }
                    // The next pass writes that method out in its turn.
                    ExprKind::Method(call) if is_subject(&call.arguments[0]) => {
                        can_move &= call.name != self.callee.name
                            && !call.arguments[1..]
                                .iter()
                                .any(|it| it.any(|it| is_subject(it) || leaves(it)));
                        return false;
                    }
                    ExprKind::Closure(closure) => {
                        closure.udf.is_none()
                            && !self.source.slice(closure.head).starts_with("move")
                    }
                    _ => !is_subject(expr) && !leaves(expr),
                };
                can_move
            });
        }
        can_move
    }

    /// A field that is captured by itself is cloned, and is sent even if serde would skip it.
    fn can_capture(&self, owner: Id, name: &str) -> bool {
        let field = self.model.fields(owner, None).iter().find(|field| field.name == name);
        field.is_some_and(|field| {
            let is_clone = self.model.type_item(owner).derives_clone
                || self.model.is_clone(self.model.type_of(owner.file, &field.annotation));
            field.is_sent && is_clone
        })
    }

    /// No name in the body comes to mean something else at the call.
    fn keeps_names(&self, captured: &str) -> bool {
        let mut locals = self.callee.locals.iter().enumerate();
        let hides_capture =
            locals.any(|(id, local)| local.name == captured && id != self.subject.0);
        let is_hidden = |expr: &Expr| matches!(&expr.kind, ExprKind::Path(path) if self.caller.locals.iter().any(|local| *path.segments == [&local.name]));
        let text = self.source.slice(Span { start: self.callee.name_span.end, ..self.callee.span });
        let needs_its_item = tokens(text)
            .any(|(_, word)| matches!(&text[word.range()], "Self" | "impl" | "bail" | "ensure"));
        let has =
            |holds: &dyn Fn(&Expr) -> bool| self.callee.body.exprs().any(|expr| expr.any(holds));
        let meets_other_items = !self.caller.items.is_empty()
            && !self.caller.span.contains(self.callee.span)
            && has(&|expr| matches!(expr.kind, ExprKind::Path(_) | ExprKind::Struct(_)));
        !(hides_capture || needs_its_item || meets_other_items || has(&is_hidden))
    }

    fn edit(&self, udf_body: &Expr) -> Option<Edit> {
        let span = self.call.call.span;
        // What the call's own text says between its arguments would be lost.
        if self.source.slice(span).contains("//") || self.source.slice(span).contains("/*") {
            return None;
        }
        let layout = Layout::at(self.source, span.start);
        let inner = format!("{}{}", layout.indentation, layout.step());
        let mut lines = Vec::from_iter(self.bindings()?);
        let body = &self.callee.body;
        let contents = Span { start: body.span.start + 1, end: body.span.end - 1 };
        let first = contents.start
            + (self.source.slice(contents).len() - self.source.slice(contents).trim_start().len())
                as u32;
        let old = Layout::at(self.source, first).indentation;
        let code = self.with_subject(Span { start: first, ..contents });
        let code = code.trim_end();
        let tail = body.statements.last().and_then(|last| {
            if let StatementKind::Tail(tail) = &last.kind { Some(tail) } else { None }
        });
        let is_one_expression = tail
            .is_some_and(|tail| self.source.slice(tail.span) == self.source.slice(contents).trim());
        match (&self.callee.output, tail) {
            (Some((_, ty)), Some(tail)) if !self.has_plain_type(tail) => {
                let (ty, new_line) =
                    (self.source.slice(*ty).trim(), layout.new_line() + layout.step());
                let value = if is_one_expression {
                    reindent(code, old, &inner)
                } else {
                    let deeper = reindent(code, old, &format!("{inner}{}", layout.step()));
                    format!("{{{new_line}{}{deeper}{new_line}}}", layout.step())
                };
                lines.extend([format!("let result: {ty} = {value};"), "result".to_owned()]);
            }
            _ if lines.is_empty() && is_one_expression => {
                let is_operand = matches!(
                    tail?.kind,
                    ExprKind::Field(..) | ExprKind::Method(_) | ExprKind::Index(_)
                );
                return Some(self.replacement(
                    reindent(code, old, layout.indentation),
                    is_operand,
                    udf_body,
                ));
            }
            _ => lines.push(reindent(code, old, &inner)),
        }
        let inside: String = lines
            .iter()
            .map(|line| format!("{}{}{line}", layout.new_line(), layout.step()))
            .collect();
        Some(self.replacement(format!("{{{inside}{}}}", layout.new_line()), false, udf_body))
    }

    /// Adds parentheses, unless `text` is an operand or stands alone where the call was.
    fn replacement(&self, text: String, is_operand: bool, udf_body: &Expr) -> Edit {
        let span = self.call.call.span;
        let (before, after) = (
            self.source.text[..span.start as usize].trim_end(),
            self.source.text[span.end as usize..].trim_start(),
        );
        let is_condition = before.ends_with(" if") && after.starts_with('{') && !text.contains('{');
        let is_opened = before.ends_with(['(', '[', ',', '{', ';'])
            || before.ends_with(" =")
            || before.ends_with("=>");
        let is_alone = span == udf_body.span
            || is_condition
            || (is_opened && after.starts_with([')', ']', ',', ';', '}']));
        Edit { span, text: if is_operand || is_alone { text } else { format!("({text})") } }
    }

    /// The `let` that gives the other parameters their arguments, if one is needed.
    fn bindings(&self) -> Option<Option<String>> {
        let mut bound: Vec<[&str; 3]> = Vec::new();
        for (position, (parameter, argument)) in
            self.callee.parameters.iter().zip(self.arguments).enumerate()
        {
            if position == self.call.position {
                continue;
            }
            let local = &self.callee.locals[parameter.pattern.variable()?];
            let (name, value) = (self.source.slice(local.span), self.source.slice(argument.span));
            let ty = self.type_text(parameter.type_start)?;
            let is_declared_alike = |local: LocalId| {
                let declared = self.caller.locals[local].span;
                let colon = self.source.text[declared.end as usize..].starts_with(':');
                self.udf.defined.site.span.contains(declared)
                    && colon
                    && self.type_text(declared.end + 1) == Some(ty)
            };
            if local.is_mutable {
                return None;
            } else if !(name == value
                && matches!(argument.kind, ExprKind::Local(local) if is_declared_alike(local)))
            {
                bound.push([name, ty, value]);
            }
        }
        let column = |at: usize| bound.iter().map(|it| it[at]).collect::<Vec<_>>().join(", ");
        Some(match bound[..] {
            [] => None,
            [[name, ty, value]] => Some(format!("let {name}: {ty} = {value};")),
            _ => Some(format!("let ({}): ({}) = ({});", column(0), column(1), column(2))),
        })
    }

    /// The type that starts at `offset`, in a list of parameters.
    fn type_text(&self, offset: u32) -> Option<&'a str> {
        let text = self.source.text.get(offset as usize..).filter(|_| offset > 0)?;
        let mut depth = 0;
        let end = tokens(text).find(|(token, span)| {
            match token {
                Token::Punctuation(b'(' | b'[' | b'<') => depth += 1,
                Token::Punctuation(b'>') if text[..span.start as usize].ends_with('-') => {}
                Token::Punctuation(b')' | b']' | b'>') => depth -= 1,
                Token::Punctuation(b',' | b'|') if depth == 0 => return true,
                _ => {}
            }
            depth < 0
        })?;
        Some(text[..end.1.start as usize].trim())
    }

    /// Whether `expr` has its type without the function's signature to say so.
    fn has_plain_type(&self, expr: &Expr) -> bool {
        let is_lent = self
            .callee
            .output
            .as_ref()
            .is_some_and(|(_, ty)| self.source.slice(*ty).contains(['&', '<']));
        match &expr.kind {
            _ if is_lent => false,
            ExprKind::Binary(Operator::Compare(_) | Operator::And | Operator::Or, _)
            | ExprKind::Cast(_)
            | ExprKind::Format(_) => true,
            ExprKind::Binary(Operator::ShiftLeft | Operator::ShiftRight, sides) => {
                self.has_plain_type(&sides[0])
            }
            ExprKind::Binary(_, sides) => {
                sides.iter().any(|side| self.has_plain_type(side))
                    && sides.iter().all(|side| {
                        self.has_plain_type(side) || matches!(side.kind, ExprKind::Literal(_))
                    })
            }
            ExprKind::Not(inner) => self.has_plain_type(inner),
            ExprKind::Method(call) => matches!(
                &*call.name,
                "len"
                    | "contains"
                    | "contains_key"
                    | "is_empty"
                    | "to_string"
                    | "starts_with"
                    | "ends_with"
            ),
            _ => expr.root().is_some_and(|root| {
                self.callee.parameters.iter().any(|it| it.pattern.variable() == Some(root))
            }),
        }
    }

    /// The callee's text in `span`, with the capture in the place of its parameter.
    fn with_subject(&self, span: Span) -> String {
        let mut edits = Vec::new();
        for expr in self.callee.body.exprs() {
            expr.walk(&mut |expr| {
                if matches!(expr.kind, ExprKind::Local(local) if local == self.subject.0) {
                    edits.push(Edit { span: expr.span, text: self.subject.1.to_owned() });
                }
                true
            });
        }
        edits.sort();
        edited(self.source, span, &edits)
    }
}

fn leaves(expr: &Expr) -> bool {
    matches!(
        expr.kind,
        ExprKind::Try(_)
            | ExprKind::Bail(_)
            | ExprKind::Jump { jump: Jump::Return, .. }
            | ExprKind::ForeignMacro(_)
    )
}

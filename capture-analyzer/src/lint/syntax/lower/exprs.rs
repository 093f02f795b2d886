//! Expressions.

use std::borrow::Cow;

use crate::captures::{self, Certainty, Reason, assigns};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{BinOp, Expr as Syn, Lit, Member, RangeLimits, UnOp};

use super::{Lowerer, elements};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Capture, Closure, Expr, ExprKind as Kind, Literal, MethodCall, Operator, Pattern,
    StructLiteral, Udf, number_bytes,
};

const LONGEST_KEPT_TEXT: usize = 1024;

impl Lowerer<'_> {
    pub(super) fn expr(&mut self, expr: &Syn) -> Expr {
        self.body.size += 1;
        let (kind, span) = match expr {
            Syn::Path(path) => self.path_expr(path),
            Syn::Lit(literal) => {
                let (literal, span) = self.literal(&literal.lit);
                (Kind::Literal(literal), span)
            }
            Syn::MethodCall(call) => self.method_call(call),
            Syn::Call(call) => {
                let callee = self.boxed(&call.func);
                let span = self.until(callee.span, call.paren_token.span.close());
                (Kind::Call(callee, self.exprs(&call.args)), span)
            }
            Syn::Field(field) => {
                let base = self.boxed(&field.base);
                let span = match &field.member {
                    Member::Named(name) => self.until(base.span, name.span()),
                    Member::Unnamed(index) => self.until(base.span, index.span),
                };
                (Kind::Field(base, self.member(&field.member)), span)
            }
            Syn::Index(index) => {
                let parts = self.pair(&index.expr, &index.index);
                let span = self.until(parts[0].span, index.bracket_token.span.close());
                (Kind::Index(parts), span)
            }
            Syn::Try(attempt) => {
                let inner = self.boxed(&attempt.expr);
                let span = self.until(inner.span, attempt.question_token.span);
                (Kind::Try(inner), span)
            }
            Syn::Await(wait) => {
                let inner = self.boxed(&wait.base);
                let span = self.until(inner.span, wait.await_token.span);
                (Kind::Await(inner), span)
            }
            Syn::Reference(borrow) => {
                let (place, is_mutable) = (self.boxed(&borrow.expr), borrow.mutability.is_some());

                let span = self.from(borrow.and_token.span, place.span);
                (Kind::Borrow { is_mutable, place }, span)
            }
            Syn::Unary(unary) => self.unary(unary),
            Syn::Binary(binary) if !assigns(binary.op) => {
                let sides = self.pair(&binary.left, &binary.right);
                let span = sides[0].span.to(sides[1].span);
                (Kind::Binary(operator(binary.op), sides), span)
            }
            Syn::Binary(binary) => {
                self.assignment(&binary.left, &binary.right, Some(operator(binary.op)))
            }
            Syn::Assign(assign) => self.assignment(&assign.left, &assign.right, None),
            Syn::Cast(cast) => {
                let inner = self.expr(&cast.expr);
                let span = self.until(inner.span, cast.ty.span());
                (Kind::Cast(Box::new((inner, self.annotation(&cast.ty)))), span)
            }
            Syn::Range(range) => self.range(range),
            Syn::Paren(inner) => {
                (self.expr(&inner.expr).kind, self.span(inner.paren_token.span.join()))
            }
            Syn::Tuple(tuple) => {
                (Kind::Tuple(self.exprs(&tuple.elems)), self.span(tuple.paren_token.span.join()))
            }
            Syn::Array(array) => (
                Kind::List { items: self.exprs(&array.elems), is_array: true },
                self.span(array.bracket_token.span.join()),
            ),
            Syn::Repeat(repeat) => {
                let parts = self.pair(&repeat.expr, &repeat.len);
                (
                    Kind::Repeat { parts, is_array: true },
                    self.span(repeat.bracket_token.span.join()),
                )
            }
            Syn::Struct(literal) => self.struct_literal(literal),
            Syn::Macro(call) => return self.macro_call(&call.mac),
            Syn::Closure(closure) => self.closure(closure),
            other => self.control_flow(other),
        };
        Expr { kind, span }
    }

    pub(super) fn exprs<P>(&mut self, exprs: &Punctuated<Syn, P>) -> Vec<Expr> {
        let mut lowered = Vec::with_capacity(exprs.len());
        lowered.extend(elements(exprs).map(|expr| self.expr(expr)));
        lowered
    }

    pub(super) fn pair(&mut self, first: &Syn, second: &Syn) -> Box<[Expr; 2]> {
        Box::new([self.expr(first), self.expr(second)])
    }

    pub(super) fn literal(&self, literal: &Lit) -> (Literal, Span) {
        let span = self.span(literal.span());
        let lowered = match literal {
            Lit::Int(number) if number.suffix().starts_with('f') => {
                float(number.base10_digits(), number.suffix())
            }
            Lit::Int(number) => Literal::Number {
                bytes: number_bytes(number.suffix()).unwrap_or(1),
                value: number.base10_digits().parse().ok(),
            },
            Lit::Float(number) => float(number.base10_digits(), number.suffix()),
            Lit::Bool(truth) => Literal::Bool(truth.value),
            Lit::Str(text) => {
                let plain =
                    self.source.slice(span).strip_prefix('"').and_then(|it| it.strip_suffix('"'));
                let text = plain
                    .filter(|it| !it.contains(['\\', '\r']))
                    .map_or_else(|| text.value().into(), Cow::from);
                Literal::Text {
                    bytes: text.len() as u64,
                    text: (text.len() <= LONGEST_KEPT_TEXT).then(|| text.into()),
                }
            }
            Lit::ByteStr(bytes) => Literal::Bytes { bytes: bytes.value().len() as u64 },
            Lit::Char(character) => {
                Literal::Number { bytes: 4, value: Some(u32::from(character.value()).into()) }
            }
            _ => Literal::Number { bytes: 1, value: None },
        };
        (lowered, span)
    }

    pub(super) fn boxed(&mut self, expr: &Syn) -> Box<Expr> {
        Box::new(self.expr(expr))
    }

    pub(super) fn from(&self, first: proc_macro2::Span, last: Span) -> Span {
        Span { start: self.start(first), end: last.end }
    }

    pub(super) fn until(&self, first: Span, last: proc_macro2::Span) -> Span {
        Span { start: first.start, end: self.end(last) }
    }

    fn path_expr(&mut self, path: &syn::ExprPath) -> (Kind, Span) {
        if let Some(qualified) = &path.qself {
            let span = self.from(qualified.lt_token.span, self.span(path.path.span()));
            // `<Table as Load>::load` is `Table::load`.
            let (syn::Type::Path(owner), Some(last)) = (&*qualified.ty, path.path.segments.last())
            else {
                return (Kind::Other(Vec::new()), span);
            };
            let mut segments = self.path(&owner.path).0.segments.into_vec();
            segments.push(self.name(&last.ident));
            return (Kind::Path(Box::new(self.plain_path(segments))), span);
        }
        if let Some((name, span)) = path.path.get_ident().map(|ident| self.spanned_name(ident))
            && let Some(local) = self.mention(name, span)
        {
            return (Kind::Local(local), span);
        }
        let (path, span) = self.path(&path.path);
        (Kind::Path(Box::new(path)), span)
    }

    fn method_call(&mut self, call: &syn::ExprMethodCall) -> (Kind, Span) {
        let mut arguments = Vec::with_capacity(call.args.len() + 1);
        arguments.push(self.expr(&call.receiver));
        arguments.extend(elements(&call.args).map(|argument| self.expr(argument)));
        let (name, name_span) = self.spanned_name(&call.method);
        let whole = self.until(arguments[0].span, call.paren_token.span.close());
        let root = arguments[0].root();
        let is_beside_receiver = root.is_some() && name_span.start == arguments[0].span.end + 1;
        let span = if is_beside_receiver { whole } else { name_span.to(whole) };
        let turbofish =
            call.turbofish.as_ref().and_then(|it| self.type_arguments(it).into_iter().next());
        let call = MethodCall {
            name: name.into(),
            arguments,
            turbofish: turbofish.map(|it| Box::new(self.annotate(it))),
            span,
        };
        (Kind::Method(Box::new(call)), whole)
    }

    fn unary(&mut self, unary: &syn::ExprUnary) -> (Kind, Span) {
        let operand = self.boxed(&unary.expr);
        let (span, kind) = match unary.op {
            UnOp::Deref(token) => (self.from(token.span, operand.span), Kind::Deref(operand)),
            UnOp::Not(token) => (self.from(token.span, operand.span), Kind::Not(operand)),
            other => {
                let span = self.from(other.span(), operand.span);
                let zero = Kind::Literal(Literal::Number { bytes: 1, value: Some(0) });
                let sides = [Expr { kind: zero, span: Span::empty_at(span.start) }, *operand];
                (span, Kind::Binary(Operator::Subtract, Box::new(sides)))
            }
        };
        (kind, span)
    }

    fn assignment(
        &mut self,
        target: &Syn,
        value: &Syn,
        operator: Option<Operator>,
    ) -> (Kind, Span) {
        let sides = self.pair(target, value);
        let span = sides[0].span.to(sides[1].span);
        (Kind::Assign { operator, sides }, span)
    }

    fn range(&mut self, range: &syn::ExprRange) -> (Kind, Span) {
        let [start, end] =
            [&range.start, &range.end].map(|bound| bound.as_ref().map(|it| self.boxed(it)));
        let (dots, is_inclusive) = match range.limits {
            RangeLimits::HalfOpen(dots) => {
                (self.until(self.span(dots.spans[0]), dots.spans[1]), false)
            }
            RangeLimits::Closed(dots) => {
                (self.until(self.span(dots.spans[0]), dots.spans[2]), true)
            }
        };
        let span =
            start.as_ref().map_or(dots, |it| it.span).to(end.as_ref().map_or(dots, |it| it.span));
        (Kind::Range { start, end, is_inclusive }, span)
    }

    fn struct_literal(&mut self, literal: &syn::ExprStruct) -> (Kind, Span) {
        let (path, start) = self.path(&literal.path);
        let fields =
            literal.fields.iter().map(|field| (self.member(&field.member), self.expr(&field.expr)));
        let fields = fields.collect();
        let rest = literal.rest.as_ref().map(|rest| self.expr(rest));
        let span = self.until(start, literal.brace_token.span.close());
        (Kind::Struct(Box::new(StructLiteral { path, fields, rest })), span)
    }

    fn closure(&mut self, closure: &syn::ExprClosure) -> (Kind, Span) {
        let first_token = (closure.lifetimes.as_ref().map(|bound| bound.for_token.span))
            .or(closure.asyncness.map(|token| token.span))
            .or(closure.capture.map(|token| token.span))
            .unwrap_or(closure.inputs_begin.span);
        let head = Span { start: self.start(first_token), end: self.end(closure.inputs_end.span) };
        let udf = self.udfs.remove(&head.start).map(|analysis| self.udf(&analysis, head));
        let (first_local, is_move) = (self.body.locals.len(), closure.capture.is_some());
        let ((parameters, body), size) = self.measured(|it| {
            let parameters: Vec<Pattern> =
                elements(&closure.inputs).map(|input| it.pattern(input)).collect();
            let body = match closure.asyncness {
                Some(_) => it.async_block(head, true, |it| it.expr(&closure.body)),
                None => it.expr(&closure.body),
            };
            (parameters, body)
        });
        let span = head.to(body.span);
        self.note_levels(&closure.attrs, span);
        (
            Kind::Closure(Box::new(Closure {
                parameters,
                body,
                head,
                first_local,
                size,
                is_move,
                is_async: false,
                udf,
            })),
            span,
        )
    }

    pub(super) fn async_block(
        &mut self,
        head: Span,
        is_move: bool,
        body: impl FnOnce(&mut Self) -> Expr,
    ) -> Expr {
        let first_local = self.body.locals.len();
        let (body, size) = self.measured(body);
        let (span, parameters) = (head.to(body.span), Vec::new());
        let block = Closure {
            parameters,
            body,
            head,
            first_local,
            size,
            is_move,
            is_async: true,
            udf: None,
        };
        Expr { kind: Kind::Closure(Box::new(block)), span }
    }

    fn udf(&mut self, analysis: &captures::Closure, head: Span) -> Udf {
        self.body.defines_udfs = true;
        if !analysis.in_marked_item {
            self.tree.unmarked_udfs.push(head);
        }
        let captures = analysis.shipped().filter_map(|capture| {
            let place = &capture.place;
            let declaration = self.span(place.declared_at);
            let local =
                *self.body.visible.get(self.source.slice(declaration).trim_start_matches("r#"))?;
            // A local macro can name a variable that has since been shadowed.
            let is_known = self.body.locals[local].span == declaration
                && place.certainty != Certainty::LikelyConstant;
            is_known.then(|| Capture {
                local,
                fields: place.fields().map(|field| self.member(field)).collect(),
                span: self.span(place.root.span()),
                is_from_shared_scope: capture.reason == Reason::SharedScope,
            })
        });
        Udf {
            captures: captures.collect(),
            is_builder: matches!(
                analysis.mark.as_ref().and_then(|mark| mark.kind),
                Some((captures::Kind::PerWorker | captures::Kind::PerThread, _))
            ),
            name: analysis.name.as_ref().map(|name| self.name(name)),
        }
    }
}

fn float(digits: &str, suffix: &str) -> Literal {
    Literal::Float {
        bytes: number_bytes(suffix).unwrap_or(4),
        value: digits.parse().unwrap_or(f64::NAN),
    }
}

fn operator(operator: BinOp) -> Operator {
    match operator {
        BinOp::Add(_) | BinOp::AddAssign(_) => Operator::Add,
        BinOp::Sub(_) | BinOp::SubAssign(_) => Operator::Subtract,
        BinOp::Mul(_) | BinOp::MulAssign(_) => Operator::Multiply,
        BinOp::Div(_) | BinOp::DivAssign(_) => Operator::Divide,
        BinOp::Rem(_) | BinOp::RemAssign(_) => Operator::Remainder,
        BinOp::Shl(_) | BinOp::ShlAssign(_) => Operator::ShiftLeft,
        BinOp::Shr(_) | BinOp::ShrAssign(_) => Operator::ShiftRight,
        BinOp::And(_) => Operator::And,
        BinOp::Or(_) => Operator::Or,
        BinOp::Lt(_) => Operator::Compare([true, false, false]),
        BinOp::Le(_) => Operator::Compare([true, true, false]),
        BinOp::Eq(_) => Operator::Compare([false, true, false]),
        BinOp::Ne(_) => Operator::Compare([true, false, true]),
        BinOp::Ge(_) => Operator::Compare([false, true, true]),
        BinOp::Gt(_) => Operator::Compare([false, false, true]),
        BinOp::BitAnd(_) | BinOp::BitAndAssign(_) => Operator::BitAnd,
        BinOp::BitOr(_) | BinOp::BitOrAssign(_) => Operator::BitOr,
        _ => Operator::BitXor,
    }
}

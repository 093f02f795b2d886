//! Which fields of a capture a UDF needs, and which helpers it hands the whole capture to.
//!
//! For `model.line(x)`, where `line` reads `self.scale` and calls `self.shift(..)`, which reads
//! `self.bias`, the helpers are `line` and `shift`. `line` needs both fields, and `shift` one.

use super::declarations::{
    callee, impl_of, is_udf, type_of_field, type_of_local, type_of_parameter,
};
use super::naming::{is_positional, type_span};
use super::syntax_text::before;
use crate::lint::semantic::{Id, Model, Owner, Type};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Capture, Expr, ExprKind, Field, LocalId, Name, Operator, Passing, Pattern, Statement,
    StatementKind,
};

const MAX_HELPERS: usize = 16;
const LARGEST_HELPER: usize = 2000;
const LONGEST_PATH: usize = 6;

/// Methods that mean the same on a `&str` or a slice as on a `String` or a `Vec`.
const SLICE_METHODS: &str = "as_bytes as_slice as_str binary_search binary_search_by bytes chars \
    chunks clone concat contains ends_with find first get is_empty iter join last len lines parse \
    partition_point repeat replace split split_whitespace starts_with to_lowercase to_string \
    to_uppercase to_vec trim windows";

/// Methods that take a `&str` or a slice wherever they take a `&String` or a `&Vec`.
const SLICE_TAKERS: &str = "ends_with eq_ignore_ascii_case extend extend_from_slice join push_str \
    replace split starts_with strip_prefix strip_suffix trim_end_matches trim_start_matches zip";

/// A capture with a part that its UDF never reads.
pub struct WideCapture<'a> {
    pub function: Id,
    /// The UDF's parameters.
    pub head: Span,
    pub body: &'a Expr,
    pub capture: &'a Capture,
    /// From the capture down to that part.
    pub unread: Vec<&'a str>,
    /// A function that the interpreter saw receive the capture, and at which position.
    pub receiver: Option<(Id, usize)>,
}

/// A field, with the struct that declares it.
pub type Step<'a> = (Id, &'a Field);

pub struct Analysis<'a> {
    pub udf: Uses<'a>,
    pub helpers: Vec<Helper<'a>>,
}

/// A function with a parameter that is given a whole struct.
pub struct Helper<'a> {
    pub id: Id,
    pub position: usize,
    pub owner: Id,
    pub uses: Uses<'a>,
}

/// What one body does with the struct.
#[derive(Default)]
pub struct Uses<'a> {
    pub fields: Vec<FieldUse<'a>>,
    pub calls: Vec<Call<'a>>,
    /// The fields that it and its helpers read, in the order of their declaration.
    pub needs: Vec<Need<'a>>,
}

pub struct FieldUse<'a> {
    pub path: Vec<Step<'a>>,
    /// `None` in a destructuring.
    pub expr: Option<&'a Expr>,
    pub parent: Option<&'a Expr>,
    /// A `let` that only gives the field a variable of its own name.
    pub alias: Option<(Span, LocalId)>,
    form: Form,
}

#[derive(Clone)]
pub struct Call<'a> {
    pub caller: Id,
    pub expr: &'a Expr,
    /// The argument, without its `&`.
    pub place: &'a Expr,
    /// From the caller's struct down to the argument.
    pub path: Vec<Step<'a>>,
    /// An index into [`Analysis::helpers`].
    pub helper: usize,
}

#[derive(Clone)]
pub struct Need<'a> {
    pub path: Vec<Step<'a>>,
    pub form: Form,
}

/// How a field is passed to a function, from the most to the least convenient.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Form {
    Value,
    Slice,
    Reference,
}

impl WideCapture<'_> {
    /// The type that the declarations give it, if they say.
    pub fn declared_type(&self, model: &Model) -> Option<Type> {
        let variable = type_of_local(model, self.function, self.capture.local);
        let mut fields = self.capture.fields.iter();
        let found = fields.try_fold(variable, |owner, name| type_of_field(model, &owner, name));
        found.filter(|it| matches!(it, Type::Declared(..)))
    }

    /// The type that it has in the run that the interpreter saw.
    pub fn actual_type(&self, model: &Model) -> Option<Type> {
        self.declared_type(model).or_else(|| {
            let (id, position) = self.receiver?;
            type_of_parameter(model, id, position)
        })
    }

    /// The fields that lead to the unread part, as far as they are fields of structs.
    pub fn steps_to_unread<'a>(&self, model: &'a Model) -> Option<Vec<Step<'a>>> {
        let mut owner = self.actual_type(model)?;
        let steps = self.unread.iter().map_while(|name| {
            let step = step(model, &owner, name)?;
            owner = type_of_field(model, &owner, name)?;
            Some(step)
        });
        Some(steps.collect())
    }
}

/// `None` if some use needs the whole capture, or cannot be followed.
pub fn analyze<'a>(model: &'a Model, wide: &WideCapture<'a>) -> Option<Analysis<'a>> {
    // Only a trait's method can be called on a generic `T` or a `dyn Trait`, which has no fields.
    if wide.declared_type(model).is_none()
        && impl_of(model, wide.receiver?.0).is_some_and(|it| it.trait_path.is_some())
    {
        return None;
    }
    let mut walker = Walker {
        model,
        wide_types: wide.steps_to_unread(model)?.iter().map(|(owner, _)| *owner).collect(),
        helpers: Vec::new(),
        function: wide.function,
        subject: (wide.capture.local, &wide.capture.fields, wide.actual_type(model)?),
        uses: Uses::default(),
    };
    walker.visit(wide.body, &mut Vec::new())?;
    let udf = std::mem::take(&mut walker.uses);
    let mut next = 0;
    while next < walker.helpers.len() {
        walker.visit_helper(next)?;
        next += 1;
    }

    let mut analysis = Analysis { udf, helpers: walker.helpers };
    // Each round carries the needs one call further up, and helpers may call each other.
    for _ in 0..=2 * analysis.helpers.len() {
        for index in (0..analysis.helpers.len()).rev() {
            analysis.helpers[index].uses.needs =
                analysis.needs_of(&analysis.helpers[index].uses)?;
        }
    }
    analysis.udf.needs = analysis.needs_of(&analysis.udf)?;
    let holds_unread = |need: &Need| {
        let names: Vec<&str> = need.path.iter().map(|(_, field)| &*field.name).collect();
        wide.unread.starts_with(&names)
    };
    (!analysis.udf.needs.iter().any(holds_unread)).then_some(analysis)
}

pub fn starts_with(path: &[Step], prefix: &[Step]) -> bool {
    path.len() >= prefix.len() && path.iter().zip(prefix).all(|(a, b)| std::ptr::eq(a.1, b.1))
}

impl<'a> Analysis<'a> {
    fn needs_of(&self, uses: &Uses<'a>) -> Option<Vec<Need<'a>>> {
        let own = uses.fields.iter().map(|it| Need { path: it.path.clone(), form: it.form });
        let passed_on = uses.calls.iter().flat_map(|call| {
            let needs = self.helpers[call.helper].uses.needs.iter();
            needs.map(|need| Need { path: [&call.path[..], &need.path].concat(), ..*need })
        });
        let mut needs: Vec<Need> = own.chain(passed_on).collect();
        needs.sort_by_cached_key(|need| Vec::from_iter(need.path.iter().map(|step| step.1.span)));
        needs.dedup_by(|inner, outer| {
            let is_contained = starts_with(&inner.path, &outer.path);
            if is_contained {
                outer.form = outer.form.max(inner.form);
            }
            is_contained
        });
        needs.iter().all(|need| need.path.len() <= LONGEST_PATH).then_some(needs)
    }
}

struct Walker<'a> {
    model: &'a Model,
    /// The structs that hold the unread part. Any other can be handed on whole.
    wide_types: Vec<Id>,
    helpers: Vec<Helper<'a>>,
    function: Id,
    /// The variable, the fields of it that lead to the struct, and the struct's type.
    subject: (LocalId, &'a [Name], Type),
    uses: Uses<'a>,
}

impl<'a> Walker<'a> {
    fn visit_helper(&mut self, index: usize) -> Option<()> {
        let Helper { id, position, .. } = self.helpers[index];
        let function = self.model.function(id);
        let parameter = &function.parameters[position];
        let local = parameter.pattern.variable()?;
        let has_udf = function.body.exprs().any(|expr| expr.any(is_udf));
        // The tree shows only the argument of `dbg!`, so replacing that would lose the macro.
        let has_dbg = self.model.source(id.file).slice(function.span).contains("dbg!");
        if function.size > LARGEST_HELPER
            || has_dbg
            || function.has_local_macros
            || function.is_udf
            || has_udf
        {
            return None;
        }
        self.function = id;
        self.subject = (local, &[], type_of_parameter(self.model, id, position)?);
        for statement in &function.body.statements {
            if self.visit_alias(statement).is_none() {
                statement.exprs().try_for_each(|expr| self.visit(expr, &mut Vec::new()))?;
            }
        }
        self.helpers[index].uses = std::mem::take(&mut self.uses);
        Some(())
    }

    /// Takes `let bias = self.bias;`, `let table = &self.table;` and `let Self { table, .. } = self;`.
    fn visit_alias(&mut self, statement: &'a Statement) -> Option<()> {
        let StatementKind::Let { pattern, value: Some(value), otherwise: None } = &statement.kind
        else {
            return None;
        };
        let locals = &self.model.function(self.function).locals;
        let text = self.model.source(self.function.file).slice(statement.span);
        let alias = |pattern: &Pattern, path: Vec<Step<'a>>, expr, form| {
            let Pattern::Bind(local) = *pattern else { return None };
            let name = &path.last()?.1.name;
            let is_plain = locals[local].name == name
                && locals.iter().filter(|it| it.name == name).count() == 1
                && !(locals[local].is_mutable || statement.is_conditional || text.contains("ref "));
            let parent = matches!(value.kind, ExprKind::Borrow { .. }).then_some(value);
            is_plain.then_some(FieldUse {
                path,
                expr,
                parent,
                alias: Some((statement.span, local)),
                form,
            })
        };
        let found = match (pattern, &value.kind) {
            (Pattern::Fields(Some(_), fields), ExprKind::Local(_)) => {
                let (_, owner) = self.place(value)?;
                let bound = fields.iter().filter(|(_, it)| !matches!(it, Pattern::Ignore));
                let each = bound.map(|(name, pattern)| {
                    alias(pattern, vec![step(self.model, &owner, name)?], None, Form::Reference)
                });
                each.collect::<Option<_>>().filter(|_| !text.contains('&'))?
            }
            (_, ExprKind::Borrow { place, .. }) => {
                vec![alias(pattern, self.place(place)?.0, Some(place), Form::Reference)?]
            }
            _ => {
                let (path, _) = self.place(value)?;
                let form = self.best_form(*path.last()?);
                vec![alias(pattern, path, Some(value), form).filter(|_| form == Form::Value)?]
            }
        };
        self.uses.fields.extend(found);
        Some(())
    }

    fn visit(&mut self, expr: &'a Expr, outer: &mut Vec<&'a Expr>) -> Option<()> {
        let Some((path, ty)) = self.place(expr) else {
            let mut result = Some(());
            outer.push(expr);
            expr.for_each_child(&mut |child| {
                result = result.and_then(|()| self.visit(child, outer))
            });
            outer.pop();
            return result;
        };
        if let Some((call, helper)) = self.call_around(expr, &ty, outer) {
            self.uses.calls.push(Call {
                caller: self.function,
                expr: call,
                place: expr,
                path,
                helper,
            });
        } else {
            let form = self.form(*path.last()?, expr, outer);
            let parent = outer.last().copied();
            self.uses.fields.push(FieldUse { path, expr: Some(expr), parent, alias: None, form });
        }
        Some(())
    }

    /// The fields from the subject down to `expr`, if it is the subject or a part of it.
    fn place(&self, expr: &'a Expr) -> Option<(Vec<Step<'a>>, Type)> {
        if is_place(expr, self.subject.0, self.subject.1) {
            return Some((Vec::new(), self.subject.2.clone()));
        }
        let ExprKind::Field(base, name) = &expr.kind else { return None };
        let (mut path, owner) = self.place(base)?;
        let next = step(self.model, &owner, name)?;
        let is_wide = self.wide_types.contains(&next.0);
        // A small struct such as `Point(f64, f64)` is better handed on whole.
        (is_wide || !is_positional(next.1) && is_sent_alone(self.model, next)).then_some(())?;
        path.push(next);
        Some((path, type_of_field(self.model, &owner, name)?))
    }

    /// The call that `expr` is an argument of, if the function can be given fields in its place.
    fn call_around(
        &mut self,
        expr: &Expr,
        ty: &Type,
        outer: &[&'a Expr],
    ) -> Option<(&'a Expr, usize)> {
        let owner = match ty {
            Type::Declared(owner, _) if self.wide_types.contains(owner) => *owner,
            _ => return None,
        };
        let (argument, call) = match outer {
            [.., call, borrow @ Expr { kind: ExprKind::Borrow { .. }, .. }] => (*borrow, *call),
            _ => (expr, *outer.last()?),
        };
        let (id, arguments) = match &call.kind {
            ExprKind::Method(method) if std::ptr::eq(&method.arguments[0], argument) => {
                (self.model.method(Owner::Declared(owner), &method.name)?, &method.arguments[..])
            }
            _ => callee(self.model, self.function, call)?,
        };
        let position = arguments.iter().position(|it| std::ptr::eq(it, argument))?;
        let parameters = &self.model.function(id).parameters;
        parameters.get(position).filter(|it| it.passing == Passing::Shared)?;
        let is_owner = matches!(type_of_parameter(self.model, id, position)?, Type::Declared(it, _) if it == owner);
        (is_owner && parameters.len() == arguments.len()).then_some(())?;

        let index = self.helpers.iter().position(|it| it.id == id).unwrap_or(self.helpers.len());
        if index == self.helpers.len() && index < MAX_HELPERS {
            self.helpers.push(Helper { id, position, owner, uses: Uses::default() });
        }
        (self.helpers.get(index)?.position == position).then_some((call, index))
    }

    fn form(&self, field: Step, expr: &Expr, outer: &[&Expr]) -> Form {
        let source = self.model.source(self.function.file);
        let output = self.model.function(self.function).output.as_ref();
        let returns_borrow = output.is_some_and(|(_, ty)| source.slice(*ty).contains(['&', '\'']));
        let is_in = |list: &str, name: &str| list.split_whitespace().any(|it| it == name);
        let kinds: Vec<&ExprKind> = outer.iter().rev().take(2).map(|it| &it.kind).collect();
        let best = self.best_form(field);
        let fits = match (best, &kinds[..]) {
            (Form::Value, [ExprKind::Borrow { .. }, ..]) => !returns_borrow,
            (Form::Value, [ExprKind::Method(call), ..]) => {
                !(returns_borrow && is_in("as_ref iter", &call.name))
            }
            (Form::Value, _) => true,
            (_, [ExprKind::Method(call), ..]) => is_in(SLICE_METHODS, &call.name),
            (_, [ExprKind::Index(parts), ..]) => parts[0].span == expr.span,
            (_, [ExprKind::Borrow { .. }, ExprKind::Loop(_)]) => true,
            (_, [ExprKind::Borrow { .. }, ExprKind::Method(call)]) => {
                is_in(SLICE_TAKERS, &call.name)
            }
            (
                _,
                [ExprKind::Borrow { .. }]
                | [ExprKind::Borrow { .. }, ExprKind::If(_) | ExprKind::Jump { .. }],
            ) => {
                let is_result = !before(source, outer[outer.len() - 1].span).ends_with('=');
                let output = output.map_or("", |(_, ty)| source.slice(*ty).trim());
                is_result && (output == "&str" || output.starts_with("&["))
            }
            (_, [ExprKind::Format(_) | ExprKind::Panic(_) | ExprKind::Bail(_), ..]) => true,
            (_, [ExprKind::Borrow { .. }, ExprKind::Binary(Operator::Add, _)]) => true,
            _ => false,
        };
        if fits { best } else { Form::Reference }
    }

    fn best_form(&self, (owner, field): Step) -> Form {
        let written = type_span(self.model, owner, field).unwrap_or_default();
        let text = self.model.source(owner.file).slice(written);
        let (ty, inner) =
            match (self.model.type_of(owner.file, &field.annotation), text.strip_prefix("Option<"))
            {
                (Type::Optional(ty), Some(inner)) => (&**ty, inner),
                (ty, _) => (ty, text),
            };
        match ty {
            Type::Number(_) | Type::Bool if !inner.contains(['<', '&']) => Form::Value,
            Type::Declared(id, _)
                if self.model.type_item(*id).derives_copy && !inner.contains(['<', '&']) =>
            {
                Form::Value
            }
            Type::Text if text == "String" => Form::Slice,
            Type::Collection(..) if text.starts_with("Vec<") => Form::Slice,
            _ => Form::Reference,
        }
    }
}

/// Whether a worker gets the same value if the field travels without its struct.
pub fn is_sent_alone(model: &Model, (owner, field): Step) -> bool {
    model.is_sent_field_by_field(owner)
        && !model.type_item(owner).is_rebuilt
        && field.is_sent
        && !field.is_rebuilt
}

fn step<'a>(model: &'a Model, owner: &Type, name: &str) -> Option<Step<'a>> {
    let Type::Declared(id, _) = owner else { return None };
    Some((*id, model.fields(*id, None).iter().find(|field| field.name == name)?))
}

fn is_place(expr: &Expr, local: LocalId, fields: &[Name]) -> bool {
    match (&expr.kind, fields) {
        (ExprKind::Local(found), []) => *found == local,
        (ExprKind::Field(base, name), [rest @ .., last]) => {
            name == last && is_place(base, local, rest)
        }
        _ => false,
    }
}

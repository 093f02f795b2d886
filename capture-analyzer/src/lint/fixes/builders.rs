//! Writes the closure that builds on a worker what the user's own code makes on the driver.
//!
//! `BufReader::new(File::open(path)?)` cannot just be put behind `||`. A builder is `Fn`, so it must
//! clone what it passes on. It cannot capture a file, so the `let` of one comes along. And it runs
//! many times, so it must not empty a file that another thread is writing.

use std::collections::BTreeSet;

use super::declarations::{callee, type_of_expr, type_of_local};
use super::definitions::{Definition, can_be_shipped, let_of};
use super::edit::{Edit, Fix, edited};
use super::layout::{Layout, reindent};
use super::shared_scope::is_reference;
use super::syntax_text::before;
use super::udf_code::{mentions, method_on, returns_result};
use crate::lint::semantic::{Id, Library, Model, Type, standard_type};
use crate::lint::source::Span;
use crate::lint::syntax::{Expr, ExprKind, LocalId};

/// How many `let`s a builder takes along, and through how many calls it is checked.
const MAX_STEPS: usize = 4;

#[derive(Default)]
pub struct Builder {
    pub closure: String,
    /// The driver's statements that create the files which the closure appends to.
    pub preparations: Vec<String>,
    /// The variables whose `let`s it has taken along.
    pub inner_variables: BTreeSet<LocalId>,
    pub has_captures: bool,
}

impl Builder {
    /// The user's own code, in the function `id`. `None` if it may mean something else on a worker.
    pub fn of_definition(model: &Model, id: Id, definition: Definition) -> Option<Builder> {
        let (value, source) = (definition.value?, model.source(id.file));
        let mut writer = Writer { model, id, builder: Builder::default(), edits: Vec::new() };
        writer.adapt(value, MAX_STEPS)?;
        let Writer { mut builder, mut edits, .. } = writer;
        edits.sort();
        let code = |span: Span| {
            let inside = edits.iter().filter(|edit| span.contains(edit.site.span));
            Layout::at(source, span.start).example(&edited(source, span, inside))
        };
        let lets: Vec<_> =
            builder.inner_variables.iter().filter_map(|it| let_of(model, id, *it)).collect();
        let can_fail = |expr: &Expr| expr.any(|it| matches!(it.kind, ExprKind::Try(_)));
        let lets_can_fail = lets.iter().any(|(_, value)| can_fail(value));
        let (output, result) = match (&value.kind, definition.ty) {
            (_, ty) if !can_fail(value) && !lets_can_fail => (ty, code(value.span)),
            _ if !returns_result(model, id) => return None,
            (ExprKind::Try(inner), None) if !can_fail(inner) && !lets_can_fail => {
                (None, code(inner.span))
            }
            (_, ty) => {
                let (ty, value) = (ty.unwrap_or("_"), code(value.span));
                (None, format!("Ok::<{ty}, Box<dyn std::error::Error>>({value})"))
            }
        };
        let lines = lets.iter().map(|(statement, _)| code(statement.span)).chain([result]);
        let body = lines.collect::<Vec<_>>().join("\n");
        let block = format!("{{\n    {}\n}}", reindent(&body, "", "    "));
        builder.closure = match output {
            Some(ty) => format!("|| -> {ty} {block}"),
            None if lets.is_empty() => format!("|| {body}"),
            None => format!("|| {block}"),
        };
        Some(builder)
    }

    /// A closure of the right type, whose body is the user's to write.
    pub fn to_fill_in(ty: &str) -> Builder {
        Builder { closure: format!("|| -> {ty} {{ todo!() }}"), ..Builder::default() }
    }
}

struct Writer<'a> {
    model: &'a Model,
    id: Id,
    builder: Builder,
    edits: Vec<Edit>,
}

impl Writer<'_> {
    fn adapt(&mut self, value: &Expr, steps: usize) -> Option<()> {
        let (model, id) = (self.model, self.id);
        let (function, source) = (model.function(id), model.source(id.file));
        let is_bound_here = |it: &Expr| {
            matches!(it.kind, ExprKind::Await(_) | ExprKind::Jump { .. } | ExprKind::Bail(_))
        };
        (!value.any(is_bound_here) && can_be_repeated(model, id, value, MAX_STEPS)).then_some(())?;

        let is_outer_place = |expr: &Expr| {
            matches!(expr.kind, ExprKind::Local(_) | ExprKind::Field(..))
                && expr.root().is_some_and(|it| !value.span.contains(function.locals[it].span))
        };
        for mention in mentions(value, is_outer_place) {
            let (place, local) = (mention[0], mention[0].root()?);
            if self.is_capturable(place, MAX_STEPS) {
                self.builder.has_captures = true;
                self.clone_if_moved(place, mention.get(1).copied());
            } else if self.builder.inner_variables.insert(local) {
                self.adapt(let_of(model, id, local)?.1, steps.checked_sub(1)?)?;
            }
        }

        for mention in mentions(value, |expr| creates_file(model, id, expr)) {
            let call = mention.get(1).filter(|it| matches!(it.kind, ExprKind::Call(..)))?;
            let inside = self.edits.iter().filter(|edit| call.span.contains(edit.site.span));
            let path = Fix::new(inside.cloned().collect()).map_or(Vec::new(), |it| it.edits);
            let check = if returns_result(model, id) { "?" } else { ".unwrap()" };
            self.builder.preparations.push(format!("{}{check};", edited(source, call.span, &path)));
            let owner = source.slice(mention[0].span).strip_suffix("create")?;
            let text = format!("{owner}options().create(true).append(true).open");
            self.edits.push(Edit::new(id.file, mention[0].span, text));
        }
        Some(())
    }

    /// A place whose type is not known is taken to be data, unless its `let` opens something.
    fn is_capturable(&self, place: &Expr, steps: usize) -> bool {
        let (model, id) = (self.model, self.id);
        match type_of_expr(model, id, place) {
            ty if can_be_shipped(model, &ty) => true,
            Type::Unknown | Type::Collection(..) | Type::Optional(_) => {
                let value = place.root().and_then(|local| let_of(model, id, local));
                let opens = |expr: &Expr| match standard_path(model, id, expr) {
                    Some((owner, name)) => {
                        matches!(standard_type(owner, &[]), Some(Type::Resource(_)))
                            || owner == "OpenOptions"
                            || matches!(name, "stdin" | "stdout" | "stderr")
                    }
                    None => {
                        matches!(expr.kind, ExprKind::Local(_))
                            && expr.root() < place.root()
                            && (steps == 0 || !self.is_capturable(expr, steps - 1))
                    }
                };
                !value.is_some_and(|(_, value)| value.any(opens))
            }
            _ => false,
        }
    }

    fn clone_if_moved(&mut self, place: &Expr, outer: Option<&Expr>) {
        let (model, id) = (self.model, self.id);
        let Some(outer) = outer else { return };
        let is_moved = match (&outer.kind, method_on(outer, place)) {
            (_, Some(name)) => {
                name.starts_with("into") || name.starts_with("unwrap") || name == "expect"
            }
            (ExprKind::Call(..) | ExprKind::Method(_) | ExprKind::Struct(_), _) => true,
            (ExprKind::Tuple(_) | ExprKind::List { .. }, _) => true,
            _ => false,
        };
        let is_copied = matches!(type_of_expr(model, id, place), Type::Number(_) | Type::Bool)
            || matches!(place.kind, ExprKind::Local(local) if is_reference(model, id, local) == Some(true));
        if is_moved && !is_copied {
            let source = model.source(id.file);
            let is_shorthand = matches!(outer.kind, ExprKind::Struct(_))
                && before(source, place.span).ends_with(['{', ',']);
            let text = source.slice(place.span);
            let field = if is_shorthand { format!("{text}: ") } else { String::new() };
            self.edits.push(Edit::new(id.file, place.span, format!("{field}{text}.clone()")));
        }
    }
}

/// The name of the struct that the variable is, if its code shows that.
pub fn struct_name(model: &Model, id: Id, local: LocalId) -> Option<&str> {
    let Type::Declared(declared, _) = type_of_local(model, id, local) else { return None };
    Some(&model.type_item(declared).name)
}

/// Whether each thread of each worker can run `expr`, and get what the driver did.
fn can_be_repeated(model: &Model, id: Id, expr: &Expr, steps: usize) -> bool {
    let calls = |name: &str| {
        expr.any(|it| matches!(&it.kind, ExprKind::Method(call) if call.name == name && call.arguments.len() == 2))
    };
    let overwrites = calls("open")
        && (calls("truncate") || calls("create_new") || calls("write") && !calls("append"));
    let is_once_only = |it: &Expr| match (standard_path(model, id, it), callee(model, id, it)) {
        (Some((_, name)), _) => {
            matches!(name, "create_new" | "bind" | "open_in_memory" | "args" | "args_os" | "stdin" | "channel")
                // Only the builder's own code is rewritten to append.
                || steps < MAX_STEPS && creates_file(model, id, it)
        }
        (_, Some((callee, _))) if steps > 0 => !model
            .function(callee)
            .body
            .exprs()
            .all(|it| can_be_repeated(model, callee, it, steps - 1)),
        _ => false,
    };
    !overwrites && !expr.any(is_once_only)
}

fn creates_file(model: &Model, id: Id, expr: &Expr) -> bool {
    standard_path(model, id, expr) == Some(("File", "create"))
}

/// The last two segments of a path into the standard library.
fn standard_path<'a>(model: &'a Model, id: Id, expr: &Expr) -> Option<(&'a str, &'a str)> {
    let ExprKind::Path(path) = &expr.kind else { return None };
    let (library, owner, name) = model.value_meaning(id.file, path).foreign()?;
    (library == Library::Standard).then_some((owner, name))
}

//! Who uses a function. A fix that changes it must reach them all, and one that stops calling it
//! must not leave it as dead code.

use super::declarations::{exprs_around, function_at, impl_of, takes_self, type_of_expr};
use super::naming::{crate_root, declaration_of_type, is_inside, modules_down_to};
use super::syntax_text::{after, before};
use crate::lint::semantic::{Id, Meaning, Model, Owner, Type};
use crate::lint::source::Site;
use crate::lint::syntax::{Expr, ExprKind, Item, Namespace, methods};

/// With more uses than this, a function keeps its signature. Looking at each would be quadratic.
const MAX_MENTIONS: usize = 256;

/// Besides those in [`methods`], names that a call on a value of unknown type often has.
const STANDARD_METHODS: &str = "abs all any clamp count filter find floor fold map matches max min \
    next parse position product replace round split sum take trim";

#[derive(Default)]
pub struct Callers<'a> {
    /// Each with the function that it is in.
    pub calls: Vec<(Id, &'a Expr)>,
    /// It is also used where it cannot be rewritten, such as in a macro or in another crate.
    pub has_other_uses: bool,
    /// There is a call that could be of this function or of another with its name.
    pub is_in_doubt: bool,
}

enum Mention<'a> {
    Unrelated,
    Call(Id, &'a Expr),
    OtherUse,
    Unknown,
}

/// The uses of the function besides the `known` calls.
pub fn callers<'a>(model: &'a Model, id: Id, known: &[&Expr]) -> Callers<'a> {
    let function = model.function(id);
    let (module, name) = (Id { index: function.module, ..id }, &*function.name);
    let is_private = !model.source(id.file).slice(function.span).starts_with("pub")
        && impl_of(model, id).is_none_or(|it| it.trait_path.is_none());
    let reach = if is_private { Id { index: 0, ..id } } else { crate_root(model, module) };
    let is_in_reach = |site: &&Site| is_inside(model, Id { file: site.file, index: 0 }, reach);
    let sites = model.mentions(name).iter().filter(is_in_reach).take(MAX_MENTIONS + 1);
    let (definitions, uses): (Vec<Site>, Vec<Site>) = sites.partition(|site| {
        let rest = before(model.source(site.file), site.span).strip_suffix("fn");
        rest.is_some_and(|rest| !rest.ends_with(|last: char| last.is_alphanumeric() || last == '_'))
    });
    let is_common = definitions.len() > 1
        || methods::only_reads(name)
        || methods::changes(name)
        || STANDARD_METHODS.split_whitespace().any(|it| it == name);

    let are_many = definitions.len() + uses.len() > MAX_MENTIONS;
    let has_other_uses = are_many || is_exported(model, id);
    let mut callers = Callers { has_other_uses, ..Callers::default() };
    for site in uses.into_iter().filter(|_| !are_many) {
        match classify(model, id, site, known) {
            Mention::Unrelated => {}
            Mention::Call(caller, call) => callers.calls.push((caller, call)),
            Mention::Unknown if is_common => callers.is_in_doubt = true,
            Mention::OtherUse | Mention::Unknown => callers.has_other_uses = true,
        }
    }
    callers
}

fn classify<'a>(model: &'a Model, id: Id, site: Site, known: &[&Expr]) -> Mention<'a> {
    let (source, function) = (model.source(site.file), model.function(id));
    let (before, after) = (before(source, site.span), after(source, site.span));
    let is_dotted = before.ends_with('.') && !before.ends_with("..");
    let is_associated = impl_of(model, id).is_some();
    let could_be_it = match is_dotted {
        true => takes_self(function) && after.starts_with(['(', ':']),
        false => !is_associated || before.ends_with("::"),
    };
    let is_imported = before.rsplit([';', '(']).next().is_some_and(|it| it.contains("use "));
    let caller = function_at(model, site);
    let around = caller.map_or_else(Vec::new, |it| exprs_around(model.function(it), site.span));
    match (caller, &around[..]) {
        _ if !could_be_it => Mention::Unrelated,
        (_, [.., call] | [.., call, Expr { kind: ExprKind::Path(_), .. }])
            if known.iter().any(|it| std::ptr::eq(*it, *call)) && after.starts_with(['(', ':']) =>
        {
            Mention::Unrelated
        }
        (Some(caller), [.., expr @ Expr { kind: ExprKind::Method(call), .. }]) if is_dotted => {
            match type_of_expr(model, caller, &call.arguments[0]) {
                _ if call.arguments.len() != function.parameters.len() => Mention::Unrelated,
                Type::Declared(owner, _) => {
                    match model.method(Owner::Declared(owner), &call.name) {
                        Some(found) if found == id => Mention::Call(caller, expr),
                        Some(_) => Mention::Unrelated,
                        None => Mention::Unknown,
                    }
                }
                Type::Unknown | Type::Parameter(_) => Mention::Unknown,
                _ => Mention::Unrelated,
            }
        }
        _ if is_dotted => Mention::Unknown,
        (Some(caller), [outer @ .., expr @ Expr { kind: ExprKind::Path(path), .. }]) => {
            match (model.value_meaning(site.file, path), outer.last()) {
                (Meaning::Function(found), _) if *found != id => Mention::Unrelated,
                (
                    Meaning::Function(_),
                    Some(call @ Expr { kind: ExprKind::Call(callee, _), .. }),
                ) if callee.span == expr.span => Mention::Call(caller, call),
                (Meaning::Function(_), _) => Mention::OtherUse,
                (Meaning::Unknown | Meaning::TraitMethod(_), _) => Mention::Unknown,
                _ => Mention::Unrelated,
            }
        }
        _ if after.starts_with('(') => Mention::Unknown,
        _ if after.starts_with("as ") && is_imported => Mention::OtherUse,
        // An import, or the name of a field or a variable.
        _ if is_imported || after.starts_with(':') && !after.starts_with("::<") => {
            Mention::Unrelated
        }
        (Some(caller), _) if !before.ends_with("::") && model.function(caller).items.is_empty() => {
            Mention::Unrelated
        }
        (Some(_), [.., Expr { kind: ExprKind::Local(_), .. }]) if !before.ends_with("::") => {
            Mention::Unrelated
        }
        _ => Mention::Unknown,
    }
}

/// Whether it is left out of a normal build, and so keeps nothing alive there.
pub fn is_test(model: &Model, id: Id) -> bool {
    let function = model.function(id);
    let modules = modules_down_to(model, Id { index: function.module, ..id }).unwrap_or_default();
    function.is_test || modules.iter().any(|it| matches!(it.name, "test" | "tests"))
}

/// Whether another crate may use it.
fn is_exported(model: &Model, id: Id) -> bool {
    let function = model.function(id);
    let text = model.source(id.file).slice(function.span);
    if !text.starts_with("pub") {
        return false;
    }
    let module = Id { index: function.module, ..id };
    let root = crate_root(model, module);
    // A file such as `tests/common/mod.rs` is a module of several crates.
    let declarations = model.files.iter().flat_map(|file| file.modules.values());
    if declarations.filter(|file| **file == id.file).count() > 1 {
        return true;
    }
    let is_program = model.tree(root.file).scopes[0].get(Namespace::Values, "main").is_some();
    if is_program || !text.starts_with("pub ") {
        // A file that is checked without its crate has callers in the rest of it.
        return !is_program && !model.source(root.file).path.ends_with("lib.rs");
    }
    let owner = impl_of(model, id).map(|it| Meaning::Type(Id { index: it.self_type, ..id }));
    let (scope, name) = match owner.map(|it| model.through_aliases(&it)) {
        Some(Meaning::Type(owner)) => match declaration_of_type(model, owner) {
            Some(it) if it.is_public => (it.scope, it.name),
            _ => return false,
        },
        _ => (module, &*function.name),
    };
    let Some(modules) = modules_down_to(model, scope) else { return false };
    let is_exported_again = |scope: Id| {
        let scope = &model.tree(scope.file).scopes[scope.index as usize];
        let imports = scope.bindings.values().flatten().flatten().filter(|it| it.is_public);
        let paths = imports.filter_map(|it| match &it.item {
            Item::Import(path) => Some(&**path),
            _ => None,
        });
        let mut paths =
            paths.chain(scope.globs.iter().filter(|it| it.is_public).map(|it| &it.path));
        paths.any(|path| path.last() == name || modules.iter().any(|it| it.name == path.last()))
    };
    modules.iter().all(|it| it.is_public) || modules.iter().any(|it| is_exported_again(it.scope))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The calls, the other uses and the doubts, for the method `truncate` and this code.
    fn summary(visibility: &str, code: &str) -> (usize, bool, bool) {
        let model = Model::of_text(&format!(
            "pub struct Cut; impl Cut {{ {visibility} fn truncate(&self, x: u8) {{}} }} {code}"
        ));
        let found = callers(&model, model.function_named("truncate"), &[]);
        (found.calls.len(), found.has_other_uses, found.is_in_doubt)
    }

    #[test]
    fn a_call_is_told_from_another_of_the_same_name() {
        let code = "fn f(cut: Cut, list: Vec<u8>) {
            let truncate = cut.truncate(1); list.truncate(1); Cut::truncate(&cut, 2); }";
        assert_eq!(summary("", code), (2, false, false));
        assert_eq!(summary("", "fn f() { load().truncate(1); }"), (0, false, true));
        assert_eq!(summary("", "fn f() { each(Cut::truncate); }"), (0, true, false));
    }

    #[test]
    fn calls_in_the_arguments_of_macros_are_found() {
        let code = "fn f(cut: Cut) {
            ensure!(cut.truncate(1), cut.truncate(2)); matches!(cut.truncate(3), _); }";
        assert_eq!(summary("", code), (3, false, false));
    }

    #[test]
    fn a_public_function_of_a_library_has_callers_out_of_sight() {
        assert_eq!(summary("pub", ""), (0, true, false));
        assert_eq!(summary("pub", "fn main() {}"), (0, false, false));
        assert_eq!(summary("pub(crate)", ""), (0, true, false));
    }
}

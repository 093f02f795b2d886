//! How code in one module names the types, functions and fields of another.

use super::edit::{Edit, edited};
use super::syntax_text::{before, list_item, words};
use crate::lint::semantic::{Id, Library, Meaning, Model};
use crate::lint::source::{FileId, Span};
use crate::lint::syntax::{Binding, Field, Function, Item, Namespace, Path, TypeItem, TypeSyntax};

/// An item's entry in the scope that declares it.
pub struct Declaration<'a> {
    pub scope: Id,
    pub name: &'a str,
    pub is_public: bool,
}

pub fn declaration_of_type(model: &Model, id: Id) -> Option<Declaration<'_>> {
    let TypeItem { name, scope, .. } = model.type_item(id);
    let binding = model.tree(id.file).scopes[*scope as usize].get(Namespace::Types, name)?;
    Some(Declaration { scope: Id { index: *scope, ..id }, name, is_public: binding.is_public })
}

/// The `mod` items that lead from the crate's root to `scope`. `None` inside a function.
pub fn modules_down_to(model: &Model, scope: Id) -> Option<Vec<Declaration<'_>>> {
    let chain: Vec<Id> = model.outwards(scope).collect();
    let declaration = |pair: &[Id]| {
        let (child, parent) = (pair[0], pair[1]);
        declared_in(model, parent, |item| match item {
            Item::Module(index) => child == Id { index: *index, ..parent },
            Item::FileModule(offset) => {
                child.index == 0
                    && model.files[parent.file].modules.get(offset) == Some(&child.file)
            }
            _ => false,
        })
    };
    chain.windows(2).rev().map(declaration).collect()
}

pub fn is_inside(model: &Model, scope: Id, outer: Id) -> bool {
    model.outwards(scope).any(|it| it == outer)
}

pub fn crate_root(model: &Model, scope: Id) -> Id {
    model.outwards(scope).last().unwrap_or(scope)
}

/// The path to `item` from the scope `from`, if that may name it.
pub fn path_to(model: &Model, from: Id, item: Declaration) -> Option<String> {
    let (name, home) = (item.name, item.scope);
    let mut steps = modules_down_to(model, home)?;
    steps.push(item);
    let is_visible = |it: &Declaration| it.is_public || is_inside(model, from, it.scope);
    if crate_root(model, from) != crate_root(model, home) || !steps.iter().all(is_visible) {
        return None;
    }
    let here = model.module_of(from);
    let start = steps.iter().position(|step| step.scope == here);
    let names = steps[start.unwrap_or(0)..steps.len() - 1].iter().map(|step| step.name);
    let prefix = start.is_none().then_some("crate");
    Some(Vec::from_iter(prefix.into_iter().chain(names).chain([name])).join("::"))
}

pub fn path_to_type(model: &Model, from: Id, id: Id) -> Option<String> {
    let item = declaration_of_type(model, id)?;
    match model.type_meaning_in(from, item.name) {
        Meaning::Type(found) if found == id => Some(item.name.to_owned()),
        _ => path_to(model, from, item),
    }
}

/// The path by which `function` can name the attribute `udf`.
pub fn udf_attribute(model: &Model, file: FileId, function: &Function) -> String {
    match model.meaning_in(Id { file, index: function.module }, "udf") {
        Meaning::Foreign { library: Library::Runtime, .. } => "udf".to_owned(),
        _ => format!("{}::udf", model.runtime_name(file)),
    }
}

/// Where a field's type is written.
pub fn type_span(model: &Model, owner: Id, field: &Field) -> Option<Span> {
    if is_positional(field) {
        return Some(field.span);
    }
    let source = model.source(owner.file);
    let colon = source.text[field.span.end as usize..].find(':')? as u32;
    list_item(source, field.span.end + colon + 1)
}

/// Whether a field's type names one that cannot be used outside the module of its struct.
pub fn has_private_type(model: &Model, owner: Id, field: &Field) -> bool {
    let home = model.module_of(Id { index: model.type_item(owner).scope, ..owner });
    let scope = &model.tree(home.file).scopes[home.index as usize];
    let names = words(model.source(owner.file), type_span(model, owner, field).unwrap_or_default());
    let mut declared = names.filter_map(|(name, _)| scope.get(Namespace::Types, name));
    !model.is_crate_root(home) && declared.any(|it| !it.is_public)
}

pub fn is_positional(field: &Field) -> bool {
    field.name.starts_with(|first: char| first.is_ascii_digit())
}

/// A field's type as the scope `from` must write it. `arguments` stand for the struct's generics.
pub fn field_type(
    model: &Model,
    from: Id,
    (owner, field): (Id, &Field),
    arguments: &[&str],
) -> Option<String> {
    let (source, span) = (model.source(owner.file), type_span(model, owner, field)?);
    let mut paths = Vec::new();
    let is_complete = collect_paths(&field.annotation.syntax, &mut paths);
    let home = declaration_of_type(model, owner)?.scope;
    let is_at_home = model.module_of(from) == model.module_of(home);
    let mut edits = Vec::new();
    for (word, span) in words(source, span).filter(|it| !before(source, it.1).ends_with("::")) {
        let Some(path) = paths.iter().find(|path| path.segments[0] == word) else {
            // What is left is the length of an array, or a part of a type that is not understood.
            (is_at_home || is_complete && word.parse::<u64>().is_ok()).then_some(())?;
            continue;
        };
        let scope = Id { index: path.scope, ..owner };
        let text = match model.type_meaning_in(scope, word) {
            _ if word == "Self" => return None,
            Meaning::Parameter(position) => (*arguments.get(position)?).to_owned(),
            _ if matches!(word, "self" | "super") && !is_at_home => return None,
            meaning if meaning == model.type_meaning_in(from, word) => continue,
            Meaning::Type(id) => path_to_type(model, from, id)?,
            _ => imported_path(model, scope, word)?,
        };
        edits.push(Edit::new(owner.file, span, text));
    }
    Some(edited(source, span, &edits))
}

fn imported_path(model: &Model, from: Id, name: &str) -> Option<String> {
    let mut scopes = model.outwards(from).map(|id| &model.tree(id.file).scopes[id.index as usize]);
    match &scopes.find_map(|scope| scope.get(Namespace::Imports, name))?.item {
        Item::Import(path) => {
            let first = model.type_meaning_in(from, &path.segments[0]);
            matches!(first, Meaning::Foreign { .. }).then(|| path.segments.join("::"))
        }
        _ => None,
    }
}

/// Returns whether all of the type is understood.
fn collect_paths<'a>(syntax: &'a TypeSyntax, found: &mut Vec<&'a Path>) -> bool {
    match syntax {
        TypeSyntax::Path(path) => {
            found.push(path);
            path.arguments.iter().all(|it| collect_paths(it, found))
        }
        TypeSyntax::Tuple(parts) => parts.iter().all(|it| collect_paths(it, found)),
        TypeSyntax::Sequence(inner, _) | TypeSyntax::Reference(inner) => {
            collect_paths(inner, found)
        }
        TypeSyntax::Unknown | TypeSyntax::Never => false,
    }
}

fn declared_in(model: &Model, scope: Id, is_it: impl Fn(&Item) -> bool) -> Option<Declaration<'_>> {
    model.tree(scope.file).scopes[scope.index as usize].bindings.iter().find_map(|(name, all)| {
        let Binding { item, is_public } = all[Namespace::Types as usize].as_ref()?;
        is_it(item).then_some(Declaration { scope, name, is_public: *is_public })
    })
}

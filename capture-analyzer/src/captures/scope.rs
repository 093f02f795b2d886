//! The names that are visible at one point of the walk.

use std::collections::HashMap;
use std::ops::Range;

use proc_macro2::TokenStream;
use syn::{Fields, ForeignItem, Ident, Item, UseTree};

use super::{Certainty, Condition, DeclarationId};

#[derive(Default)]
pub(super) struct Scopes {
    declarations: Vec<Declaration>,
    /// For each name, its declarations that are in scope, outermost first.
    visible: HashMap<String, Vec<DeclarationId>>,
    /// The keys of `visible` in the order of declaration, to undo them.
    undo_log: Vec<String>,
    /// Variables before this belong to an enclosing function.
    pub(super) function_start: DeclarationId,
    /// Items before this belong to an enclosing module.
    pub(super) module_start: DeclarationId,
    /// What was declared between a local macro's definition and its call, which it cannot see.
    pub(super) hidden: Range<DeclarationId>,
}

pub(super) struct Declaration {
    pub(super) name: Ident,
    pub(super) kind: DeclarationKind,
    pub(super) condition: Condition,
}

pub(super) enum DeclarationKind {
    Variable {
        certainty: Certainty,
        mutable: bool,
    },
    /// A constant, a static or a unit struct: a pattern cannot bind its name.
    Constant,
    Function,
    /// It may be a type or a module, which hides no variable.
    Import,
    Macro(TokenStream),
}

#[derive(Clone, Copy)]
pub(super) struct Checkpoint(usize);

impl Scopes {
    pub(super) fn next_id(&self) -> DeclarationId {
        self.declarations.len()
    }

    pub(super) fn get(&self, id: DeclarationId) -> &Declaration {
        &self.declarations[id]
    }

    /// Whether its block is still open, even if another declaration shadows it here.
    pub(super) fn is_in_scope(&self, id: DeclarationId) -> bool {
        let ids = self.visible.get(&key(&self.get(id).name));
        ids.is_some_and(|ids| ids.binary_search(&id).is_ok())
    }

    pub(super) fn checkpoint(&self) -> Checkpoint {
        Checkpoint(self.undo_log.len())
    }

    pub(super) fn restore(&mut self, checkpoint: Checkpoint) {
        for key in self.undo_log.drain(checkpoint.0..) {
            self.visible.get_mut(&key).and_then(Vec::pop);
        }
    }

    pub(super) fn declare(
        &mut self,
        name: &Ident,
        kind: DeclarationKind,
        condition: Condition,
    ) -> DeclarationId {
        let id = self.next_id();
        let key =
            if matches!(kind, DeclarationKind::Macro(_)) { macro_key(name) } else { key(name) };
        self.visible.entry(key.clone()).or_default().push(id);
        self.undo_log.push(key);
        self.declarations.push(Declaration { name: name.clone(), kind, condition });
        id
    }

    /// Items are visible in the whole of their block or module, so this comes before its walk.
    pub(super) fn declare_item(&mut self, item: &Item) {
        let (name, kind) = match item {
            Item::Const(item) => (&item.ident, DeclarationKind::Constant),
            Item::Static(item) => (&item.ident, DeclarationKind::Constant),
            Item::Fn(item) => (&item.sig.ident, DeclarationKind::Function),
            Item::Struct(item) => match item.fields {
                Fields::Unit => (&item.ident, DeclarationKind::Constant),
                Fields::Unnamed(_) => (&item.ident, DeclarationKind::Function),
                Fields::Named(_) => return,
            },
            Item::Use(item) => return self.declare_imports(&item.tree),
            Item::ForeignMod(block) => {
                for item in &block.items {
                    if let ForeignItem::Fn(item) = item {
                        self.declare(&item.sig.ident, DeclarationKind::Function, Condition::Always);
                    }
                }
                return;
            }
            _ => return,
        };
        self.declare(name, kind, Condition::Always);
    }

    /// The variables that `name` can mean, each with the builds in which it does.
    pub(super) fn variables(
        &self,
        name: &Ident,
        is_called: bool,
    ) -> Vec<(DeclarationId, Condition)> {
        let mut found = Vec::new();
        let mut not_shadowed = Condition::Always;
        for id in self.innermost_first(&key(name)) {
            let declaration = self.get(id);
            match declaration.kind {
                DeclarationKind::Variable { .. } if id >= self.function_start => {}
                DeclarationKind::Import if !is_called => continue,
                _ => break,
            }
            let exists = declaration.condition.clone();
            found.push((id, not_shadowed.clone().and(exists.clone())));
            if exists.is_always() {
                break;
            }
            not_shadowed = not_shadowed.and(Condition::Not(Box::new(exists)));
        }
        found
    }

    pub(super) fn is_constant(&self, name: &Ident) -> bool {
        match self.innermost_first(&key(name)).next() {
            Some(id) => matches!(self.get(id).kind, DeclarationKind::Constant),
            None => name == "None",
        }
    }

    /// Whether a type, a module or an import at or after `start` could be meant by `name`.
    pub(super) fn is_declared_since(&self, name: &Ident, start: DeclarationId) -> bool {
        self.innermost_first(&key(name)).any(|id| id >= start)
    }

    pub(super) fn local_macro(&self, name: &Ident) -> Option<(DeclarationId, &TokenStream)> {
        let id = *self.visible.get(&macro_key(name))?.last()?;
        match &self.get(id).kind {
            DeclarationKind::Macro(rules) => Some((id, rules)),
            _ => None,
        }
    }

    fn innermost_first(&self, key: &str) -> impl Iterator<Item = DeclarationId> + use<'_> {
        let ids = self.visible.get(key).into_iter().flatten().rev().copied();
        ids.take_while(|id| *id >= self.module_start).filter(|id| !self.hidden.contains(id))
    }

    fn declare_imports(&mut self, tree: &UseTree) {
        let name = match tree {
            UseTree::Path(path) => return self.declare_imports(&path.tree),
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.declare_imports(tree));
            }
            UseTree::Name(name) if name.ident != "self" => &name.ident,
            UseTree::Rename(rename) => &rename.rename,
            _ => return,
        };
        self.declare(name, DeclarationKind::Import, Condition::Always);
    }
}

fn key(name: &Ident) -> String {
    let text = name.to_string();
    match text.strip_prefix("r#") {
        Some(plain) => plain.to_owned(),
        None => text,
    }
}

/// Macros have a namespace of their own.
fn macro_key(name: &Ident) -> String {
    key(name) + "!"
}

//! Turns syn's tree into ours.

mod attributes;
mod control_flow;
mod exprs;
mod items;
mod macros;
mod patterns;
mod statements;
mod types;

use crate::captures::{self, Closures};
use compact_str::ToCompactString;
use foldhash::HashMap;
use syn::punctuated::{Pair, Punctuated};
use syn::{Ident, Member};

use super::{Binding, Index, Item, Local, LocalId, Name, Namespace, Scope, Tree};
use crate::lint::source::{Source, Span};

pub fn lower(source: &Source, mut file: syn::File) -> Tree {
    let mut lowerer = Lowerer {
        source,
        tree: Tree::default(),
        scope: 0,
        udfs: HashMap::default(),
        body: Body::default(),
        renames_the_macro: false,
    };
    if source.text.contains("udf") {
        let udfs = captures::analyze(&mut file.items, None, Closures::Marked).closures;
        lowerer.udfs = udfs.into_iter().map(|udf| (lowerer.start(udf.start), udf)).collect();
    }
    lowerer.tree.scopes.push(Scope { is_module: true, ..Scope::default() });
    lowerer.note_levels(&file.attrs, source.whole());
    file.items.iter().for_each(|item| lowerer.item(item));

    let mut tree = lowerer.tree;
    tree.levels.sort_by_key(|region| (region.span.start, std::cmp::Reverse(region.span.end)));
    // The analysis knows the attribute only by its own name.
    if lowerer.renames_the_macro {
        tree.unmarked_udfs.clear();
    }
    tree
}

struct Lowerer<'a> {
    source: &'a Source,
    tree: Tree,
    scope: Index,
    /// The capture analysis's answers, by the offset of the closure.
    udfs: HashMap<u32, captures::Closure>,
    body: Body<'a>,
    renames_the_macro: bool,
}

/// The function that is being lowered.
#[derive(Default)]
struct Body<'a> {
    locals: Vec<Local>,
    visible: HashMap<&'a str, LocalId>,
    /// What each declaration hid, to undo it.
    shadowed: Vec<(&'a str, Option<LocalId>)>,
    /// In a later case of an or-pattern, the first variable of its first case.
    reused_from: Option<LocalId>,
    size: usize,
    has_opaque_macros: bool,
    has_local_macros: bool,
    defines_udfs: bool,
    items: Vec<Span>,
}

impl<'a> Lowerer<'a> {
    fn start(&self, span: proc_macro2::Span) -> u32 {
        self.source.offset(span.start())
    }

    fn end(&self, span: proc_macro2::Span) -> u32 {
        self.source.offset(span.end())
    }

    fn span(&self, span: proc_macro2::Span) -> Span {
        Span { start: self.start(span), end: self.end(span) }
    }

    /// Reads the name from the text, which is cheaper than asking the parser for a copy.
    fn spanned_name(&self, ident: &Ident) -> (&'a str, Span) {
        let start = self.start(ident.span());
        let rest = self.source.text.get(start as usize..).unwrap_or_default();
        let plain = rest.strip_prefix("r#").unwrap_or(rest);
        let ends = |byte: u8| !byte.is_ascii_alphanumeric() && byte != b'_';
        let length = plain.bytes().position(ends).unwrap_or(plain.len());
        let prefix = (rest.len() - plain.len()) as u32;
        if plain.as_bytes().get(length).is_none_or(u8::is_ascii) {
            return (&plain[..length], Span { start, end: start + prefix + length as u32 });
        }
        let end = self.end(ident.span());
        (self.source.slice(Span { start: start + prefix, end }), Span { start, end })
    }

    fn name(&self, ident: &Ident) -> Name {
        self.spanned_name(ident).0.into()
    }

    fn member(&self, member: &Member) -> Name {
        match member {
            Member::Named(ident) => self.name(ident),
            Member::Unnamed(index) => index.index.to_compact_string(),
        }
    }

    fn bind(&mut self, namespace: Namespace, name: impl Into<Name>, item: Item, is_public: bool) {
        let bindings = &mut self.tree.scopes[self.scope as usize].bindings;
        // Only `#[cfg]` can choose between two items of one name, and the lint does not.
        match &mut bindings.entry(name.into()).or_default()[namespace as usize] {
            Some(binding) => binding.item = Item::Opaque,
            free => *free = Some(Binding { item, is_public }),
        }
    }

    fn in_scope<T>(&mut self, is_module: bool, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope;
        self.scope = add(
            &mut self.tree.scopes,
            Scope { parent: Some(outer), is_module, ..Scope::default() },
        );
        let result = lower(self);
        self.scope = outer;
        result
    }

    /// Ends the variables that `lower` declares.
    fn with_own_variables<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let depth = self.body.shadowed.len();
        let result = lower(self);
        for (name, hidden) in self.body.shadowed.drain(depth..).rev() {
            match hidden {
                Some(local) => self.body.visible.insert(name, local),
                None => self.body.visible.remove(name),
            };
        }
        result
    }

    /// Like `with_own_variables`, and also returns the number of expressions that were lowered.
    fn measured<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> (T, usize) {
        let before = self.body.size;
        (self.with_own_variables(lower), self.body.size - before)
    }

    fn declare(&mut self, name: &'a str, span: Span, is_mutable: bool) -> LocalId {
        if let Some((first, known)) = self.body.reused_from.zip(self.body.visible.get(name))
            && *known >= first
        {
            return *known;
        }
        let local = self.body.locals.len();
        self.body.locals.push(Local { name: name.into(), span, is_mutable, last_use: span.end });
        self.body.shadowed.push((name, self.body.visible.insert(name, local)));
        local
    }

    fn mention(&mut self, name: &str, span: Span) -> Option<LocalId> {
        let local = *self.body.visible.get(name)?;
        let last_use = &mut self.body.locals[local].last_use;
        *last_use = span.end.max(*last_use);
        Some(local)
    }
}

fn add<T>(list: &mut Vec<T>, item: T) -> Index {
    list.push(item);
    (list.len() - 1) as Index
}

/// Unlike `iter`, this does not allocate.
fn elements<T, P>(list: &Punctuated<T, P>) -> impl Iterator<Item = &T> {
    list.pairs().map(Pair::into_value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lint::syntax::ExprKind;

    #[test]
    fn each_mention_is_bound_to_the_variable_in_scope() {
        let text = r#"fn f(a: u8) { { let a = a; g(a); } println!("{a}"); }"#;
        let source = Source::new("a.rs".as_ref(), text.to_owned());
        let tree = lower(&source, syn::parse_file(text).unwrap());
        let mut mentions = Vec::new();
        for expr in tree.functions[0].body.exprs() {
            expr.walk(&mut |expr| {
                if let ExprKind::Local(local) = expr.kind {
                    mentions.push(local);
                }
                true
            });
        }
        assert_eq!(mentions, [0, 1, 0]);
    }
}

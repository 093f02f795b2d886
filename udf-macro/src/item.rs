//! `#[udf]` on an item.

use capture_analyzer::captures::{Kind, Mark, is_mark};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Block, Error, Item, ItemMod, Stmt, UseTree};

use crate::function;
use crate::rewrite::replace_udfs;
use crate::tokens::RuntimeCrate;

pub fn expand(options: TokenStream, tokens: TokenStream) -> TokenStream {
    // rustc has the better message for an item that does not parse.
    let Ok(mut item) = syn::parse2::<Item>(tokens.clone()) else {
        return tokens;
    };
    let mut errors = Vec::new();
    let mark = Mark::parse(options).unwrap_or_else(|error| {
        errors.push(error);
        Mark::default()
    });
    let is_bare = errors.is_empty() && mark.levels.is_empty() && mark.function.is_none();
    if is_bare && !can_hold_udfs(&item) {
        let message = "`#[udf]` is on something that holds no closure; \
                       put it on a function, an `impl` block or an inline module, and on the closures in it";
        errors.push(Error::new(Span::call_site(), message));
    }

    let is_batch_function = matches!(mark.kind, Some((Kind::Batch, _))) && mark.function.is_some();
    if let Some((kind, span)) = mark.kind.filter(|_| !is_batch_function) {
        let message = format!(
            "`{}` goes on a closure or its `let`; on the function around it, write `#[udf]`",
            kind.option()
        );
        errors.push(Error::new(span, message));
    }

    let runtime = RuntimeCrate::find();
    let companion = mark.function.and_then(|span| {
        function::companion(&item, span, is_batch_function, &runtime)
            .map_err(|error| errors.push(error))
            .ok()
    });
    errors.extend(replace_udfs(&mut item, &mark, &runtime));
    NestedMarks { runtime: &runtime, is_imported: false }.visit_item_mut(&mut item);
    let errors = errors.iter().map(Error::to_compile_error);
    quote!(#item #companion #(#errors)*)
}

fn can_hold_udfs(item: &Item) -> bool {
    !matches!(item, Item::Struct(_) | Item::Enum(_) | Item::Union(_) | Item::Type(_) | Item::Use(_))
}

/// The marks on items inside the marked one stay, and rustc expands them next. Each must resolve,
/// and if the user imported `udf` for it, that import must stay in use.
struct NestedMarks<'a> {
    runtime: &'a RuntimeCrate,
    is_imported: bool,
}

impl VisitMut for NestedMarks<'_> {
    fn visit_attribute_mut(&mut self, attribute: &mut Attribute) {
        if is_mark(attribute) && attribute.path().is_ident("udf") && !self.is_imported {
            let span = attribute.path().span();
            let (root, meta) = (self.runtime.root(span), attribute.meta.to_token_stream());
            if let Ok(meta) = syn::parse2(quote_spanned!(span=> #root::#meta)) {
                attribute.meta = meta;
            }
        }
    }

    fn visit_item_mod_mut(&mut self, module: &mut ItemMod) {
        module.attrs.iter_mut().for_each(|attribute| self.visit_attribute_mut(attribute));
        if let Some((_, items)) = &mut module.content {
            let mut inner = NestedMarks { is_imported: items.iter().any(imports_udf), ..*self };
            items.iter_mut().for_each(|item| inner.visit_item_mut(item));
        }
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        let imports = |statement: &Stmt| matches!(statement, Stmt::Item(item) if imports_udf(item));
        let is_imported = self.is_imported || block.stmts.iter().any(imports);
        visit_mut::visit_block_mut(&mut NestedMarks { is_imported, ..*self }, block);
    }
}

fn imports_udf(item: &Item) -> bool {
    fn names_udf(tree: &UseTree) -> bool {
        match tree {
            UseTree::Path(path) => names_udf(&path.tree),
            UseTree::Group(group) => group.items.iter().any(names_udf),
            UseTree::Name(name) => name.ident == "udf",
            UseTree::Rename(_) | UseTree::Glob(_) => false,
        }
    }
    matches!(item, Item::Use(import) if names_udf(&import.tree))
}

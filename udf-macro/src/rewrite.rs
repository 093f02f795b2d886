//! Analyzes an item, then replaces each of its UDFs.

use capture_analyzer::captures::{self, Closures, DeclarationId, Mark, Rewriter};
use proc_macro2::Span;
use quote::quote;
use syn::{Error, Expr, Item, ItemMacro, Macro, Pat, parse_quote};

use crate::expansion::Expansion;
use crate::tokens::RuntimeCrate;
use crate::{capture_values, closure, destructuring, receiver};

/// Returns the errors that belong to no one UDF.
pub fn replace_udfs(item: &mut Item, mark: &Mark, runtime: &RuntimeCrate) -> Vec<Error> {
    let analysis = captures::analyze(std::slice::from_mut(item), Some(mark), Closures::Marked);
    captures::rewrite(item, mark, &mut Expansion::new(&analysis, runtime));
    analysis.errors
}

impl Rewriter for Expansion<'_> {
    fn udf(&mut self, index: usize, expr: &mut Expr) {
        let Expr::Closure(closure) = expr else { return };
        // An error in place of the value has no type, which silences its uses.
        *expr = Expr::Verbatim(closure::expand(self, index, closure).unwrap_or_else(|error| {
            let error = error.into_compile_error();
            quote!({ #error })
        }));
    }

    fn destructuring(
        &mut self,
        closure: usize,
        index: usize,
        scrutinee: &mut Expr,
        patterns: &mut [&mut Pat],
    ) {
        destructuring::rewrite(self, closure, index, scrutinee, patterns);
    }

    fn local_macro(&mut self, id: DeclarationId, definition: &mut ItemMacro) {
        let closures = &self.analysis.closures;
        if closures.iter().any(|closure| closure.macros.iter().any(|local| local.id == id)) {
            capture_values::add_accessors(definition, id, closures);
            definition.attrs.push(parse_quote!(#[allow(unused_macros)]));
            self.macros.insert(id, definition.clone());
        }
    }

    fn self_in_format_string(&mut self, call: &mut Macro, span: Span) {
        receiver::pass_to_format_string(call, span);
    }
}

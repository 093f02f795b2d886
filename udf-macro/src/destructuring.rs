//! Rewrites a pattern that takes a captured variable apart, so that it names only its fields.
//!
//! `let Config { limit, .. } = config` becomes `let (&limit,) = (mode.view(&&config.limit),)`.
//! The runtime's `patterns` module says how `mode` is found.

use capture_analyzer::captures::{Closure, Destructuring, MatchedField, Step};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::{Expr, Pat};

use crate::expansion::Expansion;
use crate::tokens::{generated_at, hidden, let_or_absent, place_expr};

pub fn rewrite(
    expansion: &Expansion,
    udf: usize,
    index: usize,
    scrutinee: &mut Expr,
    patterns: &mut [&mut Pat],
) {
    let closure = &expansion.analysis.closures[udf];
    let found = &closure.destructurings[index];
    if is_captured_whole(closure, found) {
        return;
    }
    let span = generated_at(found.root.span());
    let private = expansion.runtime.private(span);
    let views = found.parts.iter().enumerate().map(|(number, part)| {
        let mode = match part.probe {
            Some(_) => mode(udf, index, number).into_token_stream(),
            None => quote!(#private::ByMove),
        };
        let field = field(found, part);
        quote_spanned!(span=> #mode.view(&&#field))
    });
    *scrutinee = Expr::Verbatim(quote_spanned!(span=> (#(#views,)*)));

    for (pattern, arm) in patterns.iter_mut().zip(&found.arms) {
        let leaves = arm.iter().map(|leaf| match leaf {
            Some(leaf) => quote_spanned!(span=> &(#leaf)),
            None => quote_spanned!(span=> _),
        });
        let unguarded = match pattern {
            Pat::Guard(guarded) => &mut *guarded.pat,
            plain => plain,
        };
        *unguarded = Pat::Verbatim(quote_spanned!(span=> (#(#leaves,)*)));
    }
}

#[derive(Default)]
pub struct BindingModes {
    pub statements: TokenStream,
    pub variables: Vec<Ident>,
}

/// Finds each binding's mode, with code that stands before the UDF and never runs.
pub fn modes(expansion: &Expansion, udf: usize) -> BindingModes {
    let closure = &expansion.analysis.closures[udf];
    let private = expansion.runtime.private(Span::mixed_site());
    let binding = Ident::new(MatchedField::PROBE, Span::mixed_site());
    let mut modes = BindingModes::default();
    for (index, found) in closure.destructurings.iter().enumerate() {
        let probes = found.parts.iter().enumerate().filter(|_| !is_captured_whole(closure, found));
        for (number, part) in probes {
            let Some(probe) = &part.probe else { continue };
            let (name, scrutinee, field) =
                (mode(udf, index, number), &found.scrutinee, field(found, part));
            let value = quote! {{
                #[allow(unreachable_code, unreachable_patterns)]
                if false {
                    #private::never();
                    match #scrutinee {
                        #probe => #private::binding_mode(&#binding, &#field),
                        _ => #private::never(),
                    }
                } else {
                    #private::Absent::new()
                }
            }};
            modes.statements.extend(let_or_absent(&name, &value, &found.condition, &private));
            modes.variables.push(name);
        }
    }
    modes
}

fn mode(udf: usize, destructuring: usize, part: usize) -> Ident {
    hidden(format_args!("mode{udf}_{destructuring}_{part}"))
}

fn field(found: &Destructuring, part: &MatchedField) -> TokenStream {
    let fields: Vec<Step> = part.fields.iter().cloned().map(Step::Field).collect();
    place_expr(&found.root, found.steps.iter().chain(&fields), generated_at(found.root.span()))
}

/// Then the real value is there to match, and nothing needs to change.
fn is_captured_whole(closure: &Closure, found: &Destructuring) -> bool {
    closure.shipped().any(|capture| {
        capture.through_macro.is_none()
            && capture.place.root.unraw() == found.root.unraw()
            && found.steps.starts_with(&capture.place.steps)
    })
}

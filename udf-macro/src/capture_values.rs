//! The code that clones or moves the captures, where the UDF is defined.

use capture_analyzer::captures::{Capture, Closure, DeclarationId, Reason};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::ItemMacro;
use syn::spanned::Spanned;

use crate::expansion::Expansion;
use crate::tokens::{cfg_attribute, generated_at, hidden, hidden_at, let_or_absent, place_expr};

#[derive(Default)]
pub struct CaptureValues {
    pub statements: TokenStream,
    /// What can only be checked once the body has settled the captures' types.
    pub checks: TokenStream,
    /// A variable for each capture that has a value.
    pub variables: Vec<Ident>,
}

/// The variable that holds capture number `position`, both before the maker and inside it.
pub fn variable(position: usize) -> Ident {
    hidden(format_args!("capture{position}"))
}

pub fn generate(
    expansion: &Expansion,
    udf: usize,
    captures: &[&Capture],
    is_move: bool,
) -> CaptureValues {
    let mut values = CaptureValues::default();
    for (position, capture) in captures.iter().enumerate() {
        let (user, place, cfg) =
            (capture.place.root.span(), expr(capture), cfg_attribute(&capture.condition));
        if capture.reason == Reason::Named {
            values.statements.extend(quote!(#cfg let _ = #place;));
            continue;
        }
        let span = generated_at(capture.place.fields().last().map_or(user, Spanned::span));
        let private = expansion.runtime.private(span);
        let [strategy, borrows] =
            ["strategy", "borrows"].map(|name| hidden_at(format!("{name}{position}"), span));
        let reference = quote_spanned!(user=> &#place);
        // A later UDF that shares the scope needs the variable too.
        let is_needed_later =
            expansion.last_sharing_udf.get(&capture.place.variable).is_some_and(|last| *last > udf);
        let is_moved = is_move
            && capture.reason == Reason::Read
            && capture.place.steps.is_empty()
            && !is_needed_later;
        let take = if is_moved {
            quote_spanned!(span=> #strategy.moved(#place))
        } else {
            quote_spanned!(span=> #strategy.copied(#reference))
        };
        values.statements.extend(quote_spanned! {span=>
            #cfg let #strategy = { use #private::ProbesClosure as _; #private::probe(#reference).__udf_take() };
            #cfg let #borrows = #strategy.borrow_probe(#reference);
        });
        let name = variable(position);
        values.statements.extend(let_or_absent(&name, &take, &capture.condition, &private));
        let check = quote_spanned!(span=> #cfg #private::refuse_borrow(#borrows.find_borrow()););
        values.checks.extend(check);
        values.variables.push(name);
    }
    values
}

/// The captured place, where the UDF stands or inside its maker.
pub fn expr(capture: &Capture) -> TokenStream {
    let root = &capture.place.root;
    let variable = match &capture.through_macro {
        Some(local) if root != "self" => {
            let (name, keyword) = (&local.name, accessor_keyword());
            quote!((#name!(#keyword #root)))
        }
        _ => root.to_token_stream(),
    };
    place_expr(variable, &capture.place.steps, root.span())
}

/// Gives a local macro a rule for each variable that it reads for a UDF. Such a variable may be
/// shadowed where the UDF stands, and then only the macro can name it.
pub fn add_accessors(definition: &mut ItemMacro, id: DeclarationId, closures: &[Closure]) {
    let captures = closures.iter().flat_map(|closure| &closure.captures);
    let through = captures
        .filter(|capture| capture.through_macro.as_ref().is_some_and(|local| local.id == id));
    let mut roots: Vec<&Ident> =
        through.map(|capture| &capture.place.root).filter(|root| *root != "self").collect();
    roots.sort();
    roots.dedup();
    let (keyword, rules) = (accessor_keyword(), &definition.mac.tokens);
    definition.mac.tokens = quote!(#((#keyword #roots) => { #roots };)* #rules);
}

fn accessor_keyword() -> Ident {
    Ident::new("__udf_variable", Span::call_site())
}

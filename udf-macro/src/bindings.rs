//! The code that gives the captures their names again, inside the maker.

use std::collections::BTreeMap;

use capture_analyzer::captures::{Capture, Certainty, Closure, Condition, DeclarationId, Reason};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};

use crate::capture_values;
use crate::expansion::Expansion;
use crate::partial_struct::PartialStruct;
use crate::tokens::{cfg_attribute, hidden};

#[derive(Default)]
pub struct Bindings {
    /// Statements before the closure that owns the captures.
    pub in_maker: TokenStream,
    /// Statements at the start of that closure.
    pub in_closure: TokenStream,
    /// A reference to each capture that has a value.
    pub shipped: Vec<TokenStream>,
}

/// The captures of one variable, each with the expression for its value.
type Parts<'a> = Vec<(&'a Capture, TokenStream)>;

impl Bindings {
    pub fn new(expansion: &Expansion, closure: &Closure, captures: &[&Capture]) -> Bindings {
        let private = expansion.runtime.private(Span::mixed_site());
        let mut bindings = Bindings::default();
        let mut variables: BTreeMap<DeclarationId, Parts> = BTreeMap::new();
        for (position, capture) in captures.iter().enumerate() {
            let value = if capture.reason == Reason::Named {
                quote!(#private::Absent(()))
            } else {
                let (cfg, place) =
                    (cfg_attribute(&capture.condition), capture_values::expr(capture));
                bindings.shipped.push(quote!(#cfg #private::shippable(&#place)));
                capture_values::variable(position).into_token_stream()
            };
            variables.entry(capture.place.variable).or_default().push((capture, value));
        }

        // A local macro sees the variables that are declared before it, so the order is kept.
        let mut macros: Vec<DeclarationId> = closure.macros.iter().map(|local| local.id).collect();
        macros.sort_unstable_by(|left, right| right.cmp(left));
        for (variable, parts) in variables {
            while let Some(id) = macros.pop_if(|id| *id < variable) {
                expansion.macros.get(&id).to_tokens(&mut bindings.in_maker);
            }
            bindings.bind(variable, &parts, !macros.is_empty(), &private);
        }
        for id in macros.iter().rev() {
            expansion.macros.get(id).to_tokens(&mut bindings.in_maker);
        }
        bindings
    }

    fn bind(
        &mut self,
        variable: DeclarationId,
        parts: &Parts,
        precedes_macro: bool,
        private: &TokenStream,
    ) {
        let (first, value) = &parts[0];
        let conditions = parts.iter().map(|(capture, _)| capture.condition.clone());
        let cfg = cfg_attribute(&conditions.reduce(Condition::or).unwrap_or(Condition::Always));
        let statement = |value: &dyn ToTokens| {
            let binding = let_statement(first, value, private);
            quote!(#cfg #binding)
        };
        if first.place.steps.is_empty() {
            return self.in_maker.extend(statement(value));
        }
        let partial =
            PartialStruct::of(parts.iter().map(|(capture, value)| (&*capture.place.steps, value)));
        let fields = partial.expr(private);
        if precedes_macro || partial.is_dereferenced() {
            return self.in_maker.extend(statement(&fields));
        }
        // Behind a reference, an inner `move` closure can use a field, as it could of `&self`.
        let owner = hidden(format_args!("fields{variable}"));
        self.in_maker.extend(quote!(#cfg let #owner = #fields;));
        self.in_closure.extend(statement(&quote!(&#owner)));
    }
}

fn let_statement(capture: &Capture, value: &dyn ToTokens, private: &TokenStream) -> TokenStream {
    let name = &capture.place.root;
    // The user's own `let` has had this lint, or is exempt from it.
    let text = name.to_string();
    let is_unusual = text.contains("__") || text.chars().any(char::is_uppercase);
    let mut allow = if is_unusual { quote!(#[allow(non_snake_case)]) } else { quote!() };
    allow.extend((capture.reason == Reason::Named).then(|| quote!(#[allow(unused_variables)])));
    if capture.place.certainty == Certainty::Variable {
        // With `mut`, a call to `push` gets the one error that says a UDF is `Fn`.
        return quote!(#allow #[allow(unused_mut)] let mut #name = #value;);
    }
    // If the name is a constant, this compares it with its own value, and the body sees the constant.
    quote!(#allow #[allow(irrefutable_let_patterns)] let #name = (#value) else { #private::never() };)
}

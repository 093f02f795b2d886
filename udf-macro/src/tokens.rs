//! Names, paths and attributes for generated code.

use capture_analyzer::captures::{Condition, Step};
use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};

/// The name under which the user's package knows `udf-runtime`.
pub struct RuntimeCrate(String);

impl RuntimeCrate {
    pub fn find() -> RuntimeCrate {
        match crate_name("udf-runtime") {
            Ok(FoundCrate::Name(name)) => RuntimeCrate(name),
            Ok(FoundCrate::Itself) | Err(_) => RuntimeCrate("udf_runtime".into()),
        }
    }

    pub fn root(&self, span: Span) -> TokenStream {
        let name = Ident::new(&self.0, span);
        quote_spanned!(span=> ::#name)
    }

    pub fn private(&self, span: Span) -> TokenStream {
        let root = self.root(span);
        quote_spanned!(span=> #root::__private)
    }
}

/// Errors point at `user`, the user's names cannot be seen, and lints know that a macro wrote it.
pub fn generated_at(user: Span) -> Span {
    Span::mixed_site().located_at(user)
}

/// A variable that the user's code can neither see nor shadow.
pub fn hidden(name: impl std::fmt::Display) -> Ident {
    hidden_at(name, Span::mixed_site())
}

/// The same variable as [`hidden`] gives, for code whose errors should point at `user`.
pub fn hidden_at(name: impl std::fmt::Display, user: Span) -> Ident {
    Ident::new(&format!("__udf_{name}"), generated_at(user))
}

/// The expression for a place, such as `(*root).a.0`.
pub fn place_expr<'a>(
    root: impl ToTokens,
    steps: impl IntoIterator<Item = &'a Step>,
    span: Span,
) -> TokenStream {
    steps.into_iter().fold(root.into_token_stream(), |base, step| match step {
        Step::Field(member) => quote_spanned!(span=> #base.#member),
        Step::Deref => quote_spanned!(span=> (*#base)),
    })
}

/// The attribute that keeps a statement or an element only where `condition` holds.
pub fn cfg_attribute(condition: &Condition) -> Option<TokenStream> {
    (!condition.is_always()).then(|| quote!(#[cfg(#condition)]))
}

/// Binds `name` to `value` where `condition` holds, and elsewhere to a capture with no value.
pub fn let_or_absent(
    name: &Ident,
    value: &TokenStream,
    condition: &Condition,
    private: &TokenStream,
) -> TokenStream {
    let cfg = cfg_attribute(condition);
    let otherwise =
        cfg.as_ref().map(|_| quote!(#[cfg(not(#condition))] let #name = #private::Absent(());));
    quote!(#cfg let #name = #value; #otherwise)
}

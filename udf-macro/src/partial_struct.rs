//! A stand-in for a variable of which only some fields are captured.
//!
//! It is a struct with just those fields, so `config.limits.max` in the body needs no rewriting.

use capture_analyzer::captures::Step;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::Member;

use crate::tokens::generated_at;

#[derive(Default)]
pub struct PartialStruct<'a> {
    value: Option<&'a TokenStream>,
    parts: Vec<(&'a Step, PartialStruct<'a>)>,
}

impl<'a> PartialStruct<'a> {
    /// No path may be a prefix of another.
    pub fn of(leaves: impl Iterator<Item = (&'a [Step], &'a TokenStream)>) -> PartialStruct<'a> {
        let mut partial = PartialStruct::default();
        for (steps, value) in leaves {
            steps.iter().fold(&mut partial, PartialStruct::part).value = Some(value);
        }
        partial
    }

    /// Whether the body applies `*` to this.
    pub fn is_dereferenced(&self) -> bool {
        self.parts.iter().any(|(step, _)| **step == Step::Deref)
    }

    pub fn expr(&self, private: &TokenStream) -> TokenStream {
        if let Some(value) = self.value {
            return value.clone();
        }
        let (mut named, mut numbered, mut target) = (Vec::new(), Vec::new(), None);
        for (step, part) in &self.parts {
            match step {
                Step::Field(Member::Named(name)) => named.push((name, part.expr(private))),
                Step::Field(Member::Unnamed(index)) => {
                    let index = index.index as usize;
                    numbered.resize(numbered.len().max(index + 1), quote!(()));
                    numbered[index] = part.expr(private);
                }
                Step::Deref => target = Some(part.expr(private)),
            }
        }
        if !numbered.is_empty() && !named.is_empty() && target.is_some() {
            let message = "a UDF cannot use `.0`, `.name` and `*` on one value; \
                           bind these fields to variables before it";
            return syn::Error::new(named[0].0.span(), message).into_compile_error();
        }
        // `wrapper.0` and `wrapper.name` can both be valid, through `Deref`. The stand-in does the same.
        if !numbered.is_empty() {
            let tuple = match target {
                None => quote!((#(#numbered,)*)),
                Some(target) => new_struct(&[], numbered, Some(target), private),
            };
            if named.is_empty() {
                return tuple;
            }
            target = Some(tuple);
        }
        let (names, values): (Vec<_>, Vec<_>) = named.into_iter().unzip();
        new_struct(&names, values, target, private)
    }

    fn part<'s>(&'s mut self, step: &'a Step) -> &'s mut PartialStruct<'a> {
        let position =
            self.parts.iter().position(|(known, _)| *known == step).unwrap_or_else(|| {
                self.parts.push((step, PartialStruct::default()));
                self.parts.len() - 1
            });
        &mut self.parts[position].1
    }
}

/// A value of a new struct, which is a tuple struct if there are no `names`.
fn new_struct(
    names: &[&Ident],
    mut values: Vec<TokenStream>,
    target: Option<TokenStream>,
    private: &TokenStream,
) -> TokenStream {
    let span = Span::mixed_site();
    let mut names: Vec<Ident> = names.iter().map(|&name| name.clone()).collect();
    names.iter_mut().for_each(|name| name.set_span(generated_at(name.span())));
    let last = match names.is_empty() {
        true => syn::Index::from(values.len()).into_token_stream(),
        false => quote!(__udf_target),
    };
    let has_target = target.is_some();
    values.extend(target);
    let types: Vec<Ident> =
        (0..values.len()).map(|index| format_ident!("__Udf{index}", span = span)).collect();
    let deref = types.last().filter(|_| has_target).map(|target| {
        quote! {
            impl<#(#types),*> #private::Deref for __UdfFields<#(#types),*> {
                type Target = #target;
                fn deref(&self) -> &#target {
                    &self.#last
                }
            }
        }
    });
    if names.is_empty() {
        return quote!({ struct __UdfFields<#(#types),*>(#(#types),*); #deref __UdfFields(#(#values),*) });
    }
    names.extend(has_target.then(|| Ident::new("__udf_target", span)));
    quote!({
        struct __UdfFields<#(#types),*> { #(#names: #types),* }
        #deref
        __UdfFields { #(#names: #values),* }
    })
}

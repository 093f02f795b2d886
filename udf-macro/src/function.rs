//! `#[udf(function)]`: gives `shout` a companion, `shout::udf()`.
//!
//! The companion is a type, which shares no namespace with the function. A module would not see
//! the items of an enclosing function.

use capture_analyzer::captures::Mark;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, FnArg, GenericParam, Item, ItemFn, Result, Safety, Type, parse_quote};

use crate::kinds::batch_parameter;
use crate::rewrite::replace_udfs;
use crate::signature::{ASYNC_MESSAGE, ParameterKind, Signature};
use crate::tokens::{RuntimeCrate, generated_at, hidden};

pub fn companion(
    item: &Item,
    option: Span,
    is_batch: bool,
    runtime: &RuntimeCrate,
) -> Result<TokenStream> {
    let Item::Fn(function) = item else {
        return Err(Error::new(option, "`function` is for a free function; here, write `#[udf]`"));
    };
    let signature = signature(function)?;
    let (name, visibility) = (&function.sig.ident, &function.vis);
    let span = generated_at(name.span());
    let (root, private) = (runtime.root(span), runtime.private(span));

    let mut generics = function.sig.generics.clone();
    generics.params = generics
        .params
        .into_iter()
        .filter(|generic| !matches!(generic, GenericParam::Lifetime(_)))
        .collect();
    let arguments = generics.split_for_impl().1.as_turbofish().into_token_stream();
    let types: Vec<Ident> = generics.type_params().map(|generic| generic.ident.clone()).collect();
    let output = signature.output.clone().unwrap_or_else(|| parse_quote!(()));
    let values = signature.parameters.iter().filter_map(|parameter| match &parameter.kind {
        ParameterKind::Value(value) => Some(value.to_token_stream()),
        _ => None,
    });
    let (input, output, values, mark, arrow) = if is_batch {
        // These find the element of a `Vec` even behind an alias.
        let rows = batch_parameter(&signature, &function.sig)?;
        let row = quote_spanned!(span=> <#rows as #private::BatchRows>::Row);
        let result = quote_spanned!(span=> <#output as #private::BatchResults>::Row);
        (row.clone(), result, vec![row], quote!(#[udf(batch)]), quote!(-> #output))
    } else {
        let input = signature.input(&private);
        let input = quote_spanned!(span=> <#input as #private::Parameter>::Owned);
        (input, output.to_token_stream(), values.collect(), quote!(#[udf]), quote!())
    };
    if !types.is_empty() {
        // Clippy wants all the bounds of a type in one place.
        let bounds: Vec<_> =
            generics.type_params_mut().map(|generic| std::mem::take(&mut generic.bounds)).collect();
        let predicates = &mut generics.make_where_clause().predicates;
        values
            .iter()
            .chain([&output])
            .for_each(|value| predicates.push(parse_quote!(#value: #private::Output)));
        for (generic, bounds) in types.iter().zip(bounds) {
            predicates.push(parse_quote!(#generic: 'static + #bounds));
        }
    }

    let names: Vec<Ident> = (0..signature.parameters.len()).map(hidden).collect();
    let written = signature.parameters.iter().map(|parameter| parameter.kind.argument(&private));
    let call = quote_spanned!(name.span()=> #name #arguments(#(#names),*));
    let body = if is_batch { quote!({ #call }) } else { call };
    let closure = quote_spanned!(name.span()=> |#(#names: #written),*| #arrow #body);
    // The UDF takes its name from its `let`, which must not shadow the function.
    let mut variable = name.clone();
    variable.set_span(span);
    let where_clause = &generics.where_clause;
    let about = format!("[`{name}()`] as a UDF.");
    let mut block: Item = syn::parse2(quote_spanned! {span=>
        impl #variable {
            #[doc = #about]
            #[must_use]
            #visibility fn udf #generics() -> #root::Udf<#input, #output>
            #where_clause
            {
                #mark
                let #variable = #closure;
                #variable
            }
        }
    })?;
    replace_udfs(&mut block, &Mark::default(), runtime);
    let about = format!("Holds [`{name}::udf`].");
    Ok(quote_spanned! {span=>
        #[doc = #about]
        #[allow(non_camel_case_types)]
        #visibility enum #variable {}
        #block
    })
}

fn signature(function: &ItemFn) -> Result<Signature> {
    let error = |tokens: &dyn ToTokens, message| Err(Error::new_spanned(tokens, message));
    if let Some(keyword) = &function.sig.asyncness {
        return error(keyword, ASYNC_MESSAGE);
    }
    if let Safety::Unsafe(keyword) = &function.sig.safety {
        return error(keyword, "a UDF cannot be `unsafe`; call this from a marked closure");
    }
    let mut parameters = Vec::new();
    for input in &function.sig.inputs {
        match input {
            FnArg::Receiver(receiver) => {
                let message = "`function` is for a free function; in a method, mark a closure";
                return error(receiver, message);
            }
            FnArg::Typed(typed) if matches!(*typed.ty, Type::ImplTrait(_)) => {
                return error(&typed.ty, "a UDF needs a named type here; use a type parameter");
            }
            FnArg::Typed(typed) => {
                parameters.push((typed.pat.to_token_stream(), (*typed.ty).clone()))
            }
        }
    }
    Signature::new(parameters.into_iter(), &function.sig.output)
}

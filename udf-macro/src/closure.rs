//! Expands one marked closure.
//!
//! The goal is the maker: a function that a worker can find, which rebuilds the closure from its
//! captures. `|word: &str| word.len() > config.min + extra` becomes, in outline:
//!
//! ```text
//! let captures = (take(&config.min), take(&extra));
//! let maker = |(first, second), builder| {
//!     let fields = Fields { min: first };
//!     let extra = second;
//!     builder.build(move |request| {
//!         let config = &fields;
//!         match request {
//!             Pack(packer) => packer.pack(&[&config.min, &extra]),
//!             Run(work) => run(work, |word: &str| word.len() > config.min + extra),
//!         }
//!     })
//! };
//! captures_nothing(maker);
//! define(site, captures, maker)
//! ```
//!
//! The body is as the user wrote it, under variables of the same names. Rewriting each use was
//! rejected: a macro in the body can use a variable in ways that no rewrite could follow.

use std::hash::{DefaultHasher, Hasher};

use capture_analyzer::captures::{Capture, Certainty, Closure, Reason};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, ExprClosure, Member, Result};

use crate::bindings::Bindings;
use crate::expansion::Expansion;
use crate::kinds::KindParts;
use crate::signature::ASYNC_MESSAGE;
use crate::tokens::{cfg_attribute, generated_at, hidden_at};
use crate::{capture_values, destructuring, receiver};

pub fn expand(expansion: &Expansion, index: usize, syntax: &ExprClosure) -> Result<TokenStream> {
    let closure = &expansion.analysis.closures[index];
    validate(closure, syntax)?;
    let span = generated_at(closure.start);
    let private = expansion.runtime.private(span);
    let local = |name| hidden_at(name, span);
    let kind = closure.mark.as_ref().and_then(|mark| mark.kind).map(|(kind, _)| kind);
    let KindParts { new_signature, run, wrapper, noun } =
        KindParts::new(kind, syntax, &private, span)?;

    // If such a name is a variable after all, the maker captures it, which is an error.
    let is_variable = |capture: &&Capture| capture.place.certainty != Certainty::LikelyConstant;
    let captures: Vec<&Capture> = closure.captures.iter().filter(is_variable).collect();
    let values = capture_values::generate(expansion, index, &captures, syntax.capture.is_some());
    let modes = destructuring::modes(expansion, index);
    let leaves: Vec<&Ident> = values.variables.iter().chain(&modes.variables).collect();
    let (tree, tree_pattern) = match leaves.as_slice() {
        [] => (quote!(#private::Absent(())), quote!(())),
        leaves => (nested_pairs(leaves), nested_pairs(leaves)),
    };

    let Bindings { in_maker, in_closure, shipped } = Bindings::new(expansion, closure, &captures);
    let conditions = syntax.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    let [request, packer, work, builder] = ["request", "packer", "work", "builder"].map(local);
    let mut maker_body = quote_spanned! {span=>
        #in_maker
        #builder.build(#[cfg_attr(not(debug_assertions), inline(always))] move |#request| {
            #in_closure
            match #request {
                #private::Request::Pack(#packer) => #packer.pack(&[#(#shipped),*]),
                #private::Request::Run(#work) => #run,
            }
        })
    };
    if captures.iter().any(|capture| capture.place.root == "self") {
        maker_body = receiver::rename(maker_body);
    }

    let site = site(expansion, closure, &captures, syntax, noun);
    let find_modes = modes.statements;
    let (take, check) = (values.statements, values.checks);
    let [signature, captured, maker] = ["signature", "captured", "maker"].map(local);
    let mut value = quote_spanned! {span=>
        {
            let #signature = #new_signature;
            if false {
                #signature.expected()
            } else {
                #find_modes
                #take
                let #captured = #tree;
                let #maker = #signature.maker(&#captured, |#tree_pattern, #builder| { #maker_body });
                #check
                #private::captures_nothing(#maker);
                #signature.define(|| &#site, #captured, #maker)
            }
        }
    };
    if let Some(wrapper) = wrapper {
        value = quote_spanned!(span=> #wrapper(#value));
    }
    Ok(quote!(#(#conditions)* #value))
}

fn validate(closure: &Closure, syntax: &ExprClosure) -> Result<()> {
    if let Some(keyword) = syntax.asyncness {
        return Err(Error::new(keyword.span, ASYNC_MESSAGE));
    }
    if let Some(Capture { place, .. }) = closure.assignments.first() {
        let message = format!(
            "a UDF cannot change its capture `{place}`, since each worker has a copy of its own; \
             to count or collect, write `let {name} = ctx.accumulator({place})?;` and call \
             `{name}.add(..)`; for state that each worker changes, build it in a closure marked \
             `#[udf(per_thread)]` and call `{name}.with(|{name}| ..)`; or change a local copy",
            name = place
                .fields()
                .last()
                .filter(|field| matches!(field, Member::Named(_)))
                .map_or(place.root.to_string(), |field| field.to_token_stream().to_string()),
        );
        return Err(Error::new(place.root.span(), message));
    }
    Ok(())
}

/// A balanced tree, since a list would reach rustc's recursion limit at a hundred captures or so.
fn nested_pairs(leaves: &[&Ident]) -> TokenStream {
    match leaves {
        [leaf] => leaf.to_token_stream(),
        _ => {
            let (left, right) = leaves.split_at(leaves.len() / 2);
            let (left, right) = (nested_pairs(left), nested_pairs(right));
            quote!((#left, #right))
        }
    }
}

fn site(
    expansion: &Expansion,
    closure: &Closure,
    captures: &[&Capture],
    syntax: &ExprClosure,
    noun: &str,
) -> TokenStream {
    let private = expansion.runtime.private(Span::mixed_site());
    let name = closure.name.as_ref().map(Ident::to_string);
    let name = name.map_or_else(|| quote!(#private::None), |name| quote!(#private::Some(#name)));
    let places = captures.iter().filter(|capture| capture.reason != Reason::Named).map(|capture| {
        let (cfg, name) = (cfg_attribute(&capture.condition), capture.place.to_string());
        let is_shared = capture.reason == Reason::SharedScope;
        quote!(#cfg #private::CapturedPlace { name: #name, is_from_shared_scope: #is_shared })
    });
    let mut hasher = DefaultHasher::new();
    hasher.write(syntax.to_token_stream().to_string().as_bytes());
    let text_hash = hasher.finish();
    // These macros report the position of their own tokens, which must therefore be the user's.
    let here = expansion.runtime.private(closure.start);
    let position = quote_spanned!(closure.start=> file: #here::file!(), line: #here::line!(), column: #here::column!());
    quote! {
        #private::Site {
            noun: #noun,
            name: #name,
            text_hash: #text_hash,
            package_version: #private::option_env!("CARGO_PKG_VERSION"),
            module: #private::module_path!(),
            #position,
            places: &[#(#places),*],
        }
    }
}

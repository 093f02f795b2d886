//! What differs between a plain UDF, a batch UDF and a builder of worker state.

use capture_analyzer::captures::Kind;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, ExprClosure, Result, Type};

use crate::signature::{Parameter, ParameterKind, Signature};
use crate::tokens::hidden_at;

/// The parts of a closure's expansion that depend on its kind.
pub struct KindParts {
    /// Makes the runtime's `Signature`.
    pub new_signature: TokenStream,
    /// Answers a request to run, which is in the variable `work`.
    pub run: TokenStream,
    /// The runtime's function that turns the `Udf` into the expression's value, if any.
    pub wrapper: Option<TokenStream>,
    /// What a message calls the closure.
    pub noun: &'static str,
}

impl KindParts {
    pub fn new(
        kind: Option<Kind>,
        syntax: &ExprClosure,
        private: &TokenStream,
        span: Span,
    ) -> Result<KindParts> {
        let mut signature = Signature::of_closure(syntax, kind)?;
        let attributes = syntax.attrs.iter().filter(|attribute| !attribute.path().is_ident("cfg"));
        let closure = |signature: &Signature, body: &dyn ToTokens| {
            let closure = signature.closure(body, span);
            quote!(#(#attributes)* #closure)
        };
        let [work, built] = ["work", "built"].map(|name| hidden_at(name, span));
        let of_types = |types| quote_spanned!(span=> #private::Signature::<#types>::NEW);
        let body = &syntax.body;
        Ok(match kind {
            None => {
                let closure = closure(&signature, body);
                let run = quote_spanned!(span=> #private::run(#work, #closure));
                let new_signature = of_types(signature.types(private));
                KindParts { new_signature, run, wrapper: None, noun: "UDF" }
            }
            Some(Kind::Batch) => {
                let rows = batch_parameter(&signature, syntax)?.clone();
                // A body that ends in `collect()` needs to be told what it returns.
                let closure = if signature.output.is_none() {
                    signature.output = Some(Type::Verbatim(quote!(#private::Vec<_>)));
                    closure(&signature, &quote_spanned!(span=> { #body }))
                } else {
                    closure(&signature, body)
                };
                KindParts {
                    new_signature: quote_spanned!(span=> #private::batch_signature::<#rows, _, _>()),
                    run: quote_spanned!(span=> #private::run_batch(#work, #closure)),
                    wrapper: Some(quote_spanned!(span=> #private::batched)),
                    noun: "UDF",
                }
            }
            Some(kind @ (Kind::PerWorker | Kind::PerThread)) => {
                if !syntax.inputs.is_empty() {
                    let message = format!(
                        "a `{}` builder takes no parameters, since it runs before any row; \
                         capture what it needs, as in `|| open(&path)`",
                        kind.option()
                    );
                    return Err(Error::new_spanned(&syntax.inputs, message));
                }
                let (closure, wrapper) =
                    (closure(&signature, body), Ident::new(kind.option(), span));
                KindParts {
                    new_signature: of_types(quote!(#private::ByValue<()>, _)),
                    run: quote_spanned! {span=>
                        #private::run_builder(#work, || {
                            let #built = #private::call_builder(#closure);
                            #private::probe_built(&#built).__udf_built().into_result(#built)
                        })
                    },
                    wrapper: Some(quote_spanned!(span=> #private::#wrapper)),
                    noun: "builder",
                }
            }
        })
    }
}

/// The type of a batch UDF's one parameter. `whole` is where an error goes.
pub fn batch_parameter<'a>(signature: &'a Signature, whole: &dyn ToTokens) -> Result<&'a Type> {
    if let [Parameter { kind: ParameterKind::Value(written), .. }] = signature.parameters.as_slice()
    {
        return Ok(written);
    }
    let message = "a batch UDF takes one parameter, a `Vec` of rows, as in `rows: Vec<String>`; \
                   for several columns, take a `Vec` of tuples";
    Err(Error::new_spanned(whole, message))
}

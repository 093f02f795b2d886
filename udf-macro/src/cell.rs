//! `udf_cell!`: a UDF with no enclosing function, whose variables are listed.

use capture_analyzer::captures::Mark;
use proc_macro2::TokenStream;
use quote::quote;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Error, ExprClosure, Ident, Item, Result, Token, bracketed};

use crate::rewrite::replace_udfs;
use crate::tokens::RuntimeCrate;

pub fn expand(input: TokenStream) -> Result<TokenStream> {
    let parse = |input: ParseStream| {
        let list;
        bracketed!(list in input);
        let variables = list.parse_terminated(Ident::parse, Token![,])?;
        let closure: ExprClosure = input.parse()?;
        input.parse::<Option<Token![,]>>()?;
        Ok((variables.into_iter(), closure))
    };
    let (variables, closure) = parse.parse2(input).map_err(|error: Error| {
        let message = format!("{error}; list the variables, then write the closure: `udf_cell!([rate] |x: f64| x * rate)`");
        Error::new(error.span(), message)
    })?;

    // The analysis sees a function that has those variables.
    let mut item: Item = syn::parse2(quote!(fn cell(#(#variables: _),*) { #[udf] #closure }))?;
    let errors = replace_udfs(&mut item, &Mark::default(), &RuntimeCrate::find());
    match (errors.into_iter().next(), item) {
        (None, Item::Fn(function)) => {
            let statements = function.block.stmts;
            Ok(quote!(#(#statements)*))
        }
        (error, item) => {
            Err(error.unwrap_or_else(|| Error::new_spanned(item, "expected a closure")))
        }
    }
}

//! A UDF's parameters and result.

use capture_analyzer::captures::Kind;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Block, Error, Expr, ExprClosure, ExprLit, GenericArgument, Lit, LitStr, Pat, PathArguments,
    Result, ReturnType, Stmt, Type,
};

/// serde and the standard library implement their traits for tuples up to here.
const MAX_PARAMETERS: usize = 12;

pub const ASYNC_MESSAGE: &str =
    "a UDF cannot be `async`; remove this, and block on any future inside the body";

pub struct Signature {
    pub parameters: Vec<Parameter>,
    pub output: Option<Type>,
}

pub struct Parameter {
    pattern: TokenStream,
    pub kind: ParameterKind,
}

pub enum ParameterKind {
    Value(Box<Type>),
    /// `&T`, where this is `T`.
    Reference(Box<Type>),
    /// `Option<&T>`.
    OptionalReference(Box<Type>),
}

impl Signature {
    pub fn of_closure(closure: &ExprClosure, kind: Option<Kind>) -> Result<Signature> {
        if matches!(kind, Some(Kind::PerWorker | Kind::PerThread)) {
            // A builder's value does not travel, so it may hold a `&'static`.
            return Ok(Signature { parameters: Vec::new(), output: written(&closure.output) });
        }
        let parameters = closure.inputs.iter().map(|input| match input {
            Pat::Type(typed) => (typed.pat.to_token_stream(), (*typed.ty).clone()),
            untyped => (untyped.to_token_stream(), Type::Verbatim(quote!(_))),
        });
        if matches!(closure.output, ReturnType::Default)
            && let Some(text) = returned_literal(&closure.body)
        {
            let message = "a UDF's result must be owned, and this is a `&str`; add `.to_owned()`";
            return Err(Error::new_spanned(text, message));
        }
        Signature::new(parameters, &closure.output)
    }

    pub fn new(
        parameters: impl Iterator<Item = (TokenStream, Type)>,
        output: &ReturnType,
    ) -> Result<Signature> {
        let parameters = parameters.map(|(pattern, written)| {
            Ok(Parameter { pattern, kind: ParameterKind::of(&written)? })
        });
        let parameters = parameters.collect::<Result<Vec<_>>>()?;
        if let Some(extra) = parameters.get(MAX_PARAMETERS) {
            let message =
                format!("a UDF takes at most {MAX_PARAMETERS} parameters; group some in a struct");
            return Err(Error::new_spanned(&extra.pattern, message));
        }
        let output = written(output);
        if let Some(output) = &output {
            let message =
                "a UDF's result must be owned; return `String` for `&str`, and `Vec<T>` for `&[T]`";
            reject_borrow(output, message)?;
        }
        Ok(Signature { parameters, output })
    }

    /// The arguments of the runtime's `Signature`.
    pub fn types(&self, private: &TokenStream) -> TokenStream {
        let input = self.input(private);
        let output = self.output.as_ref().map_or(quote!(_), ToTokens::to_token_stream);
        quote!(#input, #output)
    }

    /// The runtime's `Parameter` for all the parameters.
    pub fn input(&self, private: &TokenStream) -> TokenStream {
        match self.parameters.as_slice() {
            [] => quote!(#private::ByValue<()>),
            all => tuple_unless_one(all.iter().map(|parameter| parameter.kind.marker(private))),
        }
    }

    /// The user's closure, with one parameter. The runtime gives that its type.
    pub fn closure(&self, body: &dyn ToTokens, span: Span) -> TokenStream {
        let pattern =
            tuple_unless_one(self.parameters.iter().map(|parameter| parameter.pattern.clone()));
        let arrow = self.output.as_ref().map(|output| quote_spanned!(span=> -> #output));
        quote_spanned!(span=> |#pattern| #arrow #body)
    }
}

fn written(output: &ReturnType) -> Option<Type> {
    match output {
        ReturnType::Default => None,
        ReturnType::Type(_, written) => Some((**written).clone()),
    }
}

fn tuple_unless_one(parts: impl ExactSizeIterator<Item = TokenStream>) -> TokenStream {
    if parts.len() == 1 { parts.collect() } else { quote!((#(#parts),*)) }
}

impl ParameterKind {
    fn of(written: &Type) -> Result<ParameterKind> {
        let kind = match (referent(written)?, option_argument(written).map(referent).transpose()?) {
            (Some(target), _) => ParameterKind::Reference(target),
            (None, Some(Some(target))) => ParameterKind::OptionalReference(target),
            _ => ParameterKind::Value(Box::new(written.clone())),
        };
        let (ParameterKind::Value(inner)
        | ParameterKind::Reference(inner)
        | ParameterKind::OptionalReference(inner)) = &kind;
        let message = "a UDF's parameter may be a reference, but may hold no borrow further in; \
                       take an owned value, such as `Vec<String>` for `Vec<&str>`";
        reject_borrow(inner, message).map(|()| kind)
    }

    /// The type as the user's code receives it, with any lifetime left out.
    pub fn argument(&self, private: &TokenStream) -> TokenStream {
        match self {
            ParameterKind::Value(value) => quote!(#value),
            ParameterKind::Reference(target) => quote!(&#target),
            ParameterKind::OptionalReference(target) => quote!(#private::Option<&#target>),
        }
    }

    fn marker(&self, private: &TokenStream) -> TokenStream {
        let borrowed = |target: &Type| match peel_parens(target) {
            text if is_named(text, "str") => quote!(#private::Text),
            Type::Slice(slice) if is_named(peel_parens(&slice.elem), "u8") => {
                quote!(#private::Bytes)
            }
            _ => quote!(#private::Lent<#target>),
        };
        match self {
            ParameterKind::Value(value) => quote!(#private::ByValue<#value>),
            ParameterKind::Reference(target) => borrowed(target),
            ParameterKind::OptionalReference(target) => {
                let inner = borrowed(target);
                quote!(#private::Optional<#inner>)
            }
        }
    }
}

fn referent(written: &Type) -> Result<Option<Box<Type>>> {
    match peel_parens(written) {
        Type::Reference(reference) if reference.mutability.is_some() => {
            let message =
                "a UDF cannot change its row in place; take the value, and return the changed one";
            Err(Error::new_spanned(reference, message))
        }
        Type::Reference(reference) => Ok(Some(reference.elem.clone())),
        _ => Ok(None),
    }
}

fn option_argument(written: &Type) -> Option<&Type> {
    let Type::Path(path) = peel_parens(written) else {
        return None;
    };
    match &path.path.segments.last().filter(|last| last.ident == "Option")?.arguments {
        PathArguments::AngleBracketed(arguments) => match arguments.args.first()? {
            GenericArgument::Type(argument) => Some(argument),
            _ => None,
        },
        _ => None,
    }
}

fn reject_borrow(written: &Type, message: &str) -> Result<()> {
    struct FirstBorrow(Option<Span>);
    impl VisitMut for FirstBorrow {
        fn visit_type_mut(&mut self, part: &mut Type) {
            match part {
                Type::Reference(reference) => _ = self.0.get_or_insert(reference.span()),
                _ => visit_mut::visit_type_mut(self, part),
            }
        }
    }
    let mut first = FirstBorrow(None);
    first.visit_type_mut(&mut written.clone());
    first.0.map_or(Ok(()), |span| Err(Error::new(span, message)))
}

/// A string literal in the value of `body`. rustc would refuse it in words about lifetimes.
fn returned_literal(body: &Expr) -> Option<&LitStr> {
    fn of_block(block: &Block) -> Option<&LitStr> {
        match block.stmts.last()? {
            Stmt::Expr(value, None) => returned_literal(value),
            _ => None,
        }
    }
    let is_wrapper = |function: &Expr| matches!(function, Expr::Path(name) if ["Some", "Ok", "Err"].iter().any(|it| name.path.is_ident(it)));
    // What has an attribute may not be compiled.
    match body {
        Expr::Lit(ExprLit { attrs, lit: Lit::Str(text) }) if attrs.is_empty() => Some(text),
        Expr::Block(inner) if inner.attrs.is_empty() => of_block(&inner.block),
        Expr::If(branch) if branch.attrs.is_empty() => of_block(&branch.then_branch)
            .or_else(|| returned_literal(&branch.else_branch.as_ref()?.1)),
        Expr::Match(choice) if choice.attrs.is_empty() => {
            let mut arms = choice.arms.iter().filter(|arm| arm.attrs.is_empty());
            arms.find_map(|arm| returned_literal(&arm.body))
        }
        Expr::Tuple(tuple) if tuple.attrs.is_empty() => {
            tuple.elems.iter().find_map(returned_literal)
        }
        Expr::Call(call) if call.attrs.is_empty() && is_wrapper(&call.func) => {
            returned_literal(call.args.first()?)
        }
        _ => None,
    }
}

fn is_named(written: &Type, name: &str) -> bool {
    matches!(written, Type::Path(path) if path.path.is_ident(name))
}

fn peel_parens(written: &Type) -> &Type {
    match written {
        Type::Group(inner) => peel_parens(&inner.elem),
        Type::Paren(inner) => peel_parens(&inner.elem),
        other => other,
    }
}

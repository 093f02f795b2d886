//! Items, and the names that they declare.

use std::mem;

use compact_str::ToCompactString;
use syn::parse::ParseStream;
use syn::{
    Attribute, Fields, FnArg, Generics, Ident, ReceiverKind, ReturnType, Safety, Signature, Token,
    UseTree, Visibility,
};

use super::attributes::{has, words};
use super::{Lowerer, add, elements};
use crate::lint::source::Span;
use crate::lint::syntax::{
    Field, Function, Glob, Global, GlobalKind, Impl, Index, Item, Name, Namespace, Parameter,
    Passing, Pattern, TypeItem, TypeKind, TypeSyntax,
};

impl Lowerer<'_> {
    pub(super) fn item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Fn(item) => {
                let index = self.function(&item.attrs, &item.vis, &item.sig, &item.block);
                self.bind(
                    Namespace::Values,
                    self.name(&item.sig.ident),
                    Item::Function(index),
                    is_public(&item.vis),
                );
            }
            syn::Item::Struct(item) => {
                let kind = self.with_generics(&item.generics, true, |it| {
                    TypeKind::Struct(it.fields(&item.fields))
                });
                let index = self.declare_type(&item.ident, &item.attrs, &item.vis, kind);
                if !matches!(item.fields, Fields::Named(_)) {
                    self.bind(
                        Namespace::Values,
                        self.name(&item.ident),
                        Item::Type(index),
                        is_public(&item.vis),
                    );
                }
            }
            syn::Item::Enum(item) => {
                let variants = self.with_generics(&item.generics, true, |it| {
                    item.variants.iter().map(|variant| it.variant(variant)).collect()
                });
                let index = self.declare_type(
                    &item.ident,
                    &item.attrs,
                    &item.vis,
                    TypeKind::Enum(variants),
                );
                let default = item.variants.iter().find(|variant| has(&variant.attrs, "default"));
                self.tree.types[index as usize].default_variant =
                    default.map(|it| self.name(&it.ident));
            }
            syn::Item::Type(item) => {
                let target = self.with_generics(&item.generics, true, |it| it.annotation(&item.ty));
                self.declare_type(&item.ident, &[], &item.vis, TypeKind::Alias(target));
            }
            syn::Item::Union(item) => {
                self.bind(Namespace::Types, self.name(&item.ident), Item::Opaque, true)
            }
            syn::Item::Trait(item) => self.trait_item(item),
            syn::Item::Impl(item) => self.in_scope(false, |it| it.impl_item(item)),
            syn::Item::Const(item) => {
                let kind = self.constant(&item.expr);
                self.global(&item.ident, &item.vis, &item.ty, kind);
            }
            syn::Item::Static(item) => {
                let is_mutable = matches!(item.mutability, syn::StaticMutability::Mut(_));
                self.global(&item.ident, &item.vis, &item.ty, GlobalKind::Static { is_mutable });
            }
            syn::Item::Mod(item) => self.module(item),
            syn::Item::Use(item) => {
                let mut prefix = Vec::from_iter(item.leading_colon.map(|_| Name::default()));
                self.import(&item.tree, &mut prefix, is_public(&item.vis));
            }
            syn::Item::ExternCrate(item) => {
                let name = self.name(item.rename.as_ref().map_or(&item.ident, |rename| &rename.1));
                let path = self.plain_path(vec![Name::default(), self.name(&item.ident)]);
                self.bind(Namespace::Imports, name, Item::Import(path.into()), true);
            }
            syn::Item::Macro(item)
                if item
                    .mac
                    .path
                    .segments
                    .last()
                    .is_some_and(|it| it.ident == "lazy_static" || it.ident == "thread_local") =>
            {
                // What does not parse declares nothing that the lint could follow.
                let _ = item.mac.parse_body_with(|input: ParseStream| self.statics_in_macro(input));
            }
            syn::Item::Macro(item) => {
                let rules = self.source.slice(self.span(item.mac.delimiter.span().join()));
                self.tree.may_hide_init |= rules.contains("init(");
            }
            _ => {}
        }
    }

    fn module(&mut self, module: &syn::ItemMod) {
        let (name, span) = self.spanned_name(&module.ident);
        let item = match &module.content {
            None => Item::FileModule(span.start),
            Some((braces, items)) => self.in_scope(true, |it| {
                it.note_levels(&module.attrs, it.span(braces.span.join()));
                items.iter().for_each(|item| it.item(item));
                Item::Module(it.scope)
            }),
        };
        self.bind(Namespace::Types, name, item, is_public(&module.vis));
    }

    fn import(&mut self, tree: &UseTree, prefix: &mut Vec<Name>, is_public: bool) {
        let (original, rename) = match tree {
            UseTree::Path(path) => {
                prefix.push(self.name(&path.ident));
                self.import(&path.tree, prefix, is_public);
                prefix.pop();
                return;
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.import(tree, prefix, is_public));
            }
            UseTree::Glob(_) => {
                let path = self.plain_path(prefix.clone());
                return self.tree.scopes[self.scope as usize].globs.push(Glob { path, is_public });
            }
            UseTree::Name(name) => (self.name(&name.ident), None),
            UseTree::Rename(rename) => (self.name(&rename.ident), Some(self.name(&rename.rename))),
        };
        self.renames_the_macro |= original == "udf" && rename.is_some();
        let mut segments = prefix.clone();
        segments.extend((original != "self").then_some(original));
        let path = self.plain_path(segments);
        self.bind(
            Namespace::Imports,
            rename.unwrap_or_else(|| path.last().into()),
            Item::Import(path.into()),
            is_public,
        );
    }

    fn global(&mut self, ident: &Ident, visibility: &Visibility, ty: &syn::Type, kind: GlobalKind) {
        let (name, span) = self.spanned_name(ident);
        let global = Global { name: name.into(), span, annotation: self.annotation(ty), kind };
        let index = add(&mut self.tree.globals, global);
        self.bind(Namespace::Values, name, Item::Global(index), is_public(visibility));
    }

    fn constant(&mut self, value: &syn::Expr) -> GlobalKind {
        let outer = mem::take(&mut self.body);
        let value = self.expr(value);
        GlobalKind::Constant(value, mem::replace(&mut self.body, outer).size)
    }

    fn associated_constant(&mut self, member: &syn::ImplItem) -> Option<Index> {
        let syn::ImplItem::Const(item) = member else { return None };
        let ((name, span), kind) = (self.spanned_name(&item.ident), self.constant(&item.expr));
        let global =
            Global { name: name.into(), span, annotation: self.annotation(&item.ty), kind };
        Some(add(&mut self.tree.globals, global))
    }

    pub(super) fn statics_in_macro(&mut self, input: ParseStream) -> syn::Result<()> {
        while !input.is_empty() {
            input.call(Attribute::parse_outer)?;
            let visibility = input.parse()?;
            let _: (Token![static], Option<Token![ref]>) = (input.parse()?, input.parse()?);
            let (name, _, ty): (Ident, Token![:], syn::Type) =
                (input.parse()?, input.parse()?, input.parse()?);
            let _: (Token![=], syn::Expr, Option<Token![;]>) =
                (input.parse()?, input.parse()?, input.parse()?);
            self.global(&name, &visibility, &ty, GlobalKind::Static { is_mutable: false });
        }
        Ok(())
    }

    fn declare_type(
        &mut self,
        ident: &Ident,
        attributes: &[Attribute],
        visibility: &Visibility,
        kind: TypeKind,
    ) -> Index {
        let name = self.name(ident);
        let options = words(attributes, "serde");
        let is_converted = options.iter().any(|word| word == "into=");
        let is_rebuilt =
            options.iter().any(|word| matches!(&**word, "from=" | "try_from=" | "default="));
        let derived = words(attributes, "derive");
        let derives_serialize = !is_converted && derived.iter().any(|word| word == "Serialize");
        let derives_deserialize = derived.iter().any(|word| word == "Deserialize")
            && !options.iter().any(|word| matches!(&**word, "from=" | "try_from=" | "remote="));
        let derives_clone = derived.iter().any(|word| word == "Clone");
        let index = add(
            &mut self.tree.types,
            TypeItem {
                name: name.clone(),
                scope: self.scope,
                kind,
                derives_serialize,
                derives_deserialize,
                derives_clone,
                default_variant: None,
                derives_copy: derived.iter().any(|word| word == "Copy"),
                is_converted,
                is_rebuilt,
            },
        );
        self.bind(Namespace::Types, name, Item::Type(index), is_public(visibility));
        index
    }

    fn variant(&mut self, variant: &syn::Variant) -> (Name, Vec<Field>) {
        let mut fields = self.fields(&variant.fields);
        if !is_sent(&words(&variant.attrs, "serde")) {
            fields.iter_mut().for_each(|field| field.is_sent = false);
        }
        if variant.attrs.iter().any(|it| !it.path().is_ident("doc")) {
            fields.iter_mut().for_each(|field| field.is_borrowed = false);
        }
        (self.name(&variant.ident), fields)
    }

    fn fields(&mut self, fields: &Fields) -> Vec<Field> {
        let lower = |(position, field): (usize, &syn::Field)| {
            let (name, span) = match &field.ident {
                Some(ident) => (self.name(ident), self.span(ident.span())),
                None => (
                    position.to_compact_string(),
                    self.span(syn::spanned::Spanned::span(&field.ty)),
                ),
            };
            let options = words(&field.attrs, "serde");
            let says = |option: &str| options.iter().any(|word| word == option);
            let is_skipped = says("skip") || says("skip_deserializing") || says("skip_serializing");
            let annotation = self.annotation(&field.ty);
            let is_plain = field.attrs.iter().all(|it| {
                it.path().is_ident("doc") || it.path().is_ident("serde") && options == ["borrow"]
            });
            Field {
                name,
                span,
                is_borrowed: is_plain && annotation.syntax.holds_reference(),
                annotation,
                is_sent: is_sent(&options) && !has(&field.attrs, "serde_as"),
                arrives_as_default: is_skipped && !says("default="),
                is_rebuilt: is_skipped || says("deserialize_with=") || says("skip_serializing_if="),
            }
        };
        fields.iter().enumerate().map(lower).collect()
    }

    fn with_generics<T>(
        &mut self,
        generics: &Generics,
        are_followed: bool,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        if generics.params.is_empty() {
            return lower(self);
        }
        self.in_scope(false, |it| {
            for (position, parameter) in generics.type_params().enumerate() {
                let item = if are_followed { Item::Parameter(position) } else { Item::Opaque };
                it.bind(Namespace::Types, it.name(&parameter.ident), item, false);
            }
            for parameter in generics.const_params() {
                it.bind(Namespace::Values, it.name(&parameter.ident), Item::Opaque, false);
            }
            lower(it)
        })
    }

    fn trait_item(&mut self, item: &syn::ItemTrait) {
        self.note_levels(&item.attrs, self.span(item.brace_token.span.join()));
        let functions = self.in_scope(false, |it| {
            it.bind(Namespace::Types, "Self", Item::Opaque, false);
            it.with_generics(&item.generics, false, |it| {
                let provided = item.items.iter().filter_map(|member| match member {
                    syn::TraitItem::Fn(method) => Some((method, method.default.as_ref()?)),
                    _ => None,
                });
                provided
                    .map(|(method, body)| {
                        it.method(&method.attrs, &Visibility::Inherited, &method.sig, body, true)
                    })
                    .collect()
            })
        });
        self.declare_type(&item.ident, &[], &item.vis, TypeKind::Trait(functions));
    }

    fn impl_item(&mut self, item: &syn::ItemImpl) {
        self.note_levels(&item.attrs, self.span(item.brace_token.span.join()));
        self.with_generics(&item.generics, false, |it| {
            let kind = TypeKind::Alias(it.annotation(&item.self_ty));
            let alias = TypeItem {
                name: "Self".into(),
                scope: it.scope,
                kind,
                derives_serialize: false,
                derives_deserialize: false,
                derives_clone: false,
                default_variant: None,
                derives_copy: false,
                is_converted: false,
                is_rebuilt: false,
            };
            let self_type = add(&mut it.tree.types, alias);
            it.bind(Namespace::Types, "Self", Item::Type(self_type), false);
            it.bind(Namespace::Values, "Self", Item::Type(self_type), false);
            let trait_path = item.trait_.as_ref().map(|(path, _)| it.path(path).0);
            let is_generic = !item.generics.params.is_empty();
            let functions = item.items.iter().filter_map(|member| match member {
                syn::ImplItem::Fn(method) => Some(it.method(
                    &method.attrs,
                    &method.vis,
                    &method.sig,
                    &method.block,
                    is_generic,
                )),
                _ => None,
            });
            let functions = functions.collect();
            let constants =
                item.items.iter().filter_map(|member| it.associated_constant(member)).collect();
            it.tree.impls.push(Impl { self_type, trait_path, constants, functions });
        });
    }

    fn method(
        &mut self,
        attributes: &[Attribute],
        visibility: &Visibility,
        signature: &Signature,
        block: &syn::Block,
        is_generic: bool,
    ) -> Index {
        let index = self.function(attributes, visibility, signature, block);
        self.tree.functions[index as usize].has_qualifiers |= is_generic;
        index
    }

    fn function(
        &mut self,
        attributes: &[Attribute],
        visibility: &Visibility,
        signature: &Signature,
        block: &syn::Block,
    ) -> Index {
        let outer = mem::take(&mut self.body);
        let (parameters, output, body) = self.with_generics(&signature.generics, false, |it| {
            let mut parameters = Vec::with_capacity(signature.inputs.len());
            parameters.extend(elements(&signature.inputs).map(|input| it.parameter(input)));
            let output = match &signature.output {
                ReturnType::Type(arrow, ty) => {
                    let span = Span {
                        start: it.end(arrow.spans[1]),
                        end: it.start(block.brace_token.span.open()),
                    };
                    Some((it.annotation(ty), span))
                }
                ReturnType::Default => None,
            };
            (parameters, output, it.block(block, None))
        });
        let lowered = mem::replace(&mut self.body, outer);
        let first_token = match visibility {
            Visibility::Public(token) => Some(token.span),
            Visibility::Restricted(restricted) => Some(restricted.pub_token.span),
            Visibility::Inherited => None,
        };
        let unsafety = match &signature.safety {
            Safety::Unsafe(token) => Some(token.span),
            _ => None,
        };
        let qualifier = signature.asyncness.map(|token| token.span).or(unsafety);
        let first_token =
            (first_token.or(signature.constness.map(|token| token.span)).or(qualifier))
                .or(signature.abi.as_ref().map(|abi| abi.extern_token.span))
                .unwrap_or(signature.fn_token.span);
        let span = Span { start: self.start(first_token), end: body.span.end };
        let (name, name_span) = self.spanned_name(&signature.ident);
        let function = Function {
            name: name.into(),
            span,
            name_span,
            module: self.enclosing_module(),
            type_parameters: signature
                .generics
                .type_params()
                .map(|it| self.name(&it.ident))
                .collect(),
            parameters,
            output,
            body,
            locals: lowered.locals.into(),
            size: lowered.size,
            is_udf: self.note_levels(attributes, span).function.is_some(),
            defines_udfs: lowered.defines_udfs,
            is_test: has(attributes, "test"),
            is_async: signature.asyncness.is_some(),
            has_qualifiers: qualifier.is_some() || !signature.generics.params.is_empty(),
            has_opaque_macros: lowered.has_opaque_macros,
            has_local_macros: lowered.has_local_macros,
            items: lowered.items,
        };
        add(&mut self.tree.functions, function)
    }

    fn parameter(&mut self, input: &FnArg) -> Parameter {
        let passing_of = |ty: &syn::Type| match ty {
            syn::Type::Reference(reference) if reference.mutability.is_some() => Passing::Mutable,
            syn::Type::Reference(_) => Passing::Shared,
            _ => Passing::Value,
        };
        let (pattern, annotation, passing) = match input {
            FnArg::Typed(typed) => {
                (self.pattern(&typed.pat), self.annotation(&typed.ty), passing_of(&typed.ty))
            }
            FnArg::Receiver(receiver) => {
                let passing = match &receiver.kind {
                    ReceiverKind::Reference(_, _, Some(_)) => Passing::Mutable,
                    ReceiverKind::Reference(..) => Passing::Shared,
                    ReceiverKind::Typed(_, ty) => passing_of(ty),
                    _ => Passing::Value,
                };
                let local = self.declare(
                    "self",
                    self.span(receiver.self_token.span),
                    receiver.mutability.is_some(),
                );
                let ty = match &receiver.kind {
                    ReceiverKind::Typed(_, ty) => self.annotation(ty).syntax,
                    _ => TypeSyntax::Path(Box::new(self.plain_path(vec!["Self".into()]))),
                };
                (Pattern::Bind(local), self.annotate(ty), passing)
            }
        };
        let colon = match input {
            FnArg::Typed(typed) => self.end(typed.colon_token.span),
            FnArg::Receiver(_) => 0,
        };
        Parameter { pattern, annotation, type_start: colon, passing }
    }

    fn enclosing_module(&self) -> Index {
        let scopes = &self.tree.scopes;
        let mut outwards =
            std::iter::successors(Some(self.scope), |scope| scopes[*scope as usize].parent);
        outwards.find(|scope| scopes[*scope as usize].is_module).unwrap_or_default()
    }
}

fn is_public(visibility: &Visibility) -> bool {
    !matches!(visibility, Visibility::Inherited)
}

fn is_sent(serde_options: &[String]) -> bool {
    let hides = |word: &String| {
        matches!(&**word, "skip" | "skip_serializing" | "with=" | "serialize_with=")
    };
    !serde_options.iter().any(hides)
}

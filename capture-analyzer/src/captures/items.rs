//! The walk over items, which see none of the variables around them.

use std::mem;

use syn::visit_mut::VisitMut;
use syn::{Attribute, Block, FnArg, Item, ItemConst, ItemStatic, ReceiverKind, Signature};

use super::scope::DeclarationKind;
use super::walker::Walker;
use super::{Certainty, Condition, is_mark};

impl Walker<'_> {
    pub(super) fn walk_items(&mut self, items: &mut [Item]) {
        items.iter().for_each(|item| self.scopes.declare_item(item));
        items.iter_mut().for_each(|item| self.visit_item_mut(item));
    }

    pub(super) fn walk_item(&mut self, item: &mut Item) {
        match item {
            Item::Fn(function) => {
                self.walk_function(&function.attrs, &mut function.sig, &mut function.block);
            }
            Item::Impl(block) => self.walk_item_body(&block.attrs, |walker| {
                block.items.iter_mut().for_each(|item| walker.visit_impl_item_mut(item));
            }),
            Item::Trait(block) => self.walk_item_body(&block.attrs, |walker| {
                block.items.iter_mut().for_each(|item| walker.visit_trait_item_mut(item));
            }),
            Item::Mod(module) => self.walk_item_body(&module.attrs, |walker| {
                let start = walker.scopes.next_id();
                let outer = mem::replace(&mut walker.scopes.module_start, start);
                if let Some((_, items)) = &mut module.content {
                    walker.walk_items(items);
                }
                walker.scopes.module_start = outer;
            }),
            Item::Const(ItemConst { attrs, expr, .. })
            | Item::Static(ItemStatic { attrs, expr, .. }) => {
                self.walk_item_body(attrs, |walker| walker.visit_expr_mut(expr));
            }
            Item::Macro(definition) if definition.ident.is_some() => self.define_macro(definition),
            Item::Macro(call) => self.walk_macro_call(&mut call.mac, false),
            _ => {}
        }
    }

    pub(super) fn walk_function(
        &mut self,
        attributes: &[Attribute],
        signature: &mut Signature,
        body: &mut Block,
    ) {
        self.walk_item_body(attributes, |walker| {
            walker.function.has_body = true;
            signature.inputs.iter_mut().for_each(|input| walker.bind_parameter(input));
            walker.visit_block_mut(body);
        });
    }

    /// Walks an item, which cannot see the variables around it. Its mark stays for the macro.
    fn walk_item_body(&mut self, attributes: &[Attribute], walk: impl FnOnce(&mut Self)) {
        let outer = self.item_mark.clone();
        if attributes.iter().any(is_mark) {
            let own = self.read_marks(attributes);
            self.item_mark.get_or_insert_default().shared_scope |= own.shared_scope;
        }
        let start = self.scopes.next_id();
        let start = mem::replace(&mut self.scopes.function_start, start);
        let open = mem::take(&mut self.open_closures);
        let function = mem::take(&mut self.function);
        let conditions = mem::take(&mut self.conditions);
        self.scoped(walk);
        (self.item_mark, self.scopes.function_start) = (outer, start);
        (self.open_closures, self.function, self.conditions) = (open, function, conditions);
    }

    fn bind_parameter(&mut self, parameter: &mut FnArg) {
        match parameter {
            FnArg::Receiver(receiver) => {
                self.function.self_is_reference =
                    matches!(receiver.kind, ReceiverKind::Reference(..));
                let kind =
                    DeclarationKind::Variable { certainty: Certainty::Variable, mutable: false };
                self.scopes.declare(&receiver.self_token.into(), kind, Condition::Always);
            }
            FnArg::Typed(typed) => {
                self.bind(&mut typed.pat, Certainty::Variable, &Condition::of(&typed.attrs));
            }
        }
    }
}

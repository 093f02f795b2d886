//! Hands each node of the syntax tree to the code for its kind, and walks statements.

use syn::visit_mut::{self, VisitMut};
use syn::{
    Attribute, Block, Expr, FieldValue, Ident, ImplItemFn, Item, Local, Macro, Pat, Stmt,
    TraitItemFn, Type,
};

use super::walker::Walker;
use super::{Certainty, Condition, place};

impl VisitMut for Walker<'_> {
    /// Every node that can have a mark reads it itself, so one that arrives here is misplaced.
    fn visit_attributes_mut(&mut self, attributes: &mut Vec<Attribute>) {
        if attributes.is_empty() {
            return;
        }
        self.conditions.push(Condition::of(attributes));
        let errors = self.analysis.errors.len();
        if let Some((mark, attribute)) = self.take_mark(attributes)
            && !mark.only_sets_levels()
            && errors == self.analysis.errors.len()
        {
            self.analysis.errors.push(syn::Error::new_spanned(
                attribute,
                "`#[udf]` is on something that is not a closure; \
                 put it on a `let` whose value is a closure, or on the closure itself",
            ));
        }
    }

    fn visit_item_mut(&mut self, item: &mut Item) {
        self.walk_item(item);
    }

    fn visit_impl_item_fn_mut(&mut self, function: &mut ImplItemFn) {
        self.walk_function(&function.attrs, &mut function.sig, &mut function.block);
    }

    fn visit_trait_item_fn_mut(&mut self, function: &mut TraitItemFn) {
        if let Some(body) = &mut function.default {
            self.walk_function(&function.attrs, &mut function.sig, body);
        }
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        self.scoped(|walker| walker.walk_statements(&mut block.stmts));
    }

    fn visit_stmt_mut(&mut self, statement: &mut Stmt) {
        self.cfg_scoped(|walker| match statement {
            Stmt::Local(local) => walker.walk_local(local),
            Stmt::Macro(call) => {
                walker.visit_attributes_mut(&mut call.attrs);
                walker.walk_macro_call(&mut call.mac, true);
            }
            Stmt::Item(item) => walker.visit_item_mut(item),
            Stmt::Expr(expr, _) => {
                walker.conditions.push(Condition::of(leading_attributes(expr)));
                walker.visit_expr_mut(expr);
            }
        });
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        self.cfg_scoped(|walker| walker.walk_expr(expr));
    }

    fn visit_field_value_mut(&mut self, field: &mut FieldValue) {
        self.cfg_scoped(|walker| visit_mut::visit_field_value_mut(walker, field));
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        self.walk_macro_call(call, false);
    }

    /// No type can use a variable.
    fn visit_type_mut(&mut self, _: &mut Type) {}
}

impl Walker<'_> {
    fn walk_local(&mut self, local: &mut Local) {
        let is_closure = (local.init.as_mut())
            .is_some_and(|init| matches!(place::peel_parens(&mut init.expr), Expr::Closure(_)));
        let mark = if is_closure { self.take_mark(&mut local.attrs) } else { None };
        if is_closure {
            self.conditions.push(Condition::of(&local.attrs));
        } else {
            self.visit_attributes_mut(&mut local.attrs);
        }
        let mut bare_name = Certainty::Variable;
        if let Some(init) = &mut local.init {
            if is_closure {
                let mark = mark.map(|(mark, _)| mark);
                self.walk_closure(&mut init.expr, mark, bound_name(&local.pat));
            } else {
                self.walk_scrutinee(&mut init.expr, &mut [&mut local.pat], init.diverge.is_none());
            }
            if let Some((_, otherwise)) = &mut init.diverge {
                bare_name = Certainty::LikelyConstant;
                self.visit_expr_mut(otherwise);
            }
        }
        self.bind(&mut local.pat, bare_name, &Condition::of(&local.attrs));
    }
}

/// syn gives the attributes of `#[cfg(x)] a += b;` to `a`, but they cover the statement.
fn leading_attributes(mut expr: &Expr) -> &[Attribute] {
    let mut is_operand = false;
    loop {
        expr = match expr {
            Expr::Assign(assign) => &assign.left,
            Expr::Binary(binary) => &binary.left,
            Expr::Cast(cast) => &cast.expr,
            Expr::Path(path) if is_operand => return &path.attrs,
            Expr::Field(field) if is_operand => return &field.attrs,
            Expr::Index(index) if is_operand => return &index.attrs,
            Expr::Unary(unary) if is_operand => return &unary.attrs,
            _ => return &[],
        };
        is_operand = true;
    }
}

fn bound_name(pattern: &Pat) -> Option<Ident> {
    match pattern {
        Pat::Ident(named) => Some(named.ident.clone()),
        Pat::Type(typed) => bound_name(&typed.pat),
        _ => None,
    }
}

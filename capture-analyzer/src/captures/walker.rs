//! The state of the walk.

use std::collections::BTreeMap;

use syn::visit_mut::VisitMut;
use syn::{Attribute, Stmt};

use super::scope::Scopes;
use super::{
    Analysis, Capture, Closures, Condition, DeclarationId, LocalMacro, Mark, Rewriter, is_mark,
};

#[derive(Default)]
pub(super) struct Walker<'r> {
    pub(super) analysis: Analysis,
    pub(super) scopes: Scopes,
    /// The reported closures around this point, outermost first.
    pub(super) open_closures: Vec<OpenClosure>,
    pub(super) function: FunctionState,
    pub(super) macros: MacroState,
    pub(super) reported: Closures,
    /// Counts changes, so that a macro's tokens are only printed again if they changed.
    pub(super) edit_count: usize,
    /// The marks of the enclosing items, merged.
    pub(super) item_mark: Option<Mark>,
    /// The `#[cfg]`s around this point, within the function.
    pub(super) conditions: Vec<Condition>,
    pub(super) rewriter: Option<&'r mut dyn Rewriter>,
}

pub(super) struct OpenClosure {
    pub(super) index: usize,
    /// Anything declared before this is outside the closure.
    pub(super) first_local: DeclarationId,
}

#[derive(Default)]
pub(super) struct FunctionState {
    /// One capture of each variable that a finished UDF ships.
    pub(super) captured: BTreeMap<DeclarationId, Capture>,
    pub(super) self_is_reference: bool,
    pub(super) has_body: bool,
}

#[derive(Default)]
pub(super) struct MacroState {
    /// The local macros whose bodies are being walked, outermost first.
    pub(super) expanding: Vec<LocalMacro>,
    /// The rules already walked for the outermost call, which ends recursion.
    pub(super) walked_rules: Vec<(DeclarationId, usize)>,
    /// How many macros of unknown syntax are around this point.
    pub(super) foreign_depth: usize,
}

impl Walker<'_> {
    pub(super) fn walk_statements(&mut self, statements: &mut [Stmt]) {
        for statement in &*statements {
            if let Stmt::Item(item) = statement {
                self.scopes.declare_item(item);
            }
        }
        statements.iter_mut().for_each(|statement| self.visit_stmt_mut(statement));
    }

    pub(super) fn scoped<T>(&mut self, walk: impl FnOnce(&mut Self) -> T) -> T {
        let checkpoint = self.scopes.checkpoint();
        let result = walk(self);
        self.scopes.restore(checkpoint);
        result
    }

    pub(super) fn condition(&self) -> Condition {
        self.conditions.iter().cloned().fold(Condition::Always, Condition::and)
    }

    pub(super) fn edit(&mut self, change: impl FnOnce(&mut dyn Rewriter)) {
        // The body of a local macro is walked as a copy.
        if let Some(rewriter) = &mut self.rewriter
            && self.macros.expanding.is_empty()
        {
            change(*rewriter);
            self.edit_count += 1;
        }
    }

    /// The `#[cfg]`s that `walk` finds apply only until it returns.
    pub(super) fn cfg_scoped(&mut self, walk: impl FnOnce(&mut Self)) {
        let depth = self.conditions.len();
        walk(self);
        self.conditions.truncate(depth);
    }

    /// Reads the marks among `attributes`, and takes them off if this walk rewrites.
    pub(super) fn take_mark(
        &mut self,
        attributes: &mut Vec<Attribute>,
    ) -> Option<(Mark, Attribute)> {
        let first = attributes.iter().find(|attribute| is_mark(attribute))?.clone();
        let mark = self.read_marks(attributes);
        self.edit(|_| attributes.retain(|attribute| !is_mark(attribute)));
        Some((mark, first))
    }

    pub(super) fn read_marks(&mut self, attributes: &[Attribute]) -> Mark {
        let mut mark = Mark::default();
        for attribute in attributes.iter().filter(|attribute| is_mark(attribute)) {
            self.analysis.errors.extend(mark.add_attribute(attribute).err());
        }
        mark
    }
}

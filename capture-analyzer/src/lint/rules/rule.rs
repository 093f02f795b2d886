//! What a rule is made of.

use super::{Finding, Program};
use crate::lint::flow::Trace;
use crate::lint::levels::Level;
use crate::lint::semantic::Model;
use crate::lint::source::FileId;
use crate::lint::workspace::{Settings, Workspace};

pub struct Rule {
    pub name: &'static str,
    pub level: Level,
    /// One line.
    pub summary: &'static str,
    /// Markdown. Its first example has the fault and its second has none, which a test checks.
    pub explanation: &'static str,
    pub check: Check,
}

pub enum Check {
    /// It looks at what running one function showed.
    Function(FunctionCheck),
    /// It looks at all the functions together.
    Program(ProgramCheck),
    Both(FunctionCheck, ProgramCheck),
}

type FunctionCheck = fn(Checker, &Trace, &mut Vec<Finding>);
type ProgramCheck = fn(Checker, &Program, &mut Vec<Finding>);

/// What every check can ask.
#[derive(Clone, Copy)]
pub struct Checker<'a> {
    pub model: &'a Model,
    pub workspace: &'a Workspace,
}

impl<'a> Checker<'a> {
    pub fn settings(self, file: FileId) -> Option<&'a Settings> {
        Some(&self.workspace.packages[self.model.files[file].package?].settings)
    }
}

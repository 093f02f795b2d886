//! What the macro knows about a marked closure.

use std::fmt::{self, Display};

pub struct Site {
    /// The variable or the function that holds the UDF.
    pub name: Option<&'static str>,
    pub text_hash: u64,
    pub package_version: Option<&'static str>,
    pub module: &'static str,
    pub file: &'static str,
    pub line: u32,
    pub column: u32,
    pub places: &'static [CapturedPlace],
}

pub struct CapturedPlace {
    pub name: &'static str,
    /// Only `capture = scope` brought it along.
    pub is_from_shared_scope: bool,
}

impl Site {
    /// The largest capture, given the size of each.
    pub(super) fn largest(&self, sizes: &[usize]) -> Option<(&'static CapturedPlace, usize)> {
        self.places.iter().zip(sizes.iter().copied()).max_by_key(|(_, size)| *size)
    }
}

impl Display for Site {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Site { file, line, column, .. } = self;
        match self.name {
            Some(name) => write!(formatter, "the UDF `{name}` at {file}:{line}:{column}"),
            None => write!(formatter, "the UDF at {file}:{line}:{column}"),
        }
    }
}

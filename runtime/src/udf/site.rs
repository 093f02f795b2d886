//! What the macro knows about a marked closure.

use std::fmt::{self, Display};

pub struct Site {
    /// What the closure is called in a message: a UDF, or a builder.
    pub noun: &'static str,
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
        let Site { noun, name, file, line, column, .. } = self;
        write!(formatter, "the {noun}")?;
        name.iter().try_for_each(|name| write!(formatter, " `{name}`"))?;
        if file.is_empty() { Ok(()) } else { write!(formatter, " at {file}:{line}:{column}") }
    }
}

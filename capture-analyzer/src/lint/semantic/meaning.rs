//! What a name can stand for.

use crate::lint::source::FileId;
use crate::lint::syntax::{Index, Name};

/// An entry in one of the lists of a file's syntax tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    pub file: FileId,
    pub index: Index,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Meaning {
    Unknown,
    Module(Id),
    Type(Id),
    Parameter(usize),
    Variant(Id, Name),
    Function(Id),
    /// `name::udf` of a function with `#[udf(function)]`.
    UdfOf(Id),
    /// A method that is named through its trait, and so is chosen by its receiver.
    TraitMethod(Name),
    /// `default` of a type that derives it.
    DefaultOf(Id),
    Global(Id),
    /// The last two segments of a path into another crate.
    Foreign {
        library: Library,
        owner: Name,
        name: Name,
    },
}

/// A type that an `impl` block in the sources can give methods to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    Declared(Id),
    Broadcast,
    Context,
    /// Also worker state.
    Udf,
    /// Any of the standard collections.
    Collection,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Library {
    Runtime,
    /// The standard library, and the crates that use its names for the same kinds of thing.
    Standard,
    /// A format for serde.
    Format,
    Other,
}

impl Meaning {
    /// The library, the owner and the name of an item in another crate.
    pub fn foreign(&self) -> Option<(Library, &str, &str)> {
        let Meaning::Foreign { library, owner, name } = self else { return None };
        Some((*library, owner, name))
    }

    /// An item at the root of `library`, or with no name, that root.
    pub(super) fn in_library(library: Library, name: &str) -> Meaning {
        Meaning::Foreign { library, owner: Name::default(), name: name.into() }
    }
}

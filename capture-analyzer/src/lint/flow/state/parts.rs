//! What a UDF's body does with its captures.
//!
//! Each captured variable is the root of a tree of [`Part`]s, which grows as the body names fields.
//! A part counts as read, with all inside it, unless it is only the base of a field, the value of a
//! `let`, or an argument of a call that is followed. So a doubt always ends as "read".

use std::ops::{Index, IndexMut};

use crate::lint::semantic::Id;

/// The names of the parts that are a handle's value, any item of a collection, and a cell's contents.
pub const BROADCAST_VALUE: &str = "value()";
pub const ITEM: &str = "[..]";
pub const CELL_CONTENTS: &str = "lock()";

pub type PartId = u32;

#[derive(Default)]
pub struct Parts<'a>(Vec<Part<'a>>);

#[derive(Default)]
pub struct Part<'a> {
    pub name: &'a str,
    parent: Option<PartId>,
    pub children: Vec<PartId>,
    pub is_read: bool,
    /// The value of this handle is taken, or this UDF is called.
    pub is_opened: bool,
    /// It is a capture or an argument, or lies inside one.
    pub is_shipped: bool,
    /// It lies in worker state or in a field that serde leaves out, and so is each worker's own.
    pub is_skipped: bool,
    /// It lies in an argument, which the UDF may change as it likes.
    pub is_in_row: bool,
    pub is_in_cell: bool,
    /// The first function that is given all of it, and which argument it is.
    pub receiver: Option<(Id, usize)>,
}

impl<'a> Parts<'a> {
    pub fn next_id(&self) -> PartId {
        self.0.len() as PartId
    }

    pub fn add_root(&mut self, name: &'a str) -> PartId {
        self.0.push(Part { name, ..Part::default() });
        self.next_id() - 1
    }

    pub fn existing_child(&self, parent: PartId, name: &str) -> Option<PartId> {
        self[parent].children.iter().copied().find(|child| self[*child].name == name)
    }

    pub fn child(&mut self, parent: PartId, name: &'a str) -> PartId {
        self.existing_child(parent, name).unwrap_or_else(|| {
            let (child, Part { is_shipped, is_skipped, is_in_row, is_in_cell, .. }) =
                (self.next_id(), &self[parent]);
            self.0.push(Part {
                name,
                parent: Some(parent),
                is_shipped: *is_shipped,
                is_skipped: *is_skipped,
                is_in_row: *is_in_row,
                is_in_cell: *is_in_cell || name == CELL_CONTENTS,
                ..Part::default()
            });
            self[parent].children.push(child);
            child
        })
    }

    /// From the variable down.
    pub fn names(&self, part: PartId) -> Vec<&'a str> {
        let upwards = std::iter::successors(Some(part), |part| self[*part].parent);
        let mut names: Vec<_> = upwards.map(|part| self[part].name).collect();
        names.reverse();
        names
    }
}

impl<'a> Index<PartId> for Parts<'a> {
    type Output = Part<'a>;

    fn index(&self, part: PartId) -> &Part<'a> {
        &self.0[part as usize]
    }
}

impl<'a> IndexMut<PartId> for Parts<'a> {
    fn index_mut(&mut self, part: PartId) -> &mut Part<'a> {
        &mut self.0[part as usize]
    }
}

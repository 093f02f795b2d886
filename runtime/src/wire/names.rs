//! The table of field and variant names that follows a value.
//!
//! Each entry is a name and the entry before it, so one id stands for all the fields of a struct.
//! A value with no names has no table: the first id is preceded by the table's position.

use std::collections::HashMap;
use std::ptr;

use super::error::{WireError, WireErrorKind, WireResult};
use super::scalars::{self, take_str};

pub(super) type NameId = u16;

/// The entry before any first name. It also stands for a struct with no fields.
pub(super) const NO_NAME: NameId = 0;
/// In place of an id: the position of the table follows, then the id.
pub(super) const TABLE_FOLLOWS: NameId = NameId::MAX;

const RECENT: usize = 64;
/// How many of those a group may be in.
const SLOTS: usize = 8;
const GROUP: usize = 4;

/// A few names in a row. They are looked up together, which is faster than one by one.
#[derive(Clone, Copy, Default)]
pub(super) struct NameGroup {
    /// The last comes first. An index that varies would keep the group out of registers.
    names: [&'static str; GROUP],
    count: usize,
    before: NameId,
    /// For a variant, its index in its enum.
    variant_index: u16,
}

impl NameGroup {
    #[inline(always)]
    pub(super) fn after(before: NameId) -> NameGroup {
        NameGroup { before, ..NameGroup::default() }
    }

    #[inline(always)]
    pub(super) fn variant(name: &'static str, index: u32) -> NameGroup {
        NameGroup {
            names: [name, "", "", ""],
            count: 1,
            before: NO_NAME,
            variant_index: index as u16,
        }
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.count == GROUP
    }

    #[inline(always)]
    pub(super) fn push(&mut self, name: &'static str) {
        let [a, b, c, _] = self.names;
        self.names = [name, a, b, c];
        self.count += 1;
    }

    /// Compares addresses, and no text.
    #[inline(always)]
    fn is(&self, NameGroup { names: [a, b, c, d], count, before, .. }: NameGroup) -> bool {
        (self.count == count && self.before == before)
            && (count < 1 || ptr::eq(self.names[0], a))
            && (count < 2 || ptr::eq(self.names[1], b))
            && (count < 3 || ptr::eq(self.names[2], c))
            && (count < 4 || ptr::eq(self.names[3], d))
    }
}

#[derive(Default)]
pub(super) struct NameWriter {
    /// The first has the id 1.
    entries: Vec<(NameId, &'static str, u16)>,
    /// Made at the first name, as is `recent`.
    ids: Option<HashMap<(NameId, &'static str), NameId>>,
    /// The ids of some groups' last names, which spares hashing their text.
    recent: Option<Box<[(NameGroup, NameId); RECENT]>>,
}

impl NameWriter {
    /// The id of the last name. `owner` names the struct or the variant, and only picks a slot.
    #[inline(always)]
    pub(super) fn id(&mut self, owner: &str, group: NameGroup) -> WireResult<NameId> {
        let slot = owner.as_ptr().addr().wrapping_add(2 * usize::from(group.before)) % RECENT;
        match &self.recent {
            Some(recent) if recent[slot].0.is(group) => Ok(recent[slot].1),
            _ => {
                // Built anew, it is written to memory only on this path.
                let [a, b, c, d] = group.names;
                self.look_up(slot, NameGroup { names: [a, b, c, d], ..group })
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn look_up(&mut self, slot: usize, group: NameGroup) -> WireResult<NameId> {
        let recent = self.recent.get_or_insert_with(|| Box::new([Default::default(); RECENT]));
        let mut slots = (slot..slot + SLOTS).map(|slot| slot % RECENT);
        let found = slots.find(|slot| recent[*slot].1 == NO_NAME || recent[*slot].0.is(group));
        let (known, known_id) = &mut recent[found.unwrap_or(slot)];
        if known.is(group) {
            return Ok(*known_id);
        }
        let mut id = group.before;
        for name in group.names[..group.count].iter().rev() {
            let next = NameId::try_from(self.entries.len() + 1).ok();
            let Some(next) = next.filter(|id| *id < TABLE_FOLLOWS) else {
                let kind = "it has more than 65,534 distinct fields and variants";
                return Err(WireError::new(WireErrorKind::Refused(kind.into())));
            };
            let entry = (id, *name);
            id = *self.ids.get_or_insert_default().entry(entry).or_insert(next);
            if id == next {
                self.entries.push((entry.0, name, group.variant_index));
            }
        }
        (*known, *known_id) = (group, id);
        Ok(id)
    }

    pub(super) fn write_table(&self, bytes: &mut Vec<u8>) {
        scalars::append(bytes, self.entries.len());
        for (before, name, variant_index) in &self.entries {
            scalars::append(bytes, *before);
            scalars::append(bytes, *variant_index);
            scalars::append(bytes, name.len());
            bytes.extend_from_slice(name.as_bytes());
        }
    }
}

/// No list of fields has this address.
pub(super) const NO_FIELDS: *const [&str] = ptr::slice_from_raw_parts(ptr::null(), 0);

pub(super) struct Name<'de> {
    pub(super) text: &'de str,
    pub(super) before: NameId,
    /// How many names lead up to this one, itself included.
    pub(super) count: usize,
    /// The list of fields that those names were last found to equal.
    pub(super) equals: *const [&'static str],
    pub(super) variant_index: u16,
    /// The list of variants that this name was last compared with.
    pub(super) variant_of: *const [&'static str],
}

/// Takes the table off the front of `bytes`.
pub(super) fn read_table<'de>(bytes: &mut &'de [u8]) -> WireResult<Vec<Name<'de>>> {
    let name = |text, before, count, variant_index| Name {
        text,
        before,
        count,
        equals: NO_FIELDS,
        variant_index,
        variant_of: NO_FIELDS,
    };
    let mut names = vec![name("", NO_NAME, 0, 0)];
    for _ in 0..scalars::read::<NameId>(bytes)? {
        let (before, variant_index) = (scalars::read(bytes)?, scalars::read(bytes)?);
        let count = find(&names, before)?.count + 1;
        names.push(name(take_str(bytes)?, before, count, variant_index));
    }
    Ok(names)
}

#[inline]
pub(super) fn find<'a, 'de>(names: &'a [Name<'de>], id: NameId) -> WireResult<&'a Name<'de>> {
    names.get(usize::from(id)).ok_or_else(|| WireError::malformed("a name is not in the table"))
}

/// The names that lead up to `last`, which must be in the table, from the last to the first.
pub(super) fn backwards<'de>(names: &[Name<'de>], last: NameId) -> impl Iterator<Item = &'de str> {
    let at = |id: NameId| names.get(usize::from(id)).filter(|_| id != NO_NAME);
    std::iter::successors(at(last), move |name| at(name.before)).map(|name| name.text)
}

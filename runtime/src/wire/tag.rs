//! The byte that says what kind of value follows.

/// From this many elements, the tags that a run saves outweigh its header.
const SHORTEST_RUN: usize = 12;

/// The byte before a value. Any other byte is malformed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tag(pub(super) u8);

impl Tag {
    pub(super) const BOOL: Tag = Tag(0);
    pub(super) const U8: Tag = Tag(1);
    pub(super) const U16: Tag = Tag(2);
    pub(super) const U32: Tag = Tag(3);
    pub(super) const U64: Tag = Tag(4);
    pub(super) const U128: Tag = Tag(5);
    pub(super) const I8: Tag = Tag(6);
    pub(super) const I16: Tag = Tag(7);
    pub(super) const I32: Tag = Tag(8);
    pub(super) const I64: Tag = Tag(9);
    pub(super) const I128: Tag = Tag(10);
    pub(super) const F32: Tag = Tag(11);
    pub(super) const F64: Tag = Tag(12);
    pub(super) const CHAR: Tag = Tag(13);
    pub(super) const STR: Tag = Tag(14);
    pub(super) const BYTES: Tag = Tag(15);
    pub(super) const UNIT: Tag = Tag(16);
    pub(super) const NONE: Tag = Tag(17);
    pub(super) const SOME: Tag = Tag(18);
    /// A count, how many elements after the first share its tag and leave it out, the elements.
    pub(super) const RUN: Tag = Tag(19);
    /// A count, then keys and values in turn.
    pub(super) const MAP: Tag = Tag(20);
    /// The name of the last field, which implies the others, then the values.
    pub(super) const STRUCT: Tag = Tag(21);
    /// A struct with [`Tag::SKIPPED`] for some of its values.
    pub(super) const SPARSE_STRUCT: Tag = Tag(22);
    pub(super) const SKIPPED: Tag = Tag(23);
    /// A name.
    pub(super) const UNIT_VARIANT: Tag = Tag(24);
    /// A name, then a value.
    pub(super) const VARIANT: Tag = Tag(25);
    /// The first of [`SHORTEST_RUN`] tags, each for a sequence of one element more.
    pub(super) const EMPTY_SEQUENCE: Tag = Tag(32);
    /// Never written: it stands for no tag.
    pub(super) const ABSENT: Tag = Tag(255);

    #[inline(always)]
    pub(super) fn short_sequence(length: usize) -> Option<Tag> {
        (length < SHORTEST_RUN).then(|| Tag(Tag::EMPTY_SEQUENCE.0 + length as u8))
    }

    #[inline(always)]
    pub(super) fn short_length(self) -> Option<usize> {
        let length = usize::from(self.0.wrapping_sub(Tag::EMPTY_SEQUENCE.0));
        (length < SHORTEST_RUN).then_some(length)
    }

    #[inline]
    pub(super) fn is_sequence(self) -> bool {
        self == Tag::RUN || self.short_length().is_some()
    }

    /// Such a value takes a byte at least without its tag, so a run cannot outgrow its input.
    #[inline]
    pub(super) fn is_scalar(self) -> bool {
        self.0 <= Tag::BYTES.0
    }
}

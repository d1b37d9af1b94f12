//! The limits that Melda enforces, and the guard that keeps deep input off the stack.

/// How many arrays and objects a saved document may nest. A merge can go deeper, and still reads.
pub(crate) const MAX_DEPTH: usize = 1_000;

/// The deepest document that is returned as a `Value`, which recurses when it is dropped.
pub(crate) const MAX_VALUE_DEPTH: usize = 2_500;

/// The deepest JSON that is parsed at all, which lets a very deep merge be saved back.
pub(crate) const MAX_PARSE_DEPTH: usize = 100_000;

/// The most bytes of JSON that one save takes, as text and once encoded.
pub const MAX_DOCUMENT_BYTES: usize = 512 << 20;

/// The most bytes that one commit may amount to, with every key spelled out where it is used.
pub(crate) const MAX_COMMIT_WEIGHT: usize = 960 << 20;

/// The most tracked objects, arrays and items that one commit places, removes or writes to.
pub(crate) const MAX_OPERATIONS: usize = 1 << 24;

/// The most fields that one commit writes.
pub(crate) const MAX_WRITES: usize = 1 << 26;

/// The size up to which commits share a pack. One commit alone may be larger.
pub(crate) const PACK_TARGET_BYTES: usize = 256 << 20;

/// The most commits, and the most notes, in one pack.
pub(crate) const MAX_PACK_ENTRIES: usize = 1 << 20;

/// The most bytes of a commit's message and author together.
pub(crate) const MAX_NOTE_BYTES: usize = 1 << 20;

/// Runs one level of a recursion, on a new stack segment if the current one is nearly full.
#[inline]
pub(crate) fn deeper<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(128 << 10, 4 << 20, level)
}

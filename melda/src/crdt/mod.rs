//! The replicated data structure: what a set of commits means. Nothing here does I/O.
//!
//! A document is flattened into *nodes*: tracked objects, tracked arrays and their items. A commit
//! gives nodes *places*, makes *claims* about them, and writes their fields. [`State`] takes
//! commits in (`apply`), finds the tree that the claims allow (`settle`), and turns that back into
//! JSON (`unflatten`). `docs/format.md` states the same rules for a second reader.

mod apply;
pub(crate) mod changes;
mod checkpoint;
pub(crate) mod conflicts;
pub(crate) mod graph;
pub(crate) mod inbox;
mod journal;
mod merge_arrays;
pub(crate) mod names;
pub(crate) mod order;
mod paths;
pub(crate) mod revision_tree;
pub(crate) mod sequence;
mod settle;
mod state;
mod unflatten;

use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

use bytes::Bytes;
use smallvec::SmallVec;

pub(crate) use state::{Claim, Field, Node, Place, Position, Standing, State};
pub(crate) use unflatten::{Member, Sight};

use crate::CommitId;

/// A commit as it travels between replicas.
#[derive(Clone, Debug)]
pub(crate) struct Commit {
    pub id: CommitId,
    /// In order of id.
    pub parents: SmallVec<[CommitId; 1]>,
    pub changes: Bytes,
}

impl Commit {
    pub fn new(parents: SmallVec<[CommitId; 1]>, changes: Bytes) -> Self {
        Self { id: CommitId::of(&parents, &changes), parents, changes }
    }
}

/// Indexes follow the order of arrival, so they differ between replicas and decide nothing.
macro_rules! indexes {
    ($($name:ident of $item:ty, first $first:ident;)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(NonZeroU32);

        impl $name {
            pub const $first: Self = Self(NonZeroU32::MIN);

            #[inline]
            pub fn new(index: usize) -> Self {
                Self(NonZeroU32::MIN.saturating_add(index as u32))
            }

            #[inline]
            pub fn get(self) -> usize {
                self.0.get() as usize - 1
            }
        }

        impl Index<$name> for Vec<$item> {
            type Output = $item;

            #[inline]
            fn index(&self, index: $name) -> &$item {
                &self[index.get()]
            }
        }

        impl IndexMut<$name> for Vec<$item> {
            #[inline]
            fn index_mut(&mut self, index: $name) -> &mut $item {
                &mut self[index.get()]
            }
        }
    )*};
}

indexes! {
    CommitIx of graph::Vertex, first ORIGIN;
    NodeIx of Node, first ROOT;
    PlaceIx of Place, first TOP;
    KeyIx of Box<str>, first DOCUMENT;
}

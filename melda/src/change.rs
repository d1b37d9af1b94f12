//! One difference between two states of a document.

use serde::Serialize;

use crate::Json;

/// What happened to a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ChangeKind {
    /// A tracked value appeared, with all that is inside it.
    Added,
    /// A plain field was written, added or removed.
    Changed,
    /// A tracked value has another container or another spot in its array.
    Moved,
    /// A tracked value went, with all that is inside it.
    Deleted,
}

/// One difference between two states of a document.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// What happened.
    pub kind: ChangeKind,
    /// The id of the object that it happened to, if that has one.
    pub id: Option<Json>,
    /// A JSON Pointer to the value or field in the newer state.
    ///
    /// For something deleted, a [`Diff`](crate::Diff) gives the path in the older state. `refresh`
    /// and `meld` give the path of its container now, followed by its key, or by `-` in an array.
    pub path: String,
    /// Where a moved value was, written like the path of a deleted one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    /// What was deleted or overwritten. Only a [`Diff`](crate::Diff) fills this in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old: Option<Json>,
    /// What was added or written. Only a [`Diff`](crate::Diff) fills this in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new: Option<Json>,
}

impl Change {
    pub(crate) fn new(kind: ChangeKind, id: Option<Json>, path: String) -> Self {
        Self { kind, id, path, from: None, old: None, new: None }
    }
}

//! What a merge could not decide for people, and the ways to decide it.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::{Error, ErrorKind, Hint, Json, Result};

/// Something that somebody wrote, nobody removed knowingly, and the document does not show.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Conflict {
    /// Names this conflict on every replica that has it, for [`resolve`](crate::Replica::resolve).
    pub conflict: ConflictId,
    /// What is in dispute.
    pub kind: ConflictKind,
    /// How that came about.
    pub cause: Cause,
    /// The id of the object, if it has one.
    pub id: Option<Json>,
    /// A JSON Pointer to the field or object. A hidden item of an array has `-` for its index.
    pub path: String,
    /// The values in dispute, the one that shows first. A hidden object has one: itself.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<Json>,
    /// The places in dispute, the one where the object stands first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub places: Vec<Location>,
    /// How to avoid such conflicts, if the values would merge once they were tracked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<Hint>,
}

/// What is in dispute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ConflictKind {
    /// A field has several values.
    Field,
    /// An object is not where somebody moved it.
    Move,
    /// An object that somebody made or changed does not show.
    Hidden,
    /// Replicas chose different id keys. The values are their settings.
    Settings,
}

/// How a conflict came about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// Several people wrote or moved the same thing, and one of them won.
    Outvoted,
    /// Somebody deleted the object while another changed or moved it.
    Deleted,
    /// The container that it was in, or was put into, is gone.
    ContainerGone,
    /// The move would put the object inside itself.
    Cycle,
    /// Something else was put under the same key.
    Crowded,
}

/// A place that somebody gave an object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// A JSON Pointer, with `-` for an index where the object does not stand now.
    pub path: String,
    /// The id of the nearest object around it that has one.
    pub within: Option<Json>,
    /// Whether the object can be put there: the container shows and is not inside the object.
    pub possible: bool,
}

/// How to resolve a conflict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Choice {
    /// Keep what shows, and let go of the rest.
    #[default]
    Keep,
    /// Take the value or place that has this index in the conflict.
    Pick(usize),
    /// Bring a hidden object back with its subtree, and the containers that it needs.
    Restore,
}

/// The name of a conflict: 12 hex digits. It changes when the values or places in dispute do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConflictId(pub(crate) [u8; 6]);

impl fmt::Display for ConflictId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for ConflictId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

impl FromStr for ConflictId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut id = [0; 6];
        hex::decode_to_slice(text, &mut id)
            .map(|()| Self(id))
            .map_err(|_| Error::new(ErrorKind::Invalid, format!("{text:?} is not a conflict's name of 12 hex digits")))
    }
}

crate::version::serde_as_text!(ConflictId);

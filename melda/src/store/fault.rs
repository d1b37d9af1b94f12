//! What can be wrong with the packs of a document.

use std::fmt;

use serde::Serialize;

/// What kind of thing a [`Fault`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FaultKind {
    /// A pack does not match its name. It is tried again at each refresh.
    DamagedPack,
    /// A commit that others build on, or that another side has, is not there.
    MissingCommit,
    /// A checkpoint cannot be used. The commits that it came from are read instead.
    DamagedCheckpoint,
    /// A pack or commit is stored intact but is impossible. Every replica ignores it.
    Rejected,
    /// A damaged pack that a meld has made up for. It is kept, and ignored.
    SetAside,
}

/// Something in a store that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// What kind of thing it is.
    pub kind: FaultKind,
    /// The key of the pack, or the id of the commit.
    pub name: String,
    /// What is wrong with it, if there is more to say.
    pub cause: String,
}

impl Fault {
    pub(crate) fn new(kind: FaultKind, name: impl ToString, cause: impl Into<String>) -> Self {
        Self { kind, name: name.to_string(), cause: cause.into() }
    }

    /// Whether work may be missing from the document because of it.
    pub fn makes_incomplete(&self) -> bool {
        matches!(self.kind, FaultKind::DamagedPack | FaultKind::MissingCommit)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, cause, .. } = self;
        match self.kind {
            FaultKind::DamagedPack => write!(f, "the pack {name} is damaged"),
            FaultKind::MissingCommit => write!(f, "the commit {name} is missing"),
            FaultKind::DamagedCheckpoint => write!(f, "the checkpoint {name} is damaged"),
            FaultKind::Rejected => write!(f, "{name} is impossible, and is ignored"),
            FaultKind::SetAside => write!(f, "the damaged pack {name} is set aside"),
        }?;
        if cause.is_empty() { Ok(()) } else { write!(f, ": {cause}") }
    }
}

//! A replica: one document in one store, with what is staged for it.

mod editing;
mod exchange;
mod history;
mod options;
mod reading;

use std::fmt;

use futures_util::lock::Mutex;
use melda_adapter::Adapter;

pub use exchange::{Melded, meld};
pub use history::{Effect, LogEntry};
pub use options::Options;

use crate::crdt::inbox::Inbox;
use crate::crdt::{Commit, State};
use crate::edit::Draft;
use crate::store::archive::Archive;
use crate::{DocumentName, Error, ErrorKind, Fault, Result, Settings, Version};

/// One document in one store.
///
/// Edits are *staged* by [`update`](Self::update) and [`patch`](Self::patch), show in
/// [`read`](Self::read) at once, and are stored by [`commit`](Self::commit). Other people's commits
/// come in through [`refresh`](Self::refresh) and [`meld`](Self::meld).
///
/// Every async method may be cancelled or may fail, and can then be called again.
pub struct Replica {
    options: Options,
    state: State,
    inbox: Inbox,
    /// Behind a lock because older history is read on demand, also through `&self`.
    archive: Mutex<Archive>,
    /// How many of the archive's commits the inbox has been given.
    received: usize,
    faults: Vec<Fault>,
    staged: Option<Staged>,
    /// Staged changes that have become commits, so that other commits can be merged with them.
    unsaved: Vec<Commit>,
    /// When the first attempt was made to store those, so that a second one repeats it exactly.
    attempted: Option<u64>,
}

/// A draft of the document, on top of the whole state.
struct Staged {
    draft: Draft,
    /// The commit that it makes, if that has been worked out.
    commit: Option<Commit>,
}

impl Replica {
    /// Opens the document `main`. A store that does not exist is created at the first commit.
    ///
    /// [`Options`] picks another document, an author, and more.
    pub async fn open(store: impl Adapter) -> Result<Self> {
        Options::new().open(store).await
    }

    /// The name of the document.
    pub fn name(&self) -> &DocumentName {
        &self.options.document
    }

    /// The version that this replica is at. Keep it beside a copy, for [`update_from`](Self::update_from).
    pub fn version(&self) -> Version {
        self.state.graph.version()
    }

    /// The document's id key and tracked keys.
    pub fn settings(&self) -> &Settings {
        &self.state.settings
    }

    /// Whether a document has been saved or staged. Settings alone are no content.
    pub fn has_content(&self) -> bool {
        self.state.has_content || self.staged.is_some()
    }

    /// What could not be used of the store when it was last read.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Whether no pack is damaged and no commit is missing.
    ///
    /// An incomplete replica reads what it has. It takes no edit, unless that names its base or
    /// [`Options::force`] is set, since a save against half a history undoes work.
    pub fn is_complete(&self) -> bool {
        !self.faults.iter().any(Fault::makes_incomplete)
    }

    /// Whether the store held nothing of the document when it was last read, whatever this replica remembers.
    pub(crate) fn store_is_empty(&mut self) -> bool {
        self.archive.get_mut().is_empty()
    }

    /// The error for what cannot be done while the replica is incomplete.
    fn incomplete(&self, next_step: &str) -> Option<Error> {
        let mut faults = self.faults.iter().filter(|fault| fault.makes_incomplete());
        let (first, more) = (faults.next()?, faults.count());
        let more = if more == 0 { String::new() } else { format!(", and {more} more") };
        let message = format!("the document is incomplete ({first}{more}); {REMEDY}{next_step}");
        Some(Error::new(ErrorKind::Incomplete, message))
    }
}

const REMEDY: &str = "wait for the rest to arrive, meld from another replica, or run `melda verify --repair`";

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").field("name", self.name()).field("version", &self.version()).finish_non_exhaustive()
    }
}

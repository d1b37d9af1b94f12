//! How a replica is opened.

use std::sync::Arc;

use futures_util::lock::Mutex;
use melda_adapter::Adapter;

use super::Replica;
use crate::crdt::inbox::Inbox;
use crate::store::archive::Archive;
use crate::{DocumentName, Result};

/// How a [`Replica`] is opened.
#[derive(Clone, Debug)]
pub struct Options {
    pub(super) document: DocumentName,
    pub(super) author: String,
    pub(super) auto_compact: bool,
    pub(super) force: bool,
    create: bool,
    pub(super) seed: Option<u64>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            document: DocumentName::default(),
            author: String::new(),
            auto_compact: true,
            force: false,
            create: true,
            seed: None,
        }
    }
}

impl Options {
    /// The defaults: the document `main`, no author, and automatic compaction.
    pub fn new() -> Self {
        Self::default()
    }

    /// Picks the document.
    #[must_use]
    pub fn document(self, document: DocumentName) -> Self {
        Self { document, ..self }
    }

    /// Names the author in the notes of commits.
    #[must_use]
    pub fn author(self, author: impl Into<String>) -> Self {
        Self { author: author.into(), ..self }
    }

    /// Whether a commit or a meld compacts the store when that is due. It does by default.
    #[must_use]
    pub fn auto_compact(self, auto_compact: bool) -> Self {
        Self { auto_compact, ..self }
    }

    /// Whether to take edits while the replica is [incomplete](Replica::is_complete).
    #[must_use]
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// Whether a store that does not exist opens empty and is created at the first write.
    ///
    /// It does by default. Otherwise opening it is an error.
    #[must_use]
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// For simulations only: no clock, no randomness, and compaction after a few commits.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    #[must_use]
    pub fn simulated(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Opens the replica. It writes nothing, and fails if the store cannot be understood.
    pub async fn open(&self, store: impl Adapter) -> Result<Replica> {
        let mut archive = Archive::new(Arc::new(store), &self.document, self.seed)?;
        let mut replica = Replica {
            options: self.clone(),
            state: archive.open(self.create).await?,
            inbox: Inbox::default(),
            archive: Mutex::new(archive),
            received: 0,
            faults: Vec::new(),
            staged: None,
            unsaved: Vec::new(),
            attempted: None,
        };
        replica.receive();
        replica.look_for_missing().await?;
        replica.receive();
        Ok(replica)
    }
}

//! Stores commits, and takes in those of others.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use melda_adapter::{Adapter, Store, read_verified};
use serde::Serialize;

use super::{Options, Replica};
use crate::crdt::State;
use crate::crdt::inbox::Inbox;
use crate::limits::MAX_NOTE_BYTES;
use crate::store::archive::Archive;
use crate::{Change, CommitId, DocumentName, Error, ErrorKind, Fault, Note, Result, Version};

impl Replica {
    /// Stores what is staged, in one write, and returns the new version. With nothing staged it writes nothing.
    ///
    /// If it fails or is cancelled, the changes stay staged and it can be tried again. It may then
    /// compact the store; if that fails, the commit has still succeeded.
    pub async fn commit(&mut self, message: &str) -> Result<Version> {
        if message.len() + self.options.author.len() > MAX_NOTE_BYTES {
            let message = format!("the message and the author are longer than {MAX_NOTE_BYTES} bytes; shorten them");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        self.seal()?;
        if !self.unsaved.is_empty() {
            let now = || SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs());
            let time = *self.attempted.get_or_insert_with(|| self.options.seed.map_or_else(now, |_| 0));
            let note = Note::encode(time, &self.options.author, message);
            let commits = self.unsaved.iter().map(|commit| (commit.clone(), [note.clone()].into())).collect();
            self.archive.get_mut().save(commits).await?;
            self.unsaved.clear();
            self.attempted = None;
            self.tidy_if_due().await;
        }
        Ok(self.version())
    }

    /// Takes in what others have written to this store, and says what that changed.
    ///
    /// Staged changes stay staged, and are merged with what comes. When nothing came, this is one listing.
    pub async fn refresh(&mut self) -> Result<Vec<Change>> {
        self.archive.get_mut().refresh().await?;
        // A listing that a compaction overtook can miss both a pack and its replacement.
        while self.has_gap() && self.archive.get_mut().refresh().await? {}
        self.receive_and_observe()
    }

    /// Copies the commits that `other` has and this replica lacks into this store, and says what they changed.
    ///
    /// What `other` has only staged, or has not yet refreshed, does not come along.
    pub async fn meld(&mut self, other: &Self) -> Result<Vec<Change>> {
        self.copy_from(other).await?;
        self.receive_and_observe()
    }

    /// Merges all packs that can be merged, and writes a checkpoint if one is due. All history is kept.
    pub async fn compact(&mut self) -> Result<()> {
        self.compact_packs(true).await
    }

    /// Creates the store now, if it did not exist when it was opened. A commit does that by itself.
    pub async fn create(&mut self) -> Result<()> {
        self.archive.get_mut().create().await
    }

    /// Returns how many commits were copied. The state does not get them yet.
    async fn copy_from(&mut self, other: &Self) -> Result<usize> {
        let mut source = other.archive.lock().await;
        source.read_history().await?;
        let archive = self.archive.get_mut();
        archive.read_history().await?;
        for key in archive.damaged_packs() {
            if let Ok(bytes) = read_verified(&*source.store, &key).await {
                archive.restore(key, bytes).await?;
            }
        }
        let copied = archive.copy_from(&source, |commit| !other.inbox.rejected.contains_key(commit)).await?;
        drop(source);
        if copied > 0 {
            // The commits of a damaged pack come back in a pack of another name.
            for key in if self.has_gap() { Vec::new() } else { self.archive.get_mut().damaged_packs() } {
                self.archive.get_mut().set_aside(&key).await?;
                tracing::warn!("the damaged pack {key} is set aside; any commit that only it held is lost");
            }
            self.tidy_if_due().await;
        }
        Ok(copied)
    }

    /// Whether any commit, received or not, lacks a parent.
    fn has_gap(&mut self) -> bool {
        let archive = self.archive.get_mut();
        let mut commits =
            archive.records[self.received..].iter().map(|record| &record.commit).chain(self.inbox.waiting());
        let known = |id: &CommitId| self.state.graph.find(id).is_some() || archive.find(id).is_some();
        commits.any(|commit| !commit.parents.iter().all(known))
    }

    /// Gives the state the commits that the archive has read.
    pub(super) fn receive(&mut self) {
        let archive = self.archive.get_mut();
        Self::feed(&mut self.state, &mut self.inbox, archive, &mut self.received);
        self.faults = archive.faults().chain(self.inbox.faults()).collect();
    }

    fn feed(state: &mut State, inbox: &mut Inbox, archive: &Archive, received: &mut usize) {
        let new = &archive.records[std::mem::replace(received, archive.records.len())..];
        inbox.receive(state, new.iter().map(|record| record.commit.clone()));
    }

    /// Nothing awaits between the state's change and its report, so a cancelled call loses neither.
    fn receive_and_observe(&mut self) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        self.skip_known();
        if self.received < self.archive.get_mut().records.len() {
            self.seal()?;
            let archive = self.archive.get_mut();
            changes = self.state.observe(|state| Self::feed(state, &mut self.inbox, archive, &mut self.received));
        }
        self.receive();
        Ok(changes)
    }

    /// Passes over the commits that the state has already: its own, and those of the checkpoint.
    fn skip_known(&mut self) {
        let new = &self.archive.get_mut().records[self.received..];
        self.received += new.iter().take_while(|record| self.state.graph.find(&record.commit.id).is_some()).count();
    }

    async fn tidy_if_due(&mut self) {
        if self.options.auto_compact && self.archive.get_mut().needs_compaction() {
            // Boxed, so that the future of a plain commit stays small.
            Box::pin(self.tidy()).await;
        }
    }

    async fn tidy(&mut self) {
        if self.options.auto_compact
            && let Err(error) = self.compact_packs(false).await
        {
            tracing::warn!("everything is saved, but the store was not compacted: {error}");
        }
    }

    async fn compact_packs(&mut self, fully: bool) -> Result<()> {
        let heads = self.stored_heads();
        let compacted = self.archive.get_mut().compact(&heads, fully).await;
        self.skip_known();
        let archive = self.archive.get_mut();
        let in_step = self.unsaved.is_empty() && self.received == archive.records.len() && !self.inbox.is_waiting();
        if in_step && archive.damaged_packs().is_empty() {
            archive.checkpoint(&self.state).await?;
        }
        compacted
    }

    /// The commits in the store that no other there builds on, and maybe a few more.
    fn stored_heads(&mut self) -> Vec<CommitId> {
        self.skip_known();
        let (graph, archive) = (&self.state.graph, self.archive.get_mut());
        let pending = archive.records[self.received..].iter().map(|record| &record.commit).chain(self.inbox.waiting());
        let pending = pending.filter(|commit| graph.find(&commit.id).is_none());
        let built_on: foldhash::HashSet<_> = pending.clone().flat_map(|commit| &commit.parents).collect();
        let below_unsaved = self.unsaved.iter().flat_map(|commit| commit.parents.iter().copied());
        let heads = graph.heads().iter().map(|head| graph.commits[*head].id).chain(below_unsaved);
        heads.chain(pending.map(|commit| commit.id)).filter(|head| !built_on.contains(head)).collect()
    }
}

/// What [`meld`] did for one document.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Melded {
    /// The document.
    pub document: DocumentName,
    /// How many commits were copied.
    pub commits: usize,
    /// The version of the target afterwards.
    pub version: Version,
    /// How many conflicts the target then has.
    pub conflicts: usize,
    /// What could not be used of the source.
    pub source_faults: Vec<Fault>,
    /// What is still wrong in the target.
    pub target_faults: Vec<Fault>,
}

/// Copies the commits that `into` lacks from `from`, for every document. The target is created if need be.
pub async fn meld(from: impl Adapter, into: impl Adapter) -> Result<Vec<Melded>> {
    Options::new().meld(from, into, None).await
}

impl Options {
    /// Like [`meld`], with these options, and for one document only if `only` names it.
    pub async fn meld(
        &self,
        from: impl Adapter,
        into: impl Adapter,
        only: Option<DocumentName>,
    ) -> Result<Vec<Melded>> {
        let (from, into): (Store, Store) = (Arc::new(from), Arc::new(into));
        let mut documents = crate::documents(from.clone()).await?;
        if let Some(only) = only {
            if !documents.contains(&only) {
                return Err(Error::new(ErrorKind::NotFound, format!("{} has no document {only}", from.describe())));
            }
            documents = vec![only];
        }
        if documents.is_empty() {
            self.open(into.clone()).await?.create().await?;
        }
        let mut melded = Vec::new();
        for document in documents {
            let options = self.clone().document(document.clone());
            let source = options.clone().create(false).open(from.clone()).await?;
            let mut target = options.open(into.clone()).await?;
            let commits = target.copy_from(&source).await?;
            target.receive();
            if commits > 0 {
                // One pack can bring a long history, which deserves a checkpoint however few packs there are.
                target.tidy().await;
            }
            let source_faults = source.archive.lock().await.faults().chain(source.inbox.faults()).collect();
            let (version, conflicts) = (target.version(), target.state.disputes().len());
            melded.push(Melded { document, commits, version, conflicts, source_faults, target_faults: target.faults });
        }
        Ok(melded)
    }
}

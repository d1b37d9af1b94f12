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
use crate::{Change, CommitId, DocumentName, Error, ErrorKind, Fault, FaultKind, Note, Result, Version};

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
            let due = self.is_compaction_due();
            let before: Vec<_> = self.unsaved.drain(..).filter(|_| due).flat_map(|commit| commit.parents).collect();
            self.attempted = None;
            if due {
                self.tidy(&before).await;
            }
        }
        Ok(self.version())
    }

    /// Takes in what others have written to this store, and says what that changed.
    ///
    /// Staged changes stay staged, and are merged with what comes. When nothing came, this is one listing.
    pub async fn refresh(&mut self) -> Result<Vec<Change>> {
        self.archive.get_mut().refresh().await?;
        self.look_for_missing().await?;
        self.receive_and_observe()
    }

    /// Looks again for parents that have not come, for as long as that brings anything.
    pub(super) async fn look_for_missing(&mut self) -> Result<()> {
        // A listing that a compaction overtook can miss both a pack and its replacement.
        while self.has_gap() && self.archive.get_mut().refresh().await? {}
        if self.has_gap() {
            // A checkpoint knows nothing of the rejected commits in the packs that it stands in for.
            self.archive.get_mut().read_history().await?;
        }
        Ok(())
    }

    /// Copies the commits that `other` has and this replica lacks into this store, and says what they changed.
    ///
    /// What `other` has only staged, or has not yet refreshed, does not come along. If its store has
    /// lost history that this replica needs, what is left is copied, and the call fails.
    pub async fn meld(&mut self, other: &Self) -> Result<Vec<Change>> {
        self.copy_from(other).await?;
        let archive = self.archive.get_mut();
        let is_stored = |id: &CommitId| other.unsaved.iter().all(|unsaved| unsaved.id != *id);
        if let Some(head) = other.saved_heads().find(|head| is_stored(head) && archive.find(head).is_none()) {
            let message = format!("the other replica's store lacks history up to {head:.8}; repair it, and meld again");
            return Err(Error::new(ErrorKind::Incomplete, message));
        }
        self.receive_and_observe()
    }

    /// Merges all packs that can be merged, and writes a checkpoint if one is due. All history is kept.
    pub async fn compact(&mut self) -> Result<()> {
        let compacted = self.compact_packs(&[], true).await;
        self.checkpoint().await.and(compacted)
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
        let lacking = archive.lacking(&source, |commit| !other.inbox.rejected.contains_key(commit));
        drop(source);
        let copied = lacking.len();
        // Before the write, while the state still has all that the store has and can become a checkpoint.
        if copied > 0 && self.is_compaction_due() {
            self.tidy(&[]).await;
        }
        let archive = self.archive.get_mut();
        archive.save(lacking).await?;
        if copied > 0 {
            archive.made_up_for = archive.damaged_packs();
        }
        if !self.has_gap() {
            self.archive.get_mut().set_aside_made_up().await?;
        }
        self.archive.get_mut().made_up_for.clear();
        Ok(copied)
    }

    /// All that is wrong, including commits that only a checkpoint still has. The history has been read.
    fn faults_with_history(&mut self) -> Vec<Fault> {
        self.receive();
        let (archive, commits) = (self.archive.get_mut(), self.state.graph.all().iter());
        let lost = commits.filter(|commit| archive.find(&commit.id).is_none());
        let lost = lost.map(|commit| Fault::new(FaultKind::MissingCommit, commit.id, ""));
        self.faults.iter().cloned().chain(lost).collect()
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

    fn is_compaction_due(&mut self) -> bool {
        self.options.auto_compact && self.archive.get_mut().needs_compaction()
    }

    /// Boxed, so that the future of a plain commit stays small.
    fn tidy<'a>(&'a mut self, before: &'a [CommitId]) -> impl Future<Output = ()> + Send + 'a {
        Box::pin(async move {
            let compacted = self.compact_packs(before, false).await;
            only_warn(self.checkpoint().await.and(compacted));
        })
    }

    async fn compact_packs(&mut self, before: &[CommitId], fully: bool) -> Result<()> {
        let heads = self.stored_heads();
        self.archive.get_mut().compact(&heads, before, fully).await
    }

    /// Writes a checkpoint if one is due and the state has just what the store has.
    async fn checkpoint(&mut self) -> Result<()> {
        self.skip_known();
        let archive = self.archive.get_mut();
        let in_step = self.unsaved.is_empty() && self.received == archive.records.len() && !self.inbox.is_waiting();
        if in_step && archive.damaged_packs().is_empty() { archive.checkpoint(&self.state).await } else { Ok(()) }
    }

    /// The heads of the state, and those that it would have without its unsaved commits.
    fn saved_heads(&self) -> impl Iterator<Item = CommitId> {
        let below_unsaved = self.unsaved.iter().flat_map(|commit| commit.parents.iter().copied());
        self.state.graph.heads().iter().map(|head| self.state.graph.commits[*head].id).chain(below_unsaved)
    }

    /// The commits in the store that no other there builds on, and maybe a few more.
    fn stored_heads(&mut self) -> Vec<CommitId> {
        self.skip_known();
        let heads: Vec<_> = self.saved_heads().collect();
        let (graph, archive) = (&self.state.graph, self.archive.get_mut());
        let pending = archive.records[self.received..].iter().map(|record| &record.commit).chain(self.inbox.waiting());
        let pending = pending.filter(|commit| graph.find(&commit.id).is_none());
        let built_on: foldhash::HashSet<_> = pending.clone().flat_map(|commit| &commit.parents).collect();
        heads.into_iter().chain(pending.map(|commit| commit.id)).filter(|head| !built_on.contains(head)).collect()
    }
}

fn only_warn(compacted: Result<()>) {
    if let Err(error) = compacted {
        tracing::warn!("everything is saved, but the store was not compacted: {error}");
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
            let mut source = options.clone().create(false).open(from.clone()).await?;
            let mut target = options.open(into.clone()).await?;
            let commits = target.copy_from(&source).await?;
            let (source_faults, target_faults) = (source.faults_with_history(), target.faults_with_history());
            if commits > 0 && self.auto_compact {
                // One pack can bring a long history, which deserves a checkpoint however few packs there are.
                only_warn(target.checkpoint().await);
            }
            let (version, conflicts) = (target.version(), target.state.disputes().len());
            melded.push(Melded { document, commits, version, conflicts, source_faults, target_faults });
        }
        Ok(melded)
    }
}

//! Reads every pack of every document on every side of a store, and says what is wrong.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use melda_adapter::{Adapter, ErrorKind, Key, Side, Store};
use serde::Serialize;

use super::archive::Archive;
use super::checkpoints::Checkpoint;
use super::pack::Kind;
use super::reading::{Read, read_pack};
use super::{documents_in, list_all, repair};
use crate::crdt::State;
use crate::crdt::inbox::Inbox;
use crate::wire::{Decoded, Malformed, require};
use crate::{CommitId, DocumentName, Fault, FaultKind, Result, Version};

/// Checks a store, and mends it if asked to.
///
/// ```
/// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
/// let store = melda_memory::Memory::new();
/// let report = melda::Verify::new().repair(true).run(store).await?;
/// assert!(report.is_whole());
/// # Ok::<(), melda::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Default)]
pub struct Verify {
    repair: bool,
    discard: bool,
    progress: Option<Arc<dyn Fn(usize, usize) + Send + Sync>>,
}

/// What [`Verify`] found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How many documents there are.
    pub documents: usize,
    /// How many packs there are, counted on each side.
    pub packs: usize,
    /// What is wrong, after any repair.
    pub findings: Vec<Finding>,
    /// What was wrong and no longer is.
    pub repaired: Vec<Finding>,
    /// The sides that could not be read, or that a repair could not write to, each with the reason.
    pub unreachable: Vec<(String, String)>,
    /// The sides that a repair created.
    pub created: Vec<String>,
}

/// A fault in one document on one side.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The name of the side.
    pub side: String,
    /// The document.
    pub document: DocumentName,
    /// What is wrong.
    #[serde(flatten)]
    pub fault: Fault,
}

impl Report {
    /// Whether every side was read and has every commit and no damage. What is rejected or set aside does not count.
    pub fn is_whole(&self) -> bool {
        let harmless = |finding: &Finding| matches!(finding.fault.kind, FaultKind::Rejected | FaultKind::SetAside);
        self.unreachable.is_empty() && self.findings.iter().all(harmless)
    }
}

impl fmt::Debug for Verify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verify").field("repair", &self.repair).field("discard", &self.discard).finish_non_exhaustive()
    }
}

impl Verify {
    /// A check that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Restores what it can from another side or a stray copy, and creates sides that do not exist.
    #[must_use]
    pub fn repair(self, repair: bool) -> Self {
        Self { repair, ..self }
    }

    /// After repairing, deletes the packs that are still damaged and the commits whose ancestors are missing.
    ///
    /// It deletes nothing while a side is out of reach, since that may have what the others lack.
    #[must_use]
    pub fn discard(self, discard: bool) -> Self {
        Self { discard, ..self }
    }

    /// Calls `progress` with the number of packs read so far and the number that there are.
    #[must_use]
    pub fn on_progress(self, progress: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(progress)), ..self }
    }

    /// Runs the check. It fails, and writes nothing, if any side cannot be understood.
    pub async fn run(&self, store: impl Adapter) -> Result<Report> {
        let mut report = Report::default();
        let Reached { mut sides, failed, documents, has_strays } =
            reach(&(Arc::new(store) as Store), &mut report).await?;
        let (read, total) = (AtomicUsize::new(0), report.packs);
        let progress = |_: &Key| {
            let read = read.fetch_add(1, Ordering::Relaxed) + 1;
            self.progress.iter().for_each(|progress| progress(read.min(total), total));
        };
        // Everything is read before anything is written, as any pack may show that a side cannot be understood.
        let mut found = Vec::new();
        for document in &documents {
            found.push(compare(&Inspection::of_all(&sides, document, &progress).await?, document));
        }
        let mend = self.repair || self.discard;
        for (side, error) in failed {
            match if mend && error.kind() == ErrorKind::NoStore { side.store.create().await } else { Err(error) } {
                Ok(()) => {
                    report.created.push(side.name.clone());
                    sides.push(side);
                }
                Err(error) => report.unreachable.push((side.name, error.to_string())),
            }
        }
        for (document, mut findings) in documents.iter().zip(found) {
            if mend && (has_strays || !findings.is_empty() || !report.created.is_empty()) {
                let mut copies = Inspection::of_all(&sides, document, &|_| ()).await?;
                let before = compare(&copies, document);
                report.packs = report.packs.saturating_sub(copies.iter().map(Inspection::packs).sum());
                repair::repair(&mut copies, self.discard, &mut report.unreachable).await?;
                copies = Inspection::of_all(&sides, document, &|_| ()).await?;
                report.packs += copies.iter().map(Inspection::packs).sum::<usize>();
                findings = compare(&copies, document);
                report.repaired.extend(before.difference(&findings).cloned());
            }
            report.findings.extend(findings);
        }
        Ok(report)
    }
}

/// The sides that can be listed, those that cannot, and the documents that any of them has.
struct Reached {
    sides: Vec<Side>,
    failed: Vec<(Side, melda_adapter::Error)>,
    documents: BTreeSet<DocumentName>,
    has_strays: bool,
}

async fn reach(store: &Store, report: &mut Report) -> Result<Reached> {
    let (mut sides, mut failed, mut listing, mut strays) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for side in Side::all(store) {
        match list_all(&*side.store).await {
            Ok(entries) => {
                listing.extend(entries);
                strays.extend(side.store.strays().await?);
                sides.push(side);
            }
            Err(error) if error.kind() == ErrorKind::Incompatible => return Err(error.into()),
            Err(error) => failed.push((side, error)),
        }
    }
    if let Some((_, error)) = failed.first().filter(|_| sides.is_empty()) {
        return Err(error.clone().into());
    }
    let mut documents = BTreeSet::from_iter(documents_in(&listing));
    documents.extend(strays.iter().filter_map(|stray| DocumentName::from_folder(repair::key_in(stray)?.folder())));
    report.documents = documents.len();
    report.packs = listing.iter().filter(|entry| Kind::of(&entry.key).is_some()).count();
    Ok(Reached { sides, failed, documents, has_strays: !strays.is_empty() })
}

/// One document on one side, read whole.
pub(super) struct Inspection {
    pub side: String,
    pub archive: Archive,
    pub inbox: Inbox,
    /// The commits that only a checkpoint still knows of.
    pub lost: Vec<CommitId>,
    /// How many commits the first look found. Only those are asked of the other sides.
    at_first: usize,
}

impl Inspection {
    async fn of_all(sides: &[Side], document: &DocumentName, progress: &(dyn Fn(&Key) + Sync)) -> Result<Vec<Self>> {
        let mut copies = Vec::new();
        for side in sides {
            let archive = Archive::new(side.store.clone(), document, None)?;
            let (side, inbox) = (side.name.clone(), Inbox::default());
            let mut copy = Self { side, archive, inbox, lost: Vec::new(), at_first: 0 };
            copy.look(progress).await?;
            copy.at_first = copy.archive.records.len();
            copies.push(copy);
        }
        // A listing can be overtaken by a compaction, or by a commit that a later side then shows.
        for n in 0..copies.len() {
            if copies[n].inbox.is_waiting() || copies[n].lacking(&copies).next().is_some() {
                copies[n].look(&|_| ()).await?;
            }
            copies[n].check_checkpoints(progress).await?;
        }
        Ok(copies)
    }

    async fn look(&mut self, progress: &(dyn Fn(&Key) + Sync)) -> Result<()> {
        let listing = self.archive.list().await?;
        self.archive.read_new(listing, progress).await.map(|()| self.replay())
    }

    /// The commits that other copies have and this one has not.
    fn lacking<'a>(&'a self, copies: &'a [Self]) -> impl Iterator<Item = CommitId> {
        let elsewhere = copies.iter().flat_map(|other| &other.archive.records[..other.at_first]);
        elsewhere.map(|record| record.commit.id).filter(|id| self.archive.find(id).is_none())
    }

    fn packs(&self) -> usize {
        let Archive { packs, damaged, rejected, checkpoints, .. } = &self.archive;
        let damaged = damaged.keys().filter(|key| Kind::of(key) == Some(Kind::Delta)).count();
        packs.len() + damaged + rejected.len() + checkpoints.listed.len()
    }

    pub fn replay(&mut self) {
        self.inbox = Inbox::default();
        self.inbox.receive(&mut State::new(), self.archive.records.iter().map(|record| record.commit.clone()));
    }

    pub async fn check_checkpoints(&mut self, progress: &(dyn Fn(&Key) + Sync)) -> Result<()> {
        self.lost.clear();
        for key in self.archive.checkpoints.listed.clone() {
            let cause = match read_pack(&*self.archive.store, &key).await? {
                Read::Intact(bytes) => self.rebuild(&bytes).err().map(|fault| fault.0.to_owned()),
                Read::Damaged(cause) => Some(cause),
                Read::Gone => None,
            };
            progress(&key);
            self.archive.damaged.extend(cause.map(|cause| (key, cause)));
        }
        Ok(())
    }

    /// Checks that a checkpoint is what its commits give, if they are all there.
    fn rebuild(&mut self, bytes: &Bytes) -> Decoded<()> {
        const FALSE: &str = "it does not agree with the commits";
        let (checkpoint, archive) = (Checkpoint::decode(bytes)?, &self.archive);
        let state = State::decode(bytes, checkpoint.state)?;
        let lost = self.lost.len();
        self.lost.extend(state.graph.all().iter().map(|commit| commit.id).filter(|id| archive.find(id).is_none()));
        if self.lost.len() > lost {
            return Ok(());
        }
        for vertex in state.graph.all() {
            let parents: Version = vertex.parents.iter().map(|parent| state.graph.commits[*parent].id).collect();
            require(archive.find(&vertex.id).is_some_and(|record| *parents.heads() == *record.commit.parents), FALSE)?;
        }
        let covered = archive.packs.iter().filter(|(key, _)| checkpoint.covers(key));
        for entry in covered.flat_map(|(_, pack)| pack.entries.iter().flatten()) {
            let id = &archive.records[archive.entries[*entry as usize].record as usize].commit.id;
            require(state.graph.find(id).is_some() || self.inbox.rejected.contains_key(id), FALSE)?;
        }
        let rebuilt = state
            .replay(false, |commit| Some(archive.find(&commit.id)?.commit.changes.clone()))
            .map_err(|_| Malformed(FALSE))?;
        let (mut theirs, mut ours) = (Vec::new(), Vec::new());
        state.encode(&mut theirs);
        rebuilt.encode(&mut ours);
        require(theirs == ours, FALSE)
    }
}

fn compare(copies: &[Inspection], document: &DocumentName) -> BTreeSet<Finding> {
    let mut findings = BTreeSet::new();
    for copy in copies {
        let lacking = copy.lacking(copies).chain(copy.lost.iter().copied());
        let lacking = lacking.map(|id| Fault::new(FaultKind::MissingCommit, id, ""));
        let faults = copy.archive.faults().chain(copy.inbox.faults()).chain(lacking);
        findings.extend(faults.map(|fault| Finding { side: copy.side.clone(), document: document.clone(), fault }));
    }
    findings
}

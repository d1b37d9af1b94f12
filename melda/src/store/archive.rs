//! What a replica knows of its document's packs: which there are, and what each holds.
//!
//! The unit that packs hold and `meld` compares is an *entry*: one commit with one of its notes.
//! Every method leaves this consistent at each await, so any of them can be cancelled.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use foldhash::{HashMap, HashSet};
use melda_adapter::{Key, Prefix, Store};
use smallvec::SmallVec;

use super::checkpoints::Checkpoints;
use super::pack::{self, Kind, Nonces, Noted};
use crate::crdt::Commit;
use crate::{CommitId, DocumentName, Error, Fault, FaultKind, Result};

pub(crate) struct Archive {
    pub store: Store,
    pub(super) prefix: Prefix,
    pub(super) folder: String,
    /// Whether the store is still to be created. One that vanishes later is never made again.
    pub unborn: bool,
    /// Why nothing may be written, if the last refresh could not understand the store.
    pub(super) refusal: Option<Error>,
    /// Whether a pack went before it was read, so that its replacement is still to be found.
    pub(super) is_outdated: bool,
    pub(super) nonces: Nonces,
    /// Tells this archive from others in the process.
    identity: [u8; 32],
    pub(super) packs: BTreeMap<Key, Pack>,
    /// Every commit that was read or written, in that order.
    pub records: Vec<Record>,
    by_id: HashMap<CommitId, u32>,
    pub(super) entries: Vec<Entry>,
    /// Whether a pack has gone whose entries may be in no other.
    pub(super) has_orphans: bool,
    /// The packs that cannot be used, and why.
    pub(super) damaged: BTreeMap<Key, String>,
    pub(super) rejected: BTreeMap<Key, &'static str>,
    pub(super) aside: BTreeSet<Key>,
    /// The packs that were damaged when commits were last copied in, and that those may make up for.
    pub made_up_for: Vec<Key>,
    pub(super) checkpoints: Checkpoints,
    /// How many entries of each archive that was melded in are known to be here.
    melded: HashMap<[u8; 32], u32>,
    pub(super) tuning: Tuning,
    /// How many packs there were when compaction last had a look.
    pub(super) packs_when_compacted: usize,
}

pub(super) struct Pack {
    /// Its bytes before compression.
    pub size: usize,
    /// In order. `None` while the checkpoint stands in for it.
    pub entries: Option<Vec<u32>>,
    /// Another pack holds all of it, and the store would not delete it.
    pub retired: bool,
}

pub(crate) struct Record {
    pub commit: Commit,
    pub(super) entries: SmallVec<[u32; 4]>,
}

pub(super) struct Entry {
    pub record: u32,
    pub note: Bytes,
    /// How many packs hold it.
    pub holders: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// Compaction starts above this many packs.
    pub packs: usize,
    /// The least history that is worth a checkpoint.
    pub checkpoint_bytes: usize,
}

impl Archive {
    /// An archive that has read nothing yet. A `seed` makes it repeatable, and quick to compact.
    pub fn new(store: Store, name: &DocumentName, seed: Option<u64>) -> Result<Self> {
        let (folder, mut nonces) = (name.folder(), Nonces::new(seed)?);
        let tuning = seed
            .map_or(Tuning { packs: 20, checkpoint_bytes: 128 << 10 }, |_| Tuning { packs: 3, checkpoint_bytes: 200 });
        Ok(Self {
            store,
            prefix: Prefix::new(&folder)?,
            folder,
            unborn: false,
            refusal: None,
            is_outdated: false,
            identity: nonces.next(),
            nonces,
            packs: BTreeMap::new(),
            records: Vec::new(),
            by_id: HashMap::default(),
            entries: Vec::new(),
            has_orphans: false,
            damaged: BTreeMap::new(),
            rejected: BTreeMap::new(),
            aside: BTreeSet::new(),
            made_up_for: Vec::new(),
            checkpoints: Checkpoints::default(),
            melded: HashMap::default(),
            tuning,
            packs_when_compacted: 0,
        })
    }

    /// Whether the last listing had no pack of the document.
    pub fn is_empty(&self) -> bool {
        self.packs.is_empty()
    }

    pub fn find(&self, id: &CommitId) -> Option<&Record> {
        self.by_id.get(id).map(|record| &self.records[*record as usize])
    }

    pub fn notes<'a>(&'a self, record: &'a Record) -> impl Iterator<Item = &'a Bytes> {
        record.entries.iter().map(|entry| &self.entries[*entry as usize].note)
    }

    /// Takes in a delta pack that is in the store under `key`.
    pub(super) fn take(&mut self, key: Key, bytes: &Bytes) {
        match pack::decode(bytes) {
            Ok(commits) => self.hold(key, bytes.len(), commits),
            Err(fault) => {
                self.forget(&key);
                self.rejected.insert(key, fault.0);
            }
        }
    }

    pub(super) fn hold(&mut self, key: Key, size: usize, commits: impl IntoIterator<Item = Noted>) {
        let mut held = Vec::new();
        for (commit, notes) in commits {
            let record = *self.by_id.entry(commit.id).or_insert(self.records.len() as u32);
            if record as usize == self.records.len() {
                self.records.push(Record { commit, entries: SmallVec::new() });
            }
            for note in notes {
                let own = &mut self.records[record as usize].entries;
                let known = own.iter().copied().find(|entry| self.entries[*entry as usize].note == note);
                held.push(known.unwrap_or_else(|| {
                    own.push(self.entries.len() as u32);
                    self.entries.push(Entry { record, note, holders: 0 });
                    self.entries.len() as u32 - 1
                }));
            }
        }
        held.sort_unstable();
        held.dedup();
        self.hold_entries(key, size, held);
    }

    pub(super) fn hold_entries(&mut self, key: Key, size: usize, held: Vec<u32>) {
        held.iter().for_each(|entry| self.entries[*entry as usize].holders += 1);
        self.forget(&key);
        self.packs.insert(key, Pack { size, entries: Some(held), retired: false });
    }

    /// Forgets a pack that is no longer in the store. Its commits stay known.
    pub(super) fn forget(&mut self, key: &Key) {
        self.damaged.remove(key);
        for entry in self.packs.remove(key).and_then(|pack| pack.entries).unwrap_or_default() {
            let entry = &mut self.entries[entry as usize];
            entry.holders -= 1;
            self.has_orphans |= entry.holders == 0;
        }
    }

    /// The commits of some entries with those notes, parents first.
    pub(super) fn gather(&self, entries: impl IntoIterator<Item = u32>) -> Vec<Noted> {
        let mut notes: HashMap<u32, SmallVec<[Bytes; 1]>> = HashMap::default();
        let mut open = Vec::new();
        for entry in entries.into_iter().map(|entry| &self.entries[entry as usize]) {
            notes.entry(entry.record).or_default().push(entry.note.clone());
            open.push((entry.record, false));
        }
        open.reverse();
        let mut commits = Vec::with_capacity(notes.len());
        while let Some((record, parents_done)) = open.pop() {
            let commit = &self.records[record as usize].commit;
            if parents_done {
                commits.extend(notes.remove(&record).map(|notes| (commit.clone(), notes)));
            } else if notes.contains_key(&record) {
                open.push((record, true));
                open.extend(commit.parents.iter().filter_map(|parent| Some((*self.by_id.get(parent)?, false))));
            }
        }
        commits
    }

    pub(super) fn has(&self, source: &Self, entry: u32) -> bool {
        let entry = &source.entries[entry as usize];
        let own = self.find(&source.records[entry.record as usize].commit.id);
        own.is_some_and(|own| self.notes(own).any(|note| *note == entry.note))
    }

    /// What `source` has and this lacks, parents first.
    ///
    /// A commit is left out if its ancestors cannot be had, or `usable` says no, as it would only
    /// pass the source's trouble on. Both archives have read their whole history.
    pub fn lacking(&mut self, source: &Self, usable: impl Fn(&CommitId) -> bool) -> Vec<Noted> {
        let (first, end) = (self.melded.get(&source.identity).copied().unwrap_or(0), source.entries.len() as u32);
        let lacking: Vec<_> = (first..end).filter(|entry| !self.has(source, *entry)).collect();
        self.melded.insert(source.identity, lacking.first().copied().unwrap_or(end));
        let (mut lacking, mut taken) = (source.gather(lacking), HashSet::default());
        lacking.retain(|(commit, _)| {
            let rooted = commit.parents.iter().all(|parent| taken.contains(parent) || self.by_id.contains_key(parent));
            rooted && usable(&commit.id) && taken.insert(commit.id)
        });
        lacking
    }

    /// The marker that says that a damaged pack no longer counts.
    pub(super) fn marker(pack: &Key) -> Option<Key> {
        Key::new(&format!("{}/{}.aside", pack.folder(), pack.name().get(..32)?)).ok()
    }

    pub(super) fn is_aside(&self, pack: &Key) -> bool {
        !self.aside.is_empty() && Self::marker(pack).is_some_and(|marker| self.aside.contains(&marker))
    }

    pub fn faults(&self) -> impl Iterator<Item = Fault> {
        let damaged = self.damaged.iter().map(|(key, cause)| match Kind::of(key) {
            _ if self.is_aside(key) => Fault::new(FaultKind::SetAside, key, cause),
            Some(Kind::Checkpoint) => Fault::new(FaultKind::DamagedCheckpoint, key, cause),
            _ => Fault::new(FaultKind::DamagedPack, key, cause),
        });
        damaged.chain(self.rejected.iter().map(|(key, cause)| Fault::new(FaultKind::Rejected, key, *cause)))
    }
}

//! What a store holds, and how far each of its sides is behind. It writes nothing.

use std::sync::Arc;

use foldhash::HashSet;
use melda_adapter::{Adapter, Entry, ErrorKind, Side, Store};
use serde::Serialize;

use super::archive::Archive;
use super::pack::Kind;
use super::reading::MAX_LISTINGS;
use super::{documents_in, list_all};
use crate::crdt::State;
use crate::crdt::inbox::Inbox;
use crate::{DocumentName, Fault, Result, Settings, Version};

/// What a store holds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The layers and backends, on one line.
    pub stack: String,
    /// The documents, in order of name, as all sides together have them.
    pub documents: Vec<DocumentStatus>,
    /// The real copies. A store that is no mirror has one.
    pub sides: Vec<SideStatus>,
}

/// One document in a store.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct DocumentStatus {
    /// Its name.
    pub name: DocumentName,
    /// Its newest version.
    pub version: Version,
    /// Its settings.
    pub settings: Settings,
    /// How many commits that version has.
    pub commits: usize,
    /// How many conflicts it has.
    pub conflicts: usize,
    /// How many packs it has, each counted once.
    pub packs: usize,
    /// The bytes that those take as they are stored.
    pub bytes: u64,
    /// What could not be read from any side.
    pub faults: Vec<Fault>,
}

/// One real copy of a store.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SideStatus {
    /// What people call it.
    pub name: String,
    /// How many packs it has.
    pub packs: usize,
    /// The bytes that it takes.
    pub bytes: u64,
    /// How many commits it lacks that another side has, or `None` if it cannot be reached.
    pub behind: Option<usize>,
    /// Why it cannot be reached.
    pub error: Option<String>,
}

/// Says what a store holds. It reads each pack from one side only; [`Verify`](crate::Verify) reads them all.
pub async fn status(store: impl Adapter) -> Result<Status> {
    let store: Store = Arc::new(store);
    let (mut sides, mut reached, mut failure) = (Vec::new(), Vec::new(), None);
    for Side { name, store, .. } in Side::all(&store) {
        let mut side = SideStatus { name, packs: 0, bytes: 0, behind: None, error: None };
        match list_all(&*store).await {
            Ok(listing) => {
                side.bytes = listing.iter().map(|entry| entry.size).sum();
                side.packs = listing.iter().filter(|entry| Kind::of(&entry.key).is_some()).count();
                side.behind = Some(0);
                reached.push(Reached { side: sides.len(), store, listing });
            }
            Err(error) if error.kind() == ErrorKind::Incompatible => return Err(error.into()),
            Err(error) => side.error = Some(failure.insert(error).to_string()),
        }
        sides.push(side);
    }
    if let Some(error) = failure.filter(|_| reached.is_empty()) {
        return Err(error.into());
    }
    let mut documents = Vec::new();
    for name in documents_in(reached.iter().flat_map(|side| &side.listing)) {
        documents.push(document(Archive::new(store.clone(), &name, None)?, name, &mut reached, &mut sides).await?);
    }
    Ok(Status { stack: store.describe(), documents, sides })
}

struct Reached {
    side: usize,
    store: Store,
    listing: Vec<Entry>,
}

async fn document(
    mut archive: Archive,
    name: DocumentName,
    reached: &mut [Reached],
    sides: &mut [SideStatus],
) -> Result<DocumentStatus> {
    let (folder, mut counted, mut bytes) = (name.folder(), HashSet::default(), 0);
    for side in reached.iter_mut() {
        archive.store = side.store.clone();
        for _ in 0..MAX_LISTINGS {
            let keys = side.listing.iter().map(|entry| &entry.key).filter(|key| key.folder() == folder);
            let unread = keys.filter(|key| Kind::of(key) == Some(Kind::Delta) && !archive.packs.contains_key(key));
            if archive.read_packs(unread.cloned().collect(), &|_| ()).await?.is_empty() {
                break;
            }
            side.listing = list_all(&*side.store).await?;
        }
    }
    for side in reached.iter() {
        for Entry { key, size, .. } in side.listing.iter().filter(|entry| entry.key.folder() == folder) {
            match Kind::of(key) {
                Some(_) => bytes += if counted.insert(key) { *size } else { 0 },
                None => _ = archive.aside.insert(key.clone()),
            }
        }
        let entries = side.listing.iter().filter_map(|entry| archive.packs.get(&entry.key)?.entries.as_ref()).flatten();
        let held: HashSet<_> = entries.map(|entry| archive.entries[*entry as usize].record).collect();
        sides[side.side].behind.iter_mut().for_each(|behind| *behind += archive.records.len() - held.len());
    }
    let (mut state, mut inbox) = (State::new(), Inbox::default());
    inbox.receive(&mut state, archive.records.iter().map(|record| record.commit.clone()));
    Ok(DocumentStatus {
        name,
        version: state.graph.version(),
        commits: state.graph.all().len(),
        conflicts: state.disputes().len(),
        settings: state.settings,
        packs: counted.len(),
        bytes,
        faults: archive.faults().chain(inbox.faults()).collect(),
    })
}

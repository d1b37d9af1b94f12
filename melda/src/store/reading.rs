//! Lists a document's packs and reads those that are new.

use std::cmp::Reverse;

use bytes::Bytes;
use foldhash::HashSet;
use futures_util::{StreamExt, stream};
use melda_adapter::{Adapter, Entry, ErrorKind, Key, Prefix, read_verified, refuse_marks, refuse_samples};

use super::archive::{Archive, Pack};
use super::pack::Kind;
use crate::crdt::State;
use crate::{Error, Result};

const CONCURRENT_READS: usize = 16;

/// How often a reader lists again while compactors delete packs under it.
pub(super) const MAX_LISTINGS: usize = 16;

/// What came of reading a pack.
pub(super) enum Read {
    Intact(Bytes),
    Gone,
    Damaged(String),
}

/// Reads a pack. A store that fails, or that is in a newer format, is an error.
pub(super) async fn read_pack(store: &dyn Adapter, key: &Key) -> Result<Read> {
    match read_verified(store, key).await {
        Ok(bytes) => Ok(Read::Intact(bytes)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Read::Gone),
        Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::TooLarge) => {
            Ok(Read::Damaged(error.message().to_owned()))
        }
        Err(error) => Err(error.into()),
    }
}

/// Whether `error` says that a store cannot be understood.
pub(super) fn is_incompatible(error: &Error) -> bool {
    error.storage().is_some_and(|error| error.kind() == ErrorKind::Incompatible)
}

impl Archive {
    /// Reads the document for the first time, and returns the state of its checkpoint, or an empty one.
    pub async fn open(&mut self, may_create: bool) -> Result<State> {
        match refuse_marks(&*self.store).await {
            Err(error) if may_create && error.kind() == ErrorKind::NoStore => {
                self.unborn = true;
                return Ok(State::new());
            }
            checked => checked?,
        }
        let listing = self.list().await?;
        if !listing.iter().any(|entry| Kind::of(&entry.key).is_some()) {
            // A new document must go into a store whose other packs can be understood.
            refuse_samples(&*self.store, self.store.list(&Prefix::all()).await?).await?;
        }
        let state = self.read_checkpoint(&listing).await?;
        self.read_new(listing, &|_| ()).await?;
        Ok(state.unwrap_or_else(State::new))
    }

    /// The document's keys, the largest first: those are the oldest, so few commits have to wait.
    pub(super) async fn list(&mut self) -> Result<Vec<Entry>> {
        if self.unborn {
            match refuse_marks(&*self.store).await {
                Err(error) if error.kind() == ErrorKind::NoStore => return Ok(Vec::new()),
                checked => checked?,
            }
            self.unborn = false;
        }
        let mut listing = self.store.list(&self.prefix).await?;
        listing.sort_unstable_by(|a, b| (Reverse(a.size), &a.key).cmp(&(Reverse(b.size), &b.key)));
        Ok(listing)
    }

    /// Lists the document again and reads what is new. Returns whether any commit was.
    pub async fn refresh(&mut self) -> Result<bool> {
        let known = self.records.len();
        let read = match self.list().await {
            Ok(listing) => self.read_new(listing, &|_| ()).await,
            Err(error) => Err(error),
        };
        match &read {
            Ok(()) => self.refusal = None,
            Err(error) if is_incompatible(error) => self.refusal = Some(error.clone()),
            Err(_) => {}
        }
        read.map(|()| self.records.len() > known)
    }

    /// Reads the packs that the checkpoint has stood in for, or those that have replaced them.
    pub async fn read_history(&mut self) -> Result<()> {
        if self.checkpoints.stands_in {
            let unread = self.packs.iter().filter(|(_, pack)| pack.entries.is_none());
            let mut unread: Vec<_> = unread.map(|(key, pack)| (Reverse(pack.size), key.clone())).collect();
            unread.sort_unstable();
            self.read_packs(unread.into_iter().map(|(_, key)| key).collect(), &|_| ()).await?;
            self.checkpoints.stands_in = false;
        }
        if self.is_outdated {
            self.refresh().await?;
        }
        Ok(())
    }

    /// Brings this archive in line with a listing. `progress` hears of each pack that is read.
    pub(super) async fn read_new(&mut self, mut listing: Vec<Entry>, progress: &(dyn Fn(&Key) + Sync)) -> Result<()> {
        for listings in 1.. {
            let new = self.compare(&listing);
            let gone = self.read_packs(new, progress).await?;
            if gone.is_empty() || listings == MAX_LISTINGS {
                // Only now that their replacements are read, or their commits would seem to be in no pack.
                self.forget_unlisted(&listing);
                self.is_outdated = false;
                self.damaged.extend(gone.into_iter().map(|key| (key, "it is listed but cannot be read".to_owned())));
                break;
            }
            listing = self.list().await?;
        }
        Ok(())
    }

    fn forget_unlisted(&mut self, listing: &[Entry]) {
        let listed: HashSet<_> = listing.iter().map(|entry| &entry.key).collect();
        let gone: Vec<_> =
            self.packs.keys().chain(self.damaged.keys()).filter(|key| !listed.contains(key)).cloned().collect();
        gone.iter().for_each(|key| self.forget(key));
        self.rejected.retain(|key, _| listed.contains(key));
    }

    /// Notes the checkpoints and markers of a listing, and returns the delta packs that have to be read.
    fn compare(&mut self, listing: &[Entry]) -> Vec<Key> {
        self.aside.clear();
        self.checkpoints.listed.clear();
        let mut new = Vec::new();
        for Entry { key, .. } in listing {
            if self.packs.contains_key(key) || self.rejected.contains_key(key) {
                continue;
            }
            match (Kind::of(key), self.checkpoints.size_if_covered(key)) {
                (Some(Kind::Delta), Some(size)) if self.checkpoints.stands_in && !self.damaged.contains_key(key) => {
                    self.packs.insert(key.clone(), Pack { size, entries: None, retired: false });
                }
                (Some(Kind::Delta), _) => new.push(key.clone()),
                (Some(Kind::Checkpoint), _) => self.checkpoints.listed.push(key.clone()),
                (None, _) => self.aside.extend(key.name().ends_with(".aside").then(|| key.clone())),
            }
        }
        new
    }

    /// Reads delta packs, and returns those that have gone since they were listed.
    pub(super) async fn read_packs(&mut self, keys: Vec<Key>, progress: &(dyn Fn(&Key) + Sync)) -> Result<Vec<Key>> {
        let store = self.store.clone();
        let read = |key: Key| {
            let store = store.clone();
            async move { (read_pack(&*store, &key).await, key) }
        };
        let mut reads = stream::iter(keys).map(read).buffered(CONCURRENT_READS);
        let mut gone = Vec::new();
        while let Some((read, key)) = reads.next().await {
            progress(&key);
            match read? {
                Read::Intact(bytes) => self.take(key, &bytes),
                Read::Gone => {
                    self.forget(&key);
                    self.is_outdated = true;
                    gone.push(key);
                }
                Read::Damaged(cause) => {
                    self.forget(&key);
                    self.damaged.insert(key, cause);
                }
            }
        }
        Ok(gone)
    }
}

//! What one handle knows of the store behind the cache.
//!
//! A copy is served only for a key that the store was last seen to hold, at the same size. So the
//! cache never makes up for a value that is gone, cut short, or in another store of the same name.

use std::collections::HashMap;

use melda_adapter::{Entry, Key, Prefix};

#[derive(Debug, Default)]
pub(crate) struct Index {
    held: HashMap<Key, Held>,
    /// Counts deletions, so that a call that overlapped one does not bring its key back.
    deletions: u64,
}

#[derive(Debug)]
struct Held {
    /// The size in the store, or `None` until a copy that was rejected has been fetched again.
    size: Option<u64>,
    /// Copies served and not rejected. Readers that got a bad one together each get a second try.
    served: u32,
}

impl Index {
    pub(crate) fn size(&self, key: &Key) -> Option<u64> {
        self.held.get(key)?.size
    }

    pub(crate) fn deletions(&self) -> u64 {
        self.deletions
    }

    pub(crate) fn listed(&mut self, prefix: &Prefix, entries: &[Entry]) {
        let mut before: HashMap<_, _> = self.held.extract_if(|key, _| prefix.contains(key)).collect();
        for entry in entries.iter().filter(|entry| is_cacheable(&entry.key)) {
            let served = before.remove(&entry.key).map_or(0, |held| held.served);
            self.held.insert(entry.key.clone(), Held { size: Some(entry.size), served });
        }
    }

    /// Notes that the store holds `key`, unless something was deleted since the count was `deletions`.
    pub(crate) fn saw(&mut self, key: &Key, size: u64, deletions: u64) -> bool {
        let current = is_cacheable(key) && deletions == self.deletions;
        if current {
            self.held.entry(key.clone()).or_insert(Held { size: None, served: 0 }).size = Some(size);
        }
        current
    }

    pub(crate) fn served(&mut self, key: &Key) {
        if let Some(held) = self.held.get_mut(key) {
            held.served = held.served.saturating_add(1);
        }
    }

    /// Whether a copy from the cache may be the one that is rejected.
    pub(crate) fn take_served(&mut self, key: &Key) -> bool {
        self.held.get_mut(key).filter(|held| held.served > 0).map(|held| held.served -= 1).is_some()
    }

    /// Stops serving `key`, and returns the size that its copy is filed under.
    pub(crate) fn distrust(&mut self, key: &Key) -> Option<u64> {
        self.held.get_mut(key)?.size.take()
    }

    pub(crate) fn deleted(&mut self, key: &Key) {
        self.deletions += 1;
        self.held.remove(key);
    }
}

/// Only a name that states its content's digest is sure to mean the same content for ever.
fn is_cacheable(key: &Key) -> bool {
    key.digest().is_some()
}

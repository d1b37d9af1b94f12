//! Merges small packs into larger ones, without a lock.
//!
//! A pack is deleted only after it was read and another durable pack holds strictly more, or the
//! same under a greater name. That order has no cycle, so compactors never delete each other's
//! only copy. A pack that holds a head is never touched: should the deletions reach a reader before
//! their replacement, the head's ancestors are missing, and the reader knows that it is incomplete.

use melda_adapter::Key;

use super::archive::{Archive, Pack};
use super::pack::{self, Kind};
use crate::limits::{MAX_PACK_ENTRIES, PACK_TARGET_BYTES};
use crate::{CommitId, Error, Result};

impl Archive {
    /// Whether so many packs have come that a compaction is worth a look.
    pub fn needs_compaction(&self) -> bool {
        // Packs that cannot be merged or deleted must not bring a search at every commit.
        self.packs.len() > self.tuning.packs.max(self.packs_when_compacted + self.packs_when_compacted / 8)
    }

    /// Merges one tier of packs, or with `fully` all that it can, leaving those that hold `heads`.
    ///
    /// It also leaves those with the heads from `before` the write that made it due. That write travels
    /// with the deletions, so a reader that has just these would otherwise find nothing wrong.
    pub async fn compact(&mut self, heads: &[CommitId], before: &[CommitId], fully: bool) -> Result<()> {
        self.check_writable()?;
        if fully {
            self.packs.values_mut().for_each(|pack| pack.retired = false);
        }
        let merged = self.merge_packs(&[heads, before].concat(), fully).await;
        self.packs_when_compacted = self.packs.len().saturating_sub(before.len());
        merged
    }

    async fn merge_packs(&mut self, heads: &[CommitId], fully: bool) -> Result<()> {
        let mut outcome = Ok(());
        loop {
            for (replacement, old) in self.subsumed(heads) {
                outcome = outcome.and(self.retire(old, &replacement).await?);
            }
            let plan = self.plan(heads, fully);
            let unread: Vec<_> = plan.iter().filter(|key| self.packs[*key].entries.is_none()).cloned().collect();
            if !unread.is_empty() {
                self.read_packs(unread, &|_| ()).await?;
                continue;
            }
            let mut entries: Vec<_> =
                plan.iter().flat_map(|key| self.packs[key].entries.iter().flatten().copied()).collect();
            entries.sort_unstable();
            entries.dedup();
            if plan.len() < 2 {
                return outcome;
            }
            let bytes = pack::encode(&self.gather(entries.iter().copied()), &mut self.nonces);
            let size = bytes.len();
            let key = self.put(Kind::Delta, bytes).await?;
            self.hold_entries(key.clone(), size, entries);
            outcome = outcome.and(self.retire(plan, &key).await?);
            if !fully {
                return outcome;
            }
        }
    }

    /// The outer error is a failure that will pass, and ends this run. The inner one is a refusal to delete:
    /// the run goes on, and those packs are not merged again.
    async fn retire(&mut self, old: Vec<Key>, replacement: &Key) -> Result<Result<()>> {
        let outcome = self.store.retire(&old, replacement).await.map_err(Error::from);
        match &outcome {
            Ok(()) => old.iter().for_each(|key| self.forget(key)),
            Err(error) if error.is_retryable() => return Err(error.clone()),
            Err(_) => {
                old.iter().for_each(|key| self.packs.get_mut(key).into_iter().for_each(|pack| pack.retired = true))
            }
        }
        Ok(outcome)
    }

    /// The packs that may be merged or deleted.
    fn movable(&self, heads: &[CommitId]) -> Vec<(&Key, &Pack)> {
        let mut held: Vec<_> =
            heads.iter().filter_map(|head| self.find(head)).flat_map(|head| head.entries.iter().copied()).collect();
        held.sort_unstable();
        let holds_a_head = |entries: &Vec<u32>| {
            let (few, many) = if entries.len() < held.len() { (entries, &held) } else { (&held, entries) };
            few.iter().any(|entry| many.binary_search(entry).is_ok())
        };
        self.packs
            .iter()
            .filter(|(_, pack)| !pack.retired && !pack.entries.as_ref().is_some_and(holds_a_head))
            .collect()
    }

    /// The packs that another pack makes needless, under that pack.
    fn subsumed(&self, heads: &[CommitId]) -> std::collections::BTreeMap<Key, Vec<Key>> {
        let read = self.packs.iter().filter_map(|(key, pack)| Some((pack.entries.as_ref()?, key)));
        let mut greatest: Vec<_> = read.collect();
        greatest.sort_unstable_by_key(|(entries, key)| std::cmp::Reverse((entries.len(), *key)));
        let mut subsumed = std::collections::BTreeMap::<_, Vec<_>>::new();
        for (key, pack) in self.movable(heads) {
            let shared = |entries: &&Vec<u32>| entries.iter().all(|entry| self.entries[*entry as usize].holders > 1);
            let Some(entries) = pack.entries.as_ref().filter(shared) else { continue };
            let mut greater = greatest.iter().take_while(|(_, other)| *other != key);
            if let Some((_, other)) =
                greater.find(|(other, _)| entries.iter().all(|entry| other.binary_search(entry).is_ok()))
            {
                subsumed.entry((*other).clone()).or_default().push(key.clone());
            }
        }
        subsumed
    }

    /// The smallest packs, as many as have a largest that the others outweigh.
    ///
    /// A byte that is rewritten so lands in a pack of twice the size, which bounds both how often
    /// that happens and how many packs remain by a logarithm.
    fn plan(&self, heads: &[CommitId], fully: bool) -> Vec<Key> {
        let mut packs = self.movable(heads);
        if !fully && self.packs.values().filter(|pack| !pack.retired).count() <= self.tuning.packs {
            return Vec::new();
        }
        packs.sort_by_key(|(_, pack)| pack.size);
        let (mut bytes, mut entries, mut count) = (0, 0, 0);
        for (n, (_, pack)) in packs.iter().enumerate() {
            let outweighed = pack.size <= bytes;
            (bytes, entries) = (bytes + pack.size, entries + pack.entries.as_ref().map_or(0, Vec::len));
            if bytes > PACK_TARGET_BYTES || entries > MAX_PACK_ENTRIES {
                break;
            }
            count = if outweighed || (fully && n > 0) { n + 1 } else { count };
        }
        packs[..count].iter().map(|(key, _)| (*key).clone()).collect()
    }
}

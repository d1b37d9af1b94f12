//! Writes and reads checkpoints, which let a replica open without the packs of its older history.
//!
//! A checkpoint holds nothing that the commits do not. It is never melded, and one that is lost or
//! damaged only costs time.

use bytes::Bytes;
use foldhash::HashMap;
use melda_adapter::{Entry, Key, MAX_PACK_BYTES};

use super::archive::Archive;
use super::pack::Kind;
use super::reading::{Read, read_pack};
use crate::crdt::{Sight, State};
use crate::wire::{Decoded, Put};
use crate::{CommitId, Result};

#[derive(Default)]
pub(super) struct Checkpoints {
    pub listed: Vec<Key>,
    /// The one that this replica last read or wrote, and its size.
    current: Option<(Key, usize)>,
    /// The delta packs whose commits are all in it, by digest, with their sizes.
    covered: HashMap<[u8; 32], usize>,
    /// Whether those packs are left unread.
    pub stands_in: bool,
    /// The size that the history must reach before it is compared with the document again.
    next_look: usize,
}

impl Checkpoints {
    pub fn size_if_covered(&self, key: &Key) -> Option<usize> {
        if self.covered.is_empty() { None } else { self.covered.get(&key.digest()?).copied() }
    }
}

/// A checkpoint, read up to its state.
pub(super) struct Checkpoint {
    heads: Vec<CommitId>,
    covered: HashMap<[u8; 32], usize>,
    /// Where its state begins.
    pub state: usize,
}

impl Checkpoint {
    pub fn decode(bytes: &[u8]) -> Decoded<Self> {
        let mut input = Kind::Checkpoint.body(bytes)?;
        let heads = (0..input.count(usize::MAX)?).map(|_| input.array().map(CommitId)).collect::<Decoded<_>>()?;
        let covered = (0..input.count(usize::MAX)?).map(|_| Ok((input.array()?, input.u32()? as usize)));
        Ok(Self { heads, covered: covered.collect::<Decoded<_>>()?, state: bytes.len() - input.0.len() })
    }

    /// Whether it claims to stand in for the pack under `key`.
    pub(super) fn covers(&self, key: &Key) -> bool {
        key.digest().is_some_and(|digest| self.covered.contains_key(&digest))
    }
}

impl Archive {
    /// The state of the largest checkpoint in `listing` that can be used.
    pub(super) async fn read_checkpoint(&mut self, listing: &[Entry]) -> Result<Option<State>> {
        let is_aside = |key: &Key| listing.iter().any(|entry| Some(&entry.key) == Self::marker(key).as_ref());
        for Entry { key, .. } in listing {
            if Kind::of(key) != Some(Kind::Checkpoint) || is_aside(key) {
                continue;
            }
            let cause = match read_pack(&*self.store, key).await? {
                Read::Intact(bytes) => match self.adopt(key, &bytes) {
                    Ok(state) => return Ok(Some(state)),
                    Err(fault) => fault.0.to_owned(),
                },
                Read::Damaged(cause) => cause,
                Read::Gone => continue,
            };
            self.damaged.insert(key.clone(), cause);
        }
        Ok(None)
    }

    fn adopt(&mut self, key: &Key, bytes: &Bytes) -> Decoded<State> {
        let checkpoint = Checkpoint::decode(bytes)?;
        let state = State::decode(bytes, checkpoint.state)?;
        let current = Some((key.clone(), bytes.len()));
        self.checkpoints =
            Checkpoints { current, covered: checkpoint.covered, stands_in: true, ..Checkpoints::default() };
        Ok(state)
    }

    /// Whether the history has outgrown the document, and enough of it is in no checkpoint.
    fn needs_checkpoint(&mut self, state: &State) -> bool {
        let live = || self.packs.iter().filter(|(_, pack)| !pack.retired);
        let history: usize = live().map(|(_, pack)| pack.size).sum();
        let uncovered = live().filter(|(key, _)| self.checkpoints.size_if_covered(key).is_none());
        let step = self.checkpoints.current.as_ref().map_or(0, |(_, size)| size / 32).max(self.tuning.checkpoint_bytes);
        if uncovered.map(|(_, pack)| pack.size).sum::<usize>() < step || history < self.checkpoints.next_look {
            return false;
        }
        let document = || state.document().map_or(0, |document| state.to_json(document, Sight::Shown).0.len());
        let outgrown = self.checkpoints.current.is_some() || history > 2 * document();
        self.checkpoints.next_look = if outgrown { 0 } else { history + history / 8 };
        outgrown
    }

    /// Writes a checkpoint if one is due. `state` has exactly the commits of the packs.
    pub async fn checkpoint(&mut self, state: &State) -> Result<()> {
        if !self.needs_checkpoint(state) {
            return Ok(());
        }
        let mut out = Kind::Checkpoint.begin(&mut self.nonces, 0);
        let covered: Vec<_> = self.packs.iter().filter_map(|(key, pack)| Some((key.digest()?, pack.size))).collect();
        out.put_count(state.graph.heads().len());
        state.graph.version().heads().iter().for_each(|head| out.extend_from_slice(&head.0));
        out.put_count(covered.len());
        for (digest, size) in &covered {
            out.extend_from_slice(digest);
            out.put_count(*size);
        }
        state.encode(&mut out);
        if out.len() > MAX_PACK_BYTES {
            self.checkpoints.next_look = usize::MAX;
            return Ok(());
        }
        let size = out.len();
        let key = self.put(Kind::Checkpoint, out.into()).await?;
        self.checkpoints.covered = covered.into_iter().collect();
        let own = self.checkpoints.current.replace((key.clone(), size)).map(|(old, _)| old);
        let mut old = Vec::from_iter(own);
        for other in std::mem::take(&mut self.checkpoints.listed) {
            if !old.contains(&other) && self.is_within(&other, state).await? {
                old.push(other);
            }
        }
        if !old.is_empty() {
            self.store.retire(&old, &key).await?;
        }
        Ok(())
    }

    /// Whether `state` has every commit of the checkpoint under `key`.
    async fn is_within(&self, key: &Key, state: &State) -> Result<bool> {
        let Read::Intact(bytes) = read_pack(&*self.store, key).await? else { return Ok(false) };
        Ok(Checkpoint::decode(&bytes)
            .is_ok_and(|other| other.heads.iter().all(|head| state.graph.find(head).is_some())))
    }
}

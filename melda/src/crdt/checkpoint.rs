//! The state as bytes: every commit, without the writes that have since been overwritten.
//!
//! Reading it back goes through the same checks as any commit, so nothing in it is trusted but the ids.

use bytes::Bytes;
use foldhash::HashSet;

use super::apply::Scratch;
use super::changes::{Changes, Site, Subject};
use super::graph::{Parents, Vertex};
use super::{CommitIx, State};
use crate::CommitId;
use crate::wire::{Decoded, Put, Reader, require};

/// The changes of a commit of which nothing remains.
const NOTHING: &[u8] = &[0; 5];

impl State {
    pub fn encode(&self, out: &mut Vec<u8>) -> Decoded<()> {
        let live: HashSet<_> =
            self.nodes.iter().flat_map(|node| &node.fields).map(|field| (field.commit, field.value)).collect();
        let commits = self.graph.all();
        out.put_count(commits.len());
        // Ids do not compress, and apart from them the rest compresses better.
        commits.iter().for_each(|commit| out.extend_from_slice(&commit.id.0));
        let mut changes = Changes::default();
        for commit in commits {
            out.put_count(commit.parents.len());
            commit.parents.iter().for_each(|parent| out.put_count(commit.index.get() - parent.get()));
            let bytes = self.changes(commit.index);
            changes.decode(bytes, &self.graph, commit)?;
            changes.writes.retain(|write| write.value.is_some_and(|value| live.contains(&(commit.index, value))));
            let trimmed = self.encode_trimmed(&mut changes, bytes, commit);
            out.put_bytes(if trimmed == NOTHING { &[] } else { &trimmed });
        }
        Ok(())
    }

    /// Encodes changes that have lost writes, without the keys that only those used.
    fn encode_trimmed(&self, changes: &mut Changes, bytes: &[u8], commit: &Vertex) -> Vec<u8> {
        let old = std::mem::take(&mut changes.keys);
        let mut numbers = vec![None; old.len()];
        let mut renumber = |key: &mut u32| {
            *key = *numbers[*key as usize].get_or_insert_with(|| {
                changes.keys.push(old[*key as usize]);
                changes.keys.len() as u32 - 1
            });
        };
        for (subject, site) in &mut changes.places {
            if let Site::Key(_, key) = site {
                renumber(key);
            }
            if let Subject::Named { key, .. } = subject {
                renumber(key);
            }
        }
        changes.writes.iter_mut().for_each(|write| renumber(&mut write.key));
        changes.encode(bytes, &self.graph, &self.places, commit)
    }

    /// Reads what [`encode`](Self::encode) wrote. `input` is part of `file`.
    pub fn decode(file: &Bytes, mut input: Reader<'_>) -> Decoded<Self> {
        let (mut state, mut scratch) = (Self::new(), Scratch::default());
        let count = input.count(usize::MAX)?;
        let (ids, _) = input.take(count.saturating_mul(20))?.as_chunks();
        state.graph.reserve(count);
        state.data.reserve(count);
        for (n, id) in ids.iter().enumerate() {
            let mut parents = Parents::new();
            for _ in 0..input.count(n)? {
                let distance = input.u32()? as usize;
                require((1..=n).contains(&distance), "a parent is missing")?;
                let parent = CommitIx::new(n + 1 - distance);
                let id = |commit: CommitIx| state.graph.commits[commit].id;
                require(parents.last().is_none_or(|last| id(*last) < id(parent)), "parents are out of order")?;
                parents.push(parent);
            }
            require(state.graph.find(&CommitId(*id)).is_none(), "a commit is repeated")?;
            let changes = input.bytes()?;
            let changes = if changes.is_empty() { Bytes::from_static(NOTHING) } else { file.slice_ref(changes) };
            state.apply(CommitId(*id), parents, changes, &mut scratch)?;
        }
        input.finish()?;
        state.trimmed = count;
        state.settle();
        Ok(state)
    }
}

//! The revision tree of one object, and what each commit did.
//!
//! The state keeps only the leaves of each register. The whole tree is read from the commits when
//! somebody asks: each commit that touches the object is a revision, on top of those that it had seen.

use std::fmt;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::changes::{Changes, Subject, Verb};
use super::graph::Vertex;
use super::{CommitIx, NodeIx, PlaceIx, State};
use crate::json::{Builder, Raw};
use crate::wire::Decoded;
use crate::{ChangeKind, CommitId, Json};

/// One state of one object. It never changes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Revision {
    /// The commit that made it.
    pub commit: CommitId,
    /// The commits of the revisions that it follows. Several mean that it follows a merge.
    pub parents: Vec<CommitId>,
    /// What the commit did to the object. [`Deleted`](ChangeKind::Deleted) is a tombstone.
    pub kind: ChangeKind,
    /// The object's plain fields, without its id and its tracked children.
    pub content: Json,
    /// The digest of the content, so objects that differ only in their ids have the same.
    pub digest: ContentDigest,
    /// Whether no revision follows it.
    pub leaf: bool,
    /// Whether it is the leaf with the highest logical time and then id, which wins each field that it wrote.
    pub winner: bool,
}

/// The SHA-256 of a revision's content, written in hex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContentDigest([u8; 32]);

impl fmt::Display for ContentDigest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl Serialize for ContentDigest {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Copy)]
struct Written<'a> {
    key: &'a [u8],
    commit: CommitIx,
    value: Raw<'a>,
}

struct Branch<'a> {
    commit: CommitIx,
    /// In order of key, and within a key the winner first.
    fields: Vec<Written<'a>>,
    revision: Revision,
}

impl State {
    /// What a commit did, and at which places, leaving out what only confirms a merge or goes with a container.
    pub fn effects<'a>(
        &self,
        commit: &Vertex,
        changes: &'a Changes,
    ) -> impl Iterator<Item = (PlaceIx, ChangeKind)> + use<'a> {
        let own = commit.first_place as usize;
        let placed = changes.places.iter().zip(own..).filter_map(|((subject, _), place)| match subject {
            Subject::Shift(_) => None,
            Subject::Move(_) | Subject::Reorder(_) => Some((PlaceIx::new(place), ChangeKind::Moved)),
            _ => Some((PlaceIx::new(place), ChangeKind::Added)),
        });
        let deleted = changes.claims.iter().filter(|(verb, _)| *verb == Verb::Delete);
        let changed = changes.groups().map(|group| group[0].object).filter(move |object| object.get() < own);
        placed
            .chain(deleted.map(|(_, place)| (*place, ChangeKind::Deleted)))
            .chain(changed.map(|object| (object, ChangeKind::Changed)))
    }

    /// What a commit did to a node that [`effects`](Self::effects) leaves out.
    pub fn side_effect_on(&self, node: NodeIx, changes: &Changes) -> Option<(PlaceIx, ChangeKind)> {
        changes.claims.iter().filter(|(_, place)| self.places[*place].node == node).find_map(|(verb, place)| match verb
        {
            Verb::Bury | Verb::Shelve => Some((*place, ChangeKind::Deleted)),
            Verb::Pin => Some((*place, ChangeKind::Moved)),
            Verb::Hold | Verb::Delete => None,
        })
    }

    /// The revisions of a node, oldest first. `history` has the whole changes of each commit.
    pub fn revisions(&self, node: NodeIx, history: &[bytes::Bytes]) -> Decoded<Vec<Revision>> {
        let (mut tree, mut changes) = (Vec::<Branch<'_>>::new(), Changes::default());
        for (commit, bytes) in self.graph.all().iter().zip(history) {
            changes.decode(bytes, &self.graph, commit)?;
            let effect = self.effects(commit, &changes).find(|(place, _)| self.places[*place].node == node);
            let Some((_, kind)) = effect.or_else(|| self.side_effect_on(node, &changes)) else { continue };
            let parents = self.newest_seen(&tree, commit.index);
            let mut fields = if kind == ChangeKind::Added { Vec::new() } else { self.merge_fields(&tree, &parents) };
            let writes = changes.writes.iter().filter(|write| self.places[write.object].node == node);
            let writes: Vec<_> =
                writes.map(|write| (changes.keys[write.key as usize].of(bytes), write.value)).collect();
            fields.retain(|old| writes.binary_search_by_key(&old.key, |(key, _)| key).is_err());
            let written = |(key, value): (_, Option<super::changes::Span>)| {
                Some(Written { key, commit: commit.index, value: Raw(value?.of(bytes)) })
            };
            fields.extend(writes.into_iter().filter_map(written));
            fields.sort_by_key(|field| field.key);

            parents.iter().for_each(|parent| tree[*parent].revision.leaf = false);
            let mut parents: Vec<_> = parents.into_iter().map(|parent| tree[parent].revision.commit).collect();
            parents.sort_unstable();
            let content = content(&fields);
            let digest = ContentDigest(Sha256::digest(&content.0).into());
            let revision = Revision { commit: commit.id, parents, kind, content, digest, leaf: true, winner: false };
            tree.push(Branch { commit: commit.index, fields, revision });
        }
        tree.sort_by(|a, b| self.graph.compare(a.commit, b.commit));
        tree.last_mut().into_iter().for_each(|newest| newest.revision.winner = true);
        Ok(tree.into_iter().map(|branch| branch.revision).collect())
    }

    /// The revisions that `commit` had seen and that no other of them had.
    fn newest_seen(&self, tree: &[Branch<'_>], commit: CommitIx) -> Vec<usize> {
        let mut newest: Vec<usize> = Vec::new();
        for (at, branch) in tree.iter().enumerate().rev() {
            if newest.iter().any(|newer| self.graph.commits[tree[*newer].commit].has_seen_all_up_to(branch.commit)) {
                break;
            }
            let covered = newest.iter().any(|newer| self.graph.sees(tree[*newer].commit, branch.commit));
            newest.extend((self.graph.sees(commit, branch.commit) && !covered).then_some(at));
        }
        newest
    }

    /// The writes that no parent had overwritten.
    fn merge_fields<'a>(&self, tree: &[Branch<'a>], parents: &[usize]) -> Vec<Written<'a>> {
        let parents = || parents.iter().map(|parent| &tree[*parent]);
        let keeps = |parent: &Branch<'_>, field: &Written<'_>| {
            let register = parent.fields[parent.fields.partition_point(|own| own.key < field.key)..].iter();
            !self.graph.sees(parent.commit, field.commit)
                || register.take_while(|own| own.key == field.key).any(|own| own.commit == field.commit)
        };
        let all = parents().flat_map(|parent| parent.fields.iter().copied());
        let mut fields: Vec<_> = all.filter(|field| parents().all(|parent| keeps(parent, field))).collect();
        fields.sort_by(|a, b| a.key.cmp(b.key).then(self.graph.compare(b.commit, a.commit)));
        fields.dedup_by_key(|field| (field.key, field.commit));
        fields
    }
}

fn content(fields: &[Written<'_>]) -> Json {
    let mut out = Builder::default();
    out.begin_object();
    for register in fields.chunk_by(|a, b| a.key == b.key) {
        out.key(register[0].key);
        out.raw(register[0].value);
    }
    out.end();
    out.finish()
}

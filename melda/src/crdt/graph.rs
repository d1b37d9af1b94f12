//! The graph of commits, which says in constant or logarithmic time whether one had seen another.
//!
//! Commits are numbered as they arrive, parents first, and cut into chains. A commit has seen
//! everything below its `floor`, its own chain up to itself, and other chains as far as its `clock`
//! says. Most commits have seen everything before them and need no clock.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use smallvec::SmallVec;

use super::CommitIx;
use crate::{CommitId, Version};

pub(crate) type Parents = SmallVec<[CommitIx; 4]>;

pub(crate) struct Vertex {
    pub id: CommitId,
    pub index: CommitIx,
    /// The logical time: one more than the latest parent's.
    pub time: u32,
    pub parents: Parents,
    /// The places that the commit made, which are numbered in a row.
    pub first_place: u32,
    pub places: u32,
    chain: u32,
    floor: CommitIx,
    /// The last commit seen on each other chain, in order of chain.
    clock: Option<Arc<[(u32, CommitIx)]>>,
}

impl Vertex {
    /// Whether it has surely seen `commit` and all that arrived before that.
    pub fn has_seen_all_up_to(&self, commit: CommitIx) -> bool {
        commit < self.floor
    }
}

pub(crate) struct Graph {
    /// The first is the origin, which stands for "before any commit".
    pub commits: Vec<Vertex>,
    ids: HashTable<CommitIx>,
    hasher: RandomState,
    /// The commits of each logical time, in order of id.
    by_time: Vec<Parents>,
    tips: Vec<CommitIx>,
    heads: Vec<CommitIx>,
}

impl Graph {
    pub fn new() -> Self {
        let origin = Vertex {
            id: CommitId([0; 20]),
            index: CommitIx::ORIGIN,
            time: 0,
            parents: Parents::new(),
            first_place: 0,
            places: 1,
            chain: 0,
            floor: CommitIx::new(1),
            clock: None,
        };
        let (ids, hasher, tips) = (HashTable::new(), RandomState::default(), vec![CommitIx::ORIGIN]);
        Self { commits: vec![origin], ids, hasher, by_time: vec![Parents::new()], tips, heads: Vec::new() }
    }

    pub fn reserve(&mut self, commits: usize) {
        self.commits.reserve(commits);
        self.ids.reserve(commits, |commit| self.hasher.hash_one(self.commits[*commit].id));
        self.by_time.reserve(commits);
    }

    /// Every commit, parents first.
    pub fn all(&self) -> &[Vertex] {
        &self.commits[1..]
    }

    pub fn find(&self, id: &CommitId) -> Option<CommitIx> {
        self.ids.find(self.hasher.hash_one(id), |commit| self.commits[*commit].id == *id).copied()
    }

    pub fn heads(&self) -> &[CommitIx] {
        &self.heads
    }

    pub fn version(&self) -> Version {
        self.heads.iter().map(|head| self.commits[*head].id).collect()
    }

    /// The vertex that a commit on top of `parents` would get.
    pub fn next(&self, id: CommitId, parents: Parents, first_place: usize) -> Vertex {
        let index = CommitIx::new(self.commits.len());
        let above = parents.iter().map(|parent| &self.commits[*parent]);
        let continued = above.clone().find(|parent| self.tips[parent.chain as usize] == parent.index);
        let mut vertex = Vertex {
            id,
            index,
            time: 1 + above.map(|parent| parent.time).max().unwrap_or(0),
            parents: Parents::new(),
            first_place: first_place as u32,
            places: 0,
            chain: continued.map_or(self.tips.len() as u32, |parent| parent.chain),
            floor: CommitIx::new(index.get() + 1),
            clock: None,
        };
        if parents.iter().filter(|parent| self.heads.binary_search(parent).is_ok()).count() < self.heads.len() {
            match continued {
                Some(parent) if parents.len() == 1 => {
                    (vertex.floor, vertex.clock) = (parent.floor, parent.clock.clone())
                }
                _ => self.join_clocks(&mut vertex, &parents),
            }
        }
        Vertex { parents, ..vertex }
    }

    fn join_clocks(&self, vertex: &mut Vertex, parents: &[CommitIx]) {
        let mut clock = Vec::new();
        let mut floor = CommitIx::new(1);
        for parent in parents.iter().map(|parent| &self.commits[*parent]) {
            floor = floor.max(parent.floor);
            clock.push((parent.chain, parent.index));
            clock.extend_from_slice(parent.clock.as_deref().unwrap_or_default());
        }
        clock.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        clock.dedup_by_key(|(chain, _)| *chain);
        while floor < vertex.index && reaches(&clock, &self.commits[floor]) {
            floor = CommitIx::new(floor.get() + 1);
        }
        // Any chain whose end was seen can go on here, which keeps chains as few as writers.
        if let Some(&(chain, _)) = clock.iter().find(|(chain, last)| self.tips[*chain as usize] == *last) {
            vertex.chain = chain;
        }
        clock.retain(|(chain, last)| *last >= floor && *chain != vertex.chain);
        (vertex.floor, vertex.clock) = (floor, (!clock.is_empty()).then(|| clock.into()));
    }

    pub fn push(&mut self, vertex: Vertex) {
        for parent in &vertex.parents {
            if let Ok(at) = self.heads.binary_search(parent) {
                self.heads.remove(at);
            }
        }
        self.heads.push(vertex.index);
        match self.tips.get_mut(vertex.chain as usize) {
            Some(tip) => *tip = vertex.index,
            None => self.tips.push(vertex.index),
        }
        if self.by_time.len() == vertex.time as usize {
            self.by_time.push(Parents::new());
        }
        let peers = &mut self.by_time[vertex.time as usize];
        peers.insert(peers.partition_point(|peer| self.commits[*peer].id < vertex.id), vertex.index);
        self.ids.insert_unique(self.hasher.hash_one(vertex.id), vertex.index, |commit| {
            self.hasher.hash_one(self.commits[*commit].id)
        });
        self.commits.push(vertex);
    }

    /// Whether `commit` is `from` or one of its ancestors.
    #[inline]
    pub fn seen_by(&self, from: &Vertex, commit: CommitIx) -> bool {
        if commit < from.floor || commit >= from.index {
            return commit <= from.index;
        }
        let other = &self.commits[commit];
        other.chain == from.chain || from.clock.as_deref().is_some_and(|clock| reaches(clock, other))
    }

    #[inline]
    pub fn sees(&self, from: CommitIx, commit: CommitIx) -> bool {
        self.seen_by(&self.commits[from], commit)
    }

    /// The ancestors of `from` that have the logical time `time`, in order of id.
    #[inline]
    pub fn seen_at<'a>(&'a self, from: &'a Vertex, time: usize) -> impl Iterator<Item = CommitIx> + 'a {
        let peers = self.by_time.get(time).filter(|_| time < from.time as usize);
        peers.map_or(&[][..], |peers| peers).iter().copied().filter(|peer| self.seen_by(from, *peer))
    }

    /// The order that picks winners: logical time, then id.
    #[inline]
    pub fn compare(&self, a: CommitIx, b: CommitIx) -> Ordering {
        let (a, b) = (&self.commits[a], &self.commits[b]);
        a.time.cmp(&b.time).then_with(|| a.id.cmp(&b.id))
    }
}

fn reaches(clock: &[(u32, CommitIx)], commit: &Vertex) -> bool {
    clock.binary_search_by_key(&commit.chain, |(chain, _)| *chain).is_ok_and(|at| clock[at].1 >= commit.index)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_commit_sees_exactly_its_ancestors() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut graph = Graph::new();
            let mut ancestors = vec![BTreeSet::from([0])];
            for n in 1..60_usize {
                let recent = |random: &mut fastrand::Rng| CommitIx::new(random.usize(n.saturating_sub(6).max(1)..n));
                let count = if n == 1 { 0 } else { random.usize(0..4) };
                let parents: BTreeSet<_> = (0..count).map(|_| recent(&mut random)).collect();
                ancestors.push(parents.iter().flat_map(|p| ancestors[p.get()].clone()).chain([0, n]).collect());
                graph.push(graph.next(CommitId([n as u8; 20]), parents.into_iter().collect(), 0));
            }
            for (from, seen) in ancestors.iter().enumerate() {
                let found = (0..60).filter(|n| graph.sees(CommitIx::new(from), CommitIx::new(*n)));
                assert_eq!(&found.collect::<BTreeSet<_>>(), seen, "seed {seed}, commit {from}");
            }
        }
    }
}

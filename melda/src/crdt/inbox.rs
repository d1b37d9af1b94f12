//! Takes commits in any order: each waits for its parents, and an impossible one is turned away.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::apply::Scratch;
use super::graph::{Parents, Vertex};
use super::{Commit, CommitIx, State};
use crate::wire::Decoded;
use crate::{CommitId, Fault, FaultKind};

#[derive(Default)]
pub(crate) struct Inbox {
    /// The commits that wait, under the parent that each waits for.
    waiting: BTreeMap<CommitId, Vec<Commit>>,
    pub rejected: BTreeMap<CommitId, &'static str>,
    scratch: Scratch,
}

impl Inbox {
    /// Applies what can be applied, and settles the state.
    pub fn receive(&mut self, state: &mut State, commits: impl IntoIterator<Item = Commit>) {
        let (mut commits, mut ready): (Vec<_>, _) = (commits.into_iter().collect(), Vec::new());
        if commits.windows(2).any(|pair| *pair[1].parents != [pair[0].id]) {
            sort_oldest_first(state, &mut commits);
        }
        for commit in commits {
            ready.push(commit);
            while let Some(commit) = ready.pop() {
                if let Some(done) = self.take(state, commit) {
                    ready.extend(self.waiting.remove(&done).into_iter().flatten());
                }
            }
        }
        state.settle();
        if state.data.last().is_some_and(|last| last.len() > 1 << 16) {
            self.scratch = Scratch::default();
        }
    }

    /// Returns the commit's id if it is now applied or rejected.
    fn take(&mut self, state: &mut State, commit: Commit) -> Option<CommitId> {
        if state.graph.find(&commit.id).is_some() || self.rejected.contains_key(&commit.id) {
            return None;
        }
        let parents: Parents = commit.parents.iter().map_while(|parent| state.graph.find(parent)).collect();
        let fault = match commit.parents.get(parents.len()) {
            None => state.apply(commit.id, parents, commit.changes, &mut self.scratch).err().map(|fault| fault.0),
            Some(parent) if self.rejected.contains_key(parent) => Some("it builds on a rejected commit"),
            Some(parent) => {
                self.waiting.entry(*parent).or_default().push(commit);
                return None;
            }
        };
        self.rejected.extend(fault.map(|fault| (commit.id, fault)));
        Some(commit.id)
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Commit> + Clone {
        self.waiting.values().flatten()
    }

    /// The commits that others wait for and that have not arrived, and those that were rejected.
    pub fn faults(&self) -> impl Iterator<Item = Fault> {
        let here: foldhash::HashSet<_> = self.waiting().map(|commit| commit.id).collect();
        let missing = self.waiting.keys().filter(move |parent| !here.contains(parent));
        let rejected = self.rejected.iter().map(|(id, cause)| Fault::new(FaultKind::Rejected, id, *cause));
        missing.map(|id| Fault::new(FaultKind::MissingCommit, id, "")).chain(rejected)
    }
}

/// Any order gives the same state. In this one, each of many concurrent commits is the newest so
/// far, and finds its spot among the others at once.
fn sort_oldest_first(state: &State, commits: &mut [Commit]) {
    let mut times = foldhash::HashMap::<CommitId, u32>::default();
    for commit in &*commits {
        let known = |id: &CommitId| Some(state.graph.commits[state.graph.find(id)?].time);
        let time = |id: &CommitId| times.get(id).copied().or_else(|| known(id)).unwrap_or(u32::MAX / 2);
        times.insert(commit.id, commit.parents.iter().map(time).max().unwrap_or(0).saturating_add(1));
    }
    commits.sort_by_cached_key(|commit| (times[&commit.id], commit.id));
}

impl State {
    /// A new state with some of this one's commits: those for which `pick` gives the changes.
    /// It must pick the parents of what it picks. It can start from all of the checkpoint.
    pub fn replay(&self, from_checkpoint: bool, mut pick: impl FnMut(&Vertex) -> Option<Bytes>) -> Decoded<Self> {
        let (file, start) = &self.checkpoint;
        let mut state = if from_checkpoint && !file.is_empty() { Self::decode(file, *start)? } else { Self::new() };
        let mut indexes: Vec<_> = (0..self.graph.commits.len()).map(CommitIx::new).collect();
        let mut scratch = Scratch::default();
        for vertex in &self.graph.all()[state.checkpointed..] {
            if let Some(changes) = pick(vertex) {
                indexes[vertex.index.get()] = CommitIx::new(state.graph.commits.len());
                let parents = vertex.parents.iter().map(|parent| indexes[parent.get()]).collect();
                state.apply(vertex.id, parents, changes, &mut scratch)?;
            }
        }
        state.settle();
        Ok(state)
    }

    /// For each commit, whether it is one of `heads` or an ancestor of one.
    pub fn ancestry(&self, heads: &[CommitIx]) -> Vec<bool> {
        let mut included = vec![false; self.graph.commits.len()];
        heads.iter().for_each(|head| included[head.get()] = true);
        for vertex in self.graph.all().iter().rev() {
            if included[vertex.index.get()] {
                vertex.parents.iter().for_each(|parent| included[parent.get()] = true);
            }
        }
        included
    }
}

//! The past of a document: its log, its versions, and the revisions of one object.

use bytes::Bytes;
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::{REMEDY, Replica};
use crate::crdt::changes::Changes;
use crate::crdt::graph::Vertex;
use crate::crdt::{CommitIx, NodeIx, PlaceIx, Sight, State};
use crate::json::text;
use crate::{ChangeKind, CommitId, Error, ErrorKind, Json, Note, Result, Revision, Version};

/// One commit in a log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LogEntry {
    /// The commit.
    pub id: CommitId,
    /// The commits that it was made on top of. Several mean that it follows a merge.
    pub parents: Vec<CommitId>,
    /// Who made it, oldest first: several if several people made the same change, none if it is only staged.
    pub notes: Vec<Note>,
    /// What it did. What was added or deleted along with its container is left out.
    pub changes: Vec<Effect>,
    /// Whether it set the document's settings.
    pub settings: bool,
}

/// What a commit did to one tracked value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Effect {
    /// What happened.
    pub kind: ChangeKind,
    /// The id of the object, if it has one.
    pub id: Option<Json>,
    /// For a value without an id, the key that it or its array stands under. The top of the document has none.
    pub key: Option<String>,
    /// The fields that were written or removed, if it was changed.
    pub fields: Vec<String>,
}

impl Replica {
    /// Every commit, newest first by logical time. All replicas with the same commits give the same log.
    pub async fn log(&self) -> Result<Vec<LogEntry>> {
        self.log_entries(None).await
    }

    /// The commits that did something to the object with this id, each with just what it did to it.
    pub async fn log_of(&self, id: &Json) -> Result<Vec<LogEntry>> {
        self.log_entries(Some(self.object(id)?)).await
    }

    /// The revision tree of the object with this id, oldest first. A deleted object has one too.
    pub async fn revisions(&self, id: &Json) -> Result<Vec<Revision>> {
        let node = self.object(id)?;
        Ok(self.state.revisions(node, &self.history().await?)?)
    }

    /// The document as it was at `version`.
    pub async fn read_at(&self, version: &Version) -> Result<Json> {
        let past = self.state_at(version).await?;
        let state = past.as_ref().unwrap_or(&self.state);
        let empty =
            || Error::new(ErrorKind::NoContent, format!("the document had no content yet at version {version:.8}"));
        state.document().map(|document| state.to_json(document, Sight::Shown)).ok_or_else(empty)
    }

    /// The version that `text` names: commit ids joined by `+`, each of which may be a unique prefix.
    pub fn find_version(&self, text: &str) -> Result<Version> {
        text.split('+').map(|prefix| self.find_commit(&prefix.trim().to_ascii_lowercase())).collect()
    }

    fn find_commit(&self, prefix: &str) -> Result<CommitId> {
        let (Ok(low), Ok(high), false) =
            (format!("{prefix:0<40}").parse(), format!("{prefix:f<40}").parse(), prefix.is_empty())
        else {
            let message = format!("{prefix:?} is not a version; give a commit id from the log, or its first digits");
            return Err(Error::new(ErrorKind::Invalid, message));
        };
        let mut found = self.state.graph.all().iter().map(|commit| commit.id).filter(|id| (low..=high).contains(id));
        match (found.next(), found.next()) {
            (Some(only), None) => Ok(only),
            (Some(a), Some(b)) => {
                Err(Error::new(ErrorKind::Invalid, format!("{prefix} could be {a:.12} or {b:.12}; give more digits")))
            }
            (None, _) => Err(no_commit(prefix)),
        }
    }

    fn object(&self, id: &Json) -> Result<NodeIx> {
        let message = || format!("no tracked object has had the {} {id}", self.settings().id_key());
        self.state.find_id(id.raw()).ok_or_else(|| Error::new(ErrorKind::NotFound, message()))
    }

    /// The state at `version`, or `None` if that is the present one.
    pub(super) async fn state_at(&self, version: &Version) -> Result<Option<State>> {
        let state = &self.state;
        let heads = version.heads().iter().map(|head| state.graph.find(head).ok_or_else(|| no_commit(head)));
        let heads: Vec<CommitIx> = heads.collect::<Result<_>>()?;
        if state.graph.heads().iter().all(|head| heads.contains(head)) {
            return Ok(None);
        }
        let included = state.ancestry(&heads);
        let from_checkpoint = !included[1..=state.checkpointed].contains(&false);
        let history = if from_checkpoint { Vec::new() } else { self.history().await? };
        let changes = |commit: CommitIx| state.changes(commit).or_else(|| history.get(commit.get() - 1)).cloned();
        Ok(Some(
            state.replay(from_checkpoint, |commit| changes(commit.index).filter(|_| included[commit.index.get()]))?,
        ))
    }

    /// The changes of every commit, which the store must supply for those of the checkpoint.
    async fn history(&self) -> Result<Vec<Bytes>> {
        let mut archive = self.archive.lock().await;
        archive.read_history().await?;
        let changes = |commit: &Vertex| {
            let found = self.state.changes(commit.index).or_else(|| Some(&archive.find(&commit.id)?.commit.changes));
            let lost = || format!("the history lacks the commit {}; {REMEDY}", commit.id);
            found.cloned().ok_or_else(|| Error::new(ErrorKind::Incomplete, lost()))
        };
        self.state.graph.all().iter().map(changes).collect()
    }

    async fn log_entries(&self, only: Option<NodeIx>) -> Result<Vec<LogEntry>> {
        let (state, history) = (&self.state, self.history().await?);
        let archive = self.archive.lock().await;
        let mut commits: Vec<_> = state.graph.all().iter().zip(&history).collect();
        commits.sort_by(|a, b| state.graph.compare(b.0.index, a.0.index));
        let (mut log, mut changes) = (Vec::new(), Changes::default());
        for (commit, bytes) in commits {
            changes.decode(bytes, &state.graph, commit)?;
            let effects = state.describe_effects(commit, &changes, bytes, only);
            if only.is_none() || !effects.is_empty() {
                let notes = archive.find(&commit.id).into_iter().flat_map(|record| archive.notes(record));
                let mut notes: Vec<_> = notes.filter_map(|note| Note::decode(note)).collect();
                notes.sort();
                let mut parents: Vec<_> = commit.parents.iter().map(|parent| state.graph.commits[*parent].id).collect();
                parents.sort_unstable();
                log.push(LogEntry {
                    id: commit.id,
                    parents,
                    notes,
                    changes: effects,
                    settings: changes.settings.is_some(),
                });
            }
        }
        Ok(log)
    }
}

fn no_commit(name: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::NotFound,
        format!("there is no commit {name} here; see the log, or meld from a replica that has it"),
    )
}

impl State {
    fn describe_effects(&self, commit: &Vertex, changes: &Changes, bytes: &[u8], only: Option<NodeIx>) -> Vec<Effect> {
        let mut effects: Vec<_> = self.effects(commit, changes).collect();
        if let Some(only) = only {
            effects.retain(|(place, _)| self.places[*place].node == only);
            effects.extend(self.side_effect_on(only, changes).filter(|_| effects.is_empty()));
        } else {
            let all: HashSet<_> = effects.iter().map(|(place, kind)| (self.places[*place].node, *kind)).collect();
            let with_container = |kind: ChangeKind| matches!(kind, ChangeKind::Added | ChangeKind::Deleted);
            effects.retain(|(place, kind)| {
                !(with_container(*kind) && all.contains(&(self.places[*place].container, *kind)))
            });
        }
        let written: HashMap<_, _> = changes.groups().map(|group| (group[0].object, group)).collect();
        let describe = |(place, kind): (PlaceIx, ChangeKind)| {
            let node = self.places[place].node;
            let writes = written.get(&place).filter(|_| kind == ChangeKind::Changed && node != NodeIx::ROOT);
            let fields = writes
                .into_iter()
                .copied()
                .flatten()
                .map(|write| text(changes.keys[write.key as usize].of(bytes)).to_owned());
            let mut way_up =
                std::iter::successors(Some(&self.places[place]), |place| Some(self.place(place.container)));
            let keyed = way_up.find(|place| place.key.is_some()).filter(|place| place.container != NodeIx::ROOT);
            let key = keyed.and_then(|place| place.key).filter(|_| !self.nodes[node].has_id());
            Effect {
                kind,
                id: self.id_json(node),
                key: key.map(|key| text(self.key(key)).to_owned()),
                fields: fields.collect(),
            }
        };
        effects.into_iter().map(describe).collect()
    }
}

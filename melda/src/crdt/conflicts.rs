//! Finds the conflicts in the registers, and describes them.

use std::cell::LazyCell;

use foldhash::HashSet;
use sha2::{Digest, Sha256};

use super::names::Kind;
use super::paths::Paths;
use super::{Claim, CommitIx, Field, KeyIx, Member, NodeIx, PlaceIx, Sight, Standing, State};
use crate::json::{Shape, pointer};
use crate::{Cause, Conflict, ConflictId, ConflictKind, Hint, Json, Location};

/// A conflict, as the register that it is in.
#[derive(Clone, Copy)]
pub(crate) enum Dispute {
    Field(NodeIx, KeyIx),
    Move(NodeIx),
    Hidden(NodeIx),
    Settings,
}

impl State {
    pub fn disputes(&self) -> Vec<Dispute> {
        let nodes = || (0..self.nodes.len()).map(NodeIx::new);
        let hidden: Vec<_> = nodes().filter(|node| self.is_hidden_work(*node)).collect();
        let mut carried = HashSet::default();
        hidden.iter().for_each(|node| self.gather_carried(*node, &mut carried));
        let mut disputes: Vec<_> =
            hidden.iter().filter(|node| !carried.contains(node)).map(|node| Dispute::Hidden(*node)).collect();
        for node in nodes() {
            let entry = &self.nodes[node];
            if entry.shown && self.rival_places(node).next().is_some() {
                disputes.push(Dispute::Move(node));
            }
            if entry.shown || hidden.binary_search(&node).is_ok() {
                let registers =
                    entry.fields.chunk_by(|a, b| a.key == b.key).filter(|register| self.is_disputed(node, register));
                disputes.extend(registers.map(|register| Dispute::Field(node, register[0].key)));
            }
        }
        if self.choices.iter().any(|(_, choice)| choice.id_key() != self.settings.id_key()) {
            disputes.push(Dispute::Settings);
        }
        disputes
    }

    /// Whether a node is gone although nobody removed it who had seen all that was done to it.
    pub fn is_hidden_work(&self, node: NodeIx) -> bool {
        let entry = &self.nodes[node];
        if entry.alive || entry.name.kind == Kind::Array {
            return false;
        }
        let removals =
            || entry.claims.iter().filter(|claim| matches!(claim.standing, Standing::Deleted | Standing::Buried));
        let unseen = |edit: CommitIx| removals().all(|removal| !self.graph.sees(removal.commit, edit));
        removals().next().is_none()
            || entry.is(Standing::Moved)
            || entry.fields.iter().any(|field| unseen(field.commit))
    }

    /// Adds everything that is inside a hidden node to `found`.
    pub fn gather_carried(&self, top: NodeIx, found: &mut HashSet<NodeIx>) {
        let mut open = if found.contains(&top) { Vec::new() } else { vec![top] };
        while let Some(node) = open.pop() {
            open.extend(self.children(node, Sight::Carried).into_iter().filter(|child| found.insert(*child)));
        }
    }

    fn is_disputed(&self, node: NodeIx, register: &[Field]) -> bool {
        let covered = || self.under_key(node, register[0].key).any(|child| self.nodes[child].shown);
        (register.len() > 1 || covered()) && self.disputed_values(node, register[0].key).len() > 1
    }

    fn rival_places(&self, node: NodeIx) -> impl Iterator<Item = &Claim> {
        let here = self.place(node);
        self.nodes[node].claims.iter().filter(move |claim| {
            let there = &self.places[claim.place];
            claim.standing == Standing::Moved && (there.container, there.key) != (here.container, here.key)
        })
    }

    /// The places in dispute, each once, the one where the node stands first.
    pub fn disputed_places(&self, node: NodeIx) -> Vec<PlaceIx> {
        let mut seen = HashSet::default();
        let all = [self.nodes[node].place].into_iter().chain(self.rival_places(node).map(|claim| claim.place));
        all.filter(|place| seen.insert((self.places[*place].container, self.places[*place].key))).collect()
    }

    /// The values in dispute, each once, the one that shows first.
    pub fn disputed_values(&self, node: NodeIx, key: KeyIx) -> Vec<Member<'_>> {
        let mut seen = HashSet::default();
        let child = self.under_key(node, key).find(|child| self.nodes[*child].shown).map(Member::Node);
        let plain = self.register(node, self.key(key)).iter().map(|field| self.value(field));
        child
            .into_iter()
            .chain(
                plain
                    .filter(|value| seen.insert(*value) && child.is_none_or(|child| !self.equals(child, *value)))
                    .map(Member::Plain),
            )
            .collect()
    }

    pub fn can_stand_at(&self, place: PlaceIx) -> bool {
        let place = &self.places[place];
        self.nodes[place.container].alive && !self.is_within(place.container, place.node)
    }

    /// A name made of what all replicas share: the node's identity and the commits in dispute.
    pub fn conflict_id(&self, dispute: Dispute) -> ConflictId {
        let claims = |node: NodeIx| self.nodes[node].claims.iter().map(|claim| claim.commit).collect();
        let (kind, node, key, commits): (u8, _, _, Vec<_>) = match dispute {
            Dispute::Field(node, key) => {
                (0, node, self.key(key), self.register(node, self.key(key)).iter().map(|field| field.commit).collect())
            }
            Dispute::Move(node) => (1, node, &[][..], claims(node)),
            Dispute::Hidden(node) => (2, node, &[][..], Vec::new()),
            Dispute::Settings => (3, NodeIx::ROOT, &[][..], self.choices.iter().map(|(commit, _)| *commit).collect()),
        };
        let mut hash = Sha256::new_with_prefix([kind]);
        if let Some((id_key, id)) = self.id(node) {
            hash.update([id.0, self.key(id_key)].concat());
        } else {
            let maker = &self.graph.commits[self.place(node).commit];
            hash.update(maker.id.0);
            hash.update((self.nodes[node].place.get() as u32 - maker.first_place).to_le_bytes());
        }
        commits.into_iter().for_each(|commit| hash.update(self.graph.commits[commit].id.0));
        let mut id = [0; 6];
        id.copy_from_slice(&hash.chain_update(key).finalize()[..6]);
        ConflictId(id)
    }

    /// The conflicts in order of path.
    pub fn conflicts(&self) -> Vec<Conflict> {
        let mut paths = Paths::new(self);
        let mut conflicts: Vec<_> =
            self.disputes().into_iter().map(|dispute| self.describe(dispute, &mut paths)).collect();
        let hints = LazyCell::new(|| {
            let document = self.document().map(|document| self.to_json(document, Sight::Shown));
            document.map(|document| self.settings.hints(document.raw())).unwrap_or_default()
        });
        for conflict in conflicts.iter_mut().filter(|conflict| conflict.kind == ConflictKind::Field) {
            let key = pointer::split(&conflict.path).and_then(|mut keys| keys.pop());
            let key = key.filter(|_| conflict.values[0].raw().shape() != Shape::Scalar);
            let hint = key.and_then(|key| hints.iter().find(|hint| hint.track.iter().any(|own| *own == key)));
            conflict.hint = hint.map(|hint| Hint { path: conflict.path.clone(), ..hint.clone() });
        }
        conflicts.sort_by(|a, b| (&a.path, a.conflict).cmp(&(&b.path, b.conflict)));
        conflicts
    }

    fn describe(&self, dispute: Dispute, paths: &mut Paths<'_>) -> Conflict {
        let about = |kind: ConflictKind, cause: Cause, node: NodeIx, path: String| Conflict {
            conflict: self.conflict_id(dispute),
            kind,
            cause,
            id: self.id_json(node),
            path,
            values: Vec::new(),
            places: Vec::new(),
            hint: None,
        };
        match dispute {
            Dispute::Field(node, key) => {
                let path = paths.of_key(node, self.key(key));
                let values = self.disputed_values(node, key);
                let values: Vec<_> = values.into_iter().map(|value| self.to_json(value, Sight::Shown)).collect();
                Conflict { values, ..about(ConflictKind::Field, Cause::Outvoted, node, path) }
            }
            Dispute::Move(node) => {
                let places = self.disputed_places(node).into_iter().map(|place| self.locate(place, paths)).collect();
                Conflict { places, ..about(ConflictKind::Move, self.cause(node), node, paths.of(node)) }
            }
            Dispute::Hidden(node) => {
                let values = vec![self.to_json(Member::Node(node), Sight::Carried)];
                Conflict { values, ..about(ConflictKind::Hidden, self.cause(node), node, paths.of(node)) }
            }
            Dispute::Settings => {
                let values =
                    self.disputed_settings().into_iter().filter_map(|settings| Json::new(settings).ok()).collect();
                Conflict { values, ..about(ConflictKind::Settings, Cause::Outvoted, NodeIx::ROOT, String::new()) }
            }
        }
    }

    /// The settings in force, and the choices that differ from them.
    pub fn disputed_settings(&self) -> Vec<&crate::Settings> {
        let others = self.choices.iter().map(|(_, choice)| choice).filter(|choice| **choice != self.settings);
        [&self.settings].into_iter().chain(others).collect()
    }

    fn cause(&self, node: NodeIx) -> Cause {
        let entry = &self.nodes[node];
        let wanted = &self.places[entry.claims.first().map_or(entry.place, |best| best.place)];
        if entry.is(Standing::Deleted) {
            Cause::Deleted
        } else if entry.alive && !self.displaced.contains(&node) {
            Cause::Outvoted
        } else if !self.nodes[wanted.container].alive {
            Cause::ContainerGone
        } else if self.is_within(wanted.container, node) {
            Cause::Cycle
        } else if wanted.key.is_some_and(|key| self.member(wanted.container, self.key(key)).is_some()) {
            Cause::Crowded
        } else if entry.alive {
            Cause::Cycle
        } else {
            Cause::ContainerGone
        }
    }

    fn locate(&self, place: PlaceIx, paths: &mut Paths<'_>) -> Location {
        // A node without an id never changes its container, so this way up ends.
        let up = |node: &NodeIx| (*node != NodeIx::ROOT).then(|| self.place(*node).container);
        let within = std::iter::successors(Some(self.places[place].container), up).find_map(|node| self.id_json(node));
        Location { path: paths.of_place(place), within, possible: self.can_stand_at(place) }
    }
}

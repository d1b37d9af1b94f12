//! Takes one commit into the registers.
//!
//! A commit is first checked whole, against nothing but its own ancestors, so that every replica
//! accepts or rejects it alike and a rejected one leaves no trace. Then each of its operations
//! replaces what the commit had seen in that register.

use bytes::Bytes;

use super::changes::{Changes, Site, Span, Subject, Verb, Write};
use super::graph::{Parents, Vertex};
use super::names::{Kind, Name, Origin};
use super::{Claim, CommitIx, Field, KeyIx, NodeIx, Place, PlaceIx, Position, Standing, State};
use crate::json::{Raw, Shape};
use crate::limits::MAX_COMMIT_WEIGHT;
use crate::wire::{Decoded, require};
use crate::{CommitId, Settings};

/// Memory that is used again from one commit to the next.
#[derive(Default)]
pub(crate) struct Scratch {
    changes: Changes,
    keys: Vec<KeyIx>,
}

impl State {
    /// Adds a commit whose parents are all here. The tree is stale until [`settle`](Self::settle).
    pub(super) fn apply(&mut self, id: CommitId, parents: Parents, bytes: Bytes, scratch: &mut Scratch) -> Decoded<()> {
        let Scratch { changes, keys } = scratch;
        let mut vertex = self.graph.next(id, parents, self.places.len());
        changes.decode(&bytes, &self.graph, &vertex)?;
        let weight = changes.weight(bytes.len());
        require(weight <= MAX_COMMIT_WEIGHT, "it is larger than any document")?;
        keys.clear();
        keys.extend(changes.keys.iter().map(|key| self.intern_key(key.of(&bytes))));
        self.data.push(bytes);
        let nodes = self.nodes.len();
        if let Err(fault) = self.check(&vertex, changes, keys) {
            self.forget_nodes(nodes);
            self.places.truncate(vertex.first_place as usize);
            self.data.pop();
            return Err(fault);
        }
        vertex.places = changes.places.len() as u32;
        let (commit, first_place) = (vertex.index, vertex.first_place as usize);
        self.graph.push(vertex);
        for (n, (subject, site)) in changes.places.iter().enumerate() {
            self.link(commit, PlaceIx::new(first_place + n), *subject, *site);
        }
        for &(verb, place) in &changes.claims {
            match verb {
                Verb::Hold => self.position(Position { commit, slot: place, firm: false }),
                Verb::Pin => self.claim(Claim { standing: Standing::Pinned, commit, place }),
                Verb::Delete => self.claim(Claim { standing: Standing::Deleted, commit, place }),
                Verb::Bury => self.claim(Claim { standing: Standing::Buried, commit, place }),
                Verb::Shelve => self.claim(Claim { standing: Standing::Shelved, commit, place }),
            }
        }
        changes.groups().for_each(|group| self.write(commit, group, keys));
        changes.settings.take().into_iter().for_each(|settings| self.choose(commit, settings));
        self.has_content |= !changes.places.is_empty() || !changes.writes.is_empty();
        self.inexact |= changes.inexact;
        self.weight = self.weight.saturating_add(weight);
        Ok(())
    }

    /// Makes the commit's places and names their nodes, without linking them to anything.
    fn check(&mut self, vertex: &Vertex, changes: &Changes, keys: &[KeyIx]) -> Decoded<()> {
        self.places.reserve(changes.places.len());
        self.reserve_nodes(changes.places.len());
        for (subject, site) in &changes.places {
            let place = self.make_place(vertex.index, *subject, *site, keys)?;
            self.places.push(place);
        }
        for &(verb, place) in &changes.claims {
            require(place != PlaceIx::TOP, "it claims the root")?;
            require(verb != Verb::Hold || self.places[place].key.is_none(), "it holds a place outside an array")?;
        }
        changes
            .writes
            .iter()
            .try_for_each(|write| self.check_key(self.places[write.object].node, keys[write.key as usize]))
    }

    #[inline]
    pub(super) fn check_key(&self, object: NodeIx, key: KeyIx) -> Decoded<()> {
        let name = &self.nodes[object].name;
        require(name.kind == Kind::Object, "it gives a key to something that is not an object")?;
        require(name.origin != Origin::Id(key), "it changes an id")?;
        require(object != NodeIx::ROOT || key == KeyIx::DOCUMENT, "it writes beside the document")
    }

    fn make_place(&mut self, commit: CommitIx, subject: Subject, site: Site, keys: &[KeyIx]) -> Decoded<Place> {
        let (container, key, anchor) = match site {
            Site::After(slot) | Site::Before(slot) => {
                let slot = &self.places[slot];
                require(slot.key.is_none(), "it inserts beside something outside an array")?;
                (slot.container, None, slot.node)
            }
            Site::Start(array) => {
                let array = self.places[array].node;
                require(self.nodes[array].name.kind == Kind::Array, "it inserts into something that is not an array")?;
                (array, None, array)
            }
            Site::Key(object, key) => {
                let (object, key) = (self.places[object].node, keys[key as usize]);
                self.check_key(object, key)?;
                (object, Some(key), object)
            }
        };
        let nameless = |kind: Kind, content: Span, n: u32| {
            let item = Origin::Item { array: container, anchor, before: matches!(site, Site::Before(_)), n };
            Name { kind, origin: key.map_or(item, |key| Origin::Key(container, key)), content: (commit, content) }
        };
        let name = match subject {
            Subject::Named { key, id } => {
                require(container != NodeIx::ROOT && !Raw(self.bytes(commit, id)).is_null(), "an id is misplaced")?;
                Name { kind: Kind::Object, origin: Origin::Id(keys[key as usize]), content: (commit, id) }
            }
            Subject::Object { content, n } => nameless(Kind::Object, content, n),
            Subject::Array { content, n } => nameless(Kind::Array, content, n),
            Subject::Scalar { content, n } => {
                require(Raw(self.bytes(commit, content)).shape() == Shape::Scalar, "a scalar is not one")?;
                nameless(Kind::Scalar, content, n)
            }
            Subject::Move(from) => {
                let node = self.places[from].node;
                require(self.nodes[node].has_id() && container != NodeIx::ROOT, "it moves what cannot move")?;
                return Ok(Place { before: Some(from), ..Place::new(node, commit, container, key) });
            }
            Subject::Reorder(from) | Subject::Shift(from) => {
                let from = &self.places[from];
                require(from.container == container, "it reorders an item of another array")?;
                return Ok(Place::new(from.node, commit, container, key));
            }
        };
        Ok(Place::new(self.intern_node(name), commit, container, key))
    }

    fn link(&mut self, commit: CommitIx, place: PlaceIx, subject: Subject, site: Site) {
        if !matches!(site, Site::Key(..)) {
            self.insert_slot(place, site);
            self.position(Position { commit, slot: place, firm: !matches!(subject, Subject::Shift(_)) });
        }
        if matches!(subject, Subject::Reorder(_) | Subject::Shift(_)) {
            return;
        }
        self.claim(Claim { standing: Standing::Moved, commit, place });
        let node = self.places[place].node;
        // A node that is made again starts empty.
        if !matches!(subject, Subject::Move(_)) && !self.nodes[node].fields.is_empty() {
            self.note_fields(node, None);
            self.nodes[node].fields.retain(|field| !self.graph.sees(commit, field.commit));
        }
    }

    #[inline]
    fn claim(&mut self, new: Claim) {
        let (node, graph) = (self.places[new.place].node, &self.graph);
        let claims = &mut self.nodes[node].claims;
        claims.retain(|old| !graph.sees(new.commit, old.commit));
        let stronger =
            |old: &Claim| old.standing.cmp(&new.standing).then_with(|| graph.compare(old.commit, new.commit));
        claims.insert(claims.partition_point(|old| stronger(old).is_gt()), new);
        self.touch(node);
    }

    #[inline]
    fn position(&mut self, new: Position) {
        let Place { node, container, .. } = self.places[new.slot];
        let positions = &mut self.nodes[node].positions;
        positions
            .retain(|old| self.places[old.slot].container != container || !self.graph.sees(new.commit, old.commit));
        positions.push(new);
        self.touch(node);
    }

    fn write(&mut self, commit: CommitIx, writes: &[Write], keys: &[KeyIx]) {
        /// Up to here, finding each write's spot beats sorting the object.
        const FEW: usize = 256;
        let node = self.places[writes[0].object].node;
        let key_of = |write: &Write| keys[write.key as usize];
        let field_of = |write: &Write| Some(Field { key: key_of(write), commit, value: write.value? });
        if self.journal.is_some() {
            writes.iter().for_each(|write| self.note_fields(node, Some(key_of(write))));
        }
        let mut fields = std::mem::take(&mut self.nodes[node].fields);
        let order =
            |a: &Field, b: &Field| self.key(a.key).cmp(self.key(b.key)).then(self.graph.compare(b.commit, a.commit));
        if fields.is_empty() {
            fields.reserve_exact(writes.len());
            fields.extend(writes.iter().filter_map(field_of));
        } else if writes.len() <= FEW {
            for write in writes {
                let range = self.field_range(&fields, self.key(key_of(write)));
                let unseen = fields[range.clone()].iter().filter(|old| !self.graph.sees(commit, old.commit));
                let mut register: smallvec::SmallVec<[Field; 2]> = unseen.copied().chain(field_of(write)).collect();
                // Only the last, if it is the new one, is out of order.
                if let Some((last, rest)) = register.split_last() {
                    let spot = rest.partition_point(|old| order(old, last).is_lt());
                    register[spot..].rotate_right(1);
                }
                fields.splice(range, register);
            }
        } else {
            let written =
                |key: KeyIx| writes.binary_search_by(|write| self.key(key_of(write)).cmp(self.key(key))).is_ok();
            fields.retain(|old| !(written(old.key) && self.graph.sees(commit, old.commit)));
            fields.extend(writes.iter().filter_map(field_of));
            fields.sort_by(order);
        }
        self.nodes[node].fields = fields;
    }

    fn choose(&mut self, commit: CommitIx, settings: Settings) {
        self.choices.retain(|(old, _)| !self.graph.sees(commit, *old));
        self.choices.push((commit, settings));
        self.choices.sort_by(|a, b| self.graph.compare(b.0, a.0));
        self.settings = Settings::merge(self.choices.iter().map(|(_, settings)| settings));
    }
}

impl Changes {
    /// What changes of `bytes` bytes can add to a document, where each key is spelled out.
    pub fn weight(&self, bytes: usize) -> usize {
        let length = |key: u32| self.keys[key as usize].len() + 5;
        let places = self.places.iter().map(|(subject, site)| {
            let id = if let Subject::Named { key, .. } = subject { length(*key) } else { 0 };
            id + if let Site::Key(_, key) = site { length(*key) } else { 0 } + 5
        });
        places.chain(self.writes.iter().map(|write| length(write.key))).fold(bytes, usize::saturating_add)
    }
}

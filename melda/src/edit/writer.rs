//! Collects the changes of one commit, and adds those that keep the rest of the document still.
//!
//! After a merge, some nodes stand where they do, or are hidden, only because of other nodes. Any
//! commit could remove such an obstacle, so each writes down what its author saw.

use std::hash::BuildHasher;

use bytes::Bytes;
use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use hashbrown::HashTable;
use sha2::{Digest, Sha256};

use crate::crdt::changes::{Changes, Site, Span, Subject, TAG, Verb, Write};
use crate::crdt::names::{Kind, Origin};
use crate::crdt::{Commit, NodeIx, PlaceIx, Sight, State};
use crate::json::{Raw, Shape, too_large};
use crate::limits::{MAX_COMMIT_WEIGHT, MAX_OPERATIONS, MAX_WRITES};
use crate::{CommitId, Error, ErrorKind, Result, Settings};

/// A node that changes are made to.
#[derive(Clone, Copy)]
pub(super) struct Target {
    /// How changes refer to it.
    pub place: PlaceIx,
    /// The node, if the state knows it, even as a deleted one.
    pub node: Option<NodeIx>,
    /// Whether it showed before. Otherwise it starts empty.
    pub kept: bool,
    pub named: bool,
}

pub(super) struct Writer<'a> {
    pub state: &'a State,
    pub settings: &'a Settings,
    pub changes: Changes,
    buffer: Vec<u8>,
    keys: HashMap<Box<[u8]>, u32>,
    /// The known nodes that get a new place.
    placed: HashSet<NodeIx>,
    /// The hidden nodes that come back as they were.
    pub restored: HashSet<NodeIx>,
    /// The nodes that leave their place. Those that get no new one are deleted.
    pub dropped: Vec<NodeIx>,
    claims: HashMap<NodeIx, (Verb, PlaceIx)>,
    /// The arrays with twins whose order has been written down.
    pub ordered: HashSet<NodeIx>,
    new_ids: (HashTable<Span>, RandomState),
    new_items: HashSet<(Kind, Origin, Box<[u8]>)>,
    /// Whether anything changes that somebody asked for.
    pub real: bool,
    pub repeats_an_id: bool,
}

/// Two tracked objects would have one id.
pub(super) struct RepeatedId;

impl<'a> Writer<'a> {
    pub fn new(state: &'a State, settings: &'a Settings) -> Self {
        Self {
            state,
            settings,
            changes: Changes::default(),
            buffer: Vec::new(),
            keys: HashMap::default(),
            placed: HashSet::default(),
            restored: HashSet::default(),
            dropped: Vec::new(),
            claims: HashMap::default(),
            ordered: HashSet::default(),
            new_ids: Default::default(),
            new_items: HashSet::default(),
            real: false,
            repeats_an_id: false,
        }
    }

    pub fn kept(&self, node: NodeIx) -> Target {
        Target {
            place: self.state.nodes[node].place,
            node: Some(node),
            kept: true,
            named: self.state.nodes[node].has_id(),
        }
    }

    /// The object that has this id under the id key, shown or not.
    pub fn find_id(&self, id: Raw<'_>) -> Option<NodeIx> {
        let key = self.state.find_key(self.settings.id_key().as_bytes())?;
        self.state.find_node(Kind::Object, Origin::Id(key), id.0)
    }

    pub fn key(&mut self, key: &[u8]) -> u32 {
        self.keys.get(key).copied().unwrap_or_else(|| {
            let number = self.changes.keys.len() as u32;
            self.changes.keys.push(Span::append(&mut self.buffer, key));
            self.keys.insert(key.into(), number);
            number
        })
    }

    /// The writes to one object must come together, in order of key.
    pub fn write(&mut self, object: PlaceIx, key: &[u8], value: Option<Raw<'_>>) {
        let (key, value) = (self.key(key), value.map(|value| Span::append(&mut self.buffer, value.0)));
        self.changes.writes.push(Write { object, key, value });
        self.real = true;
    }

    pub fn place(&mut self, subject: Subject, site: Site) -> PlaceIx {
        self.real |= !matches!(subject, Subject::Shift(_));
        self.changes.places.push((subject, site));
        PlaceIx::new(self.state.places.len() + self.changes.places.len() - 1)
    }

    /// The first claim about a node counts.
    pub fn claim(&mut self, verb: Verb, place: PlaceIx) {
        self.claims.entry(self.state.places[place].node).or_insert((verb, place));
    }

    pub fn removes(&self, node: NodeIx) -> bool {
        self.claims.get(&node).is_some_and(|(verb, _)| *verb != Verb::Pin)
    }

    /// Moves a node that shows, and returns its new place.
    pub fn relocate(&mut self, node: NodeIx, site: Site) -> PlaceIx {
        self.repeats_an_id |= !self.placed.insert(node);
        self.place(Subject::Move(self.state.nodes[node].place), site)
    }

    /// Makes an object with an id. `known` is the node if the id was in use before.
    pub fn create_named(&mut self, id: Raw<'_>, known: Option<NodeIx>, site: Site) -> Target {
        let (key, span) = (self.key(self.settings.id_key().as_bytes()), Span::append(&mut self.buffer, id.0));
        let (buffer, (table, hasher)) = (&self.buffer, &mut self.new_ids);
        let hash = |span: &Span| hasher.hash_one(span.of(buffer));
        self.repeats_an_id |=
            *table.entry(hash(&span), |other| other.of(buffer) == id.0, hash).or_insert(span).get() != span;
        self.create(Subject::Named { key, id: span }, known, site)
    }

    /// Makes an array, or an object without an id, under a key.
    pub fn create_member(&mut self, object: Target, key: &[u8], shape: Shape) -> Target {
        let (kind, subject) = nameless(shape, Span::default(), 0);
        let origin = object.node.zip(self.state.find_key(key)).map(|(object, key)| Origin::Key(object, key));
        let site = Site::Key(object.place, self.key(key));
        self.create(subject, origin.and_then(|origin| self.state.find_node(kind, origin, &[])), site)
    }

    /// Makes an item without an id. It is named after its content and `anchor`, the node beside it,
    /// so that the same insertion on two replicas is one item.
    pub fn create_item(&mut self, array: Target, anchor: Option<NodeIx>, value: Raw<'_>, site: Site) -> Target {
        let digest = (value.shape() != Shape::Scalar).then(|| Sha256::digest(value.0));
        let content = digest.as_ref().map_or(value.0, |digest| &digest[..TAG]);
        let (kind, _) = nameless(value.shape(), Span::default(), 0);
        let n = array.node.zip(anchor).and_then(|(array, anchor)| {
            (0..).find(|n| {
                let origin = Origin::Item { array, anchor, before: matches!(site, Site::Before(_)), n: *n };
                self.state.find_node(kind, origin, content).is_none()
                    && self.new_items.insert((kind, origin, content.into()))
            })
        });
        let (_, subject) = nameless(value.shape(), Span::append(&mut self.buffer, content), n.unwrap_or(0));
        self.create(subject, None, site)
    }

    fn create(&mut self, subject: Subject, known: Option<NodeIx>, site: Site) -> Target {
        self.placed.extend(known);
        Target {
            place: self.place(subject, site),
            node: known,
            kept: false,
            named: matches!(subject, Subject::Named { .. }),
        }
    }

    /// Deletes what was dropped and got no new place. What is inside an object is only buried with it.
    pub fn delete_dropped(&mut self) -> Result<(), RepeatedId> {
        let state = self.state;
        let mut open: Vec<_> = std::mem::take(&mut self.dropped).into_iter().map(|node| (node, Verb::Delete)).collect();
        // An object that has a new place and has not left its old one would stand twice.
        let mut twice: HashSet<_> = self.placed.iter().copied().filter(|node| state.nodes[*node].shown).collect();
        while let Some((node, verb)) = open.pop() {
            if self.placed.contains(&node) || self.claims.get(&node).is_some_and(|(verb, _)| *verb == Verb::Pin) {
                twice.remove(&node);
                continue;
            }
            self.real = true;
            self.claim(verb, state.nodes[node].place);
            let verb = if state.nodes[node].name.kind == Kind::Array { verb } else { Verb::Bury };
            open.extend(state.children(node, Sight::Shown).into_iter().map(|child| (child, verb)));
        }
        if self.repeats_an_id || !twice.is_empty() { Err(RepeatedId) } else { Ok(()) }
    }

    /// Keeps a hidden node hidden, and a conflict if it is one.
    pub fn keep_hidden(&mut self, node: NodeIx) {
        let entry = &self.state.nodes[node];
        if !entry.alive
            && !self.placed.contains(&node)
            && !self.restored.contains(&node)
            && !self.state.options(node).is_empty()
        {
            let listed = entry.name.kind == Kind::Array || self.state.is_hidden_work(node);
            self.claim(if listed { Verb::Shelve } else { Verb::Delete }, entry.place);
        }
    }

    fn keep_still(&mut self) {
        let state = self.state;
        let remade: Vec<_> = self.placed.iter().copied().filter(|node| !state.nodes[*node].shown).collect();
        remade.into_iter().flat_map(|node| state.attached(node)).for_each(|child| self.keep_hidden(child));
        for &node in &state.displaced {
            let is_open = |place: &PlaceIx| {
                let container = state.places[*place].container;
                state.nodes[container].alive || self.placed.contains(&container) || self.restored.contains(&container)
            };
            if state.nodes[node].alive && !self.placed.contains(&node) {
                self.claim(Verb::Pin, state.nodes[node].place);
            } else if state.options(node).iter().any(is_open) {
                self.keep_hidden(node);
            }
        }
        let mut arrays: Vec<_> = state.twins.iter().map(|(array, _)| *array).collect();
        arrays.dedup();
        arrays.sort_by(|a, b| state.compare_places(state.nodes[*a].place, state.nodes[*b].place));
        for array in arrays {
            if !self.ordered.contains(&array) && !self.removes(array) {
                self.write_down_order(array);
            }
        }
    }

    /// The commit, unless it would change nothing.
    pub fn finish(mut self) -> Result<Option<Commit>> {
        if !self.real {
            return Ok(None);
        }
        self.keep_still();
        let (state, graph, changes) = (self.state, &self.state.graph, &mut self.changes);
        changes.claims.extend(self.claims.into_values());
        changes.claims.sort_by(|a, b| state.compare_places(a.1, b.1).then((a.0 as u8).cmp(&(b.0 as u8))));
        let most = changes.places.len().max(changes.claims.len()).max(changes.groups().count());
        if most > MAX_OPERATIONS || changes.writes.len().max(changes.keys.len()) > MAX_WRITES {
            let limits = format!("{MAX_OPERATIONS} tracked values or {MAX_WRITES} fields");
            return Err(Error::new(
                ErrorKind::Limit,
                format!("one save changes over {limits}; track less, or save in steps"),
            ));
        }
        let parents = graph.version().heads().into();
        let vertex = graph.next(CommitId([0; 20]), graph.heads().into(), state.places.len());
        let bytes = changes.encode(&self.buffer, graph, &state.places, &vertex);
        if changes.weight(bytes.len()) > MAX_COMMIT_WEIGHT {
            return Err(too_large());
        }
        Ok(Some(Commit::new(parents, Bytes::from(bytes.into_boxed_slice()))))
    }
}

fn nameless(shape: Shape, content: Span, n: u32) -> (Kind, Subject) {
    match shape {
        Shape::Object => (Kind::Object, Subject::Object { content, n }),
        Shape::Array => (Kind::Array, Subject::Array { content, n }),
        Shape::Scalar => (Kind::Scalar, Subject::Scalar { content, n }),
    }
}

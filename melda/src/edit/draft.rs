//! The staged document: an overlay that holds only what differs from the state.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::crdt::names::Kind;
use crate::crdt::sequence::{Homes, Sequence, Spot};
use crate::crdt::{Member, NodeIx, Sight, State};
use crate::json::{Builder, Json, Raw, Shape};
use crate::limits::deeper;

/// An index into [`Draft::items`]. A flat list is dropped without recursion.
pub(super) type ItemIx = usize;

pub(super) enum Item {
    /// A stored node as it is.
    Node(NodeIx),
    Json(Json),
    /// Some neighbouring items of a stored array as they are. It stands only in that array.
    Run {
        start: usize,
        len: usize,
    },
    /// The members that replace or remove those of `base`.
    Object {
        base: Option<NodeIx>,
        members: BTreeMap<Box<[u8]>, Option<ItemIx>>,
    },
    Array {
        base: Option<NodeIx>,
        pieces: Sequence,
    },
}

pub(crate) struct Draft {
    /// The first is the root, which holds the document under its empty key.
    pub(super) items: Vec<Item>,
    homes: Homes,
    /// What it was made of: a whole document, then patches.
    pub(super) origin: Option<Json>,
    pub(super) patches: Vec<Json>,
    /// The ids that it brought in, unless a whole document or an edit of an id has made them unknown.
    pub(super) ids: Option<HashSet<Json>>,
    /// The bytes of JSON that it brought in.
    pub added: usize,
}

pub(super) const ROOT: ItemIx = 0;

impl Draft {
    /// A draft of `document`, or of what shows.
    pub fn new(document: Option<Json>) -> Self {
        let mut items = Vec::with_capacity(24);
        let members = document.iter().map(|_| (Box::default(), Some(1))).collect();
        items.push(Item::Object { base: Some(NodeIx::ROOT), members });
        items.extend(document.clone().map(Item::Json));
        let added = document.as_ref().map_or(0, |document| document.0.len());
        let ids = document.is_none().then(HashSet::default);
        Self { items, homes: Homes::default(), origin: document, patches: Vec::new(), ids, added }
    }

    /// Whether nothing has even been looked at.
    pub fn is_empty(&self) -> bool {
        self.items.len() == 1
    }

    pub(super) fn push(&mut self, item: Item) -> ItemIx {
        self.items.push(item);
        self.items.len() - 1
    }

    /// Makes an array or object ready for edits, and says which it is.
    pub(super) fn open(&mut self, state: &State, item: ItemIx) -> Shape {
        let opened = match &self.items[item] {
            Item::Object { .. } => return Shape::Object,
            Item::Array { .. } | Item::Run { .. } => return Shape::Array,
            &Item::Node(node) => match state.nodes[node].name.kind {
                Kind::Scalar => return Shape::Scalar,
                Kind::Object => Item::Object { base: Some(node), members: BTreeMap::new() },
                Kind::Array if state.has_twins(node) => {
                    self.array(Some(node), state.items(node).into_iter().map(Item::Node))
                }
                Kind::Array => self.array(Some(node), [Item::Run { start: 0, len: state.len(node) }]),
            },
            Item::Json(json) => {
                let json = json.clone();
                let part = |value: Raw<'_>| Item::Json(json.part(value));
                match json.raw().shape() {
                    Shape::Scalar => return Shape::Scalar,
                    Shape::Array => self.array(None, json.raw().items().map(part)),
                    Shape::Object => {
                        let members =
                            json.raw().members().map(|(key, value)| (key.into(), Some(self.push(part(value)))));
                        Item::Object { base: None, members: members.collect() }
                    }
                }
            }
        };
        self.items[item] = opened;
        self.open(state, item)
    }

    fn array(&mut self, base: Option<NodeIx>, items: impl IntoIterator<Item = Item>) -> Item {
        let (mut pieces, mut spot) = (Sequence::default(), Spot::Front);
        for item in items {
            let weight = if let Item::Run { len, .. } = item { len } else { 1 };
            let item = self.push(item);
            pieces.insert(&mut self.homes, spot, item, weight);
            spot = Spot::After(item);
        }
        Item::Array { base, pieces }
    }

    /// The member of an open object.
    pub(super) fn member(&mut self, state: &State, object: ItemIx, key: &[u8]) -> Option<ItemIx> {
        let Item::Object { base, members } = &self.items[object] else { return None };
        if let Some(member) = members.get(key) {
            return *member;
        }
        let item = self.push(match if object == ROOT { state.document() } else { state.member((*base)?, key) }? {
            Member::Node(node) => Item::Node(node),
            Member::Plain(value) => Item::Json(value.to_json()),
        });
        self.set_member(object, key, Some(item));
        Some(item)
    }

    pub(super) fn set_member(&mut self, object: ItemIx, key: &[u8], member: Option<ItemIx>) {
        if let Item::Object { members, .. } = &mut self.items[object] {
            members.insert(key.into(), member);
        }
    }

    /// The length of an open array.
    pub(super) fn len(&self, array: ItemIx) -> usize {
        if let Item::Array { pieces, .. } = &self.items[array] { pieces.len() } else { 0 }
    }

    /// The item of an open array, which is cut out of its run if it is in one.
    pub(super) fn element(&mut self, state: &State, array: ItemIx, index: usize) -> Option<ItemIx> {
        let Item::Array { base, pieces } = &self.items[array] else { return None };
        let (piece, offset) = pieces.find(index)?;
        let Item::Run { start, len } = self.items[piece] else { return Some(piece) };
        let node = state.items_from((*base)?, start + offset).next()?;
        let (element, rest) = (self.push(Item::Node(node)), len - offset - 1);
        let tail = self.push(Item::Run { start: start + offset + 1, len: rest });
        self.items[piece] = Item::Run { start, len: offset };
        let Item::Array { pieces, .. } = &mut self.items[array] else { return None };
        pieces.set_weight(&self.homes, piece, offset);
        pieces.insert(&mut self.homes, Spot::After(piece), element, 1);
        pieces.insert(&mut self.homes, Spot::After(element), tail, rest);
        Some(element)
    }

    /// Puts `item`, which stands in no array, into an open array at an index up to its length.
    pub(super) fn insert(&mut self, state: &State, array: ItemIx, index: usize, item: ItemIx) {
        let previous = index.checked_sub(1).and_then(|previous| self.element(state, array, previous));
        if let Item::Array { pieces, .. } = &mut self.items[array] {
            pieces.insert(&mut self.homes, previous.map_or(Spot::Front, Spot::After), item, 1);
        }
    }

    /// Takes an element out of an open array, and returns it as an item that stands in none.
    pub(super) fn remove(&mut self, array: ItemIx, element: ItemIx) -> ItemIx {
        if let Item::Array { pieces, .. } = &mut self.items[array] {
            pieces.set_weight(&self.homes, element, 0);
        }
        let taken = std::mem::replace(&mut self.items[element], Item::Run { start: 0, len: 0 });
        self.push(taken)
    }

    /// The staged document, if there is one.
    pub fn document(&self, state: &State) -> Option<Json> {
        match &self.items[ROOT] {
            Item::Object { members, .. } if !members.is_empty() => {
                Some(self.to_json(state, (*members.values().next()?)?))
            }
            _ => state.document().map(|document| state.to_json(document, Sight::Shown)),
        }
    }

    pub(super) fn to_json(&self, state: &State, item: ItemIx) -> Json {
        if let Item::Json(json) = &self.items[item] {
            return json.clone();
        }
        let mut out = Builder::default();
        self.render(state, item, None, &mut out);
        out.finish()
    }

    fn render(&self, state: &State, item: ItemIx, array: Option<NodeIx>, out: &mut Builder) {
        match &self.items[item] {
            Item::Json(json) => out.raw(json.raw()),
            Item::Node(node) => state.unflatten(Member::Node(*node), Sight::Shown, out),
            Item::Run { start, len } => {
                let run = array.into_iter().flat_map(|array| state.items_from(array, *start).take(*len));
                run.for_each(|node| state.unflatten(Member::Node(node), Sight::Shown, out));
            }
            Item::Array { base, pieces } => deeper(|| {
                out.begin_array();
                pieces.visible().for_each(|piece| self.render(state, piece, *base, out));
                out.end();
            }),
            Item::Object { base, members } => deeper(|| {
                out.begin_object();
                let stored = base.iter().flat_map(|base| state.members(*base, Sight::Shown));
                for (key, member) in stored.filter(|(key, _)| !members.contains_key(*key)) {
                    out.key(key);
                    state.unflatten(member, Sight::Shown, out);
                }
                for (key, member) in members.iter().filter_map(|(key, member)| Some((key, (*member)?))) {
                    out.key(key);
                    self.render(state, member, None, out);
                }
                out.end();
            }),
        }
    }
}

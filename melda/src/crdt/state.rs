//! The registers of every node, and the tree that they settle into.
//!
//! A register keeps the writes that nobody has overwritten: the leaves of its revision tree, the
//! winner first. Values stay in the bytes of the commits that wrote them.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use bytes::Bytes;
use smallvec::SmallVec;

use super::changes::Span;
use super::graph::Graph;
use super::journal::Journal;
use super::names::{Kind, Name, Names, Origin};
use super::order::Slots;
use super::sequence::Homes;
use super::{CommitIx, KeyIx, NodeIx, PlaceIx};
use crate::Settings;
use crate::json::Raw;

pub(crate) struct State {
    pub graph: Graph,
    /// The checkpoint that this state started from, and where in it the state begins.
    pub(super) checkpoint: (Bytes, usize),
    /// How many commits came from there. Their values are in its bytes, and their changes are not at hand.
    pub checkpointed: usize,
    /// The changes of each later commit.
    pub(super) data: Vec<Bytes>,
    /// The bytes of all changes with their keys spelled out, which no document's size can pass.
    pub weight: usize,
    /// The first is the root. The document hangs under its empty key, so it may be any value.
    pub nodes: Vec<Node>,
    pub places: Vec<Place>,
    pub(super) keys: Vec<Box<str>>,
    pub(super) names: Names,
    pub(super) homes: Homes,
    /// The concurrent choices of settings, the winner first, and their merge.
    pub choices: Vec<(CommitIx, Settings)>,
    pub settings: Settings,
    /// The nodes whose claims changed since the last settling.
    pub(super) touched: Vec<NodeIx>,
    /// The nodes that other nodes keep from their best place.
    pub displaced: BTreeSet<NodeIx>,
    /// The nodes, after their arrays, that concurrent commits put into one array twice.
    pub twins: BTreeSet<(NodeIx, NodeIx)>,
    pub(super) journal: Option<Journal>,
    pub has_content: bool,
    /// Whether any number was ever stored that a `Value` would round.
    pub inexact: bool,
}

pub(crate) struct Node {
    pub name: Name,
    /// In order of key, and within a key the winner first.
    pub fields: Vec<Field>,
    /// The strongest first.
    pub claims: SmallVec<[Claim; 1]>,
    /// Its spots in each array that it has been in.
    pub positions: SmallVec<[Position; 1]>,
    pub(super) children: Children,
    /// Where it stands; or, if it is not alive, where it would.
    pub place: PlaceIx,
    /// Its winning position there, if that is an array.
    pub slot: Option<PlaceIx>,
    pub alive: bool,
    /// A removed array, which shows only while something else is in it.
    pub dormant: bool,
    pub shown: bool,
    pub(super) touched: bool,
}

pub(super) enum Children {
    None,
    #[expect(clippy::box_collection, reason = "most nodes have no children, and the box keeps them small")]
    Keys(Box<BTreeSet<(KeyIx, NodeIx)>>),
    Slots(Box<Slots>),
}

#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub key: KeyIx,
    pub commit: CommitIx,
    pub value: Span,
}

/// One spot that one commit gave one node. In an array it is also called a *slot*.
pub(crate) struct Place {
    pub node: NodeIx,
    pub commit: CommitIx,
    pub container: NodeIx,
    /// `None` in an array.
    pub key: Option<KeyIx>,
    /// Where the mover saw the node.
    pub before: Option<PlaceIx>,
    /// The newest slots that were put before and after this one, and the next older one beside it.
    pub(super) beside: [Option<PlaceIx>; 2],
    pub(super) sibling: Option<PlaceIx>,
}

/// The kinds of claim, the weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Standing {
    /// Hidden by a merge, and kept so by a later save. It is still a conflict.
    Shelved,
    Deleted,
    /// Went with its container.
    Buried,
    Pinned,
    Moved,
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub standing: Standing,
    pub commit: CommitIx,
    pub place: PlaceIx,
}

#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub commit: CommitIx,
    pub slot: PlaceIx,
    /// Whether somebody chose it, and did not just confirm the order that a merge gave.
    pub firm: bool,
}

impl Node {
    pub(super) fn new(name: Name) -> Self {
        Self {
            name,
            fields: Vec::new(),
            claims: SmallVec::new(),
            positions: SmallVec::new(),
            children: if name.kind == Kind::Array { Children::Slots(Box::default()) } else { Children::None },
            place: PlaceIx::TOP,
            slot: None,
            alive: false,
            dormant: false,
            shown: false,
            touched: false,
        }
    }

    pub fn has_id(&self) -> bool {
        matches!(self.name.origin, Origin::Id(_))
    }

    pub fn is(&self, standing: Standing) -> bool {
        self.claims.iter().any(|claim| claim.standing == standing)
    }
}

impl Place {
    pub(super) fn new(node: NodeIx, commit: CommitIx, container: NodeIx, key: Option<KeyIx>) -> Self {
        Self { node, commit, container, key, before: None, beside: [None; 2], sibling: None }
    }
}

impl State {
    pub fn new() -> Self {
        let origin = Origin::Key(NodeIx::ROOT, KeyIx::DOCUMENT);
        let root = Node::new(Name { kind: Kind::Object, origin, content: (CommitIx::ORIGIN, Span::default()) });
        let mut state = Self {
            graph: Graph::new(),
            checkpoint: (Bytes::new(), 0),
            checkpointed: 0,
            data: Vec::new(),
            weight: 0,
            nodes: vec![Node { alive: true, shown: true, ..root }],
            places: vec![Place::new(NodeIx::ROOT, CommitIx::ORIGIN, NodeIx::ROOT, Some(KeyIx::DOCUMENT))],
            keys: Vec::new(),
            names: Names::default(),
            homes: Homes::default(),
            choices: Vec::new(),
            settings: Settings::default(),
            touched: Vec::new(),
            displaced: BTreeSet::new(),
            twins: BTreeSet::new(),
            journal: None,
            has_content: false,
            inexact: false,
        };
        state.intern_key(b"");
        state
    }

    /// The changes of a commit, unless it came from the checkpoint.
    #[inline]
    pub fn changes(&self, commit: CommitIx) -> Option<&Bytes> {
        self.data.get(commit.get().checked_sub(self.checkpointed + 1)?)
    }

    #[inline]
    pub fn bytes(&self, commit: CommitIx, span: Span) -> &[u8] {
        span.of(self.changes(commit).unwrap_or(&self.checkpoint.0))
    }

    #[inline]
    pub fn value(&self, field: &Field) -> Raw<'_> {
        Raw(self.bytes(field.commit, field.value))
    }

    #[inline]
    pub fn place(&self, node: NodeIx) -> &Place {
        &self.places[self.nodes[node].place]
    }

    /// The order of places that all replicas share: by commit, then as the commit made them.
    #[inline]
    pub fn compare_places(&self, a: PlaceIx, b: PlaceIx) -> Ordering {
        self.graph.compare(self.places[a].commit, self.places[b].commit).then(a.cmp(&b))
    }

    /// Where the writes to `key` stand among `fields`, or would.
    pub fn field_range(&self, fields: &[Field], key: &[u8]) -> std::ops::Range<usize> {
        let start = fields.partition_point(|field| self.key(field.key) < key);
        let own = fields.get(start).map(|field| field.key).filter(|own| self.key(*own) == key);
        start..start + fields[start..].iter().take_while(|field| Some(field.key) == own).count()
    }

    /// The concurrent values of a field, the winner first.
    pub fn register(&self, node: NodeIx, key: &[u8]) -> &[Field] {
        let fields = &self.nodes[node].fields;
        &fields[self.field_range(fields, key)]
    }

    /// The nodes under one key of an object, shown or not.
    pub fn under_key(&self, object: NodeIx, key: KeyIx) -> impl Iterator<Item = NodeIx> {
        let Children::Keys(children) = &self.nodes[object].children else { return None.into_iter().flatten() };
        let all = children.range((key, NodeIx::ROOT)..=(key, NodeIx::new(usize::MAX))).map(|(_, node)| *node);
        Some(all).into_iter().flatten()
    }

    /// The nodes that stand in `container`, or would if they were alive.
    pub fn attached(&self, container: NodeIx) -> Vec<NodeIx> {
        match &self.nodes[container].children {
            Children::None => Vec::new(),
            Children::Keys(children) => children.iter().map(|(_, node)| *node).collect(),
            Children::Slots(slots) => {
                let slots = slots.sequence.entries().map(|(slot, _)| PlaceIx::new(slot));
                slots
                    .filter_map(|slot| Some(self.places[slot].node).filter(|n| self.nodes[*n].slot == Some(slot)))
                    .collect()
            }
        }
    }

    /// Whether `node` is `ancestor` or stands inside it. `node` is alive.
    pub fn is_within(&self, node: NodeIx, ancestor: NodeIx) -> bool {
        let up = |node: &NodeIx| (*node != NodeIx::ROOT).then(|| self.place(*node).container);
        std::iter::successors(Some(node), up).any(|node| node == ancestor)
    }
}

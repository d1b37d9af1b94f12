//! What makes two nodes, made on different replicas, the same node; and the table of keys.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::changes::Span;
use super::{CommitIx, KeyIx, Node, NodeIx, State};
use crate::json::{Raw, text};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Object,
    Array,
    Scalar,
}

/// How a node is told from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Origin {
    /// By its id, which stands under this key. Only such a node can change its container.
    Id(KeyIx),
    /// By the object and key that hold it.
    Key(NodeIx, KeyIx),
    /// By its first content and the neighbour that it was put beside; the array is its own start.
    Item { array: NodeIx, anchor: NodeIx, before: bool, n: u32 },
}

#[derive(Clone, Copy)]
pub(crate) struct Name {
    pub kind: Kind,
    pub origin: Origin,
    /// The id, the scalar, or the digest of the first content, in the bytes of a commit.
    pub content: (CommitIx, Span),
}

#[derive(Default)]
pub(crate) struct Names {
    hasher: RandomState,
    /// Each with part of its hash, so that the table grows without visiting the nodes.
    nodes: HashTable<(NodeIx, u32)>,
    keys: HashTable<KeyIx>,
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl State {
    #[inline]
    pub fn key(&self, key: KeyIx) -> &[u8] {
        self.keys[key].as_bytes()
    }

    #[inline]
    pub fn find_key(&self, key: &[u8]) -> Option<KeyIx> {
        self.names.keys.find(self.names.hasher.hash_one(key), |known| self.key(*known) == key).copied()
    }

    pub(super) fn intern_key(&mut self, key: &[u8]) -> KeyIx {
        self.find_key(key).unwrap_or_else(|| {
            let (new, Names { hasher, keys, .. }) = (KeyIx::new(self.keys.len()), &mut self.names);
            self.keys.push(text(key).into());
            *keys.insert_unique(hasher.hash_one(key), new, |key| hasher.hash_one(self.keys[*key].as_bytes())).get()
        })
    }

    #[inline]
    pub fn content(&self, node: NodeIx) -> &[u8] {
        let (commit, span) = self.nodes[node].name.content;
        self.bytes(commit, span)
    }

    /// The id of a node that has one, and the key that it stands under.
    #[inline]
    pub fn id(&self, node: NodeIx) -> Option<(KeyIx, Raw<'_>)> {
        let Origin::Id(key) = self.nodes[node].name.origin else { return None };
        Some((key, Raw(self.content(node))))
    }

    #[inline]
    fn hash(&self, kind: Kind, origin: Origin, content: &[u8]) -> u32 {
        self.names.hasher.hash_one((kind, origin, content)) as u32
    }

    #[inline]
    fn find_hashed(&self, hash: u32, kind: Kind, origin: Origin, content: &[u8]) -> Option<NodeIx> {
        let same =
            |node: NodeIx, name: &Name| name.kind == kind && name.origin == origin && self.content(node) == content;
        let found =
            self.names.nodes.find(spread(hash), |(node, own)| *own == hash && same(*node, &self.nodes[*node].name));
        found.map(|(node, _)| *node)
    }

    #[inline]
    pub fn find_node(&self, kind: Kind, origin: Origin, content: &[u8]) -> Option<NodeIx> {
        self.find_hashed(self.hash(kind, origin, content), kind, origin, content)
    }

    /// The object with this id under the document's id key, shown or not.
    pub fn find_id(&self, id: Raw<'_>) -> Option<NodeIx> {
        self.find_node(Kind::Object, Origin::Id(self.find_key(self.settings.id_key().as_bytes())?), id.0)
    }

    pub(super) fn reserve_nodes(&mut self, more: usize) {
        self.nodes.reserve(more);
        self.names.nodes.reserve(more, |(_, hash)| spread(*hash));
    }

    pub(super) fn intern_node(&mut self, name: Name) -> NodeIx {
        let content = self.bytes(name.content.0, name.content.1);
        let hash = self.hash(name.kind, name.origin, content);
        self.find_hashed(hash, name.kind, name.origin, content).unwrap_or_else(|| {
            let new = NodeIx::new(self.nodes.len());
            self.nodes.push(Node::new(name));
            self.names.nodes.insert_unique(spread(hash), (new, hash), |(_, hash)| spread(*hash));
            new
        })
    }

    /// Forgets the nodes past the first `count`, which a commit that proved impossible had named.
    pub(super) fn forget_nodes(&mut self, count: usize) {
        for node in (count..self.nodes.len()).map(NodeIx::new) {
            let Name { kind, origin, .. } = self.nodes[node].name;
            let hash = self.hash(kind, origin, self.content(node));
            if let Ok(entry) = self.names.nodes.find_entry(spread(hash), |(known, _)| *known == node) {
                entry.remove();
            }
        }
        self.nodes.truncate(count);
    }
}

//! Writes a checkpoint's state. The same commits in the same order give the same bytes.

use super::{AFTER, BEFORE, ID, KEY, START};
use crate::crdt::names::Origin;
use crate::crdt::{KeyIx, NodeIx, PlaceIx, Sight, State};
use crate::wire::Put;

struct Encoder<'a> {
    state: &'a State,
    out: Vec<u8>,
    /// The number that each node and each key has in the checkpoint.
    nodes: Vec<Option<usize>>,
    keys: Vec<Option<usize>>,
    used_keys: Vec<KeyIx>,
}

impl State {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let commits = self.graph.all();
        out.put_count(commits.len());
        // Ids do not compress, and apart from them the rest compresses better.
        commits.iter().for_each(|commit| out.extend_from_slice(&commit.id.0));
        for commit in commits {
            let mut parents = commit.parents.clone();
            parents.sort_unstable();
            out.put_count(parents.len());
            parents.iter().for_each(|parent| out.put_count(commit.index.get() - parent.get()));
            out.put_uint(commit.places.into());
        }
        let (nodes, keys) = (vec![None; self.nodes.len()], vec![None; self.keys.len()]);
        let mut body = Encoder { state: self, out: Vec::new(), nodes, keys, used_keys: Vec::new() };
        let order = body.number_nodes();
        body.out.put_count(order.len() - 1);
        order.into_iter().for_each(|node| body.node(node));
        body.places();
        out.put_count(body.used_keys.len());
        body.used_keys.iter().for_each(|key| out.put_bytes(self.key(*key)));
        out.append(&mut body.out);
        out.put_count(self.choices.len());
        for (commit, settings) in &self.choices {
            out.put_count(commit.get());
            settings.encode(out);
        }
        out.push(self.has_content.into());
    }
}

impl Encoder<'_> {
    /// What shows, from the top down; then the rest as it was made, which also puts containers first.
    fn number_nodes(&mut self) -> Vec<NodeIx> {
        let (state, mut open) = (self.state, vec![NodeIx::ROOT]);
        let shown = std::iter::from_fn(|| {
            open.pop().inspect(|node| open.extend(state.children(*node, Sight::Shown).into_iter().rev()))
        });
        let mut order = Vec::with_capacity(state.nodes.len());
        for node in shown.chain(state.places.iter().map(|place| place.node)) {
            self.nodes[node.get()].get_or_insert_with(|| {
                order.push(node);
                order.len() - 1
            });
        }
        order
    }

    fn refer(&mut self, node: NodeIx) {
        self.out.put_count(self.nodes[node.get()].unwrap_or_default());
    }

    fn key(&mut self, key: KeyIx) {
        self.out.put_count(*self.keys[key.get()].get_or_insert_with(|| {
            self.used_keys.push(key);
            self.used_keys.len() - 1
        }));
    }

    fn node(&mut self, index: NodeIx) {
        let (state, node) = (self.state, &self.state.nodes[index]);
        if index != NodeIx::ROOT {
            self.name(index);
        }
        self.out.put_count(node.claims.len());
        for claim in &node.claims {
            self.out.push(claim.standing as u8);
            self.out.put_count(claim.place.get());
            self.out.put_count(claim.commit.get() - state.places[claim.place].commit.get());
        }
        self.out.put_count(node.positions.len());
        for position in &node.positions {
            let later = position.commit.get() - state.places[position.slot].commit.get();
            self.out.put_count(position.slot.get());
            self.out.put_count(later << 1 | usize::from(position.firm));
        }
        self.out.put_count(node.fields.len());
        for field in &node.fields {
            self.key(field.key);
            self.out.put_count(field.commit.get());
            self.out.extend_from_slice(state.value(field).0);
        }
    }

    fn name(&mut self, node: NodeIx) {
        let name = self.state.nodes[node].name;
        let code = |origin: u8| origin << 4 | name.kind as u8;
        match name.origin {
            Origin::Id(key) => {
                self.out.push(code(ID));
                self.key(key);
            }
            Origin::Key(object, key) => {
                self.out.push(code(KEY));
                self.refer(object);
                self.key(key);
            }
            Origin::Item { array, anchor, before, n } => {
                self.out.push(code(if before { BEFORE } else { AFTER }));
                self.refer(array);
                self.refer(anchor);
                self.out.put_uint(n.into());
            }
        }
        self.out.extend_from_slice(self.state.content(node));
    }

    fn places(&mut self) {
        let state = self.state;
        let mut anchors = vec![None; state.places.len()];
        for (anchor, place) in state.places.iter().enumerate() {
            for side in [BEFORE, AFTER] {
                let beside = state.siblings(place.beside[usize::from(side)]);
                beside.for_each(|slot| anchors[slot.get()] = Some((side, anchor)));
            }
        }
        for (index, place) in state.places.iter().enumerate().skip(1) {
            self.refer(place.node);
            self.out.put_count(place.before.map_or(0, |before: PlaceIx| index - before.get()));
            if let Some((side, anchor)) = anchors[index] {
                self.out.push(side);
                self.out.put_count(index - anchor);
            } else {
                self.out.push(if place.key.is_some() { KEY } else { START });
                self.refer(place.container);
                place.key.into_iter().for_each(|key| self.key(key));
            }
        }
    }
}

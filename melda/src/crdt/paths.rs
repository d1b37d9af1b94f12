//! Says where nodes are, as JSON Pointers into the document that shows.

use foldhash::{HashMap, HashSet};

use super::{NodeIx, PlaceIx, State};
use crate::Json;
use crate::json::pointer::Step;

/// Remembers what it has worked out, so it must not outlive a change to the state.
pub(super) struct Paths<'a> {
    state: &'a State,
    containers: HashMap<NodeIx, String>,
    /// How many items of each array were asked for.
    asked: HashMap<NodeIx, usize>,
    /// The items of the arrays that were numbered whole.
    indexes: HashMap<NodeIx, usize>,
}

impl<'a> Paths<'a> {
    pub fn new(state: &'a State) -> Self {
        Self { state, containers: HashMap::default(), asked: HashMap::default(), indexes: HashMap::default() }
    }

    pub fn of(&mut self, node: NodeIx) -> String {
        self.of_place(self.state.nodes[node].place)
    }

    /// An item that does not show at the place has `-` for its index.
    pub fn of_place(&mut self, place: PlaceIx) -> String {
        let container = self.state.places[place].container;
        let mut path = self.containers.get(&container).cloned().unwrap_or_else(|| {
            // Hidden nodes can stand in a cycle.
            let mut seen = HashSet::default();
            let line = std::iter::successors(Some(container), |node| Some(self.state.place(*node).container));
            let line: Vec<_> = line.take_while(|node| *node != NodeIx::ROOT && seen.insert(*node)).collect();
            let mut path = String::new();
            line.into_iter().rev().for_each(|node| self.step(self.state.nodes[node].place, &mut path));
            self.containers.insert(container, path.clone());
            path
        });
        self.step(place, &mut path);
        path
    }

    /// The path of a key of an object.
    pub fn of_key(&mut self, object: NodeIx, key: &[u8]) -> String {
        if object == NodeIx::ROOT { String::new() } else { Step::Key(key).after(&self.of(object)) }
    }

    fn step(&mut self, place: PlaceIx, path: &mut String) {
        let (state, place) = (self.state, &self.state.places[place]);
        match place.key {
            _ if place.container == NodeIx::ROOT => {}
            Some(key) => Step::Key(state.key(key)).append_to(path),
            None if state.nodes[place.node].shown && state.place(place.node).container == place.container => {
                Step::Index(self.index(place.container, place.node).unwrap_or_default()).append_to(path);
            }
            None => path.push_str("/-"),
        }
    }

    fn index(&mut self, array: NodeIx, item: NodeIx) -> Option<usize> {
        /// Up to here, searching for each item is cheaper than numbering them all.
        const FEW: usize = 128;
        let asked = self.asked.entry(array).or_default();
        *asked += 1;
        if *asked <= FEW && !self.state.has_twins(array) {
            return self.state.index_of(item);
        }
        if !self.indexes.contains_key(&item) {
            self.indexes.extend(self.state.items(array).into_iter().zip(0..));
        }
        self.indexes.get(&item).copied()
    }
}

impl State {
    pub fn id_json(&self, node: NodeIx) -> Option<Json> {
        self.id(node).map(|(_, id)| id.to_json())
    }
}

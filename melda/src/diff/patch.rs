//! Writes the RFC 6902 patch between two paired documents.
//!
//! Each path of a patch refers to the document as the operations before it left it, so this follows
//! where every value is. Containers are filled from the top down: one that is being filled has
//! reached its own place, and so cannot be inside anything that moves into it. A deleted value
//! that others move out of is removed last.

use super::pairing::{Pairing, TOP, Tree};
use super::slots::Slots;
use crate::Json;
use crate::json::pointer::{self, Step};
use crate::json::{Builder, Shape};
use crate::limits::deeper;

/// A spot in a container.
#[derive(Clone, Copy)]
enum Spot<'a> {
    Key(&'a [u8]),
    /// A spare key, where a value waits while another takes its key.
    Spare(usize),
    /// A slot, and the first one of its array.
    Slot(usize, usize),
}

/// The values of the old document go by their own numbers here, and the added ones follow them.
struct Writer<'a> {
    old: &'a Tree<'a>,
    new: &'a Tree<'a>,
    /// The container and the spot that each value has now.
    places: Vec<(usize, Spot<'a>)>,
    /// The spot that each node of the new document must reach.
    goals: Vec<Spot<'a>>,
    slots: Slots,
    /// Whether each value of the old document has left its first spot.
    left: Vec<bool>,
    spares: usize,
    out: Builder,
}

pub(super) fn between(Pairing { old, new }: &Pairing<'_>) -> Json {
    let mut writer = Writer::new(old, new);
    writer.out.begin_array();
    if new[TOP].partner.is_none() || new[TOP].shape == Shape::Scalar {
        if old[TOP].value != new[TOP].value {
            writer.write("replace", None, "", Some(TOP));
        }
    } else {
        let needed = old.holds_partner();
        (0..new.len()).for_each(|container| writer.fill(container, &needed));
        let deleted = |at: &usize| needed[*at] && old[*at].partner.is_none() && old[old[*at].parent].partner.is_some();
        (0..old.len()).filter(deleted).for_each(|at| writer.remove(at));
    }
    writer.out.end();
    writer.out.finish()
}

impl<'a> Writer<'a> {
    fn new(old: &'a Tree<'a>, new: &'a Tree<'a>) -> Self {
        let keys = |tree: &'a Tree<'a>| tree.0.iter().map(|node| Spot::Key(node.key().unwrap_or_default())).collect();
        let (mut starts, mut goals, mut taken): (Vec<_>, Vec<_>, _) = (keys(old), keys(new), Vec::new());
        let slot = |taken: &mut Vec<bool>, first, is_taken| {
            taken.push(is_taken);
            Spot::Slot(taken.len() - 1, first)
        };
        for array in old.0.iter().filter(|node| node.shape == Shape::Array) {
            let first = taken.len();
            let mut coming = array.partner.map_or(0..0, |partner| new[partner].children.clone());
            for item in array.children.clone() {
                if old[item].stays {
                    let ahead = coming.by_ref().take_while(|item| !new[*item].stays);
                    ahead.for_each(|item| goals[item] = slot(&mut taken, first, false));
                }
                starts[item] = slot(&mut taken, first, true);
            }
            coming.for_each(|item| goals[item] = slot(&mut taken, first, false));
        }
        for array in new.0.iter().filter(|node| node.shape == Shape::Array && node.partner.is_none()) {
            let first = taken.len();
            array.children.clone().for_each(|item| goals[item] = slot(&mut taken, first, new[item].partner.is_none()));
        }
        let added = new.0.iter().map(|node| number(old, new, node.parent)).zip(goals.iter().copied());
        let places = old.0.iter().map(|node| node.parent).zip(starts).chain(added).collect();
        let (slots, left) = (Slots::new(&taken), vec![false; old.len()]);
        Self { old, new, places, goals, slots, left, spares: 0, out: Builder::default() }
    }

    /// Gives a container of the new document its children. `needed` says which old values cannot go yet.
    fn fill(&mut self, container: usize, needed: &[bool]) {
        let (old, new) = (self.old, self.new);
        let was = new[container].partner;
        for child in was.map_or(0..0, |was| old[was].children.clone()).filter(|child| !old[*child].stays) {
            if !needed[child] {
                self.remove(child);
            } else if !self.left[child] && old[child].key().is_some_and(|key| new.member(container, key).is_some()) {
                let spare = self.spare(old[child].parent, container);
                self.relocate(child, old[child].parent, spare);
            }
        }
        for child in new[container].children.clone() {
            match new[child].partner {
                Some(was) if !new[child].stays => self.relocate(was, number(old, new, container), self.goals[child]),
                Some(was) if new[child].shape == Shape::Scalar && new[child].value != old[was].value => {
                    self.write("replace", None, &self.path(was), Some(child));
                }
                None if was.is_some() => {
                    let value = number(old, new, child);
                    self.occupy(value, true);
                    self.write("add", None, &self.path(value), Some(child));
                }
                _ => {}
            }
        }
    }

    /// A key that an object has in neither document.
    fn spare(&mut self, old: usize, new: usize) -> Spot<'a> {
        loop {
            self.spares += 1;
            let key = spare_key(self.spares);
            if self.old.member(old, key.as_bytes()).or(self.new.member(new, key.as_bytes())).is_none() {
                return Spot::Spare(self.spares);
            }
        }
    }

    fn remove(&mut self, value: usize) {
        self.write("remove", None, &self.path(value), None);
        self.occupy(value, false);
    }

    fn relocate(&mut self, value: usize, container: usize, spot: Spot<'a>) {
        let mut from = self.path(value);
        self.occupy(value, false);
        (self.places[value], self.left[value]) = ((container, spot), true);
        self.occupy(value, true);
        let path = self.path(value);
        // An item's next sibling takes over its index, and RFC 6902 reads a move into that sibling as
        // one into the item itself. So the item first steps behind the sibling.
        if path.strip_prefix(&from).is_some_and(|rest| rest.starts_with('/'))
            && let Some((array, index)) = from.rsplit_once('/')
            && let Some(index) = pointer::index(index)
        {
            let behind = Step::Index(index + 1).after(array);
            self.write("move", Some(&from), &behind, None);
            from = behind;
        }
        self.write("move", Some(&from), &path, None);
    }

    fn occupy(&mut self, value: usize, taken: bool) {
        if let (_, Spot::Slot(slot, _)) = self.places[value] {
            self.slots.set(slot, taken);
        }
    }

    fn path(&self, mut value: usize) -> String {
        let (mut spots, mut path) = (Vec::new(), String::new());
        while value != TOP {
            let (container, spot) = self.places[value];
            spots.push(spot);
            value = container;
        }
        for spot in spots.into_iter().rev() {
            match spot {
                Spot::Key(key) => Step::Key(key).append_to(&mut path),
                Spot::Spare(spare) => Step::Key(spare_key(spare).as_bytes()).append_to(&mut path),
                Spot::Slot(slot, first) => {
                    Step::Index(self.slots.taken_before(slot) - self.slots.taken_before(first)).append_to(&mut path);
                }
            }
        }
        path
    }

    /// `value` is a node of the new document.
    fn write(&mut self, operation: &str, from: Option<&str>, path: &str, value: Option<usize>) {
        self.out.begin_object();
        for (key, text) in [("from", from), ("op", Some(operation)), ("path", Some(path))] {
            if let Some(text) = text {
                self.out.key(key.as_bytes());
                self.out.string(text);
            }
        }
        if let Some(value) = value {
            self.out.key(b"value");
            self.write_value(value);
        }
        self.out.end();
    }

    /// Writes a value without those inside it that move there.
    fn write_value(&mut self, at: usize) {
        let new = self.new;
        match new[at].shape {
            Shape::Scalar => return self.out.raw(new[at].value),
            Shape::Array => self.out.begin_array(),
            Shape::Object => self.out.begin_object(),
        }
        for child in new[at].children.clone().filter(|child| new[*child].partner.is_none()) {
            new[child].key().into_iter().for_each(|key| self.out.key(key));
            deeper(|| self.write_value(child));
        }
        self.out.end();
    }
}

/// The number that the writer has for a node of the new document.
fn number(old: &Tree<'_>, new: &Tree<'_>, node: usize) -> usize {
    new[node].partner.unwrap_or(old.len() + node)
}

fn spare_key(spare: usize) -> String {
    format!("moving-{spare}")
}

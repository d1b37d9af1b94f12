//! The commit that resolves a conflict.

use std::collections::VecDeque;
use std::iter::successors;

use foldhash::{HashMap, HashSet};

use super::flatten::reflatten;
use super::writer::Writer;
use crate::crdt::changes::Verb;
use crate::crdt::conflicts::Dispute;
use crate::crdt::names::{Kind, Origin};
use crate::crdt::{Commit, KeyIx, Member, NodeIx, PlaceIx, Sight, State};
use crate::{Choice, ConflictId, Error, ErrorKind, Result};

pub(crate) fn resolve(state: &State, conflict: ConflictId, choice: Choice) -> Result<Option<Commit>> {
    let Some(dispute) = state.disputes().into_iter().find(|dispute| state.conflict_id(*dispute) == conflict) else {
        let message =
            format!("there is no conflict {conflict}; it may be resolved or have changed, so list them again");
        return Err(Error::new(ErrorKind::NotFound, message));
    };
    let mut writer = Writer::new(state, &state.settings);
    match (dispute, choice) {
        (Dispute::Hidden(node), Choice::Keep) => writer.let_go(node),
        (Dispute::Hidden(node), Choice::Restore) => writer.restore(node)?,
        (Dispute::Hidden(_), _) => return Err(no_choice("a hidden object is either restored or kept hidden")),
        (Dispute::Field(node, key), _) => {
            writer.settle_field(node, key, pick(state.disputed_values(node, key), choice)?)
        }
        (Dispute::Move(node), _) => {
            let place = pick(state.disputed_places(node), choice)?;
            if !state.can_stand_at(place) {
                return Err(no_choice("that container is gone or inside the object; keep it here, or move it by hand"));
            }
            writer.take_place(place);
        }
        (Dispute::Settings, _) => {
            let document = state.document().map(|document| state.to_json(document, Sight::Shown));
            return reflatten(state, document, Some(pick(state.disputed_settings(), choice)?));
        }
    }
    writer.real = true;
    writer.delete_dropped().ok();
    writer.finish()
}

fn no_choice(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::NotFound, message).within("no such choice")
}

fn pick<T: Copy>(choices: Vec<T>, choice: Choice) -> Result<T> {
    let picked = match choice {
        Choice::Keep => choices.first(),
        Choice::Pick(index) => choices.get(index),
        Choice::Restore => {
            return Err(no_choice("only a hidden object can be restored; keep what shows, or pick another"));
        }
    };
    picked.copied().ok_or_else(|| no_choice(format!("this conflict has {}", choices.len())))
}

/// The shortest row of places that leads from a hidden node to a container that is alive.
/// It may undo up to `moves` moves of each node on the way.
fn way_up(state: &State, start: NodeIx, moves: usize) -> Option<Vec<PlaceIx>> {
    let (mut reached, mut open) = (HashMap::default(), VecDeque::from([start]));
    while let Some(node) = open.pop_front() {
        let claimed = || state.nodes[node].claims.iter().map(|claim| claim.place);
        let before = |place: PlaceIx| successors(state.places[place].before, |place| state.places[*place].before);
        for place in claimed().chain(state.options(node)).chain(claimed().flat_map(|place| before(place).take(moves))) {
            let container = state.places[place].container;
            if state.nodes[container].alive {
                let down = successors(Some(place), |place| reached.get(&state.places[*place].node).copied());
                return Some(down.collect::<Vec<_>>().into_iter().rev().collect());
            }
            if container != start && !reached.contains_key(&container) {
                reached.insert(container, place);
                open.push_back(container);
            }
        }
    }
    None
}

impl Writer<'_> {
    fn settle_field(&mut self, object: NodeIx, key: KeyIx, value: Member<'_>) {
        let state = self.state;
        let plain = if let Member::Plain(value) = value { Some(value) } else { None };
        self.write(state.nodes[object].place, state.key(key), plain);
        self.dropped.extend(state.under_key(object, key).filter(|child| plain.is_some() && state.nodes[*child].shown));
    }

    /// Deletes a hidden node knowingly, with all that it carried.
    fn let_go(&mut self, node: NodeIx) {
        let (state, mut carried) = (self.state, HashSet::default());
        state.gather_carried(node, &mut carried);
        self.claim(Verb::Delete, state.nodes[node].place);
        let listed = carried.into_iter().filter(|inner| state.is_hidden_work(*inner));
        listed.for_each(|inner| self.claim(Verb::Bury, state.nodes[inner].place));
    }

    /// Pins a node. Another node under the same key is hidden, and becomes a conflict in turn.
    fn take_place(&mut self, place: PlaceIx) {
        let (state, spot) = (self.state, &self.state.places[place]);
        self.claim(Verb::Pin, place);
        let rivals = spot.key.into_iter().flat_map(|key| state.under_key(spot.container, key));
        for rival in rivals.filter(|rival| *rival != spot.node && state.nodes[*rival].shown) {
            // An array is never listed itself: its items are, as long as nobody has buried them.
            let mut open = vec![(rival, Verb::Shelve)];
            while let Some((node, verb)) = open.pop() {
                let is_array = state.nodes[node].name.kind == Kind::Array;
                self.claim(verb, state.nodes[node].place);
                let inside = state.children(node, Sight::Shown).into_iter().filter(|child| *child != spot.node);
                open.extend(inside.map(|child| (child, if is_array { verb } else { Verb::Bury })));
            }
        }
    }

    /// Gives containers that come back empty the arrays and objects without ids that they had under their keys.
    fn restore_shape(&mut self, mut open: Vec<NodeIx>) {
        let state = self.state;
        while let Some(container) = open.pop() {
            for child in state.children(container, Sight::Carried) {
                let Origin::Key(_, key) = state.nodes[child].name.origin else { continue };
                if !state.under_key(container, key).any(|rival| self.restored.contains(&rival)) {
                    self.restored.insert(child);
                    self.claim(Verb::Pin, state.nodes[child].place);
                    open.push(child);
                }
            }
        }
    }

    fn restore(&mut self, node: NodeIx) -> Result<()> {
        let state = self.state;
        // Hidden objects can stand inside each other. Then one of them goes back to where it came from.
        let way = way_up(state, node, 0).or_else(|| way_up(state, node, usize::MAX));
        let way =
            way.ok_or_else(|| no_choice("the object's containers stand inside each other; copy its value by hand"))?;
        let mut next = way.last().map_or(NodeIx::ROOT, |top| state.places[*top].container);
        self.restored.extend(way.iter().map(|place| state.places[*place].node));
        let mut carried = HashSet::default();
        state.gather_carried(node, &mut carried);
        way.iter().for_each(|place| self.take_place(*place));
        carried.iter().for_each(|inner| self.claim(Verb::Pin, state.nodes[*inner].place));
        self.restored.extend(carried);
        self.restore_shape(way.iter().skip(1).map(|place| state.places[*place].node).collect());
        let back: Vec<_> = self.restored.iter().copied().collect();
        back.into_iter().flat_map(|container| state.attached(container)).for_each(|other| self.keep_hidden(other));
        // The array that it returns to may itself have been removed.
        while state.nodes[next].dormant {
            self.take_place(state.nodes[next].place);
            next = state.place(next).container;
        }
        Ok(())
    }
}

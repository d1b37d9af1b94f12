//! The order of an array, which is stored as differences: each slot names the slot that it was put beside.
//!
//! A slot whose item has since moved or gone stays as a ghost that anchors insertions. Of the slots
//! put on one side of one anchor the newest is nearest, and each keeps together with all that was
//! later put beside it, so runs do not interleave.
//!
//! That is the whole merge unless concurrent commits gave one item two slots, as when two replicas
//! start apart. Such *twins* mean that there are two versions of a stretch of the array, and
//! [`merge_arrays`] joins them.

use foldhash::{HashMap, HashSet};

use super::changes::Site;
use super::merge_arrays::merge_arrays;
use super::sequence::{Sequence, Spot};
use super::state::Children;
use super::{NodeIx, PlaceIx, Position, State};

const BEFORE: usize = 0;
const AFTER: usize = 1;

#[derive(Default)]
pub(super) struct Slots {
    /// Every slot, with a weight of one if its item shows there.
    pub sequence: Sequence,
    /// The newest slot that was put at the start of the empty array.
    start: Option<PlaceIx>,
}

/// The order of an array that has twins.
pub(crate) struct Merged {
    pub items: Vec<NodeIx>,
    /// The items that came along from a losing version, and so stand elsewhere than their slots.
    pub followers: HashSet<NodeIx>,
}

fn anchor_of(site: Site) -> (Option<PlaceIx>, usize) {
    match site {
        Site::Before(anchor) => (Some(anchor), BEFORE),
        Site::After(anchor) => (Some(anchor), AFTER),
        Site::Start(_) | Site::Key(..) => (None, AFTER),
    }
}

impl State {
    fn slots(&self, array: NodeIx) -> Option<&Slots> {
        if let Children::Slots(slots) = &self.nodes[array].children { Some(slots) } else { None }
    }

    pub(super) fn insert_slot(&mut self, slot: PlaceIx, site: Site) {
        let (anchor, side) = anchor_of(site);
        let spot = match self.hang_slot(slot, site).map(|newer| self.outermost(newer, side)).or(anchor) {
            None => Spot::Front,
            Some(neighbour) if side == BEFORE => Spot::Before(neighbour.get()),
            Some(neighbour) => Spot::After(neighbour.get()),
        };
        if let Children::Slots(slots) = &mut self.nodes[self.places[slot].container].children {
            slots.sequence.insert(&mut self.homes, spot, slot.get(), 0);
        }
    }

    /// Hangs a slot from its anchor, and returns the next newer one on that side.
    pub(super) fn hang_slot(&mut self, slot: PlaceIx, site: Site) -> Option<PlaceIx> {
        let (array, (anchor, side)) = (self.places[slot].container, anchor_of(site));
        let newest = anchor.map_or_else(|| self.slots(array)?.start, |anchor| self.places[anchor].beside[side]);
        let newer = self.siblings(newest).take_while(|other| self.compare_places(*other, slot).is_gt()).last();
        let link = match (newer, anchor, &mut self.nodes[array].children) {
            (Some(newer), ..) => &mut self.places[newer].sibling,
            (None, Some(anchor), _) => &mut self.places[anchor].beside[side],
            (None, None, Children::Slots(slots)) => &mut slots.start,
            _ => return None,
        };
        self.places[slot].sibling = link.replace(slot);
        newer
    }

    /// Fills the sequence of an array whose slots have only been hung.
    pub(super) fn line_up_slots(&mut self, array: NodeIx) {
        let Children::Slots(slots) = &mut self.nodes[array].children else { return };
        let siblings = |newest: Option<PlaceIx>| std::iter::successors(newest, |slot| self.places[*slot].sibling);
        // From the back: each slot is met first to push what is beside it, and then to be put in.
        let mut open: Vec<_> = siblings(slots.start).map(|slot| (slot, false)).collect();
        let mut backwards = Vec::new();
        while let Some((slot, met)) = open.pop() {
            if met {
                backwards.push(slot.get());
                continue;
            }
            let (first, [before, after]) = (open.len(), self.places[slot].beside);
            open.extend(siblings(before).map(|slot| (slot, false)));
            open[first..].reverse();
            open.push((slot, true));
            open.extend(siblings(after).map(|slot| (slot, false)));
        }
        backwards.into_iter().rev().fold(Spot::Front, |spot, slot| {
            slots.sequence.insert(&mut self.homes, spot, slot, 0);
            Spot::After(slot)
        });
    }

    pub(super) fn siblings(&self, newest: Option<PlaceIx>) -> impl Iterator<Item = PlaceIx> {
        std::iter::successors(newest, |slot| self.places[*slot].sibling)
    }

    /// The farthest slot on one side that hangs from `slot`.
    fn outermost(&self, mut slot: PlaceIx, side: usize) -> PlaceIx {
        while let Some(oldest) = self.siblings(self.places[slot].beside[side]).last() {
            slot = oldest;
        }
        slot
    }

    /// The site directly behind `previous`, or at the front, before any ghost. `reference` names the array.
    pub fn site_behind(&self, array: Option<NodeIx>, reference: PlaceIx, previous: Option<PlaceIx>) -> Site {
        let sequence = array.and_then(|array| self.slots(array)).map(|slots| &slots.sequence);
        let next = sequence.and_then(|sequence| match previous {
            None => sequence.entries().next(),
            Some(slot) => {
                self.places.get(slot.get())?.beside[AFTER]?;
                sequence.starting_at(&self.homes, slot.get()).nth(1)
            }
        });
        match (next, previous) {
            (Some((next, _)), _) => Site::Before(PlaceIx::new(next)),
            (None, Some(previous)) => Site::After(previous),
            (None, None) => Site::Start(reference),
        }
    }

    pub(super) fn positions_in(&self, node: NodeIx, array: NodeIx) -> impl Iterator<Item = &Position> {
        self.nodes[node].positions.iter().filter(move |position| self.places[position.slot].container == array)
    }

    #[inline]
    pub(super) fn winning_position(&self, node: NodeIx, array: NodeIx) -> Option<&Position> {
        let order =
            |a: &&Position, b: &&Position| a.firm.cmp(&b.firm).then_with(|| self.graph.compare(a.commit, b.commit));
        self.positions_in(node, array).max_by(order)
    }

    pub fn has_twins(&self, array: NodeIx) -> bool {
        !self.twins.is_empty() && self.twins.range((array, NodeIx::ROOT)..).next().is_some_and(|(own, _)| *own == array)
    }

    /// How many items of an array show.
    pub fn len(&self, array: NodeIx) -> usize {
        self.slots(array).map_or(0, |slots| slots.sequence.len())
    }

    /// The items of an array that show, in order.
    pub fn items(&self, array: NodeIx) -> Vec<NodeIx> {
        if self.has_twins(array) {
            return self.merge_twins(array).items;
        }
        let mut items = Vec::with_capacity(self.len(array));
        let slots = self.slots(array).into_iter().flat_map(|slots| slots.sequence.visible());
        slots.for_each(|slot| items.push(self.places[slot].node));
        items
    }

    /// The items from `index` on, of an array without twins.
    pub fn items_from(&self, array: NodeIx, index: usize) -> impl Iterator<Item = NodeIx> {
        let slots = self.slots(array).into_iter().flat_map(move |slots| slots.sequence.visible_from(index));
        slots.map(|slot| self.places[slot].node)
    }

    /// The index of an item that shows in an array without twins.
    pub(super) fn index_of(&self, item: NodeIx) -> Option<usize> {
        Some(self.slots(self.place(item).container)?.sequence.index_of(&self.homes, self.nodes[item].slot?.get()))
    }

    pub fn merge_twins(&self, array: NodeIx) -> Merged {
        let losers = self.losing_slots(array);
        let (mut target, mut apart, mut stretches) = (Vec::new(), Vec::new(), Vec::new());
        let all = self.slots(array).into_iter().flat_map(|slots| slots.sequence.entries());
        let mut all = all.map(|(slot, weight)| (PlaceIx::new(slot), weight > 0));
        let starts = self.versions_apart(array, &losers);
        while let Some((first, shown)) = all.next() {
            let (last, sources) = match starts.get(&first) {
                Some(last) => (*last, &mut apart),
                None if losers.contains(&first) => (self.outermost(first, AFTER), &mut stretches),
                None => {
                    target.extend(shown.then_some(self.places[first].node));
                    continue;
                }
            };
            let mut source = Vec::new();
            for (slot, shown) in std::iter::once((first, shown)).chain(&mut all) {
                let node = self.places[slot].node;
                source.extend((shown || losers.contains(&slot)).then_some(node));
                // A stretch is joined at its twins, so these must keep their spots.
                target.extend(
                    (shown && !starts.contains_key(&first) && self.twins.contains(&(array, node))).then_some(node),
                );
                if slot == last {
                    break;
                }
            }
            sources.push(source);
        }
        apart.append(&mut stretches);
        let mut followers: HashSet<_> = apart.iter().flatten().copied().collect();
        target.iter().for_each(|node| _ = followers.remove(node));
        Merged { items: merge_arrays(&apart, &target), followers }
    }

    /// The other slots of the twins. One that lost to a real reordering is only a ghost.
    fn losing_slots(&self, array: NodeIx) -> HashSet<PlaceIx> {
        let mut losers = HashSet::default();
        for &(_, node) in self.twins.range((array, NodeIx::ROOT)..).take_while(|(own, _)| *own == array) {
            let Some(winner) = self.winning_position(node, array) else { continue };
            let rivals =
                self.positions_in(node, array).filter(|rival| rival.slot != winner.slot && rival.firm == winner.firm);
            losers.extend(rivals.map(|rival| rival.slot));
        }
        losers
    }

    /// The first and last slots of each version that filled the empty array by itself and has a loser.
    fn versions_apart(&self, array: NodeIx, losers: &HashSet<PlaceIx>) -> HashMap<PlaceIx, PlaceIx> {
        let losing: HashSet<_> = losers.iter().map(|slot| self.places[*slot].commit).collect();
        let starts = self.siblings(self.slots(array).and_then(|slots| slots.start));
        let starts = starts.filter(|start| losing.contains(&self.places[*start].commit));
        starts.map(|start| (self.outermost(start, BEFORE), self.outermost(start, AFTER))).collect()
    }
}

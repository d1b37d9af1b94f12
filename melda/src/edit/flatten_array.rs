//! Writes an array as its difference from the stored one.
//!
//! The longest run of items that kept their order stays where it is. Each other item gets a new
//! slot behind its predecessor. A patched array is compared only in the gaps between its untouched runs.

use foldhash::HashMap;

use super::draft::Item;
use super::flatten::{Flatten, OwnedSource, Source};
use super::recognise::{longest_increasing, recognise};
use super::writer::{Target, Writer};
use crate::crdt::changes::{Site, Subject, Verb};
use crate::crdt::sequence::Sequence;
use crate::crdt::{Member, NodeIx, PlaceIx, Sight};
use crate::json::Raw;

/// How many stored items may have gone in a row, and the next one still be found without a look-up.
const LOOKAHEAD: usize = 8;

/// The stored items that may have changed, in stretches that are called gaps.
struct Stored {
    /// Each with the number of its gap.
    items: Vec<(NodeIx, u32)>,
    /// The slot before each gap.
    gaps: Vec<Option<PlaceIx>>,
}

struct Entry<'a> {
    source: Source<'a>,
    gap: u32,
    id: Option<Raw<'a>>,
    /// The node that it is, if the state knows it.
    node: Option<NodeIx>,
    /// Its index among the stored items.
    was: Option<u32>,
    stays: bool,
    unchanged: bool,
}

impl Writer<'_> {
    fn entry<'s>(&self, source: Source<'s>, gap: u32) -> Entry<'s> {
        let (id, node) = match source {
            Source::Stored(node, _) => (None, Some(node)),
            Source::Raw(value) => self.settings.id_of(value).map_or((None, None), |id| (Some(id), self.find_id(id))),
        };
        Entry { source, gap, id, node, was: None, stays: false, unchanged: false }
    }

    /// Confirms the order that the merge of an array's twins gave.
    pub fn write_down_order(&mut self, array: NodeIx) {
        let stays = |node| Entry { stays: true, ..self.entry(Source::Stored(node, None), 0) };
        let entries: Vec<_> = self.state.items(array).into_iter().map(stays).collect();
        self.place_entries(self.kept(array), &[None], &entries);
    }

    /// Gives a slot to each entry that needs one, and returns what the entries have become.
    fn place_entries(&mut self, array: Target, gaps: &[Option<PlaceIx>], entries: &[Entry<'_>]) -> Vec<Target> {
        let state = self.state;
        let twinned = array.node.filter(|node| array.kept && state.has_twins(*node));
        let followers = twinned.map(|node| state.merge_twins(node).followers).unwrap_or_default();
        self.ordered.extend(twinned);
        let (mut gap, mut previous, mut previous_node) = (None, None, None);
        let mut targets = Vec::with_capacity(entries.len());
        for entry in entries {
            if gap.replace(entry.gap) != Some(entry.gap) {
                previous = gaps[entry.gap as usize];
            }
            let shown = entry.node.filter(|node| state.nodes[*node].shown);
            if let Some(node) = shown.filter(|node| entry.stays && (twinned.is_none() || !followers.contains(node))) {
                previous = state.nodes[node].slot;
                let twin = twinned.is_some_and(|array| state.twins.contains(&(array, node)));
                self.changes.claims.extend(previous.filter(|_| twin).map(|slot| (Verb::Hold, slot)));
                targets.push(self.kept(node));
                continue;
            }
            let site = state.site_behind(array.node, array.place, previous);
            let (slot, target) = match (shown, entry.source, entry.id) {
                (Some(node), ..) | (None, Source::Stored(node, _), _) => {
                    let place = state.nodes[node].place;
                    let slot = match entry.was {
                        _ if entry.stays => self.place(Subject::Shift(place), site),
                        Some(_) => self.place(Subject::Reorder(place), site),
                        None => self.relocate(node, site),
                    };
                    (slot, self.kept(node))
                }
                (None, Source::Raw(value), id) => {
                    let anchor = match site {
                        Site::After(slot) | Site::Before(slot) => {
                            state.places.get(slot.get()).map(|slot| slot.node).or(previous_node)
                        }
                        Site::Start(_) | Site::Key(..) => array.node,
                    };
                    let target = match id {
                        Some(id) => self.create_named(id, entry.node, site),
                        None => self.create_item(array, anchor, value, site),
                    };
                    (target.place, target)
                }
            };
            (previous, previous_node) = (Some(slot), target.node);
            targets.push(target);
        }
        targets
    }
}

impl Flatten<'_, '_> {
    pub fn array(&mut self, array: Target, value: Raw<'_>) {
        let items = array.node.filter(|_| array.kept).map(|node| self.writer.state.items(node)).unwrap_or_default();
        let stored = Stored { items: items.into_iter().map(|node| (node, 0)).collect(), gaps: vec![None] };
        let mut entries = Vec::with_capacity(stored.items.len());
        let (state, mut expected) = (self.writer.state, stored.items.iter().map(|(node, _)| *node).peekable());
        let id_key = state.find_key(self.writer.settings.id_key().as_bytes());
        for item in value.items() {
            // Most items are as they were and where they were, and need no look-up.
            let is_same =
                |node: &NodeIx| state.id(*node).map(|(key, _)| key) == id_key && state.equals_leaf(*node, item);
            if let Some(node) = expected.next_if(|node| !self.thorough && is_same(node)) {
                entries.push(self.writer.entry(Source::Stored(node, None), 0));
                continue;
            }
            let entry = self.writer.entry(Source::Raw(item), 0);
            if let Some(skipped) = expected.clone().take(LOOKAHEAD).position(|node| Some(node) == entry.node) {
                expected.nth(skipped);
            }
            entries.push(entry);
        }
        self.compare(array, &stored, entries);
    }

    pub fn edited_array(&mut self, array: NodeIx, pieces: &Sequence) {
        let state = self.writer.state;
        let (mut stored, mut sources, mut next) = (Stored { items: Vec::new(), gaps: vec![None] }, Vec::new(), 0);
        for piece in pieces.visible() {
            let gap = stored.gaps.len() as u32 - 1;
            if let Item::Run { start, len } = self.draft.items[piece] {
                if start > next {
                    stored.items.extend(state.items_from(array, next).take(start - next).map(|node| (node, gap)));
                }
                next = start + len;
                stored.gaps.push(state.items_from(array, next - 1).next().and_then(|last| state.nodes[last].slot));
            } else {
                sources.push((self.source(piece, array, None), gap));
            }
        }
        let rest = if next == 0 { state.items(array) } else { state.items_from(array, next).collect() };
        stored.items.extend(rest.into_iter().map(|node| (node, stored.gaps.len() as u32 - 1)));
        let entries = sources.iter().map(|(source, gap): &(OwnedSource, u32)| self.writer.entry(source.borrow(), *gap));
        self.compare(self.writer.kept(array), &stored, entries.collect());
    }

    fn compare(&mut self, array: Target, stored: &Stored, mut entries: Vec<Entry<'_>>) {
        let state = self.writer.state;
        let (mut old, mut new) = (&stored.items[..], &mut entries[..]);
        while let ([first, old_rest @ ..], [entry, ..]) = (old, &mut *new)
            && self.is_still(*first, entry)
        {
            (old, new) = (old_rest, &mut new[1..]);
        }
        while let ([old_rest @ .., last], [new_rest @ .., entry]) = (old, &mut *new)
            && self.is_still(*last, entry)
        {
            let length = new_rest.len();
            (old, new) = (old_rest, &mut new[..length]);
        }
        if !old.is_empty() {
            self.match_up(old, new);
        }
        // Once somebody has seen a removed array back, it stays, also when it is emptied.
        if array.kept && array.node.is_some_and(|node| state.nodes[node].dormant) {
            self.writer.claim(Verb::Pin, array.place);
        }
        let targets = self.writer.place_entries(array, &stored.gaps, &entries);
        for (entry, target) in entries.into_iter().zip(targets) {
            if self.thorough || !entry.unchanged {
                self.descend(target, entry.source);
            }
        }
    }

    /// Whether `entry` is the stored item, which then stays.
    #[inline]
    fn is_still(&self, (node, gap): (NodeIx, u32), entry: &mut Entry<'_>) -> bool {
        let state = self.writer.state;
        if gap != entry.gap {
            return false;
        }
        if let (Source::Raw(value), None) = (entry.source, entry.id) {
            entry.unchanged = !state.nodes[node].has_id() && state.equals(Member::Node(node), value);
            entry.node = entry.unchanged.then_some(node);
        }
        entry.stays = entry.node == Some(node);
        entry.stays
    }

    /// Finds which stored item each entry was and which of them stay, and drops the other items.
    fn match_up(&mut self, old: &[(NodeIx, u32)], new: &mut [Entry<'_>]) {
        let state = self.writer.state;
        let mut unmatched: HashMap<_, _> = old.iter().map(|(node, _)| *node).zip(0..).collect();
        new.iter_mut().for_each(|entry| entry.was = entry.node.and_then(|node| unmatched.remove(&node)));
        let is_open = |node: &NodeIx| !state.nodes[*node].has_id() && unmatched.contains_key(node);
        if new.iter().any(|entry| entry.node.is_none() && entry.id.is_none())
            && old.iter().any(|(node, _)| is_open(node))
        {
            let values =
                old.iter().map(|(node, _)| is_open(node).then(|| state.to_json(Member::Node(*node), Sight::Shown)));
            let values: Vec<_> = values.collect();
            let before: Vec<_> = values.iter().map(|value| value.as_ref().map(|value| value.raw())).collect();
            let open = |entry: &Entry<'_>| entry.node.is_none() && entry.id.is_none();
            let after = new.iter().map(|entry| {
                if let (Source::Raw(value), true) = (entry.source, open(entry)) { Some(value) } else { None }
            });
            let (after, mut was): (Vec<_>, Vec<_>) = (after.collect(), new.iter().map(|entry| entry.was).collect());
            recognise(self.writer.settings, &before, &after, &mut was);
            for ((entry, was), value) in new.iter_mut().zip(was).zip(after).filter(|(_, value)| value.is_some()) {
                let Some(at) = was else { continue };
                let (node, _) = old[at as usize];
                (entry.was, entry.node, entry.unchanged) = (was, Some(node), before[at as usize] == value);
                unmatched.remove(&node);
            }
        }
        self.writer.dropped.extend(unmatched.into_keys());
        let in_place: Vec<_> =
            new.iter().map(|entry| entry.was.filter(|was| old[*was as usize].1 == entry.gap)).collect();
        longest_increasing(&in_place).into_iter().for_each(|at| new[at].stays = true);
    }
}

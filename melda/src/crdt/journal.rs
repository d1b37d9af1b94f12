//! Notes how nodes looked before some commits arrived, to say afterwards what changed.

use foldhash::HashMap;

use super::paths::Paths;
use super::{Field, KeyIx, Member, NodeIx, PlaceIx, State};
use crate::{Change, ChangeKind};

#[derive(Default)]
pub(super) struct Journal {
    /// For each node: whether it showed, its place and its slot.
    places: HashMap<NodeIx, (bool, PlaceIx, Option<PlaceIx>)>,
    /// The winning write of each field.
    fields: HashMap<(NodeIx, KeyIx), Option<Field>>,
}

impl State {
    /// Runs `receive`, which applies commits and settles, and returns what that changed.
    pub fn observe(&mut self, receive: impl FnOnce(&mut Self)) -> Vec<Change> {
        if !self.has_content {
            receive(self);
            return Vec::from_iter(self.has_content.then(|| Change::new(ChangeKind::Added, None, String::new())));
        }
        self.journal = Some(Journal::default());
        receive(self);
        let journal = self.journal.take().unwrap_or_default();
        let mut paths = Paths::new(self);
        let mut changes: Vec<_> =
            journal.places.keys().filter_map(|node| self.placement(&journal, *node, &mut paths)).collect();
        changes.extend(journal.fields.iter().filter_map(|(at, old)| self.edit(&journal, *at, *old, &mut paths)));
        changes.sort_by_cached_key(|change| {
            (change.path.clone(), change.kind as u8, change.id.as_ref().map(|id| id.0.clone()))
        });
        changes.dedup();
        changes
    }

    #[inline]
    pub(super) fn note_place(&mut self, node: NodeIx) {
        if let Some(journal) = &mut self.journal {
            let entry = &self.nodes[node];
            journal.places.entry(node).or_insert((entry.shown, entry.place, entry.slot));
        }
    }

    /// Notes one field of a node, or all of them.
    pub(super) fn note_fields(&mut self, node: NodeIx, key: Option<KeyIx>) {
        // Nodes show or go only when the state settles, so this is how the node looked before.
        if !self.nodes[node].shown {
            return;
        }
        let Some(mut journal) = self.journal.take() else { return };
        match key {
            Some(key) => {
                _ = journal
                    .fields
                    .entry((node, key))
                    .or_insert_with(|| self.register(node, self.key(key)).first().copied())
            }
            None => self.nodes[node]
                .fields
                .iter()
                .for_each(|old| _ = journal.fields.entry((node, old.key)).or_insert(Some(*old))),
        }
        self.journal = Some(journal);
    }

    /// Whether a node showed before and still does.
    fn stayed(&self, journal: &Journal, node: NodeIx) -> bool {
        self.nodes[node].shown && journal.places.get(&node).is_none_or(|(shown, ..)| *shown)
    }

    fn placement(&self, journal: &Journal, node: NodeIx, paths: &mut Paths<'_>) -> Option<Change> {
        let (&(showed, old_place, old_slot), now) = (journal.places.get(&node)?, &self.nodes[node]);
        let (old, new) = (&self.places[old_place], self.place(node));
        let (kind, path) = match (showed, now.shown) {
            (false, true) if self.stayed(journal, new.container) => (ChangeKind::Added, paths.of(node)),
            (true, false) if self.stayed(journal, old.container) => (ChangeKind::Deleted, paths.of_place(old_place)),
            (true, true) if (old.container, old.key, old_slot) != (new.container, new.key, now.slot) => {
                (ChangeKind::Moved, paths.of(node))
            }
            _ => return None,
        };
        let from = (kind == ChangeKind::Moved).then(|| paths.of_place(old_place));
        Some(Change { from, ..Change::new(kind, self.id_json(node), path) })
    }

    fn edit(
        &self,
        journal: &Journal,
        (node, key): (NodeIx, KeyIx),
        old: Option<Field>,
        paths: &mut Paths<'_>,
    ) -> Option<Change> {
        let old = old.map(|field| self.value(&field));
        let new = match self.member(node, self.key(key)) {
            Some(Member::Node(_)) => return None,
            Some(Member::Plain(value)) => Some(value),
            None => None,
        };
        (old != new && self.stayed(journal, node))
            .then(|| Change::new(ChangeKind::Changed, self.id_json(node), paths.of_key(node, self.key(key))))
    }
}

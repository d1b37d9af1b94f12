//! Flattens a draft by tracked keys and ids, and compares it with the state as it goes.

use smallvec::SmallVec;

use super::draft::{Draft, Item, ItemIx, ROOT};
use super::duplicates;
use super::writer::{Target, Writer};
use crate::crdt::changes::Site;
use crate::crdt::conflicts::Dispute;
use crate::crdt::names::Kind;
use crate::crdt::{Commit, Member, NodeIx, Sight, State};
use crate::json::{Json, Raw, Shape};
use crate::limits::deeper;
use crate::{Error, ErrorKind, Result, Settings};

/// The commit that makes `state` show `draft`, unless it already does.
pub(crate) fn flatten(state: &State, draft: &Draft) -> Result<Option<Commit>> {
    // After a merge of different settings, what shows may be stored in another way than it would be now.
    let uneven = !state.choices.is_empty() || state.member(NodeIx::ROOT, b"").is_none();
    if let (Some(new), Some(old), true) = (&draft.origin, state.document(), uneven && draft.patches.is_empty())
        && state.equals(old, new.raw())
    {
        return Ok(None);
    }
    let mut writer = Writer::new(state, &state.settings);
    Flatten { writer: &mut writer, draft, thorough: false }
        .descend(Target::root(), Source::Stored(NodeIx::ROOT, Some(ROOT)));
    if writer.delete_dropped().is_ok() { writer.finish() } else { reflatten(state, draft.document(state), None) }
}

/// Like [`flatten`], but takes nothing that shows for granted, and can change the settings.
pub(crate) fn reflatten(state: &State, document: Option<Json>, chosen: Option<&Settings>) -> Result<Option<Commit>> {
    let settings = chosen.unwrap_or(&state.settings);
    document.iter().try_for_each(|document| duplicates::check(settings, document.raw()))?;
    let (mut writer, draft) = (Writer::new(state, settings), &Draft::new(document));
    (writer.changes.settings, writer.real) = (chosen.cloned(), chosen.is_some());
    Flatten { writer: &mut writer, draft, thorough: true }
        .descend(Target::root(), Source::Stored(NodeIx::ROOT, Some(ROOT)));
    writer.delete_dropped().map_err(|_| Error::new(ErrorKind::DuplicateId, "two tracked objects have one id"))?;
    let is_lost = |dispute: Dispute| matches!(dispute, Dispute::Field(node, _) if writer.removes(node));
    if chosen.is_some() && state.disputes().into_iter().any(is_lost) {
        let message = "these settings would drop the losing values of a conflict; resolve the conflicts first";
        return Err(Error::new(ErrorKind::Invalid, message));
    }
    writer.finish()
}

/// What should stand at some spot.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Raw(Raw<'a>),
    /// A node that shows, with the edits that the draft has for it.
    Stored(NodeIx, Option<ItemIx>),
}

/// A source that may have had to be written out first.
pub(super) enum OwnedSource {
    Json(Json),
    Stored(NodeIx, Option<ItemIx>),
}

impl OwnedSource {
    pub fn borrow(&self) -> Source<'_> {
        match self {
            Self::Json(json) => Source::Raw(json.raw()),
            Self::Stored(node, edits) => Source::Stored(*node, *edits),
        }
    }
}

impl Target {
    fn root() -> Self {
        Self { place: crate::crdt::PlaceIx::TOP, node: Some(NodeIx::ROOT), kept: true, named: false }
    }
}

pub(super) struct Flatten<'a, 'w> {
    pub writer: &'w mut Writer<'a>,
    pub draft: &'w Draft,
    /// Whether to look into items that are equal to what is stored.
    pub thorough: bool,
}

/// The children to look into once their parent's own changes are written.
type Children<'a> = SmallVec<[(Target, Source<'a>); 2]>;

impl Flatten<'_, '_> {
    /// Writes what is inside a node that has its place.
    pub fn descend(&mut self, target: Target, source: Source<'_>) {
        let draft = self.draft;
        match source {
            _ if self.writer.repeats_an_id => {}
            Source::Raw(value) => match value.shape() {
                Shape::Object => self.object(target, value),
                Shape::Array => deeper(|| self.array(target, value)),
                Shape::Scalar => {}
            },
            Source::Stored(node, edits) => deeper(|| match edits.map(|edits| &draft.items[edits]) {
                Some(Item::Array { pieces, .. }) => self.edited_array(node, pieces),
                Some(Item::Object { members, .. }) => {
                    let source = |key, item: ItemIx| self.source(item, node, Some(key));
                    let new: Vec<_> =
                        members.iter().map(|(key, item)| (key, item.map(|item| source(key, item)))).collect();
                    let mut children = Children::new();
                    for (key, new) in &new {
                        let old = self.writer.state.member(node, key);
                        self.member(target, key, old, new.as_ref().map(OwnedSource::borrow), &mut children);
                    }
                    children.into_iter().for_each(|(target, source)| self.descend(target, source));
                }
                _ => {}
            }),
        }
    }

    /// An item of the draft stays a stored node if that can stand in `container` and keeps its identity.
    pub fn source(&self, item: ItemIx, container: NodeIx, key: Option<&[u8]>) -> OwnedSource {
        let (state, settings) = (self.writer.state, self.writer.settings);
        let stored = match &self.draft.items[item] {
            Item::Node(node) => Some((*node, None)),
            Item::Array { base, .. } => base.map(|node| (node, Some(item))),
            Item::Object { base, members } => base.map(|node| (node, Some(item))).filter(|(node, _)| {
                !members.contains_key(settings.id_key().as_bytes())
                    && state.id(*node).is_none_or(|(key, _)| !members.contains_key(state.key(key)))
            }),
            Item::Json(_) | Item::Run { .. } => None,
        };
        let fits = |(node, _): &(NodeIx, _)| {
            let place = state.place(*node);
            let can_move =
                state.nodes[*node].has_id() && container != NodeIx::ROOT && key.is_none_or(|key| settings.tracks(key));
            can_move || (place.container, place.key.map(|key| state.key(key))) == (container, key)
        };
        match stored.filter(fits) {
            Some((node, edits)) => OwnedSource::Stored(node, edits),
            None => OwnedSource::Json(self.draft.to_json(state, item)),
        }
    }

    fn object(&mut self, target: Target, value: Raw<'_>) {
        let (state, mut children) = (self.writer.state, Children::new());
        if let Some(node) = target.node.filter(|_| target.kept) {
            let old = state.members(node, Sight::Shown);
            let mut old = old.iter().peekable();
            for (key, value) in value.members() {
                while let Some((gone, member)) = old.next_if(|(own, _)| *own != key && *own < key) {
                    self.member(target, gone, Some(*member), None, &mut children);
                }
                let same = old.next_if(|(own, _)| *own == key).map(|(_, member)| *member);
                self.member(target, key, same, Some(Source::Raw(value)), &mut children);
            }
            old.for_each(|(gone, member)| self.member(target, gone, Some(*member), None, &mut children));
        } else {
            let id_key = self.writer.settings.id_key().as_bytes();
            for (key, value) in value.members().filter(|(key, _)| !target.named || *key != id_key) {
                self.member(target, key, None, Some(Source::Raw(value)), &mut children);
            }
        }
        if !children.is_empty() {
            deeper(|| children.into_iter().for_each(|(target, source)| self.descend(target, source)));
        }
    }

    #[inline]
    fn member<'s>(
        &mut self,
        object: Target,
        key: &[u8],
        old: Option<Member<'_>>,
        new: Option<Source<'s>>,
        children: &mut Children<'s>,
    ) {
        let top = object.node == Some(NodeIx::ROOT);
        let plain = match new {
            Some(Source::Raw(value))
                if value.shape() == Shape::Scalar || !(top || self.writer.settings.tracks(key)) =>
            {
                Some(value)
            }
            Some(source) => {
                let old_node = if let Some(Member::Node(node)) = old { Some(node) } else { None };
                let child = self.child(object, key, old_node, source);
                self.writer.dropped.extend(old_node.filter(|old| !child.kept || child.node != Some(*old)));
                children.push((child, source));
                // Values that a node hides stay a conflict, and so do those of a field that is merely tracked from now on.
                let disputed = || object.node.is_some_and(|node| self.writer.state.register(node, key).len() > 1);
                if let Some(Member::Plain(old)) = old
                    && !(matches!(source, Source::Raw(new) if new == old) && disputed())
                {
                    self.writer.write(object.place, key, None);
                }
                return;
            }
            None => None,
        };
        let changed = match old {
            Some(Member::Node(node)) => {
                self.writer.dropped.push(node);
                plain.is_some() || object.node.is_some_and(|object| !self.writer.state.register(object, key).is_empty())
            }
            _ => old != plain.map(Member::Plain),
        };
        if changed {
            self.writer.write(object.place, key, plain);
        }
    }

    /// Gives a tracked value its place under a key.
    fn child(&mut self, object: Target, key: &[u8], old: Option<NodeIx>, source: Source<'_>) -> Target {
        let (state, writer) = (self.writer.state, &mut *self.writer);
        let node = match source {
            Source::Stored(node, _) => node,
            Source::Raw(value) => match writer.settings.id_of(value).filter(|_| object.node != Some(NodeIx::ROOT)) {
                Some(id) => match writer.find_id(id) {
                    Some(node) if state.nodes[node].shown => node,
                    known => {
                        let site = Site::Key(object.place, writer.key(key));
                        return writer.create_named(id, known, site);
                    }
                },
                None => {
                    let kind = if value.shape() == Shape::Array { Kind::Array } else { Kind::Object };
                    match old.filter(|old| !state.nodes[*old].has_id() && state.nodes[*old].name.kind == kind) {
                        Some(node) => node,
                        None => return writer.create_member(object, key, value.shape()),
                    }
                }
            },
        };
        if old != Some(node) {
            let site = Site::Key(object.place, writer.key(key));
            writer.relocate(node, site);
        }
        writer.kept(node)
    }
}

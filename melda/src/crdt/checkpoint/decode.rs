//! Reads a checkpoint's state.
//!
//! Whether it is true of its commits cannot be known here. The checks make sure that it is a state
//! that could be: every number is in range, and every chain that the engine follows has an end.

use bytes::Bytes;

use super::{AFTER, BEFORE, ID, KEY, KINDS, STANDINGS, START};
use crate::crdt::changes::{Site, Span, TAG};
use crate::crdt::graph::Parents;
use crate::crdt::names::{Kind, Name, Origin};
use crate::crdt::{Claim, CommitIx, Field, KeyIx, Node, NodeIx, Place, PlaceIx, Position, State};
use crate::json::{Raw, Shape};
use crate::wire::{Decoded, Malformed, Reader, require};
use crate::{CommitId, Settings};

const IMPOSSIBLE: &str = "its state is impossible";

struct Decoder<'a> {
    state: State,
    file: &'a [u8],
    input: Reader<'a>,
    keys: Vec<KeyIx>,
    nodes: usize,
    /// The commit that made each place.
    makers: Vec<CommitIx>,
}

impl State {
    /// Reads what [`encode`](Self::encode) wrote: the bytes of `file` from `start` on.
    pub fn decode(file: &Bytes, start: usize) -> Decoded<Self> {
        let state = Self { checkpoint: (file.clone(), start), weight: file.len(), ..Self::new() };
        let input = Reader(file.get(start..).unwrap_or_default());
        let mut decoder = Decoder { state, file, input, keys: Vec::new(), nodes: 0, makers: vec![CommitIx::ORIGIN] };
        decoder.commits()?;
        for _ in 0..decoder.input.count(usize::MAX)? {
            decoder.keys.push(decoder.state.intern_key(decoder.input.text()?.as_bytes()));
        }
        decoder.nodes = 1 + decoder.input.count(decoder.makers.len())?;
        decoder.state.reserve_nodes(decoder.nodes + decoder.nodes / 8);
        (0..decoder.nodes).try_for_each(|node| decoder.node(NodeIx::new(node)))?;
        decoder.state.places.reserve(decoder.makers.len() + decoder.makers.len() / 8);
        (1..decoder.makers.len()).try_for_each(|place| decoder.place(place))?;
        for _ in 0..decoder.input.count(usize::MAX)? {
            let choice = (decoder.commit(CommitIx::ORIGIN)?, Settings::decode(&mut decoder.input)?);
            decoder.state.choices.push(choice);
        }
        decoder.state.has_content = decoder.input.byte()? == 1;
        decoder.input.finish()?;
        decoder.state.bring_to_life()
    }

    fn bring_to_life(mut self) -> Decoded<Self> {
        require(u32::try_from(self.weight).is_ok(), "it is larger than any document")?;
        self.settings = Settings::merge(self.choices.iter().map(|(_, settings)| settings));
        for index in (0..self.nodes.len()).map(NodeIx::new) {
            let (node, own) = (&self.nodes[index], |place: PlaceIx| &self.places[place]);
            require(node.claims.is_empty() == (index == NodeIx::ROOT), IMPOSSIBLE)?;
            require(node.claims.iter().all(|claim| own(claim.place).node == index), IMPOSSIBLE)?;
            let mut slots = node.positions.iter().map(|position| own(position.slot));
            require(slots.all(|slot| slot.node == index && slot.key.is_none()), IMPOSSIBLE)?;
            self.line_up_slots(index);
            self.touch(index);
        }
        self.settle();
        let has_spot = |node: &Node| !node.alive || node.slot.is_some() || self.places[node.place].key.is_some();
        require(self.nodes.iter().all(has_spot), IMPOSSIBLE).map(|()| self)
    }
}

impl Decoder<'_> {
    #[inline]
    fn below(&mut self, end: usize) -> Decoded<usize> {
        let number = self.input.uint()?;
        require(number < end as u64, IMPOSSIBLE).map(|()| number as usize)
    }

    /// A commit, given as its distance from `first`.
    #[inline]
    fn commit(&mut self, first: CommitIx) -> Decoded<CommitIx> {
        self.below(self.state.graph.commits.len() - first.get()).map(|later| CommitIx::new(first.get() + later))
    }

    #[inline]
    fn key(&mut self) -> Decoded<KeyIx> {
        let key = self.below(self.keys.len()).map(|key| self.keys[key])?;
        self.state.weight = self.state.weight.saturating_add(self.state.key(key).len() + 5);
        Ok(key)
    }

    #[inline]
    fn value(&mut self) -> Decoded<Span> {
        let value = Raw::read(&mut self.input, &mut self.state.inexact)?;
        Ok(Span::just_read(self.file, self.input, value.0))
    }

    fn commits(&mut self) -> Decoded<()> {
        let count = self.input.count(usize::MAX)?;
        let (ids, _) = self.input.take(count.saturating_mul(20))?.as_chunks();
        self.state.graph.reserve(count + count / 8);
        for (earlier, id) in ids.iter().enumerate() {
            let mut parents = Parents::new();
            for _ in 0..self.input.count(earlier)? {
                let (distance, last) = (self.below(earlier + 1)?, parents.last().copied());
                parents.push(CommitIx::new(earlier + 1 - distance));
                require(distance > 0 && last < parents.last().copied(), IMPOSSIBLE)?;
            }
            require(self.state.graph.find(&CommitId(*id)).is_none(), IMPOSSIBLE)?;
            let mut vertex = self.state.graph.next(CommitId(*id), parents, self.makers.len());
            // A place takes four bytes at least, which bounds what is set aside for them.
            let places = self.below((self.file.len() / 4).saturating_sub(self.makers.len()))?;
            self.makers.resize(self.makers.len() + places, vertex.index);
            vertex.places = places as u32;
            self.state.graph.push(vertex);
        }
        self.state.checkpointed = count;
        Ok(())
    }

    fn node(&mut self, node: NodeIx) -> Decoded<()> {
        if node != NodeIx::ROOT {
            let name = self.name(node)?;
            require(self.state.intern_node(name) == node, IMPOSSIBLE)?;
        }
        for _ in 0..self.input.count(usize::MAX)? {
            let (standing, place) = (STANDINGS[self.below(STANDINGS.len())?], self.below(self.makers.len())?);
            let claim = Claim { standing, commit: self.commit(self.makers[place])?, place: PlaceIx::new(place) };
            self.state.nodes[node].claims.push(claim);
        }
        let count = self.input.count(usize::MAX)?;
        self.state.nodes[node].positions.reserve_exact(count);
        for _ in 0..count {
            let slot = self.below(self.makers.len())?;
            let maker = self.makers[slot].get();
            let code = self.below(2 * (self.state.graph.commits.len() - maker))?;
            let position =
                Position { commit: CommitIx::new(maker + code / 2), slot: PlaceIx::new(slot), firm: code % 2 == 1 };
            self.state.nodes[node].positions.push(position);
        }
        let count = self.input.count(usize::MAX)?;
        let mut fields = Vec::with_capacity(count);
        for _ in 0..count {
            let field = Field { key: self.key()?, commit: self.commit(CommitIx::ORIGIN)?, value: self.value()? };
            self.state.check_key(node, field.key)?;
            fields.push(field);
        }
        require(fields.is_sorted_by(|a, b| self.state.key(a.key).iter().le(self.state.key(b.key))), IMPOSSIBLE)?;
        self.state.nodes[node].fields = fields;
        Ok(())
    }

    fn name(&mut self, node: NodeIx) -> Decoded<Name> {
        let code = self.input.byte()?;
        let kind = *KINDS.get(usize::from(code & 15)).ok_or(Malformed(IMPOSSIBLE))?;
        let origin = match (code >> 4, kind) {
            (ID, Kind::Object) => Origin::Id(self.key()?),
            (KEY, Kind::Object | Kind::Array) => Origin::Key(NodeIx::new(self.below(node.get())?), self.key()?),
            (side @ (BEFORE | AFTER), _) => {
                let (array, anchor) = (NodeIx::new(self.below(node.get())?), NodeIx::new(self.below(self.nodes)?));
                Origin::Item { array, anchor, before: side == BEFORE, n: self.input.u32()? }
            }
            _ => return Err(Malformed(IMPOSSIBLE)),
        };
        let content = match (origin, kind) {
            (Origin::Key(..), _) => Span::default(),
            (Origin::Id(_), _) | (_, Kind::Scalar) => self.value()?,
            _ => self.input.take(TAG).map(|tag| Span::just_read(self.file, self.input, tag))?,
        };
        require(kind != Kind::Scalar || Raw(content.of(self.file)).shape() == Shape::Scalar, IMPOSSIBLE)?;
        Ok(Name { kind, origin, content: (CommitIx::ORIGIN, content) })
    }

    fn place(&mut self, index: usize) -> Decoded<()> {
        let node = NodeIx::new(self.below(self.nodes)?);
        let before = self.below(index).map(|distance| (distance > 0).then(|| PlaceIx::new(index - distance)))?;
        let (container, key, site) = match self.input.byte()? {
            KEY => (NodeIx::new(self.below(self.nodes)?), Some(self.key()?), None),
            START => (NodeIx::new(self.below(self.nodes)?), None, Some(Site::Start(PlaceIx::TOP))),
            side @ (BEFORE | AFTER) => {
                let anchor = PlaceIx::new(index - self.below(index)?);
                let slot = self.state.places.get(anchor.get()).filter(|slot| slot.key.is_none());
                let site = if side == BEFORE { Site::Before(anchor) } else { Site::After(anchor) };
                (slot.ok_or(Malformed(IMPOSSIBLE))?.container, None, Some(site))
            }
            _ => return Err(Malformed(IMPOSSIBLE)),
        };
        let state = &mut self.state;
        match key {
            Some(key) => state.check_key(container, key)?,
            None => require(state.nodes[container].name.kind == Kind::Array, IMPOSSIBLE)?,
        }
        let at_home = match state.nodes[node].name.origin {
            Origin::Id(_) => container != NodeIx::ROOT,
            Origin::Key(object, own) => (object, Some(own)) == (container, key) && node != NodeIx::ROOT,
            Origin::Item { array, .. } => (array, None) == (container, key),
        };
        require(at_home && before.is_none_or(|before| state.places[before].node == node), IMPOSSIBLE)?;
        state.places.push(Place { before, ..Place::new(node, self.makers[index], container, key) });
        site.into_iter().for_each(|site| _ = state.hang_slot(PlaceIx::new(index), site));
        Ok(())
    }
}

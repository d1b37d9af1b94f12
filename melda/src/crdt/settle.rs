//! Gives every node its best place, then strikes out impossible places until a tree remains.
//!
//! The result depends on the claims alone. Only the nodes whose claims changed, and those in
//! conflict, are looked at: every other node stands at its best place, or is gone with its container.

use foldhash::{HashMap, HashSet};

use super::names::Kind;
use super::state::Children;
use super::{KeyIx, NodeIx, PlaceIx, Standing, State};

#[derive(Default)]
struct Settling {
    /// The places that each struck node has left, its current one last.
    left: HashMap<NodeIx, Vec<PlaceIx>>,
    /// The nodes whose container may be gone.
    doubtful: Vec<NodeIx>,
    /// The containers that may have closed a cycle.
    moved: Vec<NodeIx>,
    /// The keys that may hold more than one node.
    entered: Vec<(NodeIx, KeyIx)>,
}

impl State {
    #[inline]
    pub(super) fn touch(&mut self, node: NodeIx) {
        if !std::mem::replace(&mut self.nodes[node].touched, true) {
            self.touched.push(node);
        }
    }

    pub(super) fn settle(&mut self) {
        if self.touched.is_empty() {
            return;
        }
        let mut work = Settling::default();
        std::mem::take(&mut self.displaced).into_iter().for_each(|node| self.touch(node));
        let mut next = 0;
        while let Some(&node) = self.touched.get(next) {
            self.reset(node, &mut work);
            next += 1;
        }
        std::mem::take(&mut self.touched).into_iter().for_each(|node| self.nodes[node].touched = false);
        loop {
            while let Some(node) = work.doubtful.pop() {
                if self.nodes[node].alive && !self.nodes[self.place(node).container].alive {
                    self.strike(node, true, &mut work);
                }
            }
            let mut losers = self.newest_in_cycles(std::mem::take(&mut work.moved));
            if losers.is_empty() {
                losers = self.crowded_out(&mut work);
            }
            if losers.is_empty() {
                return;
            }
            losers.into_iter().for_each(|node| self.strike(node, false, &mut work));
        }
    }

    /// Puts a node at its best place, and lets what had gone with it try again.
    fn reset(&mut self, node: NodeIx, work: &mut Settling) {
        let entry = &self.nodes[node];
        let Some(&best) = entry.claims.first() else { return };
        let (deleted, array) = (entry.is(Standing::Deleted), entry.name.kind == Kind::Array);
        let alive = best.standing != Standing::Shelved && (array || !deleted);
        if alive && !entry.alive && entry.place != PlaceIx::TOP {
            self.attached(node).into_iter().for_each(|child| self.touch(child));
        }
        self.nodes[node].dormant = deleted && array;
        self.attach(node, best.place, alive, work);
    }

    /// Where a node may stand, best first: the concurrent claims, then where it came from.
    pub fn options(&self, node: NodeIx) -> Vec<PlaceIx> {
        let entry = &self.nodes[node];
        let claims = entry.claims.iter().filter(|claim| claim.standing != Standing::Shelved);
        let mut options: Vec<_> = claims.map(|claim| claim.place).collect();
        if entry.is(Standing::Deleted) {
            options.truncate(usize::from(entry.name.kind == Kind::Array));
        } else if options.len() > 1 || !entry.is(Standing::Buried) {
            let mut seen = HashSet::default();
            options.retain(|place| seen.insert(*place));
            let claimed = options.len();
            for n in 0..if entry.is(Standing::Buried) { 0 } else { claimed } {
                let earlier = std::iter::successors(self.places[options[n]].before, |place| self.places[*place].before);
                options.extend(earlier.take_while(|place| seen.insert(*place)));
            }
            options[claimed..].sort_by(|a, b| self.compare_places(*b, *a));
            let mut spots = HashSet::default();
            options.retain(|place| spots.insert((self.places[*place].container, self.places[*place].key)));
        }
        options
    }

    fn strike(&mut self, node: NodeIx, homeless: bool, work: &mut Settling) {
        let mut left = work.left.remove(&node).unwrap_or_else(|| self.options(node).into_iter().rev().collect());
        left.pop();
        // A node that only went with its container is found again through that container.
        if !homeless || !left.is_empty() {
            self.displaced.insert(node);
        }
        match left.last().copied() {
            Some(place) => {
                work.left.insert(node, left);
                self.attach(node, place, true, work);
            }
            None => self.attach(node, self.nodes[node].claims[0].place, false, work),
        }
    }

    fn attach(&mut self, node: NodeIx, place: PlaceIx, alive: bool, work: &mut Settling) {
        self.note_place(node);
        let was_alive = std::mem::replace(&mut self.nodes[node].alive, false);
        self.reveal(node, work);
        let (old, (container, key)) = (self.place(node), (self.places[place].container, self.places[place].key));
        let (old_container, old_key) = (old.container, old.key);
        if let (Some(old_key), Children::Keys(children)) = (old_key, &mut self.nodes[old_container].children) {
            children.remove(&(old_key, node));
        }

        let slot = if key.is_none() { self.winning_position(node, container).map(|winner| winner.slot) } else { None };
        if let Some(key) = key {
            match &mut self.nodes[container].children {
                Children::Keys(children) => _ = children.insert((key, node)),
                none => *none = Children::Keys(Box::new([(key, node)].into())),
            }
        }
        let entry = &mut self.nodes[node];
        (entry.place, entry.slot, entry.alive) = (place, slot, alive);
        self.reveal(node, work);
        if alive {
            work.doubtful.push(node);
            work.moved.push(node);
        } else if was_alive {
            work.doubtful.extend(self.attached(node));
        }
    }

    /// Brings `shown` up to date for a node, and for the removed arrays that it keeps awake.
    fn reveal(&mut self, mut node: NodeIx, work: &mut Settling) {
        loop {
            let entry = &self.nodes[node];
            let shown = entry.alive && (!entry.dormant || self.len(node) > 0);
            if shown == entry.shown {
                return;
            }
            self.note_place(node);
            self.nodes[node].shown = shown;
            let (container, key) = (self.place(node).container, self.place(node).key);
            let Some(slot) = self.nodes[node].slot else {
                return work.entered.extend(key.filter(|_| shown).map(|key| (container, key)));
            };
            if !shown {
                self.twins.remove(&(container, node));
            } else if self.positions_in(node, container).any(|position| position.slot != slot) {
                self.twins.insert((container, node));
            }
            if let Children::Slots(slots) = &mut self.nodes[container].children {
                slots.sequence.set_weight(&self.homes, slot.get(), shown.into());
            }
            node = container;
        }
    }

    /// In each cycle, the object that was moved last; of equally new moves, that of the greater id.
    fn newest_in_cycles(&self, moved: Vec<NodeIx>) -> Vec<NodeIx> {
        let up = |node: NodeIx| self.place(node).container;
        let mut walks = HashMap::default();
        let mut losers = Vec::new();
        for start in moved {
            let entry = &self.nodes[start];
            if !entry.alive || !entry.has_id() || matches!(entry.children, Children::None) || walks.contains_key(&start)
            {
                continue;
            }
            let mut node = start;
            while node != NodeIx::ROOT && !walks.contains_key(&node) {
                walks.insert(node, start);
                node = up(node);
            }
            if walks.get(&node) == Some(&start) {
                let cycle = std::iter::successors(Some(node), |member| Some(up(*member)).filter(|next| *next != node));
                losers.extend(cycle.filter(|member| self.nodes[*member].has_id()).max_by_key(|member| {
                    let place = self.place(*member);
                    // The format fixes this text, escapes included.
                    let id = self.id(*member).map(|(key, id)| (id.to_string(), self.key(key)));
                    (self.graph.commits[place.commit].time, place.before.is_some(), id)
                }));
            }
        }
        losers
    }

    /// A key holds one node: not a removed array, then one with nowhere else to go, then the newest.
    fn crowded_out(&self, work: &mut Settling) -> Vec<NodeIx> {
        let mut entered = std::mem::take(&mut work.entered);
        entered.sort_unstable();
        entered.dedup();
        let mut losers = Vec::new();
        for (object, key) in entered {
            let rivals = || self.under_key(object, key).filter(|node| self.nodes[*node].shown);
            if rivals().nth(1).is_none() {
                continue;
            }
            let left = |node: NodeIx| work.left.get(&node).map_or_else(|| self.options(node).len(), Vec::len);
            let ranked = rivals().map(|node| ((!self.nodes[node].dormant, left(node) == 1), node));
            let newer = |a: NodeIx, b: NodeIx| self.compare_places(self.nodes[a].place, self.nodes[b].place);
            let winner = ranked.max_by(|a, b| a.0.cmp(&b.0).then_with(|| newer(a.1, b.1))).map(|(_, node)| node);
            losers.extend(rivals().filter(|node| Some(*node) != winner));
        }
        losers
    }
}

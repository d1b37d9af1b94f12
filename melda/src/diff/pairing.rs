//! Tells which value of one document is which value of another, by the rules that a save follows.

use std::ops::{Index, Range};

use foldhash::HashMap;

use crate::Settings;
use crate::edit::recognise::{longest_increasing, recognise};
use crate::json::pointer::{self, Step};
use crate::json::{Raw, Shape};

/// The number of the top of a document.
pub(crate) const TOP: usize = 0;

/// A tracked value, or a plain one directly inside it.
pub(crate) struct Node<'a> {
    pub value: Raw<'a>,
    pub parent: usize,
    pub step: Step<'a>,
    pub children: Range<usize>,
    /// `Scalar` also for an array or object that is not looked into.
    pub shape: Shape,
    pub id: Option<Raw<'a>>,
    /// The same value in the other document.
    pub partner: Option<usize>,
    /// Whether it has a partner, in the same container and at the same spot.
    pub stays: bool,
}

impl<'a> Node<'a> {
    pub fn key(&self) -> Option<&'a [u8]> {
        if let Step::Key(key) = self.step { Some(key) } else { None }
    }

    fn is_open(&self) -> bool {
        self.partner.is_none() && self.id.is_none()
    }
}

/// A document level by level, so that a parent comes before its children and no walk needs recursion.
pub(crate) struct Tree<'a>(pub Vec<Node<'a>>);

impl<'a> Index<usize> for Tree<'a> {
    type Output = Node<'a>;

    fn index(&self, node: usize) -> &Node<'a> {
        &self.0[node]
    }
}

impl<'a> Tree<'a> {
    fn new(settings: &Settings, top: Raw<'a>, everywhere: bool) -> Self {
        let node = |parent, step, value: Raw<'a>| {
            let tracked = everywhere || !matches!(step, Step::Key(key) if !settings.tracks(key));
            let shape = if tracked { value.shape() } else { Shape::Scalar };
            let id = if tracked { settings.id_of(value) } else { None };
            Node { value, parent, step, children: 0..0, shape, id, partner: None, stays: false }
        };
        let (mut nodes, mut next) = (vec![Node { id: None, ..node(TOP, Step::Index(0), top) }], TOP);
        while let Some(&Node { value, shape, .. }) = nodes.get(next) {
            if shape != Shape::Scalar {
                let first = nodes.len();
                nodes.extend(value.items().enumerate().map(|(index, item)| node(next, Step::Index(index), item)));
                nodes.extend(value.members().map(|(key, member)| node(next, Step::Key(key), member)));
                nodes[next].children = first..nodes.len();
            }
            next += 1;
        }
        Self(nodes)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The child of `object` under `key`.
    pub fn member(&self, object: usize, key: &[u8]) -> Option<usize> {
        let children = self[object].children.clone();
        self.0[children.clone()].binary_search_by_key(&Some(key), Node::key).ok().map(|at| children.start + at)
    }

    pub fn path(&self, node: usize) -> String {
        let way_up = std::iter::successors(Some(node), |node| Some(self[*node].parent)).take_while(|node| *node != TOP);
        pointer::join(way_up.map(|node| self[node].step).collect::<Vec<_>>().into_iter().rev())
    }

    /// Every node, in the order of the document's text.
    pub fn in_order(&self) -> impl Iterator<Item = usize> {
        let mut waiting = vec![TOP];
        std::iter::from_fn(move || waiting.pop().inspect(|node| waiting.extend(self[*node].children.clone().rev())))
    }

    /// For each node, whether it or anything inside it has a partner.
    pub fn holds_partner(&self) -> Vec<bool> {
        let mut holds: Vec<_> = self.0.iter().map(|node| node.partner.is_some()).collect();
        for node in (0..self.len()).rev() {
            holds[self[node].parent] |= holds[node];
        }
        holds
    }
}

/// Two documents whose nodes know their partners.
pub(crate) struct Pairing<'a> {
    pub old: Tree<'a>,
    pub new: Tree<'a>,
}

impl<'a> Pairing<'a> {
    /// If the tops differ in shape, nothing is paired.
    pub fn new(settings: &Settings, old: Raw<'a>, new: Raw<'a>) -> Self {
        Self::with(settings, old, new, false)
    }

    /// Looks inside every value, also those that merge as one piece.
    pub fn everywhere(settings: &Settings, old: Raw<'a>, new: Raw<'a>) -> Self {
        Self::with(&settings.clone().with_all_tracked(), old, new, true)
    }

    fn with(settings: &Settings, old: Raw<'a>, new: Raw<'a>, everywhere: bool) -> Self {
        let mut pairing = Self { old: Tree::new(settings, old, everywhere), new: Tree::new(settings, new, everywhere) };
        if old.shape() == new.shape() {
            pairing.pair(TOP, TOP);
            pairing.stay(TOP);
            pairing.by_id();
        }
        for new in 0..pairing.new.len() {
            match (pairing.new[new].partner, pairing.new[new].shape) {
                (Some(old), Shape::Object) => pairing.members(old, new),
                (Some(old), Shape::Array) => pairing.items(settings, old, new),
                _ => {}
            }
        }
        pairing
    }

    fn pair(&mut self, old: usize, new: usize) {
        (self.old.0[old].partner, self.new.0[new].partner) = (Some(new), Some(old));
    }

    fn stay(&mut self, new: usize) {
        if let Some(old) = self.new[new].partner {
            (self.old.0[old].stays, self.new.0[new].stays) = (true, true);
        }
    }

    /// A version that was saved under other settings can have one id twice. Such an id identifies nothing.
    fn by_id(&mut self) {
        let mut holders: HashMap<Raw<'a>, ([Option<usize>; 2], bool)> = HashMap::default();
        for (side, tree) in [&self.old, &self.new].into_iter().enumerate() {
            for (at, id) in tree.0.iter().enumerate().filter_map(|(at, node)| Some((at, node.id?))) {
                let (nodes, repeated) = holders.entry(id).or_default();
                *repeated |= nodes[side].replace(at).is_some();
            }
        }
        for holder in holders.values() {
            if let ([Some(old), Some(new)], false) = *holder {
                self.pair(old, new);
            }
        }
        holders.retain(|_, (_, repeated)| *repeated);
        for node in self.old.0.iter_mut().chain(&mut self.new.0) {
            node.id = node.id.filter(|id| !holders.contains_key(id));
        }
    }

    fn members(&mut self, old: usize, new: usize) {
        for child in self.new[new].children.clone() {
            let Some(was) = self.new[child].key().and_then(|key| self.old.member(old, key)) else { continue };
            let (before, after) = (&self.old[was], &self.new[child]);
            if before.is_open() && after.is_open() && before.shape == after.shape {
                self.pair(was, child);
            }
            if self.new[child].partner == Some(was) {
                self.stay(child);
            }
        }
    }

    fn items(&mut self, settings: &Settings, old: usize, new: usize) {
        let (mut old, mut new) = (self.old[old].children.clone(), self.new[new].children.clone());
        while !old.is_empty() && !new.is_empty() && self.is_still(old.start, new.start) {
            (old.start, new.start) = (old.start + 1, new.start + 1);
        }
        while !old.is_empty() && !new.is_empty() && self.is_still(old.end - 1, new.end - 1) {
            (old.end, new.end) = (old.end - 1, new.end - 1);
        }
        if old.is_empty() || new.is_empty() {
            return;
        }
        let index = |node: &Node<'_>| node.partner.filter(|was| old.contains(was)).map(|was| (was - old.start) as u32);
        let mut was: Vec<_> = self.new.0[new.clone()].iter().map(index).collect();
        let open = |nodes: &[Node<'a>]| nodes.iter().map(|node| node.is_open().then_some(node.value)).collect();
        let (before, after): (Vec<_>, Vec<_>) = (open(&self.old.0[old.clone()]), open(&self.new.0[new.clone()]));
        if before.iter().any(Option::is_some) && after.iter().any(Option::is_some) {
            recognise(settings, &before, &after, &mut was);
            for (child, was) in new.clone().zip(&was) {
                was.iter().for_each(|was| self.pair(old.start + *was as usize, child));
            }
        }
        longest_increasing(&was).into_iter().for_each(|at| self.stay(new.start + at));
    }

    /// Whether two items at the same end of their arrays are one, which then stays.
    fn is_still(&mut self, old: usize, new: usize) -> bool {
        let (before, after) = (&self.old[old], &self.new[new]);
        let same = after.partner == Some(old) || (before.is_open() && after.is_open() && before.value == after.value);
        if same {
            self.pair(old, new);
            self.stay(new);
        }
        same
    }
}

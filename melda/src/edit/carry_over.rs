//! Carries an edit over from a lossy view of the document to the document itself.
//!
//! A `Value` rounds some numbers, and a struct leaves out the fields that it does not know. What
//! the program did not change must stay as it is stored.

use foldhash::HashMap;

use super::recognise::recognise;
use crate::Settings;
use crate::json::{Builder, Json, Raw, Shape};
use crate::limits::deeper;

/// `actual` with the changes that turned `seen`, the program's view of it, into `new`.
pub(crate) fn carry_over(settings: &Settings, actual: Raw<'_>, seen: Raw<'_>, new: Raw<'_>) -> Json {
    let mut carrier = Carrier { settings, by_id: HashMap::default(), out: Builder::with_capacity(actual.0.len()) };
    carrier.index(Pair { actual, seen });
    carrier.value(Some(Pair { actual, seen }), new);
    carrier.out.finish()
}

#[derive(Clone, Copy)]
struct Pair<'a> {
    actual: Raw<'a>,
    seen: Raw<'a>,
}

struct Carrier<'a> {
    settings: &'a Settings,
    /// The objects that have an id, so that one is found after a move. `None` if the id is not unique.
    by_id: HashMap<Raw<'a>, Option<Pair<'a>>>,
    out: Builder,
}

impl<'a> Carrier<'a> {
    /// For each item that was seen, the stored item that it came from.
    fn items(&self, pair: Pair<'a>) -> Vec<Option<Pair<'a>>> {
        let (actual, seen): (Vec<_>, Vec<_>) = (pair.actual.items().collect(), pair.seen.items().collect());
        let named: HashMap<_, _> =
            actual.iter().filter_map(|item| Some((self.settings.id_of(*item)?, *item))).collect();
        let source = |at: usize, item: Raw<'a>| {
            let id = self.settings.id_of(item);
            let in_place = actual.get(at).filter(|_| actual.len() == seen.len()).copied();
            // The id itself may have been rounded, so the spot is the last resort too.
            let same = in_place.filter(|actual| self.settings.id_of(*actual) == id);
            same.or_else(|| named.get(&id?).copied()).or(in_place)
        };
        seen.iter().enumerate().map(|(at, item)| Some(Pair { actual: source(at, *item)?, seen: *item })).collect()
    }

    fn index(&mut self, pair: Pair<'a>) {
        if pair.actual == pair.seen || pair.seen.shape() == Shape::Scalar {
            return;
        }
        if let Some(id) = self.settings.id_of(pair.seen) {
            self.by_id.entry(id).and_modify(|known| *known = None).or_insert(Some(pair));
        }
        let actual: HashMap<_, _> = pair.actual.members().collect();
        let members = pair.seen.members().filter_map(|(key, seen)| Some(Pair { actual: *actual.get(key)?, seen }));
        let items = self.items(pair).into_iter().flatten();
        deeper(|| members.chain(items).for_each(|inner| self.index(inner)));
    }

    fn value(&mut self, here: Option<Pair<'a>>, new: Raw<'a>) {
        let id = self.settings.id_of(new);
        let same = here.filter(|pair| self.settings.id_of(pair.seen) == id || self.out.depth() == 0);
        let pair = same.or_else(|| *self.by_id.get(&id?)?).filter(|pair| pair.seen.shape() == new.shape());
        match (pair, new.shape()) {
            (Some(pair), _) if pair.seen == new => self.out.raw(pair.actual),
            (_, Shape::Scalar) => self.out.raw(new),
            (_, Shape::Array) => deeper(|| self.array(pair, new)),
            (_, Shape::Object) => deeper(|| self.object(pair, new)),
        }
    }

    fn object(&mut self, pair: Option<Pair<'a>>, new: Raw<'a>) {
        let mut actual: HashMap<_, _> = pair.iter().flat_map(|pair| pair.actual.members()).collect();
        let seen: HashMap<_, _> = pair.iter().flat_map(|pair| pair.seen.members()).collect();
        self.out.begin_object();
        for (key, value) in new.members() {
            let (actual, seen) = (actual.remove(key), seen.get(key).copied());
            // A default that the program filled in is not a change.
            if actual.is_some() || seen != Some(value) {
                self.out.key(key);
                self.value(actual.zip(seen).map(|(actual, seen)| Pair { actual, seen }), value);
            }
        }
        for (key, unknown) in actual.into_iter().filter(|(key, _)| !seen.contains_key(key)) {
            self.out.key(key);
            self.out.raw(unknown);
        }
        self.out.end();
    }

    fn array(&mut self, pair: Option<Pair<'a>>, new: Raw<'a>) {
        let old = pair.map(|pair| self.items(pair)).unwrap_or_default();
        let id_of = |item: Raw<'a>| self.settings.id_of(item);
        let named: HashMap<_, _> =
            old.iter().zip(0..).filter_map(|(pair, at)| Some((id_of((*pair)?.seen)?, at))).collect();
        let nameless = |item: Raw<'a>| id_of(item).is_none().then_some(item);
        let before: Vec<_> = old.iter().map(|pair| nameless((*pair)?.seen)).collect();
        let after: Vec<_> = new.items().map(nameless).collect();
        let mut was: Vec<_> = new.items().map(|item| named.get(&id_of(item)?).copied()).collect();
        recognise(self.settings, &before, &after, &mut was);
        // A struct may show one field of many, so an item that was rewritten in place is still that item.
        let mut taken = vec![false; old.len()];
        was.iter().flatten().for_each(|at| taken[*at as usize] = true);
        let mut next = 0;
        self.out.begin_array();
        for (item, was) in new.items().zip(was) {
            let in_place = before.len() == after.len() && before.get(next).is_some_and(Option::is_some) && !taken[next];
            let at = was.map(|at| at as usize).or((in_place && nameless(item).is_some()).then_some(next));
            if let Some(at) = at {
                (taken[at], next) = (true, at + 1);
            }
            self.value(at.and_then(|at| old[at]), item);
        }
        self.out.end();
    }
}

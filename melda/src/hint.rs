//! Finds the values that look as if they were meant to be tracked, and are not.

use std::fmt;

use foldhash::HashSet;
use serde::Serialize;

use crate::Settings;
use crate::json::pointer::{self, Step};
use crate::json::{Raw, Shape, text};
use crate::limits::deeper;
use crate::settings::FLAT;

/// The keys that commonly hold an id, after the document's own.
const ID_KEYS: [&str; 4] = ["_id", "id", "uuid", "guid"];

/// Each wish is tried on the whole document, so their number is bounded.
const MAX_WISHES: usize = 16;

/// Advice about values that would merge better under other settings. `Display` says in one line what to do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Hint {
    /// A JSON Pointer to the first such value.
    pub path: String,
    /// The keys to track, for all of them.
    pub track: Vec<String>,
    /// The id key to use, or `None` if they hold a `♭` key instead.
    pub id_key: Option<String>,
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, track) = (if self.path.is_empty() { "the document" } else { &self.path }, self.track.join(","));
        match &self.id_key {
            Some(id) if track.is_empty() => write!(
                f,
                "{path} holds objects with ids under another key than the id key; to follow them by those, \
                 run `melda init STORE --id-key {id}`"
            ),
            Some(id) => write!(
                f,
                "{path} holds objects with ids but merges as one piece; to merge them one by one, \
                 run `melda init STORE --id-key {id} --track {track}`"
            ),
            None => write!(
                f,
                "{path} is not tracked, so the {FLAT} keys inside it have no effect; \
                 end its key in {FLAT} too, or run `melda init STORE --track {track}`"
            ),
        }
    }
}

impl Settings {
    /// At most two hints, which can be followed as they stand: one for arrays of objects with ids, one for `♭` keys.
    pub(crate) fn hints(&self, document: Raw<'_>) -> Vec<Hint> {
        let mut search = Search { settings: self, path: Vec::new(), untracked: Vec::new(), wishes: Vec::new() };
        search.look_into(document);
        // Another id key would take their identity from the objects that have one.
        let in_use = !search.wishes.is_empty() && self.find_object(document, |_| true).is_some();
        search.wishes.retain_mut(|wish| {
            wish.id_key.iter_mut().filter(|_| in_use).for_each(|key| self.id_key().clone_into(key));
            !in_use || !wish.track.is_empty()
        });
        let (ids, flats) = search.wishes.into_iter().partition(|wish| wish.id_key.is_some());
        [ids, flats].into_iter().filter_map(|wishes| self.combine(document, wishes)).collect()
    }

    /// Joins the wishes that go together. An array of references repeats ids, and so is left out.
    fn combine(&self, document: Raw<'_>, wishes: Vec<Hint>) -> Option<Hint> {
        wishes.into_iter().fold(None, |joined: Option<Hint>, wish| {
            let mut next = joined.clone().unwrap_or_else(|| wish.clone());
            let new: Vec<_> = wish.track.into_iter().filter(|key| !next.track.contains(key)).collect();
            next.track.extend(new);
            let settings = next.id_key.iter().fold(self.clone(), Self::with_id_key).with_tracked(&next.track);
            let mut seen = HashSet::default();
            let fits = next.id_key == wish.id_key && settings.find_object(document, |id| !seen.insert(id)).is_none();
            if fits { Some(next) } else { joined }
        })
    }
}

struct Search<'a> {
    settings: &'a Settings,
    path: Vec<Step<'a>>,
    /// The keys on the path that are not tracked, each with the length of the path up to it.
    untracked: Vec<(&'a [u8], usize)>,
    wishes: Vec<Hint>,
}

impl<'a> Search<'a> {
    fn look_into(&mut self, value: Raw<'a>) {
        let own = self.settings.id_key();
        let all_have = |key: &&str| value.items().all(|item| item.get(key.as_bytes()).is_some_and(|id| !id.is_null()));
        let id_key = value.items().next().and_then(|_| [own].into_iter().chain(ID_KEYS).find(all_have));
        if id_key.is_some_and(|key| key != own || !self.untracked.is_empty()) {
            self.wish(id_key);
        }
        let items = value.items().enumerate().map(|(index, item)| (Step::Index(index), item));
        let members =
            value.members().filter(|(key, _)| *key != own.as_bytes()).map(|(key, inner)| (Step::Key(key), inner));
        for (step, inner) in items.chain(members).filter(|(_, inner)| inner.shape() != Shape::Scalar) {
            let untracked = self.untracked.len();
            self.path.push(step);
            match step {
                Step::Key(key) if self.untracked.iter().any(|(known, _)| *known == key) => {}
                Step::Key(key) if !self.settings.tracks(key) => self.untracked.push((key, self.path.len())),
                Step::Key(key) if untracked > 0 && key.ends_with(FLAT.as_bytes()) => self.wish(None),
                _ => {}
            }
            deeper(|| self.look_into(inner));
            self.path.pop();
            self.untracked.truncate(untracked);
        }
    }

    fn wish(&mut self, id_key: Option<&str>) {
        let keys = || self.untracked.iter().map(|(key, _)| text(key));
        let known = |wish: &Hint| wish.id_key.as_deref() == id_key && wish.track.iter().eq(keys());
        if self.wishes.len() < MAX_WISHES && !self.wishes.iter().any(known) {
            let steps = self.untracked.first().map_or(self.path.len(), |(_, steps)| *steps);
            let path = pointer::join(self.path[..steps].iter().copied());
            self.wishes.push(Hint {
                path,
                track: keys().map(str::to_owned).collect(),
                id_key: id_key.map(str::to_owned),
            });
        }
    }
}

//! Finds the values that look as if they were meant to be tracked, and are not.

use std::fmt;

use serde::Serialize;

use crate::Settings;
use crate::json::pointer::{self, Step};
use crate::json::{Raw, Shape, text};
use crate::limits::deeper;
use crate::settings::FLAT;

/// The keys that commonly hold an id, after the document's own.
const ID_KEYS: [&str; 4] = ["_id", "id", "uuid", "guid"];

/// How many items of an array are searched for further arrays.
const MAX_SAMPLES: usize = 1_000;

/// Advice about a value that merges as one piece. `Display` says in one line what to do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Hint {
    /// A JSON Pointer to the untracked value.
    pub path: String,
    /// The keys to track: the value's own, and those on the way to what is inside it.
    pub track: Vec<String>,
    /// The key that its objects keep their ids under, or `None` if it holds a `♭` key instead.
    pub id_key: Option<String>,
}

impl fmt::Display for Hint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, track) = (&self.path, self.track.join(","));
        match &self.id_key {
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
    /// The hints for a document: one for each key that should be tracked, at its first use.
    pub(crate) fn hints(&self, document: Raw<'_>) -> Vec<Hint> {
        let mut hints = Vec::new();
        self.gather_hints(document, &mut Vec::new(), &mut hints);
        hints
    }

    fn gather_hints<'a>(&self, tracked: Raw<'a>, path: &mut Vec<Step<'a>>, hints: &mut Vec<Hint>) {
        let items = tracked.items().enumerate().map(|(index, item)| (Step::Index(index), item));
        let inside = items.chain(tracked.members().map(|(key, value)| (Step::Key(key), value)));
        for (step, value) in inside.filter(|(_, value)| value.shape() != Shape::Scalar) {
            path.push(step);
            match step {
                Step::Key(key) if !self.tracks(key) => {
                    if hints.len() < 8 && !hints.iter().any(|hint| hint.track[0].as_bytes() == key) {
                        hints.extend(self.hint(key, value, || pointer::join(path.iter().copied())));
                    }
                }
                _ => deeper(|| self.gather_hints(value, path, hints)),
            }
            path.pop();
        }
    }

    /// The hint for the plain value under `key`, if it needs one.
    pub(crate) fn hint(&self, key: &[u8], value: Raw<'_>, path: impl FnOnce() -> String) -> Option<Hint> {
        let mut keys = vec![key];
        let id_key = self.wish(value, &mut keys).filter(|_| key != self.id_key().as_bytes())?;
        let mut track: Vec<String> = Vec::new();
        for (n, key) in keys.into_iter().enumerate() {
            if (n == 0 || !self.tracks(key)) && !track.iter().any(|known| known.as_bytes() == key) {
                track.push(text(key).to_owned());
            }
        }
        Some(Hint { path: path(), track, id_key: id_key.map(str::to_owned) })
    }

    /// Looks for an array of objects with ids, or a `♭` key, and leaves the way to it in `keys`.
    fn wish<'a>(&self, value: Raw<'a>, keys: &mut Vec<&'a [u8]>) -> Option<Option<&str>> {
        if value.items().next().is_some_and(|first| first.shape() == Shape::Object) {
            let all_have =
                |key: &&str| value.items().all(|item| item.get(key.as_bytes()).is_some_and(|id| !id.is_null()));
            if let Some(id_key) = [self.id_key()].into_iter().chain(ID_KEYS).find(all_have) {
                // One command should cover the arrays of objects further in, too.
                for (key, inner) in value.items().take(MAX_SAMPLES).flat_map(Raw::members) {
                    let length = keys.len();
                    keys.push(key);
                    if keys[..length].contains(&key) || deeper(|| self.wish(inner, keys)) != Some(Some(id_key)) {
                        keys.truncate(length);
                    }
                }
                return Some(Some(id_key));
            }
        }
        let inside =
            value.items().map(|item| (None, item)).chain(value.members().map(|(key, value)| (Some(key), value)));
        inside.filter(|(_, value)| value.shape() != Shape::Scalar).find_map(|(key, value)| {
            if key.is_some_and(|key| key.ends_with(FLAT.as_bytes())) {
                return Some(None);
            }
            keys.extend(key);
            let found = deeper(|| self.wish(value, keys));
            keys.truncate(keys.len() - usize::from(found.is_none() && key.is_some()));
            found
        })
    }
}

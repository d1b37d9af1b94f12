//! Which keys of a document are tracked, and which key holds an object's id.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::json::{Raw, Shape};
use crate::wire::{Decoded, Put, Reader, require};

pub(crate) const FLAT: &str = "♭";

/// How Melda looks into a document. They are part of the document and travel with it.
///
/// By default the id key is `_id`. A key that ends in `♭` is always tracked.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Settings {
    id_key: String,
    track: BTreeSet<String>,
    track_all: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { id_key: "_id".to_owned(), track: BTreeSet::new(), track_all: false }
    }
}

impl Settings {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the key that holds an object's id.
    #[must_use]
    pub fn with_id_key(mut self, key: impl Into<String>) -> Self {
        self.id_key = key.into();
        self
    }

    /// Tracks these keys too, wherever they stand.
    #[must_use]
    pub fn with_tracked<K: Into<String>>(mut self, keys: impl IntoIterator<Item = K>) -> Self {
        self.track.extend(keys.into_iter().map(Into::into));
        self
    }

    /// Tracks every key.
    #[must_use]
    pub fn with_all_tracked(mut self) -> Self {
        self.track_all = true;
        self
    }

    /// The key that holds an object's id.
    pub fn id_key(&self) -> &str {
        &self.id_key
    }

    /// The keys that are tracked by name, in order.
    pub fn tracked(&self) -> impl Iterator<Item = &str> {
        self.track.iter().map(String::as_str)
    }

    /// Whether every key is tracked.
    pub fn tracks_all(&self) -> bool {
        self.track_all
    }

    /// Whether Melda looks inside an array or object under `key`. An id is always one piece.
    #[inline]
    pub(crate) fn tracks(&self, key: &[u8]) -> bool {
        let named = || !self.track.is_empty() && str::from_utf8(key).is_ok_and(|key| self.track.contains(key));
        (self.track_all || key.ends_with(FLAT.as_bytes()) || named()) && key != self.id_key.as_bytes()
    }

    pub(crate) fn looks_into(&self, key: &[u8], value: Raw<'_>) -> bool {
        value.shape() != Shape::Scalar && self.tracks(key)
    }

    /// The id of a tracked value, if it is an object that has one.
    #[inline]
    pub(crate) fn id_of<'a>(&self, value: Raw<'a>) -> Option<Raw<'a>> {
        value.get(self.id_key.as_bytes()).filter(|id| !id.is_null())
    }

    /// Merges concurrent settings, the winner first: every key that any of them tracks is tracked.
    pub(crate) fn merge<'a>(all: impl Iterator<Item = &'a Self>) -> Self {
        let default = Self::default();
        all.fold(default.clone(), |mut merged, next| {
            if merged.id_key == default.id_key {
                merged.id_key.clone_from(&next.id_key);
            }
            merged.track_all |= next.track_all;
            merged.with_tracked(next.tracked())
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(self.id_key.as_bytes());
        out.push(self.track_all.into());
        out.put_count(self.track.len());
        self.tracked().for_each(|key| out.put_bytes(key.as_bytes()));
    }

    pub(crate) fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let id_key = input.text()?.to_owned();
        let all = input.byte()?;
        require(all <= 1, "the settings have an unknown flag")?;
        let track = (0..input.count(usize::MAX)?).map(|_| input.text().map(str::to_owned)).collect::<Decoded<_>>()?;
        Ok(Self { id_key, track, track_all: all == 1 })
    }
}

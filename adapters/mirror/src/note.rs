//! Notes, by which a mirror remembers that a pack was compacted away and not lost.
//!
//! One is written only when some side could not be cleared. It lies beside the packs, so that the
//! same listing finds it, and passes through each side's layers, so that it cannot be forged on an
//! encrypted side. `<sha256>.retired` holds a first line, then `OLD REPLACEMENT` for each pack and
//! a lone name for each earlier note that it takes in.

use std::collections::{BTreeMap, BTreeSet};

use melda_adapter::{Bytes, Key, Result};

const KIND: &str = "retired";
const FIRST_LINE: &str = "melda-mirror 1\n";

pub(crate) fn is_note(key: &Key) -> bool {
    key.digest().is_some() && key.name().split_once('.').is_some_and(|(_, kind)| kind == KIND)
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Note {
    /// Pairs of a key and what replaced it.
    pub(crate) replaced: BTreeSet<(Key, Key)>,
    /// Earlier notes that need not be read, since this one says all that they do.
    pub(crate) absorbed: BTreeSet<Key>,
}

impl Note {
    /// Reads the note stored under `key`. One that is not understood says nothing, which is safe.
    pub(crate) fn parse(key: &Key, bytes: &[u8]) -> Option<Self> {
        let sibling = |name: &str| Key::new(&format!("{}/{name}", key.folder())).ok();
        let mut note = Self::default();
        for line in str::from_utf8(bytes).ok()?.strip_prefix(FIRST_LINE)?.lines() {
            match line.split_once(' ') {
                Some((old, new)) => note.replaced.insert((sibling(old)?, sibling(new)?)),
                None => note.absorbed.insert(sibling(line).filter(is_note)?),
            };
        }
        Some(note)
    }

    /// The note's key and bytes. All that it names is in `folder`.
    pub(crate) fn encode(&self, folder: &str) -> Result<(Key, Bytes)> {
        let mut text = FIRST_LINE.to_owned();
        text.extend(self.replaced.iter().flat_map(|(old, new)| [old.name(), " ", new.name(), "\n"]));
        text.extend(self.absorbed.iter().flat_map(|note| [note.name(), "\n"]));
        Ok((Key::for_content(folder, KIND, text.as_bytes())?, text.into()))
    }

    /// Takes in the earlier notes that are not much larger than this one.
    ///
    /// Sizes then double from note to note. So on a side that keeps everything, few notes have to
    /// be read, and each line is written again only a few times.
    pub(crate) fn absorb_smaller<'a>(&mut self, earlier: impl Iterator<Item = (&'a Key, &'a Self)>) {
        let mut earlier: Vec<_> = earlier.collect();
        earlier.sort_by_key(|(key, note)| (note.replaced.len(), *key));
        for (key, note) in earlier {
            if note.replaced.len() <= 2 * self.replaced.len() {
                self.replaced.extend(note.replaced.iter().cloned());
                self.absorbed.extend(note.absorbed.iter().chain([key]).cloned());
            }
        }
    }
}

/// What replaced what, through any number of compactions.
#[derive(Debug, Default)]
pub(crate) struct Lineage<'a>(BTreeMap<&'a Key, Vec<&'a Key>>);

impl<'a> Lineage<'a> {
    pub(crate) fn new(notes: impl Iterator<Item = &'a Note>) -> Self {
        let mut lineage = Self::default();
        for (old, new) in notes.flat_map(|note| &note.replaced) {
            lineage.0.entry(new).or_default().push(old);
        }
        lineage
    }

    /// Every key that one of `keys` replaced, directly or not.
    pub(crate) fn ancestors<'k>(&self, keys: impl IntoIterator<Item = &'k Key>) -> BTreeSet<&'a Key> {
        let parents = |key: &Key| self.0.get(key).into_iter().flatten().copied();
        let mut open: Vec<_> = keys.into_iter().flat_map(parents).collect();
        let mut found = BTreeSet::new();
        while let Some(key) = open.pop() {
            if found.insert(key) {
                open.extend(parents(key));
            }
        }
        found
    }
}

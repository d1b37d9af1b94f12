//! The names of commits, versions and documents.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest, Sha256};

use crate::{Error, ErrorKind, Result};

/// The id of a commit. It covers the commit's parents and changes, and not its notes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CommitId(pub(crate) [u8; 20]);

/// As five words, which hashers take much faster than a slice.
impl std::hash::Hash for CommitId {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.as_chunks().0.iter().for_each(|word| state.write_u32(u32::from_le_bytes(*word)));
    }
}

impl CommitId {
    /// The id of the commit that makes `changes` on top of `parents`, which are in order.
    pub(crate) fn of(parents: &[Self], changes: &[u8]) -> Self {
        let mut hash = Sha256::new_with_prefix((parents.len() as u32).to_le_bytes());
        parents.iter().for_each(|parent| hash.update(parent.0));
        let mut id = [0; 20];
        id.copy_from_slice(&hash.chain_update(changes).finalize()[..20]);
        Self(id)
    }
}

/// Writes 40 hex digits; a precision, as in `{:.8}`, shortens them.
impl fmt::Display for CommitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for CommitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

impl FromStr for CommitId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut id = [0; 20];
        match hex::decode_to_slice(text, &mut id) {
            Ok(()) => Ok(Self(id)),
            Err(_) => Err(Error::new(ErrorKind::Invalid, format!("{text:?} is not a commit id of 40 hex digits"))),
        }
    }
}

/// A state of a document: a set of head commits, written as their ids joined by `+`.
///
/// The default is the version before any commit, written as the empty string.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Version(Vec<CommitId>);

impl Version {
    /// The heads, in order of id.
    pub fn heads(&self) -> &[CommitId] {
        &self.0
    }
}

impl FromIterator<CommitId> for Version {
    fn from_iter<I: IntoIterator<Item = CommitId>>(heads: I) -> Self {
        let mut heads = Vec::from_iter(heads);
        heads.sort_unstable();
        heads.dedup();
        Self(heads)
    }
}

impl From<CommitId> for Version {
    fn from(head: CommitId) -> Self {
        Self(vec![head])
    }
}

/// A precision, as in `{:.8}`, shortens each id.
impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(40);
        for (n, head) in self.0.iter().enumerate() {
            write!(f, "{}{head:.digits$}", if n == 0 { "" } else { "+" })?;
        }
        Ok(())
    }
}

impl fmt::Debug for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Version({self})")
    }
}

/// Takes whole ids. [`Replica::find_version`](crate::Replica::find_version) takes prefixes too.
impl FromStr for Version {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.split_terminator('+').map(str::parse::<CommitId>).collect()
    }
}

/// The name of a document in a store: 1 to 64 lower-case letters, digits, `-` and `_`.
///
/// The default is `main`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocumentName(String);

const FOLDER: &str = "doc-";

impl DocumentName {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The folder that holds the document's packs. Its prefix keeps `con` usable on Windows.
    pub(crate) fn folder(&self) -> String {
        format!("{FOLDER}{}", self.0)
    }

    pub(crate) fn from_folder(folder: &str) -> Option<Self> {
        folder.strip_prefix(FOLDER)?.parse().ok()
    }
}

impl Default for DocumentName {
    fn default() -> Self {
        Self("main".to_owned())
    }
}

impl fmt::Display for DocumentName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl FromStr for DocumentName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let allowed = |c: char| matches!(c, 'a'..='z' | '0'..='9' | '-' | '_');
        if (1..=64).contains(&text.len()) && text.chars().all(allowed) {
            return Ok(Self(text.to_owned()));
        }
        let lower = text.to_lowercase();
        let words: Vec<_> = lower.split(|c| !allowed(c)).filter(|word| !word.is_empty()).collect();
        let near = if words.is_empty() { "main".to_owned() } else { words.join("-") };
        let rule = "up to 64 lower-case letters, digits, '-' and '_'";
        Err(Error::new(ErrorKind::Invalid, format!("{text:?} is not a document name ({rule}); try \"{near:.64}\"")))
    }
}

macro_rules! serde_as_text {
    ($($name:ty),*) => {$(
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}

pub(crate) use serde_as_text;

serde_as_text!(CommitId, Version, DocumentName);

//! Keys and prefixes, valid by construction.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::{Error, ErrorKind, Result};

const MAX_PART: usize = 80;
const MARKS: &str = "marks";

/// The name of a stored value: `folder/name`, safe on every file system and bucket.
///
/// Each of the two parts is 1 to 80 lower-case ASCII letters, digits, `-`, `_` and `.`. It starts
/// with a letter or digit, does not end in `.`, and is not a Windows device name such as `con`.
///
/// A name that is 64 hex digits up to its first `.` is the SHA-256 of the content, as the
/// outermost layer sees it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Arc<str>);

impl Key {
    /// Checks `text` and makes it a key.
    pub fn new(text: &str) -> Result<Self> {
        match text.split_once('/') {
            Some((folder, name)) if is_part(folder) && is_part(name) => Ok(Self(text.into())),
            _ => Err(invalid(text, "a key; write folder/name")),
        }
    }

    /// The key `folder/<SHA-256 of content>.kind`.
    pub fn for_content(folder: &str, kind: &str, content: &[u8]) -> Result<Self> {
        let mut digits = [0; 64];
        // The buffer has exactly the size of the digest in hex, so neither call can fail.
        let _ = hex::encode_to_slice(Sha256::digest(content), &mut digits);
        Self::new(&[folder, "/", str::from_utf8(&digits).unwrap_or_default(), ".", kind].concat())
    }

    /// The key of a mark, by which a layer says that the store cannot be used without it.
    ///
    /// The layer hides its own marks from listings; see [`refuse_marks`](crate::refuse_marks).
    pub fn mark(name: &str) -> Result<Self> {
        Self::new(&format!("{MARKS}/{name}"))
    }

    /// The whole key.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part before the `/`.
    pub fn folder(&self) -> &str {
        self.0.split_once('/').map_or("", |(folder, _)| folder)
    }

    /// The part after the `/`.
    pub fn name(&self) -> &str {
        self.0.split_once('/').map_or("", |(_, name)| name)
    }

    /// The SHA-256 that the name states, if it states one.
    pub fn digest(&self) -> Option<[u8; 32]> {
        let mut digest = [0; 32];
        hex::decode_to_slice(self.name().split('.').next()?, &mut digest).ok()?;
        Some(digest)
    }

    /// Whether `content` can be what this key names. A key without a digest accepts anything.
    pub fn accepts(&self, content: &[u8]) -> bool {
        self.digest().is_none_or(|digest| digest == <[u8; 32]>::from(Sha256::digest(content)))
    }
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(text)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

/// What to list: the whole store, or the keys of one folder.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Prefix(Option<Arc<str>>);

impl Prefix {
    /// Every key.
    pub fn all() -> Self {
        Self(None)
    }

    /// The keys in exactly this folder: `team` does not include `team2`.
    pub fn new(folder: &str) -> Result<Self> {
        if is_part(folder) { Ok(Self(Some(folder.into()))) } else { Err(invalid(folder, "a folder; write it")) }
    }

    /// The keys made by [`Key::mark`].
    pub fn marks() -> Self {
        Self(Some(MARKS.into()))
    }

    /// The folder, or `None` for the whole store.
    pub fn folder(&self) -> Option<&str> {
        self.0.as_deref()
    }

    /// Whether a listing of this prefix includes `key`.
    pub fn contains(&self, key: &Key) -> bool {
        self.folder().is_none_or(|folder| folder == key.folder())
    }
}

fn is_part(part: &str) -> bool {
    let plain = |byte: &u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9');
    let stem = part.split('.').next().unwrap_or(part).as_bytes();
    let device = matches!(stem, b"con" | b"prn" | b"aux" | b"nul")
        || matches!(stem, [b'c', b'o', b'm', b'0'..=b'9'] | [b'l', b'p', b't', b'0'..=b'9']);
    part.len() <= MAX_PART
        && part.as_bytes().first().is_some_and(plain)
        && part.as_bytes().iter().all(|byte| plain(byte) || matches!(byte, b'-' | b'_' | b'.'))
        && !part.ends_with('.')
        && !device
}

fn invalid(text: &str, what: &str) -> Error {
    let rule = "in lower-case letters, digits, '-', '_' and '.'";
    Error::new(ErrorKind::Invalid, format!("{text:?} is not {what} {rule}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_some_file_system_would_mistake_are_not_keys() {
        let long = format!("a/{}", "b".repeat(81));
        for text in ["", "a", "a/", "/a", "a/b/c", "a/..", "a/.b", "a/b.", "A/b", "a/b c", "con/a", "a/com1.x", &long] {
            assert_eq!(Key::new(text).unwrap_err().kind(), ErrorKind::Invalid, "{text}");
        }
        assert_eq!(Key::new("doc-con/0_a.b").unwrap().name(), "0_a.b");
    }

    #[test]
    fn a_content_key_accepts_only_its_content() {
        let key = Key::for_content("a", "delta", b"abc").unwrap();
        assert_eq!(key.name(), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad.delta");
        assert!(key.accepts(b"abc") && !key.accepts(b"abd"));
        assert!(Key::new("a/b").unwrap().accepts(b"anything"));
    }

    #[test]
    fn a_prefix_is_a_whole_folder() {
        let team = Prefix::new("team").unwrap();
        assert!(team.contains(&Key::new("team/a").unwrap()));
        assert!(!team.contains(&Key::new("team2/a").unwrap()));
    }
}

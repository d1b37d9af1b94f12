//! Secret keys, their text form, and the public ids that stand for them in a store.

use std::fmt;
use std::str::FromStr;

use melda_adapter::{Error, ErrorKind, Result};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

const PREFIX: &str = "melda-key-";

/// Names a key without giving it away.
pub(crate) type KeyId = [u8; 8];

/// A 256-bit key. Its text is `melda-key-` and 64 hex digits.
///
/// Only [`reveal`](Self::reveal) prints it, and its memory is wiped when it is dropped.
// Boxed, so that moving a key leaves no copy of it behind.
#[derive(Clone)]
pub struct SecretKey(Box<Zeroizing<[u8; 32]>>);

impl SecretKey {
    /// A new key from the operating system's random source.
    pub fn generate() -> Result<Self> {
        let mut key = Self(Box::default());
        fill_random(key.0.as_mut_slice())?;
        Ok(key)
    }

    /// Reads the keys of a key file or a variable, in order. There must be at least one.
    ///
    /// Commas or white space separate them, and `#` starts a comment. No error quotes the text.
    pub fn parse_list(text: &str) -> Result<Vec<Self>> {
        let lines = text.split(['\n', '\r']).filter_map(|line| line.split('#').next());
        let words = lines.flat_map(|line| line.split(|c: char| c == ',' || c.is_whitespace()));
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        match words[..] {
            [] => Err(no_key()),
            [word] => Ok(vec![word.parse()?]),
            _ => {
                let parse = |(word, number)| Self::decode(word).ok_or_else(|| malformed(&format!("key {number}")));
                words.into_iter().zip(1usize..).map(parse).collect()
            }
        }
    }

    /// The key as text, for a key file or a password manager.
    pub fn reveal(&self) -> String {
        let mut digits = Zeroizing::new([0; 64]);
        // The buffer has exactly the size of the key in hex, so neither call can fail.
        let _ = hex::encode_to_slice(self.bytes(), digits.as_mut_slice());
        [PREFIX, str::from_utf8(digits.as_slice()).unwrap_or_default()].concat()
    }

    /// The 16 hex digits by which marks and messages name this key. They are not secret.
    pub fn id(&self) -> String {
        hex::encode(self.raw_id())
    }

    pub(crate) fn raw_id(&self) -> KeyId {
        let digest = Sha256::new().chain_update("melda key id").chain_update(self.bytes()).finalize();
        digest.first_chunk().copied().unwrap_or_default()
    }

    pub(crate) fn bytes(&self) -> &[u8; 32] {
        &self.0
    }

    fn decode(text: &str) -> Option<Self> {
        let mut key = Self(Box::default());
        hex::decode_to_slice(text.strip_prefix(PREFIX)?, key.0.as_mut_slice()).ok()?;
        Some(key)
    }
}

impl FromStr for SecretKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::decode(text.trim()).ok_or_else(|| malformed("the key"))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecretKey").field("id", &self.id()).finish_non_exhaustive()
    }
}

pub(crate) fn fill_random(buffer: &mut [u8]) -> Result<()> {
    getrandom::fill(buffer)
        .map_err(|error| Error::new(ErrorKind::Other, format!("the system gives no random numbers: {error}")))
}

pub(crate) fn no_key() -> Error {
    Error::new(ErrorKind::Invalid, "no encryption key was given; `melda keygen` makes one")
}

fn malformed(which: &str) -> Error {
    let message =
        format!("{which} is not `{PREFIX}` and 64 hex digits; copy it whole, or make one with `melda keygen`");
    Error::new(ErrorKind::Invalid, message)
}

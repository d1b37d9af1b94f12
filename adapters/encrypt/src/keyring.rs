//! The keys of one layer, and the bytes of one encrypted value.
//!
//! ```text
//! "MLDE" | 0x01 | key id (8) | nonce (24) | ciphertext | tag (16)
//! ```
//!
//! The cipher is XChaCha20-Poly1305, whose nonce is long enough to be random. The associated data
//! is all before the nonce, then the storage key, so a value is good under one name only.

use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use melda_adapter::{Bytes, Error, ErrorKind, Key, MAX_STORED_BYTES, Result};

use crate::secret::{KeyId, SecretKey, fill_random, no_key};

const MAGIC: &[u8; 4] = b"MLDE";
const VERSION: u8 = 1;
const HEADER: usize = MAGIC.len() + 1 + size_of::<KeyId>();
const NONCE: usize = 24;
const TAG: usize = 16;

#[derive(Debug)]
pub(crate) struct Keyring {
    /// The key that encrypts.
    first: SecretKey,
    others: Vec<SecretKey>,
}

impl Keyring {
    pub(crate) fn new(keys: impl IntoIterator<Item = SecretKey>) -> Result<Self> {
        let mut keys = keys.into_iter();
        Ok(Self { first: keys.next().ok_or_else(no_key)?, others: keys.collect() })
    }

    pub(crate) fn current(&self) -> KeyId {
        self.first.raw_id()
    }

    pub(crate) fn find(&self, id: KeyId) -> Option<&SecretKey> {
        [&self.first].into_iter().chain(&self.others).find(|secret| secret.raw_id() == id)
    }

    pub(crate) fn seal(&self, key: &Key, value: &[u8]) -> Result<Bytes> {
        let too_large = || Error::new(ErrorKind::TooLarge, "the value is larger than a pack may be (1 GiB)");
        if value.len() > MAX_STORED_BYTES - HEADER - NONCE - TAG {
            return Err(too_large());
        }
        let mut nonce = [0; NONCE];
        fill_random(&mut nonce)?;
        let header = [MAGIC.as_slice(), &[VERSION], &self.current()].concat();
        let mut sealed = joined(&[&header, &nonce, value, &[0; TAG]])?;
        let (body, tag) = sealed[HEADER + NONCE..].split_at_mut(value.len());
        let computed = cipher(&self.first).encrypt_inout_detached(&nonce.into(), &bound(&header, key), body.into());
        tag.copy_from_slice(&computed.map_err(|_| too_large())?);
        Ok(sealed.into())
    }

    /// Decrypts `sealed`. Whatever is not authentic under a key of this ring is damaged.
    pub(crate) fn open(&self, key: &Key, sealed: &[u8]) -> Result<Bytes> {
        let id = key_id(sealed).ok_or_else(|| damaged("it does not begin as an encrypted value does"))?;
        let secret = self.find(id).ok_or_else(|| damaged("it names a key that this store does not use"))?;
        let cut_short = || damaged("it is cut short");
        let (header, rest) = sealed.split_at_checked(HEADER).ok_or_else(cut_short)?;
        let (nonce, rest) = rest.split_first_chunk::<NONCE>().ok_or_else(cut_short)?;
        let (body, tag) = rest.split_last_chunk::<TAG>().ok_or_else(cut_short)?;
        let mut value = joined(&[body])?;
        cipher(secret)
            .decrypt_inout_detached(nonce.into(), &bound(header, key), value.as_mut_slice().into(), tag.into())
            .map_err(|_| damaged("it was changed, cut short or moved from another name"))?;
        Ok(value.into())
    }
}

/// The key that `sealed` claims to be encrypted with, if it has this format's header.
pub(crate) fn key_id(sealed: &[u8]) -> Option<KeyId> {
    sealed.strip_prefix(MAGIC)?.strip_prefix(&[VERSION])?.first_chunk().copied()
}

fn cipher(secret: &SecretKey) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(secret.bytes().into())
}

fn bound(header: &[u8], key: &Key) -> Vec<u8> {
    [header, key.as_str().as_bytes()].concat()
}

/// As `concat`, but running out of memory is an error.
fn joined(parts: &[&[u8]]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(parts.iter().map(|part| part.len()).sum())
        .map_err(|_| Error::new(ErrorKind::Other, "there is not enough memory for this pack"))?;
    parts.iter().for_each(|part| bytes.extend_from_slice(part));
    Ok(bytes)
}

fn damaged(cause: &str) -> Error {
    Error::new(ErrorKind::Damaged, format!("the value cannot be decrypted: {cause}"))
}

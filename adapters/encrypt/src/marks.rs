//! The marks that say which keys a store is encrypted with, and the checks made against them.
//!
//! A key's id is in its mark's name, so one listing tells a wrong key from a right one. The mark
//! is written before any value under that key, so a value under an unmarked key is not genuine.

use std::sync::atomic::Ordering;

use melda_adapter::{Bytes, Entry, Error, ErrorKind, Key, Prefix, Result};

use crate::Encrypt;
use crate::keyring::key_id;
use crate::secret::KeyId;

const FAMILY: &str = "encrypted";
const FORMAT_1: &str = "encrypted-1-";
const CONTENT: &[u8] = b"This Melda store is encrypted. Keep this file.\n";

/// How many values of a store without marks are tried, in case the first are damaged.
const SAMPLES: usize = 8;

pub(crate) fn is_mark(key: &Key) -> bool {
    Prefix::marks().contains(key) && key.name().starts_with(FAMILY)
}

pub(crate) fn mark_of(id: KeyId) -> Result<Key> {
    Key::mark(&format!("{FORMAT_1}{}", hex::encode(id)))
}

fn id_of(mark: &Key) -> Option<KeyId> {
    let mut id = KeyId::default();
    hex::decode_to_slice(mark.name().strip_prefix(FORMAT_1)?, &mut id).ok()?;
    Some(id)
}

impl Encrypt {
    /// Lists `prefix`, which includes the marks, and fails unless the store suits the keys.
    pub(crate) async fn check(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let result = self.list_and_judge(prefix).await;
        // A store that is only out of reach has not changed, as far as anyone knows.
        if !result.as_ref().is_err_and(Error::is_retryable) {
            let current = Some(self.keys.current());
            let marked = result.iter().flatten().any(|entry| is_mark(&entry.key) && id_of(&entry.key) == current);
            self.state.checked.store(result.is_ok(), Ordering::SeqCst);
            self.state.marked.store(marked, Ordering::SeqCst);
        }
        result
    }

    /// Makes sure that the store suits the keys and bears the first one's mark.
    pub(crate) async fn prepare_to_write(&self) -> Result<()> {
        if self.state.marked.load(Ordering::SeqCst) {
            return Ok(());
        }
        let _alone = self.state.marking.lock().await;
        // A store that was empty when it was opened may have been taken by someone else since.
        if !self.state.marked.load(Ordering::SeqCst) {
            self.check(&Prefix::marks()).await?;
        }
        if !self.state.marked.load(Ordering::SeqCst) {
            self.inner.write(&mark_of(self.keys.current())?, Bytes::from_static(CONTENT)).await?;
            self.state.marked.store(true, Ordering::SeqCst);
        }
        Ok(())
    }

    async fn list_and_judge(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let entries = self.inner.list(prefix).await?;
        if prefix.folder().is_none() || entries.iter().any(|entry| is_mark(&entry.key)) {
            self.judge(&entries).await?;
        } else {
            self.judge(&self.inner.list(&Prefix::all()).await?).await?;
        }
        Ok(entries)
    }

    async fn judge(&self, entries: &[Entry]) -> Result<()> {
        let marks = entries.iter().map(|entry| &entry.key).filter(|key| is_mark(key));
        let Some(ids) = marks.map(id_of).collect::<Option<Vec<_>>>() else {
            return Err(self.refuse("the store is encrypted in a newer format; upgrade Melda"));
        };
        match ids.iter().filter(|id| self.keys.find(**id).is_none()).min() {
            None if ids.is_empty() => self.judge_unmarked(entries).await,
            None => Ok(()),
            Some(id) if ids.iter().all(|id| self.keys.find(*id).is_none()) => Err(self.wrong_key(*id)),
            Some(id) => Err(self.refuse(format!(
                "a key is missing: the store also uses the key with id {}; add it to the keys",
                hex::encode(id)
            ))),
        }
    }

    /// A store without marks is new, or lost its marks, or is not encrypted. Its values tell which.
    async fn judge_unmarked(&self, entries: &[Entry]) -> Result<()> {
        let mut entries: Vec<_> = entries.iter().collect();
        // Small values are cheap to read, but an empty one proves nothing.
        entries.sort_by_key(|entry| (entry.size == 0, entry.size, &entry.key));
        let (mut foreign, mut plain) = (None, false);
        for entry in entries.iter().take(SAMPLES) {
            let stored = match self.inner.read(&entry.key).await {
                Ok(stored) => stored,
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                Err(error) => return Err(error),
            };
            match key_id(&stored) {
                Some(id) if self.keys.find(id).is_some() => return Ok(()),
                Some(id) => foreign = Some(id),
                None => plain = true,
            }
        }
        match foreign {
            Some(id) => Err(self.wrong_key(id)),
            None if plain => Err(self.refuse(
                "the store is not encrypted; remove `encrypt` from its configuration, or meld it into a new store",
            )),
            None if entries.is_empty() => Ok(()),
            None => Err(Error::new(ErrorKind::Unavailable, "the store changed while it was checked; try again")
                .with_store(self.inner.describe())),
        }
    }

    fn wrong_key(&self, needed: KeyId) -> Error {
        self.refuse(format!(
            "wrong key: the store is encrypted with the key with id {}, not {}; give that key",
            hex::encode(needed),
            hex::encode(self.keys.current())
        ))
    }

    fn refuse(&self, message: impl Into<String>) -> Error {
        Error::new(ErrorKind::Incompatible, message).with_store(self.inner.describe())
    }
}

//! Retiring keys: every value moves to the first key, and only then do the other marks go.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use melda_adapter::{Error, ErrorKind, Key, Prefix, Result, Side};

use crate::Encrypt;
use crate::keyring::key_id;
use crate::marks::{is_mark, mark_of};

const AT_ONCE: usize = 8;

/// Each pass takes what was written during the one before; the bound stops a race with a writer.
const MAX_PASSES: usize = 8;

impl Encrypt {
    /// Encrypts every value again with the first key, so that the other keys can be dropped.
    ///
    /// Returns how many values it rewrote. It can be interrupted and run again. If it fails, as it
    /// does when a value is damaged, the store still asks for the old keys.
    ///
    /// Every writer must have the same first key by then, or it goes on writing with an old one.
    pub async fn rekey(&self) -> Result<usize> {
        let mut rewritten = 0;
        // What counts is the key of the real copy, not that of a cached one.
        for side in Side::all(&self.inner) {
            rewritten += self.over(side.store).rekey_copy().await?;
        }
        self.state.forget();
        Ok(rewritten)
    }

    async fn rekey_copy(&self) -> Result<usize> {
        let (mut seen, mut rewritten, mut damage) = (BTreeSet::new(), 0, None);
        self.prepare_to_write().await?;
        for _ in 0..MAX_PASSES {
            let listed = self.check(&Prefix::all()).await?.into_iter().map(|entry| entry.key);
            let (marks, mut values): (Vec<_>, Vec<_>) = listed.partition(is_mark);
            values.sort();
            values.retain(|key| seen.insert(key.clone()));
            if values.is_empty() {
                return match damage {
                    Some(error) => Err(error),
                    None => self.drop_old_marks(&marks).await.map(|()| rewritten),
                };
            }
            for keys in values.chunks(AT_ONCE) {
                for (key, result) in keys.iter().zip(join_all(keys.iter().map(|key| self.rekey_value(key))).await) {
                    match result {
                        Ok(changed) => rewritten += usize::from(changed),
                        Err(error) if error.kind() == ErrorKind::NotFound => {}
                        // It may be a file that is still arriving, and will then need its old key.
                        Err(error) if error.kind() == ErrorKind::Damaged => {
                            let message = "it is damaged, so the old keys stay in use; run `melda verify --repair`";
                            damage.get_or_insert(self.place(Error::new(ErrorKind::Damaged, message), key));
                        }
                        Err(error) => return Err(error),
                    }
                }
            }
        }
        let message = "the store keeps changing, so the old keys stay in use; pause its writers and try again";
        Err(Error::new(ErrorKind::Unavailable, message).with_store(self.inner.describe()))
    }

    async fn rekey_value(&self, key: &Key) -> Result<bool> {
        let stored = self.inner.read(key).await?;
        if key_id(&stored) == Some(self.keys.current()) {
            return Ok(false);
        }
        let value = self.decrypt(key, stored).await?;
        self.inner.write(key, self.encrypt(key, value).await?).await?;
        Ok(true)
    }

    async fn drop_old_marks(&self, marks: &[Key]) -> Result<()> {
        let current = mark_of(self.keys.current())?;
        for mark in marks.iter().filter(|mark| **mark != current) {
            self.inner.delete(mark).await?;
        }
        Ok(())
    }
}

//! A Melda store in memory, for tests and for documents that need not outlive the process.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use melda_adapter::{Adapter, Bytes, Entry, Error, Key, Prefix, Result, async_trait};

/// A store in memory. Its clones share one content, as processes share a folder.
#[derive(Clone, Default)]
pub struct Memory(Arc<Mutex<BTreeMap<Key, Bytes>>>);

impl Memory {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    fn values(&self) -> MutexGuard<'_, BTreeMap<Key, Bytes>> {
        // No call can leave the map half changed, so a poisoned lock still guards a whole one.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memory").field("keys", &self.values().len()).finish()
    }
}

#[async_trait]
impl Adapter for Memory {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let values = self.values();
        let listed = values.iter().filter(|(key, _)| prefix.contains(key));
        Ok(listed.map(|(key, bytes)| Entry::new(key.clone(), bytes.len() as u64)).collect())
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.values().get(key).cloned().ok_or_else(|| Error::not_found(key).with_store(self.describe()))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.values().insert(key.clone(), bytes);
        Ok(())
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.values().remove(key);
        Ok(())
    }

    fn describe(&self) -> String {
        "memory".to_owned()
    }
}

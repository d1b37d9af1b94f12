//! A Melda layer that keeps copies of a remote store's packs in a local folder.
//!
//! Listings and writes always go to the store. A pack that the store lists is then read from the
//! folder, if it is there. A folder that is damaged, full or deleted costs time and nothing else.

mod index;
mod shelf;

use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use melda_adapter::{Adapter, Bytes, Entry, Key, Prefix, Result, Side, Store, async_trait};
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;

use crate::index::Index;
use crate::shelf::{Name, Shelf};

const DEFAULT_MAX_BYTES: u64 = 1 << 30;

/// Caches another adapter's packs. It goes next to the backend, so that it holds what the backend
/// holds: ciphertext, if the store is encrypted.
///
/// Processes and stores can share one folder. Stores are told apart by [`Adapter::describe`].
#[derive(Clone)]
pub struct Cache {
    inner: Store,
    shelf: Arc<Shelf>,
    index: Arc<Mutex<Index>>,
    warned: Arc<AtomicBool>,
}

impl Cache {
    /// Caches up to 1 GiB of `inner` in the folder `dir`, which is created when it is first needed.
    ///
    /// A relative path is fixed against the current directory now.
    pub fn new(inner: impl Adapter, dir: impl AsRef<Path>) -> Self {
        let dir = Path::new(".").join(dir);
        let shelf = Shelf::new(std::path::absolute(&dir).unwrap_or(dir), DEFAULT_MAX_BYTES);
        Self { inner: Arc::new(inner), shelf: Arc::new(shelf), index: Arc::default(), warned: Arc::default() }
    }

    /// Bounds all copies in the folder together. The least recently used make room for new ones.
    ///
    /// Each further handle that writes to the folder at the same time can add a sixteenth of the
    /// bound, and the value that it is storing, before it notices the others.
    #[must_use]
    pub fn with_max_bytes(self, max_bytes: u64) -> Self {
        Self { shelf: Arc::new(Shelf::new(self.shelf.dir().to_owned(), max_bytes)), ..self }
    }

    fn index(&self) -> MutexGuard<'_, Index> {
        // No call can leave the index half changed, so a poisoned lock still guards a whole one.
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn name(&self, key: &Key, size: u64) -> Name {
        Sha256::digest(format!("{}\n{key}\n{size}", self.inner.describe())).into()
    }

    async fn on_shelf<T: Send + 'static>(&self, work: impl FnOnce(&Shelf) -> T + Send + 'static) -> Option<T> {
        let shelf = self.shelf.clone();
        match Handle::try_current() {
            Ok(runtime) => runtime.spawn_blocking(move || work(&shelf)).await.ok(),
            Err(_) => Some(work(&shelf)),
        }
    }

    /// Keeps `value`, which the store held at `size` when `deletions` was counted.
    async fn keep(&self, key: &Key, size: u64, value: Bytes, deletions: u64) {
        if !self.index().saw(key, size, deletions) {
            return;
        }
        let name = self.name(key, size);
        if let Some(Err(error)) = self.on_shelf(move |shelf| shelf.put(&name, &value)).await
            && !self.warned.swap(true, Ordering::Relaxed)
        {
            let dir = self.shelf.dir().display();
            tracing::warn!("the cache {dir} cannot be written, so opening stays slow: {error}; check that folder");
        }
    }

    async fn drop_copies(&self, keys: &[Key]) {
        let names: Vec<_> = {
            let mut index = self.index();
            keys.iter().filter_map(|key| Some(self.name(key, index.distrust(key)?))).collect()
        };
        if !names.is_empty() {
            self.on_shelf(move |shelf| names.iter().for_each(|name| shelf.remove(name))).await;
        }
    }

    /// Drops the copies first, since `deletion` may be applied and then fail or be cancelled.
    async fn deleting(&self, keys: &[Key], deletion: impl Future<Output = Result<()>>) -> Result<()> {
        self.drop_copies(keys).await;
        let result = deletion.await;
        let mut index = self.index();
        keys.iter().for_each(|key| index.deleted(key));
        result
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("dir", &self.shelf.dir()).field("inner", &self.inner).finish_non_exhaustive()
    }
}

#[async_trait]
impl Adapter for Cache {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let entries = self.inner.list(prefix).await?;
        self.index().listed(prefix, &entries);
        Ok(entries)
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        let (size, deletions) = {
            let index = self.index();
            (index.size(key), index.deletions())
        };
        if let Some(name) = size.map(|size| self.name(key, size))
            && let Some(Some(value)) = self.on_shelf(move |shelf| shelf.get(&name)).await
        {
            self.index().served(key);
            return Ok(value);
        }
        let value = self.inner.read(key).await?;
        self.keep(key, size.unwrap_or(value.len() as u64), value.clone(), deletions).await;
        Ok(value)
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        let deletions = self.index().deletions();
        self.drop_copies(std::slice::from_ref(key)).await;
        self.inner.write(key, bytes.clone()).await?;
        self.keep(key, bytes.len() as u64, bytes, deletions).await;
        Ok(())
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.deleting(std::slice::from_ref(key), self.inner.delete(key)).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.inner)
    }

    fn describe(&self) -> String {
        format!("cache > {}", self.inner.describe())
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        self.deleting(old, self.inner.retire(old, replacement)).await
    }

    async fn reject(&self, key: &Key) -> bool {
        let was_served = self.index().take_served(key);
        self.drop_copies(std::slice::from_ref(key)).await;
        was_served || self.inner.reject(key).await
    }

    fn sides(&self) -> Vec<Side> {
        Side::all(&self.inner)
    }
}

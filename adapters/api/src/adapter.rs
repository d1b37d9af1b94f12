//! The trait that every backend and layer implements.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use crate::{Error, ErrorKind, Key, Prefix, Result};

/// A shared handle to any adapter. It is an adapter itself.
pub type Store = Arc<dyn Adapter>;

/// A place that keeps bytes under keys.
///
/// A key always means the same content, so nothing here needs a lock, a rename or a conditional
/// write. Any method may be called from many tasks and processes at once, may be cancelled at any
/// await, and must not block the async runtime. `Debug` output holds no secret.
///
/// A backend implements the first four methods. A layer also implements [`inner`](Self::inner),
/// which passes the other methods down, and [`sides`](Self::sides).
#[async_trait]
pub trait Adapter: Debug + Send + Sync + 'static {
    /// Lists the keys under `prefix`, each once, in any order.
    ///
    /// The list is complete or an error: it has every key that was written before the call and
    /// not deleted before it returned, and none that was deleted before the call. Names that are
    /// not keys are left out. A store that does not exist fails with [`ErrorKind::NoStore`].
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>>;

    /// Returns exactly what was written under `key`, or fails with [`ErrorKind::NotFound`].
    async fn read(&self, key: &Key) -> Result<Bytes>;

    /// Stores `bytes`, which may be empty, under `key`.
    ///
    /// The write is atomic (a reader sees all of it or none), durable once it returns, and
    /// repeatable: writing a key again replaces it, which is how damage is repaired. It does not
    /// create a store that does not exist. A write that failed may still have been applied.
    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()>;

    /// Removes `key` and no other. A missing key is fine.
    async fn delete(&self, key: &Key) -> Result<()>;

    /// The adapter that this layer wraps. The provided methods pass their calls down to it.
    fn inner(&self) -> Option<&dyn Adapter> {
        None
    }

    /// Names the store for people, on one line and without secrets: `zstd > folder ./boards`.
    fn describe(&self) -> String {
        match self.inner() {
            Some(inner) => inner.describe(),
            None => std::any::type_name::<Self>().to_owned(),
        }
    }

    /// Creates the store if it does not exist and its parent does. An existing store is untouched.
    async fn create(&self) -> Result<()> {
        match self.inner() {
            Some(inner) => inner.create().await,
            None => Ok(()),
        }
    }

    /// Deletes `old`, because the written key `replacement` makes them needless.
    ///
    /// An adapter that keeps several copies deletes from each only once it holds the replacement.
    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        if let Some(inner) = self.inner() {
            return inner.retire(old, replacement).await;
        }
        for key in old.iter().filter(|key| *key != replacement) {
            self.delete(key).await?;
        }
        Ok(())
    }

    /// Says that the copy of `key` that was just read is bad, so that a cache drops it.
    ///
    /// Returns whether reading again may give another copy. No real copy is deleted.
    async fn reject(&self, key: &Key) -> bool {
        match self.inner() {
            Some(inner) => inner.reject(key).await,
            None => false,
        }
    }

    /// Every real copy behind this adapter, as a whole store with its layers and without caches.
    ///
    /// Empty means that this adapter is the only copy. A layer returns its inner adapter's sides,
    /// each wrapped in a layer like itself.
    fn sides(&self) -> Vec<Side> {
        Vec::new()
    }

    /// Lists the files whose names are not keys, such as a synced folder's conflict copies.
    async fn strays(&self) -> Result<Vec<Stray>> {
        match self.inner() {
            Some(inner) => inner.strays().await,
            None => Ok(Vec::new()),
        }
    }

    /// Reads a stray as if it were stored under `key`. A layer that changes bytes decodes it.
    async fn read_stray(&self, stray: &Stray, key: &Key) -> Result<Bytes> {
        match self.inner() {
            Some(inner) => inner.read_stray(stray, key).await,
            None => Err(Error::new(ErrorKind::NotFound, format!("there is no file {}", stray.name))),
        }
    }
}

#[async_trait]
impl<A: Adapter + ?Sized> Adapter for Arc<A> {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        (**self).list(prefix).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        (**self).read(key).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        (**self).write(key, bytes).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        (**self).delete(key).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        (**self).inner()
    }

    fn describe(&self) -> String {
        (**self).describe()
    }

    async fn create(&self) -> Result<()> {
        (**self).create().await
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        (**self).retire(old, replacement).await
    }

    async fn reject(&self, key: &Key) -> bool {
        (**self).reject(key).await
    }

    fn sides(&self) -> Vec<Side> {
        (**self).sides()
    }

    async fn strays(&self) -> Result<Vec<Stray>> {
        (**self).strays().await
    }

    async fn read_stray(&self, stray: &Stray, key: &Key) -> Result<Bytes> {
        (**self).read_stray(stray, key).await
    }
}

/// One key in a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The key.
    pub key: Key,
    /// The bytes that it takes in the backend, after any layer has changed them.
    pub size: u64,
}

impl Entry {
    /// An entry for `key`, which takes `size` bytes.
    pub fn new(key: Key, size: u64) -> Self {
        Self { key, size }
    }
}

/// One real copy of a store.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Side {
    /// What people call it.
    pub name: String,
    /// The copy, which opens alone.
    pub store: Store,
}

impl Side {
    /// A side called `name`.
    pub fn new(name: impl Into<String>, store: Store) -> Self {
        Self { name: name.into(), store }
    }

    /// The real copies of `store`: its sides, or else the store itself.
    pub fn all(store: &Store) -> Vec<Self> {
        let sides = store.sides();
        if sides.is_empty() { vec![Self::new(store.describe(), store.clone())] } else { sides }
    }
}

/// A file in a store whose name is not a key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stray {
    /// Its path inside the store, with `/` between the parts.
    pub name: String,
}

impl Stray {
    /// The stray at `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into() }
    }
}

//! A Melda store in a folder.
//!
//! The key `folder/name` is the file of that path under the store's root. Files appear whole and
//! never change, so processes can share the folder, and Dropbox, Syncthing or `cp -r` can merge it.

mod durable;
mod listing;
mod root;
mod system;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Stray, async_trait};
use tokio::runtime::Handle;

use crate::root::Root;

/// A store in a folder. An existing empty folder is an empty store.
#[derive(Clone, Debug)]
pub struct Folder(Arc<Root>);

impl Folder {
    /// The store at `path`, which is neither read nor created yet.
    ///
    /// A relative path is fixed against the current directory now.
    pub fn new(path: impl AsRef<Path>) -> Self {
        let path = Path::new(".").join(path);
        // Collecting the components drops a trailing separator, so that one store has one name.
        let path: PathBuf = std::path::absolute(&path).unwrap_or(path).components().collect();
        Self(Arc::new(Root::new(path)))
    }

    /// Does all of `work` in one trip to the blocking pool.
    async fn run<T: Send + 'static>(&self, work: impl FnOnce(&Root) -> Result<T> + Send + 'static) -> Result<T> {
        let root = self.0.clone();
        let result = match Handle::try_current() {
            Ok(runtime) => runtime.spawn_blocking(move || work(&root)).await.unwrap_or_else(|error| {
                Err(Error::new(ErrorKind::Other, "the runtime stopped before the work was done").with_source(error))
            }),
            Err(_) => work(&root),
        };
        result.map_err(|error| error.with_store(self.describe()))
    }
}

#[async_trait]
impl Adapter for Folder {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let prefix = prefix.clone();
        self.run(move |root| root.list(&prefix)).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        let owned = key.clone();
        self.run(move |root| root.read(owned.as_str())).await.map_err(|error| error.with_key(key))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        let owned = key.clone();
        self.run(move |root| root.write(&owned, &bytes)).await.map_err(|error| error.with_key(key))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        let key = key.clone();
        self.run(move |root| root.delete(&key)).await
    }

    fn describe(&self) -> String {
        format!("folder {}", self.0.path().display())
    }

    async fn create(&self) -> Result<()> {
        self.run(Root::create).await
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        let (old, replacement) = (old.to_vec(), replacement.clone());
        self.run(move |root| root.retire(&old, &replacement)).await
    }

    async fn strays(&self) -> Result<Vec<Stray>> {
        self.run(Root::strays).await
    }

    async fn read_stray(&self, stray: &Stray, _key: &Key) -> Result<Bytes> {
        let name = stray.name.clone();
        self.run(move |root| root.read(&name)).await
    }
}

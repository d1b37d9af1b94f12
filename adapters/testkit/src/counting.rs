//! A layer that counts the calls that pass through it.

use std::sync::{Arc, Mutex};

use melda_adapter::{Adapter, Bytes, Entry, Key, Prefix, Result, Side, Store, async_trait};

use crate::lock;

/// How many requests of each kind were made, whether or not they succeeded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Listings. On an S3 server, each page is one.
    pub lists: u64,
    /// Reads.
    pub reads: u64,
    /// Writes.
    pub writes: u64,
    /// Deletions, one for each key.
    pub deletes: u64,
    /// Requests of any other kind, which only a server sees.
    pub others: u64,
    /// The bytes that reads returned.
    pub bytes_read: u64,
    /// The bytes that writes sent.
    pub bytes_written: u64,
}

impl Counts {
    /// All the requests.
    pub fn total(&self) -> u64 {
        self.lists + self.reads + self.writes + self.deletes + self.others
    }
}

/// Counts the calls to another adapter. Its clones and its sides add to the same counts.
#[derive(Clone, Debug)]
pub struct Counting {
    inner: Store,
    counts: Arc<Mutex<Counts>>,
}

impl Counting {
    /// Wraps `inner`.
    pub fn new(inner: impl Adapter) -> Self {
        Self { inner: Arc::new(inner), counts: Arc::default() }
    }

    /// The counts so far.
    pub fn counts(&self) -> Counts {
        *lock(&self.counts)
    }

    /// Returns the counts so far, and starts again from zero.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut lock(&self.counts))
    }

    fn add(&self, change: impl FnOnce(&mut Counts)) {
        change(&mut lock(&self.counts));
    }
}

#[async_trait]
impl Adapter for Counting {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        self.add(|counts| counts.lists += 1);
        self.inner.list(prefix).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.add(|counts| counts.reads += 1);
        self.inner.read(key).await.inspect(|bytes| self.add(|counts| counts.bytes_read += bytes.len() as u64))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.add(|counts| {
            counts.writes += 1;
            counts.bytes_written += bytes.len() as u64;
        });
        self.inner.write(key, bytes).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.add(|counts| counts.deletes += 1);
        self.inner.delete(key).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.inner)
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        self.add(|counts| counts.deletes += old.len() as u64);
        self.inner.retire(old, replacement).await
    }

    fn sides(&self) -> Vec<Side> {
        let wrap = |side: Side| Side::new(side.name, Arc::new(Self { inner: side.store, ..self.clone() }));
        self.inner.sides().into_iter().map(wrap).collect()
    }
}

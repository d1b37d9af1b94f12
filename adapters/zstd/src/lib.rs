//! A Melda layer that compresses with zstd.
//!
//! A value is stored as one standard frame, or as it is when that is no larger. So the layer also
//! reads a store that was written without it, and can be added at any time.

mod frame;

use std::sync::Arc;

use melda_adapter::{
    Adapter, Bytes, Entry, Error, ErrorKind, Key, MAX_PACK_BYTES, Prefix, Result, Side, Store, Stray, async_trait,
};
use tokio::runtime::Handle;

const DEFAULT_LEVEL: i32 = 3;

/// Compresses what is written to another adapter. It goes outside encryption.
#[derive(Clone, Debug)]
pub struct Zstd {
    inner: Store,
    level: Option<i32>,
}

impl Zstd {
    /// Wraps `inner`, at level 3.
    pub fn new(inner: impl Adapter) -> Self {
        Self { inner: Arc::new(inner), level: Some(DEFAULT_LEVEL) }
    }

    /// Sets the level, from 1 (fast) to 22 (small). Any other is taken as the nearer of those.
    #[must_use]
    pub fn with_level(self, level: i32) -> Self {
        Self { level: Some(level.clamp(1, 22)), ..self }
    }

    /// Writes values uncompressed, and still reads those that others compressed.
    #[must_use]
    pub fn decompress_only(self) -> Self {
        Self { level: None, ..self }
    }

    async fn encode(&self, bytes: Bytes) -> Result<Bytes> {
        if bytes.len() > MAX_PACK_BYTES {
            return Err(Error::new(ErrorKind::TooLarge, "the value is larger than a pack may be (1 GiB)"));
        }
        // A value that looks like a frame has to be put in one, or reading would decode it.
        let must_frame = frame::is_frame(&bytes);
        let Some(level) = self.level.or(must_frame.then_some(1)) else {
            return Ok(bytes);
        };
        let value = bytes.clone();
        let framed = if frame::compresses_at_once(value.len(), level) {
            frame::compress(&value, level)?
        } else {
            off_thread(move || frame::compress(&value, level)).await?
        };
        Ok(if must_frame || framed.len() < bytes.len() { framed } else { bytes })
    }

    async fn decode(&self, key: &Key, stored: Bytes) -> Result<Bytes> {
        if !frame::is_frame(&stored) {
            return Ok(stored);
        }
        let decoded = match frame::content_size(&stored) {
            Ok(size) if frame::decompresses_at_once(size.max(stored.len())) => frame::decompress(&stored, size),
            Ok(size) => off_thread(move || frame::decompress(&stored, size)).await,
            Err(error) => Err(error),
        };
        decoded.map_err(|error| self.place(error, key))
    }

    fn place(&self, error: Error, key: &Key) -> Error {
        error.with_store(self.inner.describe()).with_key(key)
    }
}

async fn off_thread(work: impl FnOnce() -> Result<Bytes> + Send + 'static) -> Result<Bytes> {
    let Ok(runtime) = Handle::try_current() else {
        return work();
    };
    runtime.spawn_blocking(work).await.unwrap_or_else(|error| {
        Err(Error::new(ErrorKind::Other, "the runtime stopped before the work was done").with_source(error))
    })
}

#[async_trait]
impl Adapter for Zstd {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        self.inner.list(prefix).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.decode(key, self.inner.read(key).await?).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        let stored = self.encode(bytes).await.map_err(|error| self.place(error, key))?;
        self.inner.write(key, stored).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.inner.delete(key).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.inner)
    }

    fn describe(&self) -> String {
        let name = if self.level.is_some() { "zstd" } else { "uncompressed" };
        format!("{name} > {}", self.inner.describe())
    }

    fn sides(&self) -> Vec<Side> {
        let wrap = |side: Side| Side::new(side.name, Arc::new(Self { inner: side.store, level: self.level }));
        self.inner.sides().into_iter().map(wrap).collect()
    }

    async fn read_stray(&self, stray: &Stray, key: &Key) -> Result<Bytes> {
        self.decode(key, self.inner.read_stray(stray, key).await?).await
    }
}

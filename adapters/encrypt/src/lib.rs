//! A Melda layer that encrypts, with XChaCha20-Poly1305.
//!
//! Each value is bound to its name, so one that was changed, swapped or planted reads as damaged.
//! Names, sizes and times stay visible to whoever keeps the store.
//!
//! ```
//! use melda_adapter::{Adapter, ErrorKind, Key};
//! use melda_encrypt::{Encrypt, SecretKey};
//! use melda_memory::Memory;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> melda_adapter::Result<()> {
//! let (backend, name) = (Memory::new(), Key::new("notes/first")?);
//! let store = Encrypt::new(backend.clone(), [SecretKey::generate()?])?;
//! store.write(&name, "a secret".into()).await?;
//! assert_eq!(store.read(&name).await?, "a secret");
//!
//! let stranger = Encrypt::new(backend, [SecretKey::generate()?])?;
//! assert_eq!(stranger.read(&name).await.unwrap_err().kind(), ErrorKind::Incompatible);
//! # Ok(())
//! # }
//! ```

mod keyring;
mod marks;
mod rekey;
mod secret;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Side, Store, Stray, async_trait};
use tokio::runtime::Handle;

use crate::keyring::{Keyring, key_id};
use crate::marks::is_mark;
pub use crate::secret::SecretKey;

/// Up to this size, the cipher takes less time than a switch to another thread is worth.
const INLINE_BYTES: usize = 64 << 10;

/// Encrypts what is written to another adapter. It goes inside compression and outside a cache.
///
/// A store that uses a key that this layer lacks, or that is not encrypted, is refused with
/// [`ErrorKind::Incompatible`], and nothing in it is written or deleted.
#[derive(Clone, Debug)]
pub struct Encrypt {
    inner: Store,
    keys: Arc<Keyring>,
    state: Arc<State>,
}

/// What the last look at the marks showed, so that a commit stays one request.
#[derive(Debug, Default)]
struct State {
    /// The store suits the keys.
    checked: AtomicBool,
    /// It also bears the first key's mark.
    marked: AtomicBool,
    marking: tokio::sync::Mutex<()>,
}

impl State {
    fn forget(&self) {
        self.checked.store(false, Ordering::SeqCst);
        self.marked.store(false, Ordering::SeqCst);
    }
}

impl Encrypt {
    /// Wraps `inner`. The first of `keys` encrypts and all of them decrypt.
    ///
    /// Fails if there is no key. The store is not touched yet.
    pub fn new(inner: impl Adapter, keys: impl IntoIterator<Item = SecretKey>) -> Result<Self> {
        Ok(Self { inner: Arc::new(inner), keys: Arc::new(Keyring::new(keys)?), state: Arc::default() })
    }

    fn over(&self, inner: Store) -> Self {
        Self { inner, keys: self.keys.clone(), state: Arc::default() }
    }

    async fn check_once(&self) -> Result<()> {
        if !self.state.checked.load(Ordering::SeqCst) {
            self.check(&Prefix::marks()).await?;
        }
        Ok(())
    }

    async fn encrypt(&self, key: &Key, value: Bytes) -> Result<Bytes> {
        self.apply(Keyring::seal, key, value).await
    }

    async fn decrypt(&self, key: &Key, stored: Bytes) -> Result<Bytes> {
        if key_id(&stored).and_then(|id| self.keys.find(id)).is_none() {
            // Only the marks tell damage from a key that came into use since the last look.
            self.check(&Prefix::marks()).await?;
        }
        self.apply(Keyring::open, key, stored).await
    }

    async fn apply(&self, work: fn(&Keyring, &Key, &[u8]) -> Result<Bytes>, key: &Key, bytes: Bytes) -> Result<Bytes> {
        let result = match Handle::try_current() {
            Ok(runtime) if bytes.len() > INLINE_BYTES => {
                let (keys, key) = (self.keys.clone(), key.clone());
                runtime.spawn_blocking(move || work(&keys, &key, &bytes)).await.unwrap_or_else(|error| {
                    Err(Error::new(ErrorKind::Other, "the runtime stopped before the work was done").with_source(error))
                })
            }
            _ => work(&self.keys, key, &bytes),
        };
        result.map_err(|error| self.place(error, key))
    }

    fn refuse_reserved(&self, key: &Key) -> Result<()> {
        if is_mark(key) {
            let message = "this mark belongs to the encryption layer; use that layer once in a stack";
            return Err(self.place(Error::new(ErrorKind::Invalid, message), key));
        }
        Ok(())
    }

    fn place(&self, error: Error, key: &Key) -> Error {
        error.with_store(self.inner.describe()).with_key(key)
    }
}

#[async_trait]
impl Adapter for Encrypt {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let mut entries = if prefix.folder().is_none() || *prefix == Prefix::marks() {
            self.check(prefix).await?
        } else {
            self.check_once().await?;
            self.inner.list(prefix).await?
        };
        entries.retain(|entry| !is_mark(&entry.key));
        Ok(entries)
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.refuse_reserved(key)?;
        self.decrypt(key, self.inner.read(key).await?).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.refuse_reserved(key)?;
        let sealed = self.encrypt(key, bytes).await?;
        self.prepare_to_write().await?;
        self.inner.write(key, sealed).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.refuse_reserved(key)?;
        self.check_once().await?;
        self.inner.delete(key).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.inner)
    }

    fn describe(&self) -> String {
        format!("encrypt > {}", self.inner.describe())
    }

    async fn create(&self) -> Result<()> {
        // A store that has to be created again has lost its mark.
        self.state.forget();
        self.inner.create().await
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        old.iter().try_for_each(|key| self.refuse_reserved(key))?;
        self.check_once().await?;
        self.inner.retire(old, replacement).await
    }

    fn sides(&self) -> Vec<Side> {
        let wrap = |side: Side| Side::new(side.name, Arc::new(self.over(side.store)));
        self.inner.sides().into_iter().map(wrap).collect()
    }

    async fn read_stray(&self, stray: &Stray, key: &Key) -> Result<Bytes> {
        // A stray may be any file at all, so its bytes are no reason to look at the marks again.
        self.check_once().await?;
        self.apply(Keyring::open, key, self.inner.read_stray(stray, key).await?).await
    }
}

//! Checks that the engine and the layers make in the same way.

use bytes::Bytes;

use crate::{Adapter, Error, ErrorKind, Key, Prefix, Result};

/// A stack holds few caches; the bound stops one that always claims to have another copy.
const MAX_COPIES: usize = 4;

/// Reads `key` and checks it against the digest in its name.
///
/// A bad copy is [rejected](Adapter::reject) and the next one tried. If none is good, the error
/// is [`ErrorKind::Damaged`], or [`ErrorKind::Incompatible`] where the bytes are compressed and
/// the stack has no layer for that.
pub async fn read_verified(store: &dyn Adapter, key: &Key) -> Result<Bytes> {
    let mut tries = 1;
    loop {
        let error = match store.read(key).await {
            Ok(bytes) if key.accepts(&bytes) => return Ok(bytes),
            Ok(bytes) => mismatch(&bytes).with_store(store.describe()).with_key(key),
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Incompatible) => error,
            Err(error) => return Err(error),
        };
        if !store.reject(key).await || tries == MAX_COPIES {
            return Err(error);
        }
        tries += 1;
    }
}

fn mismatch(bytes: &[u8]) -> Error {
    const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
    if bytes.starts_with(&ZSTD_MAGIC) {
        Error::new(ErrorKind::Incompatible, "the store is compressed; open it through the zstd layer (melda-zstd)")
    } else {
        Error::new(ErrorKind::Damaged, "the content does not match its name")
    }
}

/// Fails if `store` shows a [mark](Key::mark), which means that it needs a layer that it lacks.
///
/// This is one listing, and it comes before any write. A layer that has a mark checks its own
/// settings, such as its key, when the marks are listed.
pub async fn refuse_marks(store: &dyn Adapter) -> Result<()> {
    let Some(mark) = store.list(&Prefix::marks()).await?.into_iter().map(|entry| entry.key).min() else {
        return Ok(());
    };
    let message = if mark.name().starts_with("encrypted") {
        "the store is encrypted and no key was given; set `encrypt` for it in the configuration".to_owned()
    } else {
        format!("the store is marked `{}`, which needs a layer that is missing or a newer Melda", mark.name())
    };
    Err(Error::new(ErrorKind::Incompatible, message).with_store(store.describe()))
}

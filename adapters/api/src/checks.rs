//! Checks that the engine and the layers make in the same way.

use bytes::Bytes;

use crate::{Adapter, Entry, Error, ErrorKind, Key, Prefix, Result};

/// A stack holds few caches; the bound stops one that always claims to have another copy.
const MAX_COPIES: usize = 4;

/// The largest pack that is read only to see whether its store can be understood.
const MAX_SAMPLE_BYTES: u64 = 1 << 20;

/// What every pack begins with. The next byte is its format.
#[doc(hidden)]
pub const PACK_MAGIC: [u8; 4] = *b"\x89MLD";

/// The newest format. It stands here so that a mirror never spreads a pack that its reader would refuse.
#[doc(hidden)]
pub const PACK_FORMAT: u8 = 1;

/// Reads `key` and checks it against the digest in its name.
///
/// A bad copy is [rejected](Adapter::reject) and the next one tried. If none is good, the error
/// is [`ErrorKind::Damaged`], or [`ErrorKind::Incompatible`] where the bytes are compressed and
/// the stack has no layer for that. An intact pack in a newer format is incompatible too.
pub async fn read_verified(store: &dyn Adapter, key: &Key) -> Result<Bytes> {
    let mut tries = 1;
    loop {
        let error = match store.read(key).await {
            Ok(bytes) if key.accepts(&bytes) => return refuse_newer(bytes).map_err(|e| e.with_store(store.describe())),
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

fn refuse_newer(bytes: Bytes) -> Result<Bytes> {
    match bytes.strip_prefix(&PACK_MAGIC) {
        Some([format, ..]) if *format > PACK_FORMAT => {
            let message = format!("the store is in format {format}, which is newer than this Melda; upgrade it");
            Err(Error::new(ErrorKind::Incompatible, message))
        }
        _ => Ok(bytes),
    }
}

/// Reads one or two of the packs in `listing`, and fails if they show that `store` cannot be understood.
///
/// It is for a store that is about to be written to and whose packs would not be read otherwise.
#[doc(hidden)]
pub async fn refuse_samples(store: &dyn Adapter, mut listing: Vec<Entry>) -> Result<()> {
    listing.retain(|entry| entry.key.digest().is_some());
    listing.sort_unstable_by(|a, b| (a.size, &a.key).cmp(&(b.size, &b.key)));
    // The smallest is likely to be recent, and a larger one to be compressed.
    let larger = listing.iter().skip(1).rfind(|entry| entry.size <= MAX_SAMPLE_BYTES);
    for entry in [listing.first(), larger].into_iter().flatten() {
        match read_verified(store, &entry.key).await {
            Err(error) if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Damaged | ErrorKind::TooLarge) => {
                return Err(error);
            }
            _ => {}
        }
    }
    Ok(())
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

//! Wraps a store in each of the layers, each behind its feature.

use std::path::Path;
use std::sync::Arc;

use melda_adapter::{Result, Side, Store};

use crate::file::{locate, read_text};
use crate::invalid;
use crate::store::{CacheConfig, Compress, KeySource};

#[cfg(feature = "encrypt")]
pub(crate) type Encrypted = melda_encrypt::Encrypt;
/// Never made.
#[cfg(not(feature = "encrypt"))]
pub(crate) type Encrypted = Store;

pub(crate) fn cache(store: Store, config: &CacheConfig, base: &Path) -> Result<Store> {
    with_feature!("cache", {
        let cache = melda_cache::Cache::new(store, locate(base, &config.dir)?);
        Ok(Arc::new(config.max_bytes.into_iter().fold(cache, melda_cache::Cache::with_max_bytes)))
    })
}

pub(crate) async fn encrypt(store: Store, sources: &[KeySource], base: &Path) -> Result<Encrypted> {
    with_feature!("encrypt", {
        let mut keys = Vec::new();
        for source in sources {
            let (text, place) = key_text(source, base).await?;
            keys.extend(melda_encrypt::SecretKey::parse_list(&text).map_err(|error| error.with_store(place))?);
        }
        melda_encrypt::Encrypt::new(store, keys)
    })
}

/// The text of the keys, and the name of its place for a message.
async fn key_text(source: &KeySource, base: &Path) -> Result<(String, String)> {
    match source {
        KeySource::File(path) => {
            let path = locate(base, path)?;
            Ok((read_text(&path, "put the store's key in it").await?, path.display().to_string()))
        }
        KeySource::Variable(name) => {
            let place = format!("the variable {}", name.escape_debug());
            let text = std::env::var_os(name);
            let text = text.ok_or_else(|| invalid(format!("{place} is not set; put the store's key in it")))?;
            Ok((text.to_string_lossy().into_owned(), place))
        }
    }
}

/// Even with compression off the layer stays, to read what others compressed.
pub(crate) fn compress(store: Store, compress: Option<Compress>) -> Result<Store> {
    if !cfg!(feature = "zstd") && matches!(compress, None | Some(Compress::Off)) {
        return Ok(store);
    }
    with_feature!("zstd", {
        let zstd = melda_zstd::Zstd::new(store);
        Ok(Arc::new(match compress {
            None | Some(Compress::On) => zstd,
            Some(Compress::Off) => zstd.decompress_only(),
            Some(Compress::Level(level)) => zstd.with_level(level),
        }))
    })
}

pub(crate) fn mirror(sides: Vec<Side>, first_only: bool) -> Result<Store> {
    with_feature!("mirror", {
        use melda_mirror::{Mirror, Require};
        Ok(Arc::new(Mirror::new(sides, if first_only { Require::First } else { Require::All })?))
    })
}

//! Turns a URL or a piece of configuration into a Melda store.
//!
//! | Store | Meaning |
//! |---|---|
//! | `./boards`, `~/boards`, `file:///srv/boards` | a folder |
//! | `sqlite:boards.db` | an SQLite database |
//! | `s3://bucket/prefix?endpoint=URL&region=NAME` | S3 or a compatible service |
//! | `memory:` | a new, empty store in memory |
//! | `@name` | the table `[stores.name]` of `melda.toml` |
//!
//! Layers always stack in one order: mirror, zstd, encrypt, cache, backend. Each backend and layer
//! is a cargo feature of its name (`fs` for folders), and all are on by default. Opening reads
//! configuration, keys and credentials. It does not touch the store, and creates nothing.

// What a configuration says about a backend or layer that is left out is parsed and never used.
#![cfg_attr(not(feature = "full"), allow(dead_code, unused_imports, unused_variables, unused_mut))]

/// `$body` in a build with `$feature`, and otherwise an error that names the feature.
macro_rules! with_feature {
    ($feature:literal, $body:expr) => {{
        #[cfg(feature = $feature)]
        return $body;
        #[cfg(not(feature = $feature))]
        Err(crate::invalid(concat!("this program was built without the feature `", $feature, "` of melda-config")))
    }};
}

mod backend;
mod de;
mod file;
mod layers;
mod opener;
mod store;
mod suggest;
mod url;

pub use file::Config;
pub use melda_adapter::{Error, ErrorKind, Result, Store};
pub use opener::Opener;
pub use store::StoreConfig;

/// Opens a path, a URL or `@name`, as [`Opener::open`] does by default.
///
/// ```
/// # #[cfg(feature = "full")]
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> melda_config::Result<()> {
/// let store = melda_config::open("memory:").await?;
/// assert_eq!(store.describe(), "zstd > memory");
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "full"))]
/// # fn main() {}
/// ```
pub async fn open(store: &str) -> Result<Store> {
    Opener::new().open(store).await
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

//! What a configuration says about one store, and the rules for which keys go together.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use melda_adapter::{Error, Result};

use crate::url::{self, Hidden, Location};

/// One store with its layers, or a mirror of such.
///
/// It deserializes from a path or URL, or from a table with the keys below, in any self-describing
/// format. Neither that nor [`FromStr`] does any I/O. `Debug` shows no secret.
///
/// | Key | Value |
/// |---|---|
/// | `url` | a path or a URL |
/// | `compress` | `true` (the default), `false`, or a zstd level from 1 to 22 |
/// | `encrypt` | a table with `key_env` or `key_file`, each one name or a list |
/// | `cache` | a folder, or a table with `dir` and `max_bytes` |
/// | `credentials` | for S3, a table with `access_key_id`, `secret_access_key` and `session_token` |
/// | `mirror` | instead of all the above, a list of sides: names, URLs or tables |
/// | `require` | for a mirror, `"all"` (the default) or `"first"` |
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoreConfig {
    pub(crate) shape: Shape,
    /// What its relative paths start from. Empty is the current directory.
    pub(crate) base: PathBuf,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Single(Location, Box<Extras>),
    Mirror { sides: Vec<StoreConfig>, first_only: bool },
}

/// All that a single store can have beside its URL.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extras {
    pub(crate) compress: Option<Compress>,
    pub(crate) keys: Option<Vec<KeySource>>,
    pub(crate) cache: Option<CacheConfig>,
    pub(crate) credentials: Option<AccessKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compress {
    Off,
    On,
    Level(i32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum KeySource {
    Variable(String),
    File(PathBuf),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CacheConfig {
    pub(crate) dir: PathBuf,
    pub(crate) max_bytes: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AccessKey {
    pub(crate) id: Hidden,
    pub(crate) secret: Hidden,
    pub(crate) token: Option<Hidden>,
}

/// The keys of a store's table as they were given.
#[derive(Default)]
pub(crate) struct Table {
    pub(crate) url: Option<Location>,
    pub(crate) mirror: Option<Vec<StoreConfig>>,
    pub(crate) first_only: Option<bool>,
    pub(crate) extras: Extras,
}

impl StoreConfig {
    /// Makes relative paths start from `dir`, such as the folder of the application's own file.
    #[must_use]
    pub fn relative_to(self, dir: impl AsRef<Path>) -> Self {
        Self { base: dir.as_ref().join(self.base), ..self }
    }

    pub(crate) fn at(location: Location) -> Self {
        Self { shape: Shape::Single(location, Box::default()), base: PathBuf::new() }
    }
}

/// The folder at this path, which is never taken for a URL or `@name`.
impl From<PathBuf> for StoreConfig {
    fn from(path: PathBuf) -> Self {
        Self::at(Location::Folder(path))
    }
}

/// Parses a path, a URL or `@name`. Whether a scheme or a name exists is known only on opening.
impl FromStr for StoreConfig {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        url::parse(text).map(Self::at)
    }
}

impl Table {
    pub(crate) fn finish(self) -> Result<StoreConfig, &'static str> {
        let has_extras = self.extras != Extras::default();
        let shape = match (self.url, self.mirror) {
            (None, None) => return Err("a store needs `url` or `mirror`"),
            (Some(_), Some(_)) => return Err("`url` and `mirror` exclude each other; make the URL one of the sides"),
            (None, Some(sides)) if sides.len() < 2 => return Err("a mirror needs two or more sides; add one"),
            (None, Some(_)) if has_extras => {
                return Err("a mirror has only `mirror` and `require`; set layers and credentials on each side");
            }
            (None, Some(sides)) => Shape::Mirror { sides, first_only: self.first_only.unwrap_or(false) },
            (Some(_), None) if self.first_only.is_some() => return Err("`require` belongs to a `mirror`; remove it"),
            (Some(Location::Named(_)), None) if has_extras => {
                return Err("@name takes no layers or credentials; set them on the store that it names");
            }
            (Some(url), None) => match (&url, &self.extras.credentials) {
                (Location::S3(s3), Some(_)) if s3.login.is_some() => {
                    return Err("the URL also says where the credentials come from; remove one of the two");
                }
                (Location::S3(_), _) | (_, None) => Shape::Single(url, Box::new(self.extras)),
                _ => return Err("`credentials` belongs to an s3:// store; remove it"),
            },
        };
        Ok(StoreConfig { shape, base: PathBuf::new() })
    }
}

//! Follows names, picks the backend and stacks the layers.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;

use melda_adapter::{Adapter, Result, Side, Store};

use crate::file::locate;
use crate::layers::Encrypted;
use crate::store::{Extras, Shape};
use crate::suggest::unknown;
use crate::url::{Location, SCHEMES, is_scheme};
use crate::{Config, StoreConfig, backend, invalid, layers};

/// Far more than any real set-up has, and few enough for any stack.
const MAX_DEPTH: usize = 16;

type Opening<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;
type Scheme = Arc<dyn Fn(String) -> Opening<'static, Store> + Send + Sync>;

/// Opens stores, with the application's choice of named stores and its own schemes.
#[derive(Clone, Default)]
pub struct Opener {
    names: Names,
    schemes: BTreeMap<String, Scheme>,
}

#[derive(Clone, Debug, Default)]
enum Names {
    #[default]
    UsualFile,
    File(PathBuf),
    Given(Config),
}

impl Opener {
    /// Knows the built-in schemes, and looks up `@name` in the file that `MELDA_CONFIG` names, or
    /// else in `melda.toml` in the current directory. The file is read only to open a name.
    pub fn new() -> Self {
        Self::default()
    }

    /// Looks up `@name` in this file instead.
    #[must_use]
    pub fn with_config_file(self, path: impl Into<PathBuf>) -> Self {
        Self { names: Names::File(path.into()), ..self }
    }

    /// Looks up `@name` in `config`, and in no file.
    #[must_use]
    pub fn with_config(self, config: Config) -> Self {
        Self { names: Names::Given(config), ..self }
    }

    /// Adds a backend for the URLs that start with `scheme:`. It gets the layers that any other would.
    ///
    /// `open` is given the whole URL. A scheme is two or more letters, digits, `+`, `-` and `.`, and
    /// is not a built-in one; with any other, opening fails.
    #[must_use]
    pub fn with_scheme<A, F>(mut self, scheme: &str, open: impl Fn(String) -> F + Send + Sync + 'static) -> Self
    where
        A: Adapter,
        F: Future<Output = Result<A>> + Send + 'static,
    {
        let open = move |url| -> Opening<'static, Store> {
            let opening = open(url);
            Box::pin(async { Ok(Arc::new(opening.await?) as Store) })
        };
        self.schemes.insert(scheme.to_ascii_lowercase(), Arc::new(open));
        self
    }

    /// Opens a path, a URL or `@name`. The store is not touched, so it need not exist yet.
    pub async fn open(&self, store: &str) -> Result<Store> {
        self.open_config(&store.parse()?).await
    }

    /// Opens the store that `config` describes.
    pub async fn open_config(&self, config: &StoreConfig) -> Result<Store> {
        Ok(self.assemble(config).await?.0)
    }

    /// Opens the store and returns its encryption layers, one for each encrypted side, to change their keys.
    #[cfg(feature = "encrypt")]
    pub async fn encryption_layers(&self, config: &StoreConfig) -> Result<Vec<melda_encrypt::Encrypt>> {
        Ok(self.assemble(config).await?.1)
    }

    async fn assemble(&self, config: &StoreConfig) -> Result<(Store, Vec<Encrypted>)> {
        if let Some(scheme) = self.schemes.keys().find(|name| !is_scheme(name) || SCHEMES.contains(&name.as_str())) {
            return Err(invalid(format!("{scheme:?} is built in or is not a scheme; give the backend another name")));
        }
        let names = match &self.names {
            Names::Given(names) => Cow::Borrowed(names),
            _ if !has_name(config) => Cow::Owned(Config::default()),
            Names::File(path) => Cow::Owned(Config::load(path).await?),
            Names::UsualFile => {
                let path = std::env::var_os("MELDA_CONFIG").filter(|path| !path.is_empty());
                Cow::Owned(Config::load(path.unwrap_or_else(|| "melda.toml".into())).await?)
            }
        };
        let mut assembly =
            Assembly { opener: self, names: &names, trail: Vec::new(), used: BTreeSet::new(), encrypted: Vec::new() };
        let side = assembly.side(config, Path::new(""), 0).await?;
        Ok((side.store, assembly.encrypted))
    }
}

impl fmt::Debug for Opener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Opener").field("names", &self.names).field("schemes", &self.schemes.keys()).finish()
    }
}

fn has_name(config: &StoreConfig) -> bool {
    match &config.shape {
        Shape::Single(location, _) => matches!(location, Location::Named(_)),
        Shape::Mirror { sides, .. } => sides.iter().any(has_name),
    }
}

/// One opening, which may reach many stores through mirrors and names.
struct Assembly<'a> {
    opener: &'a Opener,
    names: &'a Config,
    /// The names that lead to the store at hand.
    trail: Vec<&'a str>,
    /// The names and the places met so far. One that comes twice would be a backup in name only.
    used: BTreeSet<String>,
    encrypted: Vec<Encrypted>,
}

impl<'a> Assembly<'a> {
    fn side<'b>(&'b mut self, config: &'a StoreConfig, base: &'b Path, depth: usize) -> Opening<'b, Side> {
        Box::pin(async move {
            if depth > MAX_DEPTH {
                return Err(invalid(format!("names and mirrors are nested more than {MAX_DEPTH} deep; flatten them")));
            }
            let base = base.join(&config.base);
            match &config.shape {
                Shape::Single(location, extras) => self.single(location, extras, &base, depth).await,
                Shape::Mirror { sides, first_only } => {
                    let mut opened = Vec::new();
                    for side in sides {
                        opened.push(self.side(side, &base, depth + 1).await?);
                    }
                    Ok(Side::new("mirror", layers::mirror(opened, *first_only)?))
                }
            }
        })
    }

    async fn named(&mut self, name: &'a str, depth: usize) -> Result<Side> {
        let is_circle = self.trail.contains(&name);
        self.trail.push(name);
        if is_circle {
            return Err(invalid(format!("the store contains itself ({}); remove one link", self.trail.join(" > "))));
        }
        let config = self.names.store(name)?;
        self.use_once(format!("@{name}"))?;
        let side = self.side(config, Path::new(""), depth + 1).await;
        self.trail.pop();
        Ok(Side::new(name, side.map_err(|error| error.with_store(format!("@{name}")))?.store))
    }

    async fn single(&mut self, location: &'a Location, extras: &Extras, base: &Path, depth: usize) -> Result<Side> {
        let mut store = match location {
            Location::Named(name) => return self.named(name, depth).await,
            Location::Memory => backend::memory()?,
            Location::Folder(path) => backend::folder(locate(base, path)?)?,
            Location::Sqlite { path, wal, timeout } => backend::sqlite(locate(base, path)?, *wal, *timeout)?,
            Location::S3(url) => backend::s3(*url.clone(), extras.credentials.clone()).await?,
            Location::Other { scheme, url } => self.scheme(scheme)?(url.0.clone()).await?,
        };
        let name = store.describe();
        // Only these are sure to be described by their place.
        if matches!(location, Location::Folder(_) | Location::Sqlite { .. } | Location::S3(_)) {
            self.use_once(name.clone())?;
        }
        if let Some(cache) = &extras.cache {
            store = layers::cache(store, cache, base)?;
        }
        if let Some(keys) = &extras.keys {
            let encrypted = layers::encrypt(store, keys, base).await?;
            self.encrypted.push(encrypted.clone());
            store = Arc::new(encrypted);
        }
        Ok(Side::new(name, layers::compress(store, extras.compress)?))
    }

    fn scheme(&self, scheme: &str) -> Result<&'a Scheme> {
        let schemes = &self.opener.schemes;
        schemes.get(scheme).ok_or_else(|| {
            let known: Vec<_> = SCHEMES.into_iter().chain(schemes.keys().map(String::as_str)).collect();
            invalid(format!("{} (start a folder's name with ./ if it has a colon)", unknown("scheme", scheme, &known)))
        })
    }

    fn use_once(&mut self, place: String) -> Result<()> {
        let twice = invalid(format!("{place} is in the mirror twice; give each side a place of its own"));
        if self.used.insert(place) { Ok(()) } else { Err(twice) }
    }
}

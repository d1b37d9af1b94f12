//! The store's operations as blocking calls on its root folder.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use melda_adapter::{Bytes, Entry, Error, ErrorKind, Key, MAX_STORED_BYTES, Prefix, Result, Stray};

use crate::durable;
use crate::listing::{Listing, is_missing, names};
use crate::system::patiently;

#[derive(Debug)]
pub(crate) struct Root {
    path: PathBuf,
    /// The folders that are known to be durable and swept, so that a write there does nothing else.
    prepared: Mutex<HashSet<String>>,
}

impl Root {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path, prepared: Mutex::default() }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn create(&self) -> Result<()> {
        let parent = self.path.parent().unwrap_or(&self.path);
        match fs::create_dir(&self.path) {
            Ok(()) => Ok(durable::sync_folder(parent)?),
            Err(_) if self.path.exists() => self.require_store(),
            Err(error) if is_missing(&error) => {
                let message = format!("its parent {} does not exist; create or mount that first", parent.display());
                Err(Error::new(ErrorKind::NoStore, message))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub(crate) fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let folders = match prefix.folder() {
            Some(folder) => vec![folder.to_owned()],
            None => self.top_names()?,
        };
        let mut entries = Vec::new();
        for folder in folders.iter().filter(|folder| Prefix::new(folder).is_ok()) {
            match Listing::of(&self.path, folder) {
                Ok(listing) => {
                    if listing.has_temps {
                        self.prepared().remove(folder);
                    }
                    entries.extend(listing.into_entries());
                }
                Err(error) if is_missing(&error) => self.require_store()?,
                Err(_) if self.path.join(folder).is_file() => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(entries)
    }

    /// Reads the file at `name`, a key or a stray.
    pub(crate) fn read(&self, name: &str) -> Result<Bytes> {
        // Part by part, as `locate` joins them: on Windows `C:a` is a plain name only after another part.
        let is_plain = |part: &str| Path::new(part).components().eq([Component::Normal(part.as_ref())]);
        if !name.split('/').all(is_plain) {
            return Err(Error::new(ErrorKind::Invalid, format!("{name:?} is not a path inside the store")));
        }
        match patiently(|| read_bounded(&self.locate(name))) {
            Ok(Some(bytes)) => Ok(bytes.into()),
            Ok(None) => Err(Error::new(ErrorKind::Damaged, "the file is larger than any pack can be (1 GiB)")),
            Err(error) if is_missing(&error) => {
                self.require_store()?;
                Err(Error::new(ErrorKind::NotFound, "not found"))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub(crate) fn write(&self, key: &Key, bytes: &[u8]) -> Result<()> {
        if bytes.len() > MAX_STORED_BYTES {
            return Err(Error::new(ErrorKind::TooLarge, "the value is larger than a pack may be (1 GiB)"));
        }
        let folder = self.path.join(key.folder());
        if self.prepared().contains(key.folder()) {
            match durable::write(&folder, key.name(), bytes) {
                // Somebody removed the folder since.
                Err(error) if is_missing(&error) => {}
                result => return Ok(result?),
            }
        }
        self.prepare(&folder)?;
        self.prepared().insert(key.folder().to_owned());
        durable::write(&folder, key.name(), bytes).map_err(|error| self.explain(error))
    }

    fn prepare(&self, folder: &Path) -> Result<()> {
        match fs::create_dir(folder) {
            Ok(()) => {}
            Err(_) if folder.is_dir() => durable::sweep(folder),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                let message = format!("{} is in the way, as it is not a folder; move it", folder.display());
                return Err(Error::new(ErrorKind::Other, message));
            }
            Err(error) => return Err(self.explain(error)),
        }
        // Also when the folder was there: whoever made it may not have got this far.
        Ok(durable::sync_folder(&self.path)?)
    }

    pub(crate) fn delete(&self, key: &Key) -> Result<()> {
        let path = self.locate(key.as_str());
        match patiently(|| fs::remove_file(&path)) {
            Ok(()) => Ok(()),
            Err(error) if is_missing(&error) || path.is_dir() => self.require_store(),
            Err(error) => Err(Error::from(error).with_key(key)),
        }
    }

    pub(crate) fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        // The replacement may come from a sync client, or from a writer that died before its last
        // fsync. A power cut must not keep the deletions and lose it.
        let folder = self.path.join(replacement.folder());
        match durable::sync_file(&folder.join(replacement.name())).and_then(|()| durable::sync_folder(&folder)) {
            Ok(()) => {}
            // Another compactor has replaced it in turn, or it was lost. Keeping `old` suits both.
            Err(error) if is_missing(&error) => {
                tracing::debug!("{replacement} is gone, so the packs that it replaces are kept");
                return self.require_store();
            }
            Err(error) => return Err(Error::from(error).with_key(replacement)),
        }
        durable::sweep(&folder);
        old.iter().filter(|key| *key != replacement).try_for_each(|key| self.delete(key))
    }

    /// The files in the root and one folder down, which is where conflict copies of files and of
    /// whole folders land.
    pub(crate) fn strays(&self) -> Result<Vec<Stray>> {
        let mut found = Vec::new();
        for top in self.top_names()? {
            match names(&self.path.join(&top)) {
                Ok(inside) => {
                    let foreign = inside.iter().filter(|name| !durable::is_temp(name.as_ref()));
                    found.extend(foreign.map(|name| format!("{top}/{name}")));
                }
                // A file, or a folder that is closed to us, such as lost+found.
                Err(_) => found.push(top),
            }
        }
        found.retain(|name| Key::new(name).is_err() && self.locate(name).is_file());
        found.sort();
        Ok(found.into_iter().map(Stray::new).collect())
    }

    fn top_names(&self) -> Result<Vec<String>> {
        names(&self.path).map_err(|error| self.explain(error))
    }

    /// Joins part by part, because a verbatim Windows path does not take `/`.
    fn locate(&self, name: &str) -> PathBuf {
        name.split('/').fold(self.path.clone(), |path, part| path.join(part))
    }

    fn prepared(&self) -> MutexGuard<'_, HashSet<String>> {
        self.prepared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Prefers a missing store as the cause of `error`.
    fn explain(&self, error: io::Error) -> Error {
        self.require_store().err().unwrap_or_else(|| error.into())
    }

    fn require_store(&self) -> Result<()> {
        match fs::metadata(&self.path) {
            Ok(metadata) if metadata.is_dir() => Ok(()),
            Ok(_) => Err(Error::new(
                ErrorKind::Invalid,
                "this is a file and a store is a folder; for an SQLite database write sqlite:FILE",
            )),
            Err(error) if is_missing(&error) => Err(Error::new(
                ErrorKind::NoStore,
                "the store does not exist; check the path, and that its drive is mounted",
            )),
            Err(error) => Err(error.into()),
        }
    }
}

/// The content of the plain file at `path`, or `None` if it is past the limit.
fn read_bounded(path: &Path) -> io::Result<Option<Vec<u8>>> {
    // Looked at before it is opened, because opening a named pipe would wait for ever.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::ErrorKind::NotFound.into());
    }
    if metadata.len() > MAX_STORED_BYTES as u64 {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(metadata.len() as usize)?;
    File::open(path)?.take(MAX_STORED_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() <= MAX_STORED_BYTES).then_some(bytes))
}

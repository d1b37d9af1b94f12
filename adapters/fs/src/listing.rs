//! Reads the names in one folder while other processes change it.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use melda_adapter::{Entry, Key};

use crate::durable::{is_temp, remove_if_stale};

const TRIES: u32 = 8;

/// What one folder of a store holds.
#[derive(Default)]
pub(crate) struct Listing {
    /// A map, because a file that is replaced during the walk can come by twice.
    sizes: BTreeMap<Key, u64>,
    pub(crate) has_temps: bool,
    lost_a_file: bool,
}

impl Listing {
    /// Lists `root/folder`.
    pub(crate) fn of(root: &Path, folder: &str) -> io::Result<Self> {
        let mut tries = 1;
        loop {
            let listing = Self::once(root, folder)?;
            // A file that went during the walk was compacted away, and its replacement may have come
            // too late for the walk. Another look spares the reader a history with a hole in it.
            if !listing.lost_a_file || tries == TRIES {
                return Ok(listing);
            }
            tries += 1;
        }
    }

    fn once(root: &Path, folder: &str) -> io::Result<Self> {
        let mut listing = Self::default();
        for entry in fs::read_dir(root.join(folder))? {
            let entry = entry?;
            let name = entry.file_name();
            let Some(key) = name.to_str().and_then(|name| Key::new(&format!("{folder}/{name}")).ok()) else {
                listing.has_temps |= is_temp(&name) && !remove_if_stale(&entry);
                continue;
            };
            let metadata = match entry.metadata() {
                Ok(metadata) if metadata.is_symlink() => fs::metadata(entry.path()).unwrap_or(metadata),
                Ok(metadata) => metadata,
                Err(error) if is_missing(&error) => {
                    listing.lost_a_file = true;
                    continue;
                }
                Err(error) => return Err(error),
            };
            if metadata.is_file() {
                listing.sizes.insert(key, metadata.len());
            }
        }
        Ok(listing)
    }

    pub(crate) fn into_entries(self) -> impl Iterator<Item = Entry> {
        self.sizes.into_iter().map(|(key, size)| Entry::new(key, size))
    }
}

/// The names in `folder`, less those that are not Unicode.
pub(crate) fn names(folder: &Path) -> io::Result<Vec<String>> {
    let names = fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().into_string().ok()));
    names.filter_map(Result::transpose).collect()
}

/// Whether `error` says that nothing is at a path, also because a file stands in for a folder of it.
pub(crate) fn is_missing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

//! The cache's folder, as blocking calls that any number of processes make without locks.
//!
//! A copy is the file `<name>.cached`: the SHA-256 of its name and value, then the value. With that
//! checksum a file that is torn, half written or renamed is a miss, so nothing needs a sync.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use melda_adapter::{Bytes, MAX_STORED_BYTES};
use sha2::{Digest, Sha256};

const SUFFIX: &str = ".cached";
const CHECKSUM: usize = 32;

/// The folder is measured again after this fraction of the bound, as others write to it too.
const SLICES: u64 = 16;

/// What a copy is filed under.
pub(crate) type Name = [u8; 32];

#[derive(Debug)]
pub(crate) struct Shelf {
    dir: PathBuf,
    max_bytes: u64,
    /// How much may be added before the folder is measured again.
    allowance: Mutex<u64>,
}

impl Shelf {
    pub(crate) fn new(dir: PathBuf, max_bytes: u64) -> Self {
        Self { dir, max_bytes, allowance: Mutex::new(0) }
    }

    pub(crate) fn dir(&self) -> &Path {
        &self.dir
    }

    pub(crate) fn get(&self, name: &Name) -> Option<Bytes> {
        let path = self.path(name);
        // Looked at before it is opened, because opening a named pipe would wait for ever.
        let size = fs::symlink_metadata(&path).ok().filter(fs::Metadata::is_file)?.len();
        if size > (MAX_STORED_BYTES + CHECKSUM) as u64 {
            return None;
        }
        // Windows changes a file's time only through a handle that may write.
        let file = File::options().read(true).write(true).open(&path).or_else(|_| File::open(&path)).ok()?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(size as usize).ok()?;
        (&file).take(size).read_to_end(&mut bytes).ok()?;
        let (stated, value) = bytes.split_first_chunk::<CHECKSUM>()?;
        if *stated != checksum(name, value) {
            return None;
        }
        // The time only orders eviction, so a read-only cache is as good without it.
        let _ = file.set_modified(SystemTime::now());
        Some(Bytes::from(bytes).slice(CHECKSUM..))
    }

    pub(crate) fn put(&self, name: &Name, value: &[u8]) -> io::Result<()> {
        let size = (CHECKSUM + value.len()) as u64;
        // Held to the end, so that the next measurement sees this file.
        let mut allowance = self.allowance.lock().unwrap_or_else(PoisonError::into_inner);
        self.remove(name);
        if size > self.max_bytes {
            return Ok(());
        }
        self.create_dir()?;
        *allowance = match allowance.checked_sub(size) {
            Some(rest) => rest,
            None => self.make_room(size)?,
        };
        let mut file = match File::create_new(self.path(name)) {
            // Another process is storing the same value.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Ok(()),
            file => file?,
        };
        let written = file.write_all(&checksum(name, value)).and_then(|()| file.write_all(value));
        drop(file);
        written.inspect_err(|_| self.remove(name))
    }

    pub(crate) fn remove(&self, name: &Name) {
        // The caller stops using the copy whether or not the file goes.
        let _ = fs::remove_file(self.path(name));
    }

    /// Evicts the least recently used copies until `size` fits, and returns the next allowance.
    fn make_room(&self, size: u64) -> io::Result<u64> {
        let mut copies = Vec::new();
        for entry in fs::read_dir(&self.dir)? {
            let entry = entry?;
            // The folder may hold the user's own files. They are neither counted nor touched.
            if entry.file_name().to_str().is_some_and(is_copy)
                && let Ok(metadata) = entry.metadata()
                && metadata.is_file()
            {
                copies.push((metadata.modified().ok(), entry.path(), metadata.len()));
            }
        }
        copies.sort();
        let slice = self.max_bytes / SLICES;
        let mut total = copies.iter().fold(size, |total, (_, _, size)| total.saturating_add(*size));
        // Evicting a little more than is needed spares the next values a measurement.
        let goal = if total > self.max_bytes { self.max_bytes - slice } else { total };
        for (_, path, size) in copies {
            if total <= goal {
                break;
            }
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => total = total.saturating_sub(size),
            }
        }
        Ok(self.max_bytes.saturating_sub(total).min(slice))
    }

    fn create_dir(&self) -> io::Result<()> {
        let mut builder = DirBuilder::new();
        // The store may be private without being encrypted.
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(&self.dir)
    }

    fn path(&self, name: &Name) -> PathBuf {
        self.dir.join(hex::encode(name) + SUFFIX)
    }
}

fn is_copy(file_name: &str) -> bool {
    file_name.strip_suffix(SUFFIX).is_some_and(|stem| hex::decode_to_slice(stem, &mut Name::default()).is_ok())
}

fn checksum(name: &Name, value: &[u8]) -> [u8; CHECKSUM] {
    Sha256::new().chain_update(name).chain_update(value).finalize().into()
}

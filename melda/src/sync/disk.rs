//! The synced file and the hidden files beside it: their names, their lock, and atomic writes.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind as IoKind, Read, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;

use crate::{Error, ErrorKind, MAX_DOCUMENT_BYTES, Result};

const MAX_LINKS: usize = 40;

pub(super) struct Paths {
    /// The file itself, not a symbolic link to it: a link stays a link, and all links share one sidecar.
    pub file: PathBuf,
    pub sidecar: PathBuf,
    /// The file's next text, until the two change places.
    pub swap: PathBuf,
    next_sidecar: PathBuf,
    lock: PathBuf,
}

impl Paths {
    pub fn new(path: &Path) -> Result<Self> {
        let mut file = path.to_owned();
        for _ in 0..MAX_LINKS {
            let Ok(target) = fs::read_link(&file) else { break };
            file = folder(&file).join(target);
        }
        let special = fs::metadata(&file).is_ok_and(|metadata| !metadata.is_file());
        let Some(name) = file.file_name().filter(|_| !special) else {
            let message = format!("{} is not a plain file; name the JSON file to keep in step", path.display());
            return Err(Error::new(ErrorKind::Invalid, message));
        };
        let beside = |end: &str| file.with_file_name(OsString::from_iter([".".as_ref(), name, end.as_ref()]));
        let [sidecar, swap, next_sidecar, lock] = [".melda", ".melda-swap", ".melda-next", ".melda-lock"].map(beside);
        Ok(Self { file, sidecar, swap, next_sidecar, lock })
    }

    pub fn write_sidecar(&self, bytes: &[u8]) -> Result<()> {
        self.create(&self.next_sidecar, bytes)?;
        let renamed = fs::rename(&self.next_sidecar, &self.sidecar).and_then(|()| sync_folder(&self.file));
        renamed.map_err(|error| failure("write", &self.sidecar, &error))
    }

    pub fn write_swap(&self, bytes: &[u8]) -> Result<()> {
        self.create(&self.swap, bytes)?;
        sync_folder(&self.file).map_err(|error| failure("write", &self.swap, &error))
    }

    /// Puts the swap file in the file's place if that still holds `expected`, and says whether it did.
    ///
    /// Where the system can, the two change places. A save that slips in after the comparison is
    /// then found in the swap file, instead of being overwritten.
    pub fn swap_in(&self, expected: Option<&[u8]>) -> Result<bool> {
        if read(&self.file)?.as_deref() != expected {
            return Ok(false);
        }
        match exchange(&self.swap, &self.file, expected.is_some()).and_then(|()| sync_folder(&self.file)) {
            Ok(()) => Ok(true),
            Err(error) if matches!(error.kind(), IoKind::NotFound | IoKind::AlreadyExists) => Ok(false),
            Err(error) => Err(failure("replace", &self.file, &error)),
        }
    }

    /// Gives the swap file a visible name that no other file has, and returns that.
    pub fn rescue_swap(&self) -> Result<PathBuf> {
        let mut names = (1..u32::MAX).map(|number| self.file.with_added_extension(format!("rescued-{number}")));
        let name = names.find(|name| !name.exists()).unwrap_or_default();
        fs::rename(&self.swap, &name).map_err(|error| failure("write", &name, &error)).map(|()| name)
    }

    /// Removes what a finished or interrupted run left. The sidecar must no longer refer to it.
    pub fn sweep(&self) {
        _ = fs::remove_file(&self.swap);
        _ = fs::remove_file(&self.next_sidecar);
    }

    /// Makes a durable file that is no more widely readable than the synced one, whose text it may hold.
    fn create(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        _ = fs::remove_file(path);
        let written = create_like(path, &self.file).and_then(|mut file| file.write_all(bytes).and(file.sync_all()));
        written.map_err(|error| {
            _ = fs::remove_file(path);
            failure("write", path, &error)
        })
    }
}

/// The content of a file, if it exists. Reading stops just past the size that a document may have.
pub(super) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_DOCUMENT_BYTES as u64 + 1).read_to_end(&mut bytes)) {
        Ok(_) => Ok(Some(bytes)),
        Err(error) if error.kind() == IoKind::NotFound => Ok(None),
        Err(error) => Err(failure("read", path, &error)),
    }
}

pub(super) fn failure(verb: &str, path: &Path, error: &io::Error) -> Error {
    let step = match error.kind() {
        IoKind::NotFound => "create its folder first",
        IoKind::StorageFull | IoKind::QuotaExceeded => "free some space and sync again",
        _ => "check the file and its folder, and sync again",
    };
    Error::new(ErrorKind::Io, format!("cannot {verb} {}: {error}; {step}", path.display()))
}

pub(super) fn folder(file: &Path) -> &Path {
    file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The sole right to sync a file. The system takes it back when the process dies.
pub(super) struct Lock {
    path: PathBuf,
    handle: Handle,
}

impl Lock {
    pub fn take(paths: &Paths) -> Result<Self> {
        let (path, failed) = (&paths.lock, |error| failure("sync", &paths.file, &error));
        // Whoever had the lock may remove its file just after it is opened here.
        for _ in 0..8 {
            let file = File::options().write(true).create(true).truncate(false).open(path).map_err(failed)?;
            // A file system without locks is still usable, by one sync at a time.
            if let Err(TryLockError::WouldBlock) = file.try_lock() {
                break;
            }
            let lock = Self { path: path.clone(), handle: Handle::from_file(file).map_err(failed)? };
            if lock.guards(paths) {
                return Ok(lock);
            }
        }
        let message = format!("another sync of {} is running; let it finish, or stop it", paths.file.display());
        Err(Error::new(ErrorKind::Io, message))
    }

    pub fn guards(&self, paths: &Paths) -> bool {
        self.is_at(&paths.lock)
    }

    fn is_at(&self, path: &Path) -> bool {
        Handle::from_path(path).is_ok_and(|found| found == self.handle)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.is_at(&self.path) {
            _ = fs::remove_file(&self.path);
        }
    }
}

#[cfg(unix)]
fn create_like(path: &Path, model: &Path) -> io::Result<File> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};

    let Ok(model) = fs::metadata(model) else { return File::create_new(path) };
    let file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    // Only root may give a file away, and some file systems have neither owners nor modes.
    _ = fchown(&file, Some(model.uid()), Some(model.gid())).or_else(|_| fchown(&file, None, Some(model.gid())));
    _ = file.set_permissions(model.permissions());
    Ok(file)
}

/// Elsewhere a new file takes its permissions from the folder.
#[cfg(not(unix))]
fn create_like(path: &Path, _model: &Path) -> io::Result<File> {
    File::create_new(path)
}

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn exchange(from: &Path, to: &Path, exists: bool) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    use rustix::io::Errno;

    match renameat_with(CWD, from, CWD, to, if exists { RenameFlags::EXCHANGE } else { RenameFlags::NOREPLACE }) {
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP | Errno::PERM) => fs::rename(from, to),
        result => Ok(result?),
    }
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn exchange(from: &Path, to: &Path, _exists: bool) -> io::Result<()> {
    fs::rename(from, to)
}

/// Makes the names beside `file` durable, where a folder can be opened and asked to.
fn sync_folder(file: &Path) -> io::Result<()> {
    match File::open(folder(file)).map(|folder| folder.sync_all()) {
        Ok(Err(error)) if !matches!(error.kind(), IoKind::Unsupported | IoKind::InvalidInput) => Err(error),
        _ => Ok(()),
    }
}

//! Writes a file so that a crash or a full disk leaves the old state, and clears up after crashes.
//!
//! A writer holds an advisory lock on its temporary file. The system drops the lock when the
//! process dies, so a temporary file that can be locked has been abandoned.

use std::ffi::OsStr;
use std::fs::{self, DirEntry, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::time::Duration;

use crate::system::{self, patiently};

const TEMP_START: &str = ".melda-";
const TEMP_END: &str = ".tmp";
const TRIES: u32 = 8;
/// A temporary file that has not grown for this long is dead, even if its lock could not be seen.
const ABANDONED_AFTER: Duration = Duration::from_secs(60 * 60);

/// Puts `bytes` in `folder` under `name`: a temporary file, fsync, rename, fsync of the folder.
pub(crate) fn write(folder: &Path, name: &str, bytes: &[u8]) -> io::Result<()> {
    let mut tries = 1;
    loop {
        let temp = folder.join(format!("{TEMP_START}{:016x}{TEMP_END}", fastrand::u64(..)));
        let result = system::create_new(&temp).and_then(|file| {
            fill(file, bytes).and_then(|()| patiently(|| fs::rename(&temp, folder.join(name)))).inspect_err(|_| {
                let _ = fs::remove_file(&temp);
            })
        });
        match result {
            Ok(()) => return sync_folder(folder),
            // A sweep can take the file in the instant before or after its lock, or from a machine
            // that does not see the lock. That costs another try and nothing else.
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::AlreadyExists) && tries < TRIES => {
                tries += 1;
            }
            Err(error) => return Err(error),
        }
    }
}

/// Closes the file, since on Windows and SMB its lock would keep readers out after the rename.
fn fill(mut file: File, bytes: &[u8]) -> io::Result<()> {
    let _ = file.lock();
    file.write_all(bytes)?;
    system::sync(&file)
}

/// Makes the content of a file durable, whoever wrote it.
pub(crate) fn sync_file(path: &Path) -> io::Result<()> {
    // Windows flushes only through a handle that may write.
    system::sync(&patiently(|| File::options().read(true).write(cfg!(windows)).open(path))?)
}

/// Makes the names in `folder` durable, on the file systems that can be asked to.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    let mut options = File::options();
    options.read(true);
    #[cfg(windows)]
    {
        const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
        std::os::windows::fs::OpenOptionsExt::custom_flags(options.write(true), FILE_FLAG_BACKUP_SEMANTICS);
    }
    options.open(folder).and_then(|folder| system::sync(&folder)).or_else(|error| match error.kind() {
        ErrorKind::Unsupported | ErrorKind::InvalidInput | ErrorKind::PermissionDenied => Ok(()),
        // Drivers there refuse in many ways, and NTFS journals a rename by itself.
        _ if cfg!(windows) => Ok(()),
        _ => Err(error),
    })
}

/// Whether `name` is one that [`write`] gives its temporary files.
pub(crate) fn is_temp(name: &OsStr) -> bool {
    let digits = name.to_str().and_then(|name| name.strip_prefix(TEMP_START)?.strip_suffix(TEMP_END));
    digits.is_some_and(|digits| digits.len() == 16 && digits.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

/// Removes the temporary files of dead writers. What cannot be removed is harmless, and stays.
pub(crate) fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if is_temp(&entry.file_name()) {
            remove_if_abandoned(&entry);
        }
    }
}

/// The sweep of a reader, who comes by so often that it must not take a live writer's file, not
/// even in the instant without a lock or from another machine. Returns whether the file is gone.
pub(crate) fn remove_if_stale(temp: &DirEntry) -> bool {
    is_stale(&temp.path()) && remove_if_abandoned(temp)
}

fn remove_if_abandoned(temp: &DirEntry) -> bool {
    temp.file_type().is_ok_and(|kind| kind.is_file())
        && is_abandoned(&temp.path())
        && fs::remove_file(temp.path()).is_ok()
}

fn is_stale(temp: &Path) -> bool {
    let changed = fs::metadata(temp).and_then(|metadata| metadata.modified());
    changed.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER))
}

fn is_abandoned(temp: &Path) -> bool {
    match File::open(temp).map(|file| file.try_lock_shared()) {
        Ok(Ok(())) => true,
        Ok(Err(TryLockError::WouldBlock)) => false,
        Ok(Err(TryLockError::Error(_))) | Err(_) => is_stale(temp),
    }
}

//! Where macOS and Windows differ from Linux in what a call on a file does.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

const APPLE: bool = cfg!(target_vendor = "apple");
const TRIES: u32 = 8;

/// Creates a file whose content [`sync`] can make durable.
pub(crate) fn create_new(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    if APPLE {
        // Stands in for a plain fsync, which the standard library does not offer there.
        const O_SYNC: i32 = 0x80;
        std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, O_SYNC);
    }
    options.write(true).create_new(true).open(path)
}

/// On macOS `sync_all` is `F_FULLFSYNC`, which network and FUSE drives may refuse.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| if APPLE && lacks_full_sync(&error) { Ok(()) } else { Err(error) })
}

/// By number, as `ENOTSUP` and `ENOTTY` have no `ErrorKind` on macOS.
fn lacks_full_sync(error: &io::Error) -> bool {
    const ENOTTY: i32 = 25;
    const ENOTSUP: i32 = 45;
    matches!(error.raw_os_error(), Some(ENOTTY | ENOTSUP))
        || matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
}

/// Runs `call`, and on Windows repeats it for half a second while the file is held.
///
/// A virus scanner or a sync client that has a file open can keep others from opening, replacing or
/// deleting it. A file that is being deleted or replaced denies access until that is done.
pub(crate) fn patiently<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    if cfg!(windows) { while_held(call) } else { call() }
}

fn while_held<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    const SHARING_VIOLATION: i32 = 32;
    const LOCK_VIOLATION: i32 = 33;
    let in_use = |error: &io::Error| matches!(error.raw_os_error(), Some(SHARING_VIOLATION | LOCK_VIOLATION));
    for tries in 1..TRIES {
        match call() {
            Err(error) if in_use(&error) || error.kind() == ErrorKind::PermissionDenied => {
                std::thread::sleep(Duration::from_millis(2 << tries));
            }
            result => return result,
        }
    }
    call().map_err(|error| if in_use(&error) { io::Error::new(ErrorKind::ResourceBusy, error) } else { error })
}

#[cfg(test)]
mod tests {
    use melda_adapter::Error;

    use super::*;

    #[test]
    fn a_drive_without_full_sync_is_told_from_a_failing_or_full_one() {
        let lacks = |code| lacks_full_sync(&io::Error::from_raw_os_error(code));
        assert_eq!([45, 25, 5, 28].map(lacks), [true, true, false, false]);
    }

    #[test]
    fn a_held_file_is_waited_for_and_then_worth_another_try() {
        let in_use = || Err::<(), _>(io::Error::from_raw_os_error(32));
        let mut answers = [in_use(), Err(ErrorKind::PermissionDenied.into()), Ok(())].into_iter();
        while_held(|| answers.next().unwrap()).unwrap();
        assert!(Error::from(while_held(in_use).unwrap_err()).is_retryable());
    }
}

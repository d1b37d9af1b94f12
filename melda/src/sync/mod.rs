//! Keeps a plain JSON file in step with a replica, so that any editor can edit a shared document.

mod disk;
mod layout;
mod restyle;
mod run;
mod sidecar;
mod stale;
#[cfg(feature = "watch")]
mod watch;

use std::path::PathBuf;
#[cfg(feature = "watch")]
use std::time::Duration;

use self::disk::{Lock, Paths};
use self::sidecar::{Found, Sidecar};
use crate::{RepeatedKey, Replica, Result, Version};

/// Keeps a plain JSON file in step with a document.
///
/// A hidden *sidecar* beside the file remembers which version the file came from. The file's edits
/// are saved against that version, and the merge is written back in the file's own style.
#[derive(Clone, Debug)]
pub struct FileSync {
    path: PathBuf,
    prefer: Option<Prefer>,
    message: Option<String>,
    #[cfg(feature = "watch")]
    interval: Duration,
}

/// Which side a first run takes when the file and the document both have content and differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Prefer {
    /// Save the file as the document's next version. What the document held stays in its history.
    File,
    /// Overwrite the file with the document.
    Store,
}

/// What one run of a [`FileSync`] did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Synced {
    /// The version that the file holds.
    pub version: Version,
    /// Whether edits of the file were committed.
    pub saved: bool,
    /// Whether the file was created or rewritten.
    pub written: bool,
    /// Whether the file was taken to be saved from an older copy, so that what it lacked was not deleted.
    pub stale: bool,
    /// Whether the file kept changing, so that it needs another run to get other people's work.
    pub behind: bool,
    /// The keys that stand twice in one object of the edited file.
    pub repeated_keys: Vec<RepeatedKey>,
}

impl FileSync {
    /// Syncs the file at `path`, or the one that a symbolic link there leads to.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            prefer: None,
            message: None,
            #[cfg(feature = "watch")]
            interval: Duration::from_secs(1),
        }
    }

    /// Chooses a side for a first run, which otherwise fails as [`Diverged`](crate::ErrorKind::Diverged)
    /// if both have content and differ. Later runs merge, and ignore this.
    #[must_use]
    pub fn prefer(self, side: Prefer) -> Self {
        Self { prefer: Some(side), ..self }
    }

    /// The message of the commits. The default names the file.
    #[must_use]
    pub fn message(self, message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..self }
    }

    /// Whether the file has never been in step with a store.
    ///
    /// Pass it to [`Options::create`](crate::Options::create), so that a store that has vanished is reported as such.
    pub fn is_first_run(&self) -> bool {
        let Ok(paths) = Paths::new(&self.path) else { return true };
        match Sidecar::load(&paths) {
            Ok(Found::Nothing) => true,
            Ok(Found::Sound(sidecar)) => sidecar.base.is_none(),
            Ok(Found::Damaged) | Err(_) => false,
        }
    }

    /// Refreshes the replica, commits what is staged and the file's edits, and writes the merge to the file.
    ///
    /// It may fail, be cancelled or be killed at any point; the next run finishes the job. It fails
    /// at once while another sync has the file. The file is read and written with blocking calls.
    pub async fn run(&self, replica: &mut Replica) -> Result<Synced> {
        let paths = Paths::new(&self.path)?;
        let _lock = Lock::take(&paths)?;
        run::run(self, &paths, replica).await
    }
}

/// Whether the replica has every commit of `version`.
fn knows(replica: &Replica, version: &Version) -> bool {
    version.heads().is_empty() || *version == replica.version() || replica.find_version(&version.to_string()).is_ok()
}

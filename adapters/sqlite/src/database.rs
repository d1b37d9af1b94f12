//! The database file: whether it is there, and a connection to it that is opened on first use.
//!
//! The file is only ever opened through SQLite. On Unix, closing any other handle to it would drop
//! the locks of every connection in this process.

use std::fs::{self, Metadata};
use std::io;
use std::path::PathBuf;

use melda_adapter::{Error, ErrorKind, Result};
use rusqlite::{Connection, ErrorCode};

use crate::connection::{Link, has_no_room_for_index, while_busy};
use crate::failure::{explain, not_a_database};
use crate::{Journal, SqliteOptions, table};

#[derive(Debug)]
pub(crate) struct Database {
    path: PathBuf,
    options: SqliteOptions,
    link: Option<Link>,
    /// Which file the link has open.
    identity: Option<(u64, u64)>,
}

impl Database {
    pub(crate) fn new(path: PathBuf, options: SqliteOptions) -> Self {
        Self { path, options, link: None, identity: None }
    }

    pub(crate) fn read<T>(&mut self, work: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        self.require_file()?;
        // A database in WAL mode needs files beside it, which a read-only folder or a full disk does
        // not allow. With no log there, the one file is whole.
        let lacks_files = |error: &rusqlite::Error| {
            matches!(error.sqlite_error_code(), Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen))
                || has_no_room_for_index(error)
        };
        match self.attempt(false, |link| work(&link.sql)) {
            Err(error) if lacks_files(&error) && !self.has_journal() => self.read_frozen(work),
            result => result.map_err(explain),
        }
    }

    /// Takes no lock, so what it reads counts only if no other user wrote meanwhile.
    fn read_frozen<T>(&self, work: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let stamp = || fs::metadata(&self.path).ok().map(|metadata| (metadata.len(), metadata.modified().ok()));
        let before = stamp();
        let result = Link::open_frozen(&self.path).and_then(|link| work(&link.sql));
        if self.has_journal() || stamp() != before {
            return Err(Error::new(ErrorKind::Unavailable, "another program wrote during the read; try again"));
        }
        result.map_err(explain)
    }

    /// Runs `work` as one durable transaction.
    pub(crate) fn change(&mut self, work: impl Fn(&Connection) -> rusqlite::Result<()>) -> Result<()> {
        self.require_file()?;
        let journal = self.options.journal;
        let change = self.attempt(false, |link| {
            // A database that is not a store keeps its mode, and `work` fails on it.
            if !link.writes && table::exists(&link.sql)? {
                journal.map_or(Ok(()), |journal| link.set_journal(journal))?;
                link.writes = true;
            }
            link.transact(&work)
        });
        change.map_err(explain)
    }

    pub(crate) fn create(&mut self) -> Result<()> {
        match self.read(table::exists) {
            Ok(true) => return Ok(()),
            Err(error) if error.kind() != ErrorKind::NoStore => return Err(error),
            _ => {}
        }
        if let Some(parent) = self.path.parent().filter(|parent| !parent.is_dir()) {
            let message = format!("its parent {} does not exist; create or mount that first", parent.display());
            return Err(Error::new(ErrorKind::NoStore, message));
        }
        let journal = self.options.journal;
        let create = self.attempt(true, |link| {
            let is_new = !link.sql.prepare("SELECT 1 FROM sqlite_schema")?.exists(())?;
            journal.or(is_new.then_some(Journal::Wal)).map_or(Ok(()), |journal| link.set_journal(journal))?;
            link.writes = true;
            link.transact(table::create)
        });
        create.map_err(explain)
    }

    fn attempt<T>(&mut self, create: bool, work: impl Fn(&mut Link) -> rusqlite::Result<T>) -> rusqlite::Result<T> {
        while_busy(self.options.timeout, || {
            let link = match &mut self.link {
                Some(link) => link,
                closed => {
                    let link = Link::open(&self.path, create)?;
                    self.identity = fs::metadata(&self.path).ok().as_ref().map(identity);
                    closed.insert(link)
                }
            };
            work(link)
        })
    }

    /// Also lets go of a file that was deleted or replaced, where SQLite would write on unseen.
    fn require_file(&mut self) -> Result<()> {
        let metadata = fs::metadata(&self.path);
        if metadata.as_ref().ok().map(identity) != self.identity
            && let Some(mut link) = self.link.take()
        {
            link.writes = false;
        }
        match metadata {
            Ok(metadata) if metadata.is_dir() => {
                Err(Error::new(ErrorKind::Invalid, "this is a folder; name a database file, or leave out sqlite:"))
            }
            // SQLite takes a file of one byte for an empty one, and would overwrite it.
            Ok(metadata) if !metadata.is_file() || metadata.len() == 1 => Err(not_a_database()),
            Ok(_) => Ok(()),
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                let message = "the database does not exist; check the path, and that its drive is mounted";
                Err(Error::new(ErrorKind::NoStore, message))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn has_journal(&self) -> bool {
        ["-wal", "-journal"].into_iter().any(|suffix| {
            // SQLite keeps them beside the real file, not beside a link to it.
            let mut name = fs::canonicalize(&self.path).unwrap_or_else(|_| self.path.clone()).into_os_string();
            name.push(suffix);
            fs::metadata(name).is_ok_and(|metadata| metadata.len() > 0)
        })
    }
}

#[cfg(unix)]
fn identity(metadata: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

/// Windows does not let an open database be deleted or replaced.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, u64) {
    (0, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_without_locks_is_void_if_another_program_writes_meanwhile() {
        let (dir, key) = (tempfile::tempdir().unwrap(), "doc/a".parse().unwrap());
        let open = || Database::new(dir.path().join("store.db"), SqliteOptions::default());
        open().create().unwrap();
        assert!(open().read_frozen(table::exists).unwrap());
        let read = open().read_frozen(|_| {
            open().change(|sql| table::write(sql, &key, &[1; 100_000])).unwrap();
            Ok(())
        });
        assert!(read.unwrap_err().is_retryable());
    }
}

//! One open connection: its settings, its waiting for locks, and what it does as it closes.

use std::path::Path;
use std::time::{Duration, Instant};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, OpenFlags, Result, ffi};

use crate::Journal;

/// SQLite polls for a lock ever more slowly. Starting over often keeps a long waiter from starving.
const POLL_FOR: Duration = Duration::from_millis(50);
const CHECKPOINT_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) sql: Connection,
    /// Whether it has begun to write, so that the journal mode is settled and a checkpoint is owed.
    pub(crate) writes: bool,
}

impl Link {
    pub(crate) fn open(path: &Path, create: bool) -> Result<Self> {
        let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        flags.set(OpenFlags::SQLITE_OPEN_CREATE, create);
        let sql = Connection::open_with_flags(path, flags)?;
        sql.busy_timeout(POLL_FOR)?;
        // These belong to the connection and change nothing in the file. EXTRA also syncs the
        // deletion of a rollback journal, and without fullfsync macOS stops at the drive's cache.
        sql.execute_batch(
            "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; \
             PRAGMA journal_size_limit = 16777216; PRAGMA trusted_schema = OFF",
        )?;
        Ok(Self { sql, writes: false })
    }

    /// Opens a database without the files that SQLite would otherwise create beside it, and without locks.
    pub(crate) fn open_frozen(path: &Path) -> Result<Self> {
        let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        Ok(Self { sql: Connection::open_with_flags(format!("file:{path}?immutable=1"), flags)?, writes: false })
    }

    pub(crate) fn set_journal(&self, journal: Journal) -> Result<()> {
        let wanted = match journal {
            Journal::Wal => "wal",
            Journal::Delete => "delete",
        };
        // Stepped to its end, because that is where the change is committed and can meet a lock.
        let mut mode = String::new();
        self.sql.pragma(None, "journal_mode", wanted, |row| row.get(0).map(|answer| mode = answer))?;
        if mode != wanted {
            tracing::warn!("SQLite cannot use the journal mode {wanted} on this file system, and keeps {mode}");
        }
        Ok(())
    }

    /// Runs `work` in a transaction that takes the write lock first, and so cannot deadlock.
    pub(crate) fn transact(&self, work: impl Fn(&Connection) -> Result<()>) -> Result<()> {
        let run = |statement| self.sql.prepare_cached(statement)?.execute(()).map(drop);
        run("BEGIN IMMEDIATE")?;
        work(&self.sql).and_then(|()| run("COMMIT")).inspect_err(|_| {
            // Fails, harmlessly, where SQLite has rolled back by itself.
            let _ = run("ROLLBACK");
        })
    }

    fn checkpoint(&self) -> Result<()> {
        let progress = |row: &rusqlite::Row| Ok((row.get(0)?, row.get(1)?, row.get(2)?));
        let (blocked, logged, moved): (bool, i64, i64) =
            self.sql.query_row("PRAGMA wal_checkpoint(FULL)", (), progress)?;
        if blocked && (logged < 0 || moved < logged) {
            return Err(rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_BUSY), None));
        }
        Ok(())
    }
}

impl Drop for Link {
    /// SQLite checkpoints when the last connection closes. Two that close at the same moment can
    /// each take the other for the last, so every writer sees to its own commits.
    fn drop(&mut self) {
        if self.writes
            && let Err(error) = while_busy(CHECKPOINT_WAIT, || self.checkpoint())
        {
            let path = self.sql.path().unwrap_or_default();
            tracing::warn!("sqlite {path}: the newest commits are still in {path}-wal ({error}); keep both files");
        }
    }
}

/// Repeats `attempt` while another connection is in its way.
///
/// SQLite's own waiting is not enough: it gives up at once on a change of journal mode, on the
/// recovery of a log, and on a second checkpoint.
pub(crate) fn while_busy<T>(timeout: Duration, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if is_busy(&error) && start.elapsed() < timeout => std::thread::sleep(Duration::from_millis(1)),
            result => return result,
        }
    }
}

/// Whether the file `-shm`, which even a reader of a write-ahead log needs, could not grow.
pub(crate) fn has_no_room_for_index(error: &rusqlite::Error) -> bool {
    error.sqlite_error().is_some_and(|error| error.extended_code.get() == ffi::SQLITE_IOERR_SHMSIZE)
}

pub(crate) fn is_busy(error: &rusqlite::Error) -> bool {
    matches!(
        error.sqlite_error_code(),
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked | ErrorCode::FileLockingProtocolFailed)
    )
}

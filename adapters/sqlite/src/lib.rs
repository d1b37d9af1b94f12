//! A Melda store in an SQLite database.
//!
//! The store is one table, `melda_packs`, so it can live in an application's own database. A write
//! is durable when it returns, and any number of processes may create and write one database at once.

mod connection;
mod database;
mod failure;
mod table;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, MAX_STORED_BYTES, Prefix, Result, async_trait};
use tokio::runtime::Handle;
use tokio::sync::Mutex;

use crate::database::Database;

/// How SQLite makes a write atomic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Journal {
    /// A write-ahead log: one fsync a write. Every process must be on the machine that has the file.
    Wal,
    /// A rollback journal: slower, and the one to use on a network drive.
    Delete,
}

/// How to use a database.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SqliteOptions {
    /// The journal mode, which is set before the first write. With `None`, a database that Melda
    /// creates gets [`Journal::Wal`] and any other keeps its mode.
    pub journal: Option<Journal>,
    /// How long a call waits for another process's transaction: a minute by default.
    pub timeout: Duration,
}

impl Default for SqliteOptions {
    fn default() -> Self {
        Self { journal: None, timeout: Duration::from_secs(60) }
    }
}

/// A store in an SQLite database. It exists once the database has its table.
///
/// Dropping the last clone closes the database and moves the write-ahead log into its file, which
/// takes an fsync. After that the file, copied alone, holds everything.
#[derive(Clone, Debug)]
pub struct Sqlite {
    path: PathBuf,
    /// An async lock, so that calls which wait for their turn hold no thread.
    database: Arc<Mutex<Database>>,
}

impl Sqlite {
    /// The store in the file at `path`, which is neither read nor created yet.
    ///
    /// A relative path is fixed against the current directory now.
    pub fn new(path: impl AsRef<Path>) -> Self {
        Self::with_options(path, SqliteOptions::default())
    }

    /// As [`new`](Self::new), with other options.
    pub fn with_options(path: impl AsRef<Path>, options: SqliteOptions) -> Self {
        // Never a bare name, which SQLite could take for `:memory:` or a `file:` URI.
        let path = Path::new(".").join(path);
        let path = std::path::absolute(&path).unwrap_or(path);
        Self { database: Arc::new(Mutex::new(Database::new(path.clone(), options))), path }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Database) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let mut database = self.database.clone().lock_owned().await;
        let result = match Handle::try_current() {
            Ok(runtime) => runtime.spawn_blocking(move || work(&mut database)).await.unwrap_or_else(|error| {
                Err(Error::new(ErrorKind::Other, "the runtime stopped before the work was done").with_source(error))
            }),
            Err(_) => work(&mut database),
        };
        result.map_err(|error| error.with_store(self.describe()))
    }
}

#[async_trait]
impl Adapter for Sqlite {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let prefix = prefix.clone();
        self.run(move |database| database.read(|sql| table::list(sql, &prefix))).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        let owned = key.clone();
        let read = self.run(move |database| database.read(|sql| table::read(sql, &owned))?);
        read.await.map_err(|error| error.with_key(key))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        let owned = key.clone();
        let write = self.run(move |database| {
            if bytes.len() > MAX_STORED_BYTES {
                return Err(Error::new(ErrorKind::TooLarge, "the value is larger than a pack may be (1 GiB)"));
            }
            database.change(|sql| table::write(sql, &owned, &bytes))
        });
        write.await.map_err(|error| error.with_key(key))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        let owned = key.clone();
        let delete = self.run(move |database| database.change(|sql| table::delete(sql, &owned)));
        delete.await.map_err(|error| error.with_key(key))
    }

    fn describe(&self) -> String {
        format!("sqlite {}", self.path.display())
    }

    async fn create(&self) -> Result<()> {
        self.run(Database::create).await
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        let (old, replacement) = (old.to_vec(), replacement.clone());
        self.run(move |database| database.change(|sql| table::retire(sql, &old, &replacement))).await
    }
}

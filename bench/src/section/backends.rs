//! A commit on each backend, beside the least that stores the same bytes there as safely.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use melda_adapter::{Adapter, Bytes, Entry, Key, Prefix, Store, async_trait};
use melda_fs::Folder;
use melda_s3::{AccessKey, Bucket, Credentials, S3Options};
use melda_sqlite::Sqlite;
use melda_testkit::S3Server;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::client::{HttpClient, HttpConnector};
use object_store::{ClientOptions, ObjectStoreExt};

use crate::library::Replica;
use crate::library::ours::{Melda, wait};
use crate::measure::{check, median, time};
use crate::report::Table;
use crate::report::target::Target;
use crate::run::Run;
use crate::workload::{Workload, board};

const LIMIT: f64 = 1.25;

pub fn table(run: &Run) -> Result<Table> {
    let (board, scratch) = (board::generate(run.sizes.cards, run.sizes.saves / 2, 1)?, run.scratch()?);
    let path = |name: &str| scratch.path().join(name);
    let mut table = Table::new("A commit on each backend", &["commit", "bare write"]);
    for (name, times) in [
        ("folder", folder(&board, &path("store"), &path("bare"))),
        ("SQLite", sqlite(&board, &path("store.db"), &path("bare.db"))),
        ("S3, on this machine", s3(&board)),
    ] {
        let [commit, bare] = times.context(name)?;
        table.row(name, [commit, bare]).target(Target::Within(LIMIT, "the bare write", bare.into()));
    }
    table.note("A commit of one staged save of the board, compressed and without compaction.");
    Ok(table)
}

fn folder(board: &Workload, store: &Path, bare: &Path) -> Result<[Duration; 2]> {
    fs::create_dir(bare)?;
    measure(board, Folder::new(store), |key, bytes| {
        let temporary = bare.join("temporary");
        let mut file = File::create_new(&temporary)?;
        file.write_all(&bytes)?;
        file.sync_all()?;
        drop(file);
        fs::rename(&temporary, bare.join(key.name()))?;
        // Windows opens no folder this way, and journals the rename by itself.
        if cfg!(unix) {
            File::open(bare)?.sync_all()?;
        }
        Ok(())
    })
}

fn sqlite(board: &Workload, store: &Path, bare: &Path) -> Result<[Duration; 2]> {
    let database = rusqlite::Connection::open(bare)?;
    database.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         CREATE TABLE packs (key TEXT PRIMARY KEY, bytes BLOB NOT NULL)",
    )?;
    let mut insert = database.prepare("INSERT INTO packs VALUES (?1, ?2)")?;
    measure(board, Sqlite::new(store), |key, bytes| {
        ensure!(insert.execute((key.as_str(), &bytes[..]))? == 1, "the row was not inserted");
        Ok(())
    })
}

fn s3(board: &Workload) -> Result<[Duration; 2]> {
    let server = wait(S3Server::start())?;
    // With the endpoint, the region and the key all given, no variable or profile is consulted.
    let mut options = S3Options::new(S3Server::BUCKET, "store");
    options.endpoint = Some(server.endpoint());
    options.region = Some(S3Server::REGION.to_owned());
    options.credentials = Credentials::Key(AccessKey::new(S3Server::ACCESS_KEY_ID, S3Server::SECRET_ACCESS_KEY));
    let client = bare_client(&server)?;
    measure(board, wait(Bucket::open(options))?, |key, bytes| {
        wait(client.put(&format!("bare/{key}").into(), bytes.into()))?;
        Ok(())
    })
}

fn bare_client(server: &S3Server) -> Result<AmazonS3> {
    /// The stock connector would send even a loopback request to a proxy that a variable names.
    #[derive(Debug)]
    struct Direct(reqwest::Client);

    impl HttpConnector for Direct {
        fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
            Ok(HttpClient::new(self.0.clone()))
        }
    }

    Ok(AmazonS3Builder::new()
        .with_endpoint(server.endpoint())
        .with_bucket_name(S3Server::BUCKET)
        .with_region(S3Server::REGION)
        .with_access_key_id(S3Server::ACCESS_KEY_ID)
        .with_secret_access_key(S3Server::SECRET_ACCESS_KEY)
        .with_http_connector(Direct(reqwest::Client::builder().tls_certs_only([]).no_proxy().build()?))
        .build()?)
}

/// The median commit and the median bare write. They take turns, so that a slow spell hits both.
fn measure(
    board: &Workload,
    backend: impl Adapter,
    mut bare: impl FnMut(&Key, Bytes) -> Result<()>,
) -> Result<[Duration; 2]> {
    wait(backend.create())?;
    let tap = Arc::new(Tap { inner: Arc::new(backend), written: Mutex::default() });
    let mut document = Melda::UNCOMPACTED.open(tap.clone())?;
    document.update(&board.first)?;
    // The bare side gets the first save too, so that the two hold the same from here on.
    tap.take().into_iter().try_for_each(|(key, bytes)| bare(&key, bytes))?;

    let (history, mut commits, mut writes) = (&board.histories[0], Vec::new(), Vec::new());
    for save in &history.saves {
        document.replica.patch(&save.patch)?;
        let (commit, ()) = time(|| document.commit())?;
        match &tap.take()[..] {
            // The edits of a save can cancel out.
            [] => continue,
            [(key, bytes)] => writes.push(time(|| bare(key, bytes.clone()))?.0),
            more => bail!("a commit made {} writes", more.len()),
        }
        commits.push(commit);
    }
    check("the stored document", &Melda::UNCOMPACTED.open(tap)?.read()?, &history.last)?;
    Ok([median(commits), median(writes)])
}

/// Passes everything on, and keeps what was written.
#[derive(Debug)]
struct Tap {
    inner: Store,
    written: Mutex<Vec<(Key, Bytes)>>,
}

impl Tap {
    fn take(&self) -> Vec<(Key, Bytes)> {
        std::mem::take(&mut self.written.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

#[async_trait]
impl Adapter for Tap {
    async fn list(&self, prefix: &Prefix) -> melda_adapter::Result<Vec<Entry>> {
        self.inner.list(prefix).await
    }

    async fn read(&self, key: &Key) -> melda_adapter::Result<Bytes> {
        self.inner.read(key).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> melda_adapter::Result<()> {
        self.written.lock().unwrap_or_else(PoisonError::into_inner).push((key.clone(), bytes.clone()));
        self.inner.write(key, bytes).await
    }

    async fn delete(&self, key: &Key) -> melda_adapter::Result<()> {
        self.inner.delete(key).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.inner)
    }
}

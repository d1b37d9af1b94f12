//! The adapter: one request for each call, and a bound on how many run at once.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};
use futures_util::{StreamExt, TryStreamExt, stream};
use melda_adapter::{
    Adapter, Bytes, Entry, Error, ErrorKind, Key, MAX_STORED_BYTES, Prefix, Result, Stray, async_trait,
};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};

use crate::failure::explain;
use crate::options::CONCURRENCY;
use crate::profile::Environment;
use crate::settings::{Settings, invalid};
use crate::{S3Options, client};

/// Signing a write hashes it. Past this size that takes too long for an async thread.
const SIGN_AT_ONCE_BYTES: usize = 256 << 10;
/// The longest name that S3 allows for an object.
const MAX_NAME_BYTES: usize = 1024;
/// Leaves room for a key, which can take 161 bytes.
const MAX_PREFIX_BYTES: usize = 860;

/// A store under a prefix of a bucket. It needs a Tokio runtime with I/O and time.
#[derive(Clone)]
pub struct Bucket {
    objects: Arc<dyn ObjectStore>,
    root: Path,
    name: String,
    concurrency: usize,
    turns: Arc<Semaphore>,
}

impl Bucket {
    /// The store in S3 or a compatible service that `options` describe.
    ///
    /// This sends no request. It reads the variables and `~/.aws` for what the options leave open,
    /// and fails if that gives no credentials.
    pub async fn open(options: S3Options) -> Result<Self> {
        let location = format!("s3://{}/{}", options.bucket, options.prefix.trim_matches('/'));
        let location = location.trim_end_matches('/').replace(char::is_control, " ");
        let mut name = location.clone();
        let open = runtime()?.spawn_blocking(move || {
            let root = root(&options.prefix)?;
            if options.timeout.is_zero() || !(1..=1024).contains(&options.concurrency) {
                return Err(invalid("the timeout must be more than 0, and the concurrency from 1 to 1024"));
            }
            let settings = Settings::resolve(&options, &Environment::of_process())?;
            // The endpoint is part of the name, by which a cache tells stores apart.
            if let Some(endpoint) = &settings.endpoint {
                name = format!("{name} at {}", endpoint.as_str().trim_end_matches('/'));
            }
            Ok(Self::assemble(Arc::new(client::build(&options, &settings)?), root, name, options.concurrency))
        });
        open.await.map_err(stopped)?.map_err(|error| error.with_store(location))
    }

    /// The store at `prefix` in an object store that the application built, such as Azure's or Google's.
    ///
    /// Its credentials, timeouts and retries are the application's to set. So is durability:
    /// for a local folder use `melda-fs`.
    pub fn from_object_store(objects: Arc<dyn ObjectStore>, prefix: &str) -> Result<Self> {
        let root = root(prefix)?;
        let name = format!("{objects} {root}").trim_end().replace(char::is_control, " ");
        Ok(Self::assemble(objects, root, name, CONCURRENCY))
    }

    fn assemble(objects: Arc<dyn ObjectStore>, root: Path, name: String, concurrency: usize) -> Self {
        Self { objects, root, name, concurrency, turns: Arc::new(Semaphore::new(concurrency)) }
    }

    /// Parsed and not joined, since joining would escape the characters of a stray's name.
    fn locate(&self, name: &str) -> Result<Path> {
        let path = Path::parse(format!("{}/{name}", self.root)).ok();
        path.filter(|path| path.as_ref().len() <= MAX_NAME_BYTES)
            .ok_or_else(|| invalid(format!("{name:?} is not inside the store")))
    }

    async fn request<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
        runtime()?;
        let _turn = self.turns.acquire().await;
        request.await.map_err(|error| explain(&error).with_store(&self.name))
    }

    /// The names below the root, or below one folder of it, with their sizes.
    async fn names(&self, folder: Option<&str>) -> Result<Vec<(String, u64)>> {
        let under = folder.map_or_else(|| Ok(self.root.clone()), |folder| self.locate(folder))?;
        let objects: Vec<_> = self.request(async { self.objects.list(Some(&under)).try_collect().await }).await?;
        let start = if self.root.is_root() { String::new() } else { format!("{}/", self.root) };
        let inside = |object: &object_store::ObjectMeta| {
            Some((object.location.as_ref().strip_prefix(&start)?.to_owned(), object.size))
        };
        let mut names: Vec<_> = objects.iter().filter_map(inside).collect();
        // An application's object store lists the folder marker `a/b/` as `a/b`, beside any real one.
        names.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        names.dedup_by(|a, b| a.0 == b.0);
        Ok(names)
    }

    async fn get(&self, name: &str) -> Result<Bytes> {
        let path = self.locate(name)?;
        let get = self.request(async {
            let object = self.objects.get(&path).await?;
            if object.meta.size > MAX_STORED_BYTES as u64 { Ok(None) } else { object.bytes().await.map(Some) }
        });
        let too_large = || Error::new(ErrorKind::Damaged, "the object is larger than any pack can be (1 GiB)");
        get.await?.ok_or_else(|| too_large().with_store(&self.name))
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<()> {
        if bytes.len() > MAX_STORED_BYTES {
            let error = Error::new(ErrorKind::TooLarge, "the value is larger than a pack may be (1 GiB)");
            return Err(error.with_store(&self.name));
        }
        let (this, path, size) = (self.clone(), self.locate(key.as_str())?, bytes.len());
        let put = async move { this.request(this.objects.put(&path, bytes.into())).await.map(drop) };
        match if size <= SIGN_AT_ONCE_BYTES { put.await } else { off_thread(put).await } {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let message = "the service answers a write with \"not found\"; check the bucket and the endpoint";
                Err(Error::new(ErrorKind::NoStore, message).with_store(&self.name))
            }
            result => result,
        }
    }
}

/// Polls `work` on a thread that may block. Dropping this future still cancels it.
async fn off_thread(work: impl Future<Output = Result<()>> + Send + 'static) -> Result<()> {
    let (_alive, cancelled) = oneshot::channel::<()>();
    let task = runtime()?.spawn_blocking(move || match Handle::current().block_on(select(cancelled, pin!(work))) {
        Either::Left((cancelled, _)) => cancelled.map_err(stopped),
        Either::Right((result, _)) => result,
    });
    task.await.map_err(stopped)?
}

fn runtime() -> Result<Handle> {
    Handle::try_current().map_err(|_| invalid("an object store needs a Tokio runtime; call it inside one"))
}

fn stopped(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::new(ErrorKind::Other, "the runtime stopped before the work was done").with_source(cause)
}

fn root(prefix: &str) -> Result<Path> {
    Path::parse(prefix).ok().filter(|_| prefix.len() <= MAX_PREFIX_BYTES).ok_or_else(|| {
        invalid(format!("the prefix must be at most {MAX_PREFIX_BYTES} bytes, with no empty, `.` or `..` part"))
    })
}

/// Leaves out the client, which holds the credentials.
impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bucket").field(&self.name).finish()
    }
}

#[async_trait]
impl Adapter for Bucket {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let names = self.names(prefix.folder()).await?.into_iter();
        let entries = names.filter_map(|(name, size)| Some(Entry::new(Key::new(&name).ok()?, size)));
        Ok(entries.filter(|entry| prefix.contains(&entry.key)).collect())
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.get(key.as_str()).await.map_err(|error| error.with_key(key))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.put(key, bytes).await.map_err(|error| error.with_key(key))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        match self.request(self.objects.delete(&self.locate(key.as_str())?)).await {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.with_key(key)),
            _ => Ok(()),
        }
    }

    fn describe(&self) -> String {
        self.name.clone()
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        let old = stream::iter(old).map(Ok);
        old.try_for_each_concurrent(self.concurrency, |key| async move {
            if key == replacement { Ok(()) } else { self.delete(key).await }
        })
        .await
    }

    /// Looks one folder down, as in a folder store. Anything deeper may be another store.
    async fn strays(&self) -> Result<Vec<Stray>> {
        let names = self.names(None).await?.into_iter();
        let is_stray = |name: &str| Key::new(name).is_err() && name.matches('/').count() < 2;
        Ok(names.filter(|(name, size)| *size > 0 && is_stray(name)).map(|(name, _)| Stray::new(name)).collect())
    }

    async fn read_stray(&self, stray: &Stray, _key: &Key) -> Result<Bytes> {
        self.get(&stray.name).await
    }
}

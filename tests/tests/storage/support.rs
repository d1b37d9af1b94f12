//! What the storage tests share: small histories, damage, and a store whose calls can be watched and failed.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use melda::{FaultKind, Options, Replica, Verify};
use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Side, Store, async_trait};
use melda_encrypt::{Encrypt, SecretKey};
use melda_memory::Memory;
use melda_mirror::{Mirror, Require};
use melda_s3::{AccessKey, Bucket, Credentials, S3Options};
use melda_testkit::S3Server;
use serde_json::json;

pub async fn open(store: &(impl Adapter + Clone)) -> Replica {
    Replica::open(store.clone()).await.unwrap()
}

/// A replica that compacts only when it is told to, so that each commit stays a pack.
pub async fn manual(store: &(impl Adapter + Clone)) -> Replica {
    Options::new().auto_compact(false).open(store.clone()).await.unwrap()
}

/// Commits a new value of `field`, which no other call gives it, padded to `bytes`.
pub async fn save_sized(replica: &mut Replica, field: &str, bytes: usize) {
    static SAVES: AtomicU64 = AtomicU64::new(0);
    let value = format!("{:08}{}", SAVES.fetch_add(1, Ordering::Relaxed), ".".repeat(bytes - 8));
    if replica.has_content() {
        replica.patch(&json!([{"op": "add", "path": format!("/{field}"), "value": value}])).unwrap();
    } else {
        replica.update(&json!({field: value})).unwrap();
    }
    replica.commit("").await.unwrap();
}

pub async fn save(replica: &mut Replica, field: &str, times: usize) {
    for _ in 0..times {
        save_sized(replica, field, 8).await;
    }
}

/// Makes `commits` commits, and returns the replica and their packs, oldest first.
pub async fn chain(store: &(impl Adapter + Clone), commits: usize) -> (Replica, Vec<Key>) {
    let (mut replica, mut packs) = (manual(store).await, keys(store, ".delta").await);
    for _ in 0..commits {
        save(&mut replica, "n", 1).await;
        let new: Vec<_> = keys(store, ".delta").await.into_iter().filter(|key| !packs.contains(key)).collect();
        packs.extend(new);
    }
    (replica, packs)
}

/// The keys that end in `suffix`, in order.
pub async fn keys(store: &impl Adapter, suffix: &str) -> Vec<Key> {
    let listed = store.list(&Prefix::all()).await.unwrap().into_iter().map(|entry| entry.key);
    let mut keys: Vec<_> = listed.filter(|key| key.name().ends_with(suffix)).collect();
    keys.sort();
    keys
}

pub async fn contents(store: &impl Adapter) -> Vec<(Key, Bytes)> {
    let mut contents = Vec::new();
    for key in keys(store, "").await {
        contents.push((key.clone(), store.read(&key).await.unwrap()));
    }
    contents
}

pub async fn copy_of(store: &impl Adapter) -> Memory {
    let copy = Memory::new();
    for (key, bytes) in contents(store).await {
        copy.write(&key, bytes).await.unwrap();
    }
    copy
}

/// Cuts a value in half, and returns it as it was.
pub async fn truncate(store: &impl Adapter, key: &Key) -> Bytes {
    let bytes = store.read(key).await.unwrap();
    store.write(key, bytes.slice(..bytes.len() / 2)).await.unwrap();
    bytes
}

/// Stores a changed copy of a pack under its own, correct name.
pub async fn forge(store: &impl Adapter, key: &Key, change: impl FnOnce(&mut Vec<u8>)) -> Key {
    let mut bytes = store.read(key).await.unwrap().to_vec();
    change(&mut bytes);
    let forged = Key::for_content(key.folder(), key.name().split_once('.').unwrap().1, &bytes).unwrap();
    store.write(&forged, bytes.into()).await.unwrap();
    forged
}

pub async fn assert_same(a: &Replica, b: &Replica) {
    assert!(a.is_complete() && b.is_complete(), "{:?} {:?}", a.faults(), b.faults());
    assert_eq!(a.version(), b.version());
    assert_eq!(a.read().unwrap(), b.read().unwrap());
    assert_eq!(a.conflicts(), b.conflicts());
    assert!(a.log().await.unwrap() == b.log().await.unwrap(), "the logs differ");
}

pub fn kinds(replica: &Replica) -> Vec<FaultKind> {
    replica.faults().iter().map(|fault| fault.kind).collect()
}

pub async fn verify(store: &(impl Adapter + Clone)) -> melda::Report {
    Verify::new().run(store.clone()).await.unwrap()
}

pub async fn repair(store: &(impl Adapter + Clone)) -> melda::Report {
    Verify::new().repair(true).run(store.clone()).await.unwrap()
}

pub fn shared(store: &(impl Adapter + Clone)) -> Store {
    Arc::new(store.clone())
}

/// A mirror whose sides are called `a`, `b` and `c`.
pub fn mirror<const N: usize>(sides: [Store; N], require: Require) -> Mirror {
    let sides = ["a", "b", "c"].into_iter().zip(sides).map(|(name, store)| Side::new(name, store));
    Mirror::new(sides.collect(), require).unwrap()
}

pub fn encrypted(store: &(impl Adapter + Clone), key: &SecretKey) -> Encrypt {
    Encrypt::new(store.clone(), [key.clone()]).unwrap()
}

pub async fn bucket(server: &S3Server, prefix: &str) -> Bucket {
    let mut options = S3Options::new(S3Server::BUCKET, prefix);
    options.endpoint = Some(server.endpoint());
    options.region = Some(S3Server::REGION.into());
    options.credentials = Credentials::Key(AccessKey::new(S3Server::ACCESS_KEY_ID, S3Server::SECRET_ACCESS_KEY));
    Bucket::open(options).await.unwrap()
}

pub fn files_under(dir: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    List,
    Read(Key),
    Write(Key),
    Delete(Key),
}

/// What a [`Watched`] store does with a call.
pub enum Answer {
    Pass,
    Fail(ErrorKind),
    /// Carries it out, and then reports failure.
    PassAndFail,
    Hang,
}

type Rule = Box<dyn FnMut(&Call) -> Answer + Send>;

/// A store in memory that records its calls and answers them by a rule.
#[derive(Clone, Default)]
pub struct Watched {
    pub memory: Memory,
    calls: Arc<Mutex<Vec<Call>>>,
    rule: Arc<Mutex<Option<Rule>>>,
}

impl Watched {
    pub fn over(memory: Memory) -> Self {
        Self { memory, ..Self::default() }
    }

    pub fn answer(&self, rule: impl FnMut(&Call) -> Answer + Send + 'static) {
        *self.rule.lock().unwrap() = Some(Box::new(rule));
    }

    pub fn fail(&self, kind: ErrorKind, picks: impl Fn(&Call) -> bool + Send + 'static) {
        self.answer(move |call| if picks(call) { Answer::Fail(kind) } else { Answer::Pass });
    }

    /// Lets `calls` calls through, and gives `answer` to the next one only.
    pub fn trip_after(&self, calls: usize, answer: Answer) {
        let mut answers = std::iter::repeat_with(|| Answer::Pass).take(calls).chain([answer]);
        self.answer(move |_| answers.next().unwrap_or(Answer::Pass));
    }

    pub fn heal(&self) {
        self.answer(|_| Answer::Pass);
    }

    pub fn take_calls(&self) -> Vec<Call> {
        std::mem::take(&mut self.calls.lock().unwrap())
    }

    /// The writes and deletions since the calls were last taken.
    pub fn take_changes(&self) -> Vec<Call> {
        self.take_calls().into_iter().filter(|call| matches!(call, Call::Write(_) | Call::Delete(_))).collect()
    }

    async fn call<T>(&self, call: Call, work: impl Future<Output = Result<T>>) -> Result<T> {
        let answer = self.rule.lock().unwrap().as_mut().map_or(Answer::Pass, |rule| rule(&call));
        self.calls.lock().unwrap().push(call);
        match answer {
            Answer::Pass => work.await,
            Answer::Fail(kind) => Err(Error::new(kind, "refused on purpose")),
            Answer::PassAndFail => work.await.and(Err(Error::new(ErrorKind::Unavailable, "no answer came"))),
            Answer::Hang => std::future::pending().await,
        }
    }
}

impl fmt::Debug for Watched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.memory.fmt(f)
    }
}

#[async_trait]
impl Adapter for Watched {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        self.call(Call::List, self.memory.list(prefix)).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.call(Call::Read(key.clone()), self.memory.read(key)).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.call(Call::Write(key.clone()), self.memory.write(key, bytes)).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.call(Call::Delete(key.clone()), self.memory.delete(key)).await
    }
}

//! What a check works with: the store, a folder of its own, and the assertions that checks share.

use std::collections::BTreeSet;

use melda_adapter::{Adapter, Bytes, Error, ErrorKind, Key, Prefix, Store};
use tokio::task::{JoinError, JoinSet};

/// Why a check failed.
pub(super) struct Broken(pub(super) String);

pub(super) type Checked<T = ()> = Result<T, Broken>;

impl From<Error> for Broken {
    fn from(error: Error) -> Self {
        Self(format!("a call failed with {:?}: {error}", error.kind()))
    }
}

impl From<JoinError> for Broken {
    fn from(error: JoinError) -> Self {
        Self(error.to_string())
    }
}

#[derive(Clone)]
pub(super) struct Probe {
    pub(super) store: Store,
    /// A second handle to the same store, or the same handle again.
    pub(super) other: Store,
    pub(super) folder: String,
}

impl Probe {
    pub(super) fn key(&self, name: &str) -> Checked<Key> {
        Ok(Key::new(&format!("{}/{name}", self.folder))?)
    }

    pub(super) fn prefix(&self) -> Checked<Prefix> {
        Ok(Prefix::new(&self.folder)?)
    }

    /// Random bytes and the key that names them, as the engine would write.
    pub(super) fn pack(&self, seed: u64, size: usize) -> Checked<(Key, Bytes)> {
        let bytes = noise(seed, size);
        Ok((Key::for_content(&self.folder, "pack", &bytes)?, bytes))
    }

    /// Writes a small pack.
    pub(super) async fn put(&self, seed: u64) -> Checked<(Key, Bytes)> {
        let (key, bytes) = self.pack(seed, 100)?;
        self.store.write(&key, bytes.clone()).await?;
        Ok((key, bytes))
    }

    /// The same probe through the other handle if `number` is odd.
    pub(super) fn alternate(&self, number: u64) -> Self {
        let (store, other) = if number % 2 == 1 { (&self.other, &self.store) } else { (&self.store, &self.other) };
        Self { store: store.clone(), other: other.clone(), folder: self.folder.clone() }
    }

    pub(super) async fn lists<'a>(&self, keys: impl IntoIterator<Item = &'a Key>) -> Checked {
        lists(&self.store, &self.prefix()?, keys).await
    }
}

pub(super) fn noise(seed: u64, size: usize) -> Bytes {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes.into()
}

pub(super) async fn listed(store: &Store, prefix: &Prefix) -> Checked<BTreeSet<Key>> {
    let mut keys = BTreeSet::new();
    for entry in store.list(prefix).await? {
        ensure!(keys.insert(entry.key.clone()), "{} is listed twice", entry.key);
    }
    Ok(keys)
}

pub(super) async fn lists<'a>(store: &Store, prefix: &Prefix, keys: impl IntoIterator<Item = &'a Key>) -> Checked {
    let expected: BTreeSet<_> = keys.into_iter().cloned().collect();
    let found = listed(store, prefix).await?;
    let of = prefix.folder().unwrap_or("the whole store");
    if let Some(key) = expected.difference(&found).next() {
        return Err(Broken(format!("the listing of {of} lacks {key} ({} of {} keys)", found.len(), expected.len())));
    }
    match found.difference(&expected).next() {
        Some(key) => Err(Broken(format!("the listing of {of} has {key}, which does not belong in it"))),
        None => Ok(()),
    }
}

pub(super) async fn holds(store: &Store, key: &Key, bytes: &[u8]) -> Checked {
    let found = store.read(key).await?;
    ensure!(found == bytes, "{key} reads as {} bytes that are not the {} written", found.len(), bytes.len());
    Ok(())
}

pub(super) async fn lacks(store: &Store, key: &Key) -> Checked {
    fails(store.read(key).await, ErrorKind::NotFound, &format!("reading the absent key {key}"))
}

/// Absent or whole, which is all that is promised of a write that has not returned.
pub(super) async fn holds_or_lacks(store: &Store, key: &Key, bytes: &[u8]) -> Checked {
    match store.read(key).await {
        Ok(found) => ensure!(found == bytes, "{key} was seen in part: {} of {} bytes", found.len(), bytes.len()),
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

pub(super) fn fails<T>(result: Result<T, Error>, kind: ErrorKind, call: &str) -> Checked {
    match result {
        Err(error) if error.kind() == kind => Ok(()),
        Err(error) => Err(Broken(format!("{call} failed with {:?} instead of {kind:?}: {error}", error.kind()))),
        Ok(_) => Err(Broken(format!("{call} succeeded instead of failing with {kind:?}"))),
    }
}

/// Runs `count` tasks at once, on the two handles in turn.
pub(super) async fn together<F>(probe: &Probe, count: u64, task: impl Fn(Probe, u64) -> F) -> Checked
where
    F: Future<Output = Checked> + Send + 'static,
{
    let mut tasks: JoinSet<_> = (0..count).map(|number| task(probe.alternate(number), number)).collect();
    while let Some(outcome) = tasks.join_next().await {
        outcome??;
    }
    Ok(())
}

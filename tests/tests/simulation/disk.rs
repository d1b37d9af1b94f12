//! A backend in memory that can be copied at any moment, and kept in step with others like a synced folder.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;

use fastrand::Rng;
use melda_adapter::{Adapter, Bytes, Entry, Error, Key, Prefix, Result, async_trait};

pub type Files = BTreeMap<Key, Bytes>;

/// One of the copies of a folder. What is done to it is sent to the other copies, if there are any.
#[derive(Clone, Debug)]
pub struct Disk {
    copies: Arc<Mutex<Vec<Copy>>>,
    own: usize,
}

#[derive(Clone, Debug, Default)]
struct Copy {
    files: Files,
    /// What others have done to each key and has yet to arrive. `None` is a deletion.
    under_way: BTreeMap<Key, Option<Bytes>>,
}

impl Disk {
    pub fn with(files: Files) -> Self {
        Self { copies: Arc::new(Mutex::new(vec![Copy { files, ..Copy::default() }])), own: 0 }
    }

    /// Another copy of this folder, which must still be empty.
    pub fn synced_copy(&self) -> Self {
        let mut copies = self.copies();
        copies.push(Copy::default());
        Self { copies: self.copies.clone(), own: copies.len() - 1 }
    }

    fn copies(&self) -> MutexGuard<'_, Vec<Copy>> {
        self.copies.lock().unwrap()
    }

    pub fn files(&self) -> Files {
        self.copies()[self.own].files.clone()
    }

    /// Lets any one change arrive, or the first part of a new file, and says which it was.
    pub fn deliver(&self, random: &mut Rng) -> Option<&'static str> {
        let Copy { files, under_way } = &mut self.copies()[self.own];
        let key = random.choice(under_way.keys())?.clone();
        match under_way[&key].clone() {
            Some(bytes) if !files.contains_key(&key) && random.u8(..6) == 0 => {
                files.insert(key, bytes.slice(..random.usize(bytes.len() / 2..bytes.len())));
                return Some("partial delivery");
            }
            Some(bytes) => files.insert(key.clone(), bytes),
            None => files.remove(&key),
        };
        under_way.remove(&key);
        Some("delivery")
    }

    fn change(&self, key: &Key, bytes: Option<Bytes>) -> Result<()> {
        let mut copies = self.copies();
        let files = &mut copies[self.own].files;
        let changed = match bytes.clone() {
            Some(bytes) => files.insert(key.clone(), bytes.clone()) != Some(bytes),
            None => files.remove(key).is_some(),
        };
        for (_, other) in copies.iter_mut().enumerate().filter(|(n, _)| changed && *n != self.own) {
            other.under_way.insert(key.clone(), bytes.clone());
        }
        Ok(())
    }
}

async fn yield_once() {
    let mut yielded = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut yielded, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

#[async_trait]
impl Adapter for Disk {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        // A walk through a synced folder takes time, and misses the files that come or go meanwhile.
        let is_synced = self.copies().len() > 1;
        let before = is_synced.then(|| self.files());
        if is_synced {
            yield_once().await;
        }
        let stayed = |key: &Key| before.as_ref().is_none_or(|before| before.contains_key(key));
        let copies = self.copies();
        let listed = copies[self.own].files.iter().filter(|(key, _)| prefix.contains(key) && stayed(key));
        Ok(listed.map(|(key, bytes)| Entry::new(key.clone(), bytes.len() as u64)).collect())
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.copies()[self.own].files.get(key).cloned().ok_or_else(|| Error::not_found(key))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.change(key, Some(bytes))
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.change(key, None)
    }
}

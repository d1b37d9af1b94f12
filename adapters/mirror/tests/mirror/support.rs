//! A side whose troubles can be switched on and off, packs, and a record of warnings.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Side, async_trait, refuse_marks};
use melda_memory::Memory;
use melda_mirror::{Mirror, Require};
use melda_testkit::{Counting, Counts};
use tracing::{Event, Level, Metadata, Subscriber, span};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Up,
    Down,
    Silent,
    /// Answers listings at once, and takes this long over a write.
    Slow(Duration),
    Missing,
    AppendOnly,
    Full,
}

#[derive(Clone, Debug)]
pub struct Disk {
    /// The content, past all troubles and counts.
    pub raw: Memory,
    counted: Counting,
    mode: Arc<Mutex<Mode>>,
}

impl Disk {
    pub fn set(&self, mode: Mode) {
        *self.mode.lock().unwrap() = mode;
    }

    pub fn mode(&self) -> Mode {
        *self.mode.lock().unwrap()
    }

    pub fn counts(&self) -> Counts {
        self.counted.take_counts()
    }

    pub async fn keys(&self) -> BTreeSet<Key> {
        self.raw.list(&Prefix::all()).await.unwrap().into_iter().map(|entry| entry.key).collect()
    }

    pub async fn packs(&self) -> BTreeSet<Key> {
        self.keys().await.into_iter().filter(|key| key.name().ends_with(".delta")).collect()
    }

    pub async fn wipe(&self) {
        for key in self.keys().await {
            self.raw.delete(&key).await.unwrap();
        }
    }

    pub async fn damage(&self, key: &Key) {
        let size = self.raw.read(key).await.unwrap().len();
        self.raw.write(key, vec![0; size].into()).await.unwrap();
    }

    async fn reach(&self) -> Result<()> {
        match self.mode() {
            Mode::Down => Err(Error::new(ErrorKind::Unavailable, "it is down")),
            Mode::Missing => Err(Error::new(ErrorKind::NoStore, "it is not there")),
            Mode::Silent => std::future::pending().await,
            _ => Ok(()),
        }
    }
}

#[async_trait]
impl Adapter for Disk {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        self.reach().await?;
        self.counted.list(prefix).await
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.reach().await?;
        self.counted.read(key).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.reach().await?;
        match self.mode() {
            Mode::Full => return Err(Error::new(ErrorKind::Full, "it is full")),
            Mode::Slow(time) => tokio::time::sleep(time).await,
            _ => {}
        }
        self.counted.write(key, bytes).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.reach().await?;
        if self.mode() == Mode::AppendOnly {
            return Err(Error::new(ErrorKind::Denied, "it is append-only"));
        }
        self.counted.delete(key).await
    }

    async fn create(&self) -> Result<()> {
        if self.mode() == Mode::Missing {
            self.set(Mode::Up);
        }
        self.reach().await
    }
}

pub fn disks<const N: usize>() -> [Disk; N] {
    // The first call of any test, so that no warning is met before there is a subscriber.
    static SUBSCRIBE: std::sync::Once = std::sync::Once::new();
    SUBSCRIBE.call_once(|| tracing::subscriber::set_global_default(Recorder).unwrap());
    let disk = |raw: Memory| Disk { counted: Counting::new(raw.clone()), raw, mode: Arc::default() };
    std::array::from_fn(|_| disk(Memory::new()))
}

/// A new handle, as a new process has. Its sides are called `a`, `b` and so on.
pub fn mirror<A: Adapter + Clone>(sides: &[&A], require: Require) -> Mirror {
    let side = |(store, name): (&&A, char)| Side::new(name, Arc::new((*store).clone()));
    Mirror::new(sides.iter().zip('a'..).map(side).collect(), require).unwrap()
}

/// Lists as the engine does when it opens a document.
pub async fn open(store: &impl Adapter) -> Result<BTreeSet<Key>> {
    refuse_marks(store).await?;
    refresh(store).await
}

pub async fn refresh(store: &impl Adapter) -> Result<BTreeSet<Key>> {
    Ok(store.list(&Prefix::new("doc-main")?).await?.into_iter().map(|entry| entry.key).collect())
}

pub fn pack(number: u32) -> (Key, Bytes) {
    let bytes = Bytes::from(format!("pack {number}"));
    (Key::for_content("doc-main", "delta", &bytes).unwrap(), bytes)
}

pub fn packs(numbers: impl IntoIterator<Item = u32>) -> BTreeSet<Key> {
    numbers.into_iter().map(|number| pack(number).0).collect()
}

pub async fn put(store: &impl Adapter, numbers: impl IntoIterator<Item = u32>) -> Result<()> {
    for (key, bytes) in numbers.into_iter().map(pack) {
        store.write(&key, bytes).await?;
    }
    Ok(())
}

pub async fn compact(store: &impl Adapter, old: impl IntoIterator<Item = u32>, into: u32) {
    put(store, [into]).await.unwrap();
    store.retire(&Vec::from_iter(packs(old)), &pack(into).0).await.unwrap();
}

thread_local! {
    static WARNINGS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

/// The warnings of this test since the last call.
pub fn warnings() -> Vec<String> {
    WARNINGS.take()
}

struct Recorder;

impl Subscriber for Recorder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() == Level::WARN
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |_: &tracing::field::Field, value: &dyn std::fmt::Debug| {
            WARNINGS.with_borrow_mut(|warnings| warnings.push(format!("{value:?}")));
        });
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

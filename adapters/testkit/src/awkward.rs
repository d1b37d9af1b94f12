//! A layer that keeps the letter of every promise and is as unhelpful as they allow.
//!
//! Its choices come from a seed, and it delays by yielding to other tasks. So on one thread, over a
//! store in memory, the same seed gives the same run, under any executor and with no clock.

use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use fastrand::Rng;
use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Side, Store, async_trait};

use crate::lock;

/// How an [`Awkward`] store misbehaves. The default does a little of everything.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Faults {
    /// Whether listings come in a random order.
    pub shuffle: bool,
    /// The most times that a call yields before it takes effect, and again before it returns.
    pub max_yields: u32,
    /// The share of calls, from 0 to 1, that fail without effect.
    pub failures: f64,
    /// The share of writes and deletions, from 0 to 1, that take effect and then report failure.
    pub lost_acks: f64,
}

impl Faults {
    /// Calls pass straight through.
    pub const NONE: Self = Self { shuffle: false, max_yields: 0, failures: 0.0, lost_acks: 0.0 };

    /// Shuffles and delays, and never fails.
    pub const HARMLESS: Self = Self { shuffle: true, max_yields: 3, ..Self::NONE };

    /// Every call fails, as when the network is down.
    pub const DOWN: Self = Self { failures: 1.0, ..Self::NONE };

    /// Sets [`max_yields`](Self::max_yields).
    #[must_use]
    pub const fn with_max_yields(self, max_yields: u32) -> Self {
        Self { max_yields, ..self }
    }

    /// Sets [`failures`](Self::failures).
    #[must_use]
    pub const fn with_failures(self, failures: f64) -> Self {
        Self { failures, ..self }
    }

    /// Sets [`lost_acks`](Self::lost_acks).
    #[must_use]
    pub const fn with_lost_acks(self, lost_acks: f64) -> Self {
        Self { lost_acks, ..self }
    }
}

impl Default for Faults {
    fn default() -> Self {
        Self::HARMLESS.with_failures(0.1).with_lost_acks(0.1)
    }
}

/// Shuffles listings, delays, fails, and applies a write but reports failure.
///
/// Its failures are [`ErrorKind::Unavailable`]. Its clones and its sides share one set of faults.
#[derive(Clone, Debug)]
pub struct Awkward {
    inner: Store,
    dice: Arc<Mutex<Dice>>,
}

#[derive(Debug)]
struct Dice {
    rng: Rng,
    faults: Faults,
}

impl Awkward {
    /// Wraps `inner`, with the default faults.
    pub fn new(inner: impl Adapter, seed: u64) -> Self {
        let dice = Dice { rng: Rng::with_seed(seed), faults: Faults::default() };
        Self { inner: Arc::new(inner), dice: Arc::new(Mutex::new(dice)) }
    }

    /// Starts with other faults.
    #[must_use]
    pub fn with_faults(self, faults: Faults) -> Self {
        self.set_faults(faults);
        self
    }

    /// Changes the faults from now on. [`Faults::NONE`] switches them off.
    pub fn set_faults(&self, faults: Faults) {
        lock(&self.dice).faults = faults;
    }

    fn roll<T>(&self, choose: impl FnOnce(&mut Rng, Faults) -> T) -> T {
        let dice = &mut *lock(&self.dice);
        choose(&mut dice.rng, dice.faults)
    }

    async fn delay(&self) {
        let mut left = self.roll(|rng, faults| rng.u32(..=faults.max_yields));
        poll_fn(|context| {
            let Some(fewer) = left.checked_sub(1) else { return Poll::Ready(()) };
            left = fewer;
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    async fn call<T>(&self, call: impl Future<Output = Result<T>>) -> Result<T> {
        self.delay().await;
        if self.roll(|rng, faults| rng.f64() < faults.failures) {
            return Err(self.failure("the request was dropped on purpose"));
        }
        let result = call.await;
        self.delay().await;
        result
    }

    async fn change(&self, call: impl Future<Output = Result<()>>) -> Result<()> {
        self.call(call).await?;
        if self.loses_ack() { Err(self.failure("the answer was dropped on purpose")) } else { Ok(()) }
    }

    fn loses_ack(&self) -> bool {
        self.roll(|rng, faults| rng.f64() < faults.lost_acks)
    }

    fn failure(&self, message: &str) -> Error {
        Error::new(ErrorKind::Unavailable, message).with_store(self.describe())
    }
}

#[async_trait]
impl Adapter for Awkward {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let mut entries = self.call(self.inner.list(prefix)).await?;
        self.roll(|rng, faults| {
            if faults.shuffle {
                // Sorted first, so that the order follows from the seed and not from the backend.
                entries.sort_by(|a, b| a.key.cmp(&b.key));
                rng.shuffle(&mut entries);
            }
        });
        Ok(entries)
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.call(self.inner.read(key)).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.change(self.inner.write(key, bytes)).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.change(self.inner.delete(key)).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.inner)
    }

    fn describe(&self) -> String {
        format!("awkward > {}", self.inner.describe())
    }

    async fn create(&self) -> Result<()> {
        self.change(self.inner.create()).await
    }

    /// Goes key by key, so that others see it half done and a failure leaves it so.
    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        let mut old = old.to_vec();
        if self.roll(|_, faults| faults == Faults::NONE) {
            return self.inner.retire(&old, replacement).await;
        }
        self.roll(|rng, _| rng.shuffle(&mut old));
        for one in old.chunks(1) {
            self.change(self.inner.retire(one, replacement)).await?;
        }
        Ok(())
    }

    fn sides(&self) -> Vec<Side> {
        let wrap = |side: Side| Side::new(side.name, Arc::new(Self { inner: side.store, ..self.clone() }));
        self.inner.sides().into_iter().map(wrap).collect()
    }
}

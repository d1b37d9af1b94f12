//! One side of a mirror: whether it is fit for use, how long it is waited for, and its warnings.

use std::pin::pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::future::{Either, select};
use melda_adapter::{Bytes, Error, ErrorKind, Key, Prefix, Result, Side, Store, read_verified, refuse_marks};
use tokio::time::{Instant, sleep, timeout};

/// A backup that has not answered by now is probed, and has twice as long to answer the probe.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

/// How long a side is left alone after it has cost a wait.
const REST: Duration = Duration::from_secs(30);

/// The most that a call of unknown size may take on a backup that still answers probes.
const LONGEST_CALL: Duration = Duration::from_secs(600);

/// A write to a backup gets this long, and a second more for each [`SLOW_LINE`] of bytes.
const SHORTEST_WRITE: Duration = Duration::from_secs(10);
const SLOW_LINE: u64 = 2 << 10;

/// Whether `error` means that the side is configured wrongly, which refuses the whole mirror.
pub(crate) fn is_misconfigured(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Incompatible | ErrorKind::Invalid)
}

#[derive(Debug)]
pub(crate) struct Member {
    pub(crate) side: Side,
    /// Whether a write can succeed without this side.
    pub(crate) optional: bool,
    health: Mutex<Health>,
}

#[derive(Debug, Default)]
struct Health {
    /// Its marks were found in order, and it has not been away since.
    checked: bool,
    /// The whole of it was compared with the others, and it has missed nothing since.
    compared: bool,
    /// Until when it is left alone, and the failure that stands for its answers meanwhile.
    rest: Option<(Instant, Error)>,
    /// The kinds of failure that were reported since it last took a write or came back.
    reported: Vec<ErrorKind>,
    refuses_deletes: bool,
}

impl Member {
    pub(crate) fn new(side: Side, optional: bool) -> Self {
        Self { side, optional, health: Mutex::default() }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.side.store
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails with the last failure if that cost a wait only a short while ago.
    pub(crate) fn awake(&self) -> Result<()> {
        match &self.health().rest {
            Some((until, error)) if Instant::now() < *until => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub(crate) fn is_compared(&self) -> bool {
        self.health().compared
    }

    pub(crate) fn set_compared(&self, compared: bool) {
        self.health().compared = compared;
    }

    /// Makes sure that the side exists and suits its layers.
    pub(crate) async fn check(&self) -> Result<()> {
        let checked = self.health().checked;
        if checked { Ok(()) } else { self.check_again().await }
    }

    /// As [`check`](Self::check), but asks the side. Its layers notice then if it was wiped.
    pub(crate) async fn check_again(&self) -> Result<()> {
        let result = self.call(refuse_marks(self.store())).await;
        self.health().checked = result.is_ok();
        result
    }

    pub(crate) async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        let limit = SHORTEST_WRITE + Duration::from_secs(bytes.len() as u64 / SLOW_LINE);
        self.call_within(limit, self.store().write(key, bytes)).await?;
        self.health().reported.clear();
        Ok(())
    }

    /// Whether every real copy of `key` on this side is good. A cached one proves nothing.
    pub(crate) async fn holds(&self, key: &Key) -> Result<bool> {
        for copy in Side::all(self.store()) {
            match self.call(read_verified(&copy.store, key)).await {
                Ok(_) => {}
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Damaged) => return Ok(false),
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }

    /// Runs `work` on this side, and keeps track of how that went.
    pub(crate) async fn call<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.call_within(LONGEST_CALL, work).await
    }

    async fn call_within<T>(&self, limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
        let start = Instant::now();
        let result = if self.optional {
            self.awake()?;
            match timeout(limit, select(pin!(work), pin!(self.silence()))).await {
                Ok(Either::Left((result, _))) => result,
                _ => Err(Error::new(ErrorKind::Unavailable, "it does not answer").with_store(self.store().describe())),
            }
        } else {
            work.await
        };
        let mut health = self.health();
        match &result {
            Ok(_) => {
                health.rest = None;
                health.reported.retain(|kind| !matches!(kind, ErrorKind::Unavailable | ErrorKind::NoStore));
            }
            Err(error) if error.is_retryable() || error.kind() == ErrorKind::NoStore || is_misconfigured(error) => {
                (health.checked, health.compared) = (false, false);
                // A failure that comes at once costs nothing, so that side is simply asked again.
                if error.is_retryable() && start.elapsed() >= FIRST_PAUSE {
                    health.rest = Some((Instant::now() + REST, error.clone()));
                }
            }
            Err(_) => {}
        }
        result
    }

    /// Returns when the side stops answering. A fixed timeout could not tell that from a slow line.
    async fn silence(&self) {
        let mut pause = FIRST_PAUSE;
        loop {
            sleep(pause).await;
            match timeout(2 * pause, self.store().list(&Prefix::marks())).await {
                Ok(Err(error)) if error.is_retryable() => return,
                Ok(_) => pause = LONGEST_PAUSE.min(2 * pause),
                Err(_) => return,
            }
        }
    }

    /// Goes on without this side and says so once, unless `error` refuses the whole mirror.
    pub(crate) fn excuse(&self, error: Error) -> Result<()> {
        if is_misconfigured(&error) {
            return Err(error);
        }
        if self.health().reported.contains(&error.kind()) {
            return Ok(());
        }
        self.health().reported.push(error.kind());
        if error.kind() == ErrorKind::NoStore {
            tracing::warn!("{}", self.missing());
        } else {
            tracing::warn!("going on without the mirror's side `{}`, which will be caught up: {error}", self.side.name);
        }
        Ok(())
    }

    /// Fails with `error` if a write needs this side, and else goes on without it.
    pub(crate) fn insist(&self, error: Error) -> Result<()> {
        match error.kind() {
            _ if self.optional => self.excuse(error),
            ErrorKind::NoStore => Err(self.missing()),
            _ => Err(error),
        }
    }

    /// Notes that a deletion was denied, which is how an append-only backup is meant to behave.
    pub(crate) fn refused_delete(&self) {
        if !std::mem::replace(&mut self.health().refuses_deletes, true) {
            tracing::info!("the mirror's side `{}` refuses deletes, so it keeps compacted packs", self.side.name);
        }
    }

    pub(crate) fn refuses_deletes(&self) -> bool {
        self.health().refuses_deletes
    }

    pub(crate) fn missing(&self) -> Error {
        let name = &self.side.name;
        let message = format!(
            "the mirror's side `{name}` does not exist; mount its drive, or create it with `melda verify --repair`"
        );
        Error::new(ErrorKind::NoStore, message).with_store(self.store().describe())
    }
}

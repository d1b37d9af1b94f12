//! Runs a sync again and again: when the file changes, and at intervals for the store.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::select;
use notify::{Event, RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::disk::{Lock, Paths, folder};
use super::{FileSync, Synced, run};
use crate::{Error, ErrorKind, Replica, Result};

/// One save of an editor is several events, and this lets them pass.
const SETTLE: Duration = Duration::from_millis(40);

/// How long a file may be missing or half written before that is more than an editor at work.
const GRACE: Duration = Duration::from_millis(500);

/// How long the last run may hold up a stop.
const LAST_RUN: Duration = Duration::from_secs(2);

impl FileSync {
    /// How often [`watch`](Self::watch) looks at the store. The default is one second.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// Keeps the file in step until `stop` completes, and then runs once more for its last edits.
    ///
    /// `report` hears of the first run, of each one that did something or ended a failure, and once
    /// of each failure. Failures are ridden out, except at the start those that waiting cannot
    /// cure: a side must be chosen, the sidecar is another document's, or another sync has the file.
    ///
    /// This needs the cargo feature `watch`, and a Tokio runtime with its timer.
    pub async fn watch(
        &self,
        replica: &mut Replica,
        stop: impl Future<Output = ()>,
        report: impl FnMut(&Replica, Result<&Synced, &Error>),
    ) -> Result<()> {
        let paths = Paths::new(&self.path)?;
        let lock = Lock::take(&paths)?;
        let mut watch = Watch { options: self.clone(), paths, lock, replica, report, started: false, failure: None };
        let mut result = Ok(());
        select(pin!(stop), pin!(async { result = watch.go_on().await })).await;
        result?;
        if watch.paths.file.exists()
            && let Ok(last) = timeout(LAST_RUN, watch.run()).await
        {
            watch.tell(last)?;
        }
        Ok(())
    }
}

struct Watch<'a, R> {
    options: FileSync,
    paths: Paths,
    lock: Lock,
    replica: &'a mut Replica,
    report: R,
    /// Whether any run has succeeded.
    started: bool,
    /// The message of the last run, if it failed.
    failure: Option<String>,
}

impl<R: FnMut(&Replica, Result<&Synced, &Error>)> Watch<'_, R> {
    async fn go_on(&mut self) -> Result<()> {
        let changed = Arc::new(Notify::new());
        // Every run reads the file, so without a watcher an edit just waits for the next interval.
        let _watcher = watcher(&self.paths, changed.clone())
            .inspect_err(|error| tracing::warn!("{} can only be polled: {error}", self.paths.file.display()));
        loop {
            if self.started && !self.paths.file.exists() {
                sleep(GRACE).await;
            }
            let mut result = self.run().await;
            if self.failure.is_none() && result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Json) {
                _ = timeout(GRACE, changed.notified()).await;
                sleep(SETTLE).await;
                result = self.run().await;
            }
            self.tell(result)?;
            if timeout(self.options.interval, changed.notified()).await.is_ok() {
                sleep(SETTLE).await;
            }
        }
    }

    async fn run(&mut self) -> Result<Synced> {
        // The folder may have been replaced, or a link pointed elsewhere.
        self.paths = Paths::new(&self.options.path)?;
        if !self.lock.guards(&self.paths) {
            self.lock = Lock::take(&self.paths)?;
        }
        run::run(&self.options, &self.paths, self.replica).await
    }

    fn tell(&mut self, result: Result<Synced>) -> Result<()> {
        match result {
            Ok(synced) => {
                if self.failure.take().is_some() || !self.started || synced.saved || synced.written {
                    (self.report)(self.replica, Ok(&synced));
                }
                // The choice was for the start. It must not decide again if the sidecar goes missing.
                (self.started, self.options.prefer) = (true, None);
            }
            Err(error) if !self.started && matches!(error.kind(), ErrorKind::Diverged | ErrorKind::Invalid) => {
                return Err(error);
            }
            Err(error) => {
                if self.failure.replace(error.to_string()) != self.failure {
                    (self.report)(self.replica, Err(&error));
                }
            }
        }
        Ok(())
    }
}

/// Watches the folder, since many editors save by putting a new file in the old one's place.
fn watcher(paths: &Paths, changed: Arc<Notify>) -> notify::Result<RecommendedWatcher> {
    let name = paths.file.file_name().map(ToOwned::to_owned);
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let is_ours = |event: Event| event.paths.iter().any(|path| path.file_name() == name.as_deref());
        if event.ok().filter(|event| !event.kind.is_access()).is_some_and(is_ours) {
            changed.notify_one();
        }
    })?;
    watcher.watch(folder(&paths.file), RecursiveMode::NonRecursive)?;
    Ok(watcher)
}

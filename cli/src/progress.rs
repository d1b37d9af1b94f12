//! Progress on standard error, if that is a terminal.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// Work that is over sooner shows no spinner.
const PATIENCE: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(100);

/// The bar on the screen, which has to make way for whatever else is printed.
static SHOWN: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn shown() -> MutexGuard<'static, Option<ProgressBar>> {
    SHOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Shows until it is dropped. There is one at a time.
pub struct Progress(Option<ProgressBar>);

impl Progress {
    /// For work of unknown length.
    pub fn spinner(doing: &'static str) -> Self {
        Self::start(&format!("{{spinner}} {doing} ({{elapsed}})"))
    }

    /// For work that is counted in `things`.
    pub fn bar(doing: &'static str, things: &'static str) -> Self {
        Self::start(&format!("{doing} [{{bar:30}}] {{pos}}/{{len}} {things}"))
    }

    fn start(template: &str) -> Self {
        if !io::stderr().is_terminal() {
            return Self(None);
        }
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(0).with_style(style.progress_chars("=> "));
        *shown() = Some(bar.clone());
        let ticking = bar.downgrade();
        // A thread of its own, since the work may not yield for seconds. The work goes on without one.
        let _ = thread::Builder::new().spawn(move || {
            thread::sleep(PATIENCE);
            while ticking.upgrade().map(|bar| bar.tick()).is_some() {
                thread::sleep(TICK);
            }
        });
        Self(Some(bar))
    }

    /// Takes how many things are done, and how many there are.
    pub fn counter(&self) -> impl Fn(usize, usize) + Send + Sync + 'static {
        let bar = self.0.clone();
        move |done, total| {
            if let Some(bar) = &bar {
                bar.update(|state| {
                    state.set_len(total as u64);
                    state.set_pos(done as u64);
                });
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.0 {
            shown().take();
            bar.finish_and_clear();
        }
    }
}

/// Runs `work` behind a spinner.
pub async fn during<T>(doing: &'static str, work: impl Future<Output = T>) -> T {
    let _spinner = Progress::spinner(doing);
    work.await
}

/// Takes the bar off the screen while `print` runs.
pub fn suspend<T>(print: impl FnOnce() -> T) -> T {
    let bar = shown().clone();
    match bar {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

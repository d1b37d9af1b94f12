//! `melda sync`: keeps a plain JSON file in step with a store.

use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;

use clap::ValueEnum;
use melda::{Fault, FileSync, Options, Prefer, Replica, Store, Synced};

use crate::context::{self, Context, StoreArg};
use crate::failure::{Failure, Result};
use crate::saving::Saving;
use crate::{output, progress, text};

/// Keep a plain JSON file in step with a store, and print its version
///
/// The file's edits are saved, and other people's are written into it in its own style. A hidden
/// file beside it remembers which version it came from. On the first run the store is created if
/// its parent exists, and a missing file is created from the store.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda sync ~/Dropbox/boards board.json --watch", mut_arg("force", |force| force.hide(true)))]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// The JSON file
    file: PathBuf,
    /// Go on until Ctrl-C: sync whenever the file or the store changes
    #[arg(long)]
    watch: bool,
    /// How often --watch looks at the store
    #[arg(long, value_name = "SECONDS", default_value = "1", requires = "watch", value_parser = seconds)]
    interval: Duration,
    /// The side to take if, on the first run, both have content and differ
    #[arg(long, value_name = "SIDE")]
    prefer: Option<Side>,
    #[command(flatten)]
    saving: Saving,
}

#[derive(Clone, Copy, ValueEnum)]
enum Side {
    /// Save the file; what the store held stays in its history
    File,
    /// Overwrite the file
    Store,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0.01 to 86400, such as 0.5")
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        if self.file.as_os_str() == "-" {
            return Err(Failure::WrongCall("standard input cannot be kept in step; name a file".to_owned()));
        }
        if self.saving.force {
            let message = "sync cannot be forced; on a first run, choose with `--prefer file` or `--prefer store`";
            return Err(Failure::WrongCall(message.to_owned()));
        }
        let sync = self.file_sync();
        let options = self.saving.options(context).create(sync.is_first_run());
        let store = context.store(&self.store).await?;
        let mut reporter = Reporter { args: &self, context, faults: Vec::new(), conflicts: 0, hinted: false };
        if !self.watch {
            let mut replica = context::open(&options, &store).await?;
            let synced = progress::during("syncing", sync.run(&mut replica)).await?;
            reporter.tell(&replica, &synced);
            return output::line(synced.version);
        }
        let mut stop = pin!(stop_signal()?);
        let mut replica = tokio::select! {
            opened = self.open_patiently(&options, &store) => opened?,
            () = &mut stop => return Ok(()),
        };
        let report = |replica: &Replica, result: Result<&Synced, &melda::Error>| match result {
            Ok(synced) => reporter.tell(replica, synced),
            Err(error) => still_watching(error),
        };
        Ok(sync.watch(&mut replica, stop, report).await?)
    }

    fn file_sync(&self) -> FileSync {
        let sync = FileSync::new(&self.file).interval(self.interval);
        let sync = match self.prefer {
            Some(Side::File) => sync.prefer(Prefer::File),
            Some(Side::Store) => sync.prefer(Prefer::Store),
            None => sync,
        };
        if self.saving.message().is_empty() { sync } else { sync.message(self.saving.message()) }
    }

    /// Waits out an outage at the start. A store that does not exist is more likely a slip in its name.
    async fn open_patiently(&self, options: &Options, store: &Store) -> Result<Replica> {
        let mut told = false;
        loop {
            match options.open(store.clone()).await {
                Err(error) if error.is_retryable() && told => {}
                Err(error) if error.is_retryable() => still_watching(&error),
                opened => return Ok(opened?),
            }
            told = true;
            tokio::time::sleep(self.interval).await;
        }
    }
}

fn still_watching(error: &melda::Error) {
    output::warning(format_args!("{error} (still watching)"));
}

/// Says what runs did, and what a watch has said already only when it changes.
struct Reporter<'a> {
    args: &'a Args,
    context: &'a Context,
    faults: Vec<Fault>,
    conflicts: usize,
    hinted: bool,
}

impl Reporter<'_> {
    fn tell(&mut self, replica: &Replica, synced: &Synced) {
        let (file, store) = (self.args.file.display(), &self.args.store);
        if self.faults != replica.faults() {
            self.faults = replica.faults().to_vec();
            context::warn_of_faults("the document", &self.faults);
        }
        synced.repeated_keys.iter().for_each(|repeat| output::warning(format_args!("{file}: {repeat}")));
        if synced.stale {
            output::warning(format_args!(
                "{file} seems to be saved from an older copy, so other people's changes are kept; reload it, \
                 and to undo those, do that in a save of its own"
            ));
        }
        if synced.behind && !self.args.watch {
            output::warning(format_args!("{file} keeps changing, so it may lack other people's changes; sync again"));
        }
        output::note(match (synced.saved, synced.written) {
            (true, true) => format!("saved the edits in {file}, and wrote the merge to it"),
            (true, false) => format!("saved the edits in {file}"),
            (false, true) => format!("wrote the store's changes to {file}"),
            (false, false) => format!("{file} is in step"),
        });
        let conflicts = replica.conflicts().len();
        if std::mem::replace(&mut self.conflicts, conflicts) < conflicts {
            let (count, command) = (text::count(conflicts, "conflict"), self.context.command("conflicts", store));
            output::warning(format_args!("the document has {count}; see `{command}`"));
        }
        if synced.saved && !std::mem::replace(&mut self.hinted, true) {
            self.context.hint(replica, store);
        }
    }
}

/// Completes on Ctrl-C, or when a service manager asks for a stop.
#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let listen = |kind| signal(kind).map_err(|error| Failure::new(format_args!("cannot listen for Ctrl-C: {error}")));
    let (mut interrupt, mut terminate) = (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Completes on Ctrl-C. If that cannot be caught it kills the process, which loses nothing.
#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async {
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending().await
        }
    })
}

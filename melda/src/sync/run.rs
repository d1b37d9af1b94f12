//! One run: finish what an interrupted run began, save the file's edits, and write the merge back.
//!
//! The store, the sidecar and the file cannot change in one step. So the sidecar announces each
//! commit and each write before it happens, with enough to tell afterwards whether it did, even if
//! the file has been edited again since.

use std::borrow::Cow;
use std::time::Duration;

use melda_adapter::text::Encoding;

use super::disk::{self, Paths};
use super::restyle::restyle;
use super::sidecar::{Found, Saving, Sidecar, Snapshot, Writing, digest};
use super::{FileSync, Prefer, Synced, knows, stale};
use crate::json::{decode_text, parse, too_large};
use crate::{Error, ErrorKind, Json, MAX_DOCUMENT_BYTES, RepeatedKey, Replica, Result, Version};

/// How often a run starts over because the file changed under it.
const ROUNDS: usize = 4;

/// The caller holds the file's lock.
pub(super) async fn run(options: &FileSync, paths: &Paths, replica: &mut Replica) -> Result<Synced> {
    let (sidecar, damaged) = match Sidecar::load(paths)? {
        Found::Sound(sidecar) => (*sidecar, false),
        found => (Sidecar::new(replica.name().clone()), matches!(found, Found::Damaged)),
    };
    let name = paths.file.file_name().unwrap_or_default();
    let message = options.message.clone().unwrap_or_else(|| format!("Sync {}", name.display()));
    let mut run = Run { options, paths, replica, message, sidecar, damaged, done: Synced::default() };
    run.replica.refresh().await?;
    run.check_origin()?;
    run.commit().await?;
    run.finish_saving().await?;
    run.finish_writing().await?;
    for _ in 0..ROUNDS {
        run.done.behind = !run.round().await?;
        if !run.done.behind {
            break;
        }
    }
    Ok(Synced { version: run.sidecar.base.map(|base| base.version).unwrap_or_default(), ..run.done })
}

struct Run<'a> {
    options: &'a FileSync,
    paths: &'a Paths,
    replica: &'a mut Replica,
    message: String,
    sidecar: Sidecar,
    /// Whether a sidecar was there, but could not be read.
    damaged: bool,
    done: Synced,
}

/// What a file says.
struct Content<'a> {
    text: Cow<'a, str>,
    encoding: Encoding,
    json: Json,
    repeated_keys: Vec<RepeatedKey>,
}

impl<'a> Content<'a> {
    fn new(bytes: &'a [u8]) -> Result<Self> {
        let (text, encoding) = decode_text(bytes)?;
        let (json, repeated_keys) = parse(&text)?;
        // The parser lets a second byte-order mark pass, which is no part of the layout.
        let text = if let Some(rest) = text.strip_prefix('\u{feff}') { rest.to_owned().into() } else { text };
        Ok(Self { text, encoding, json, repeated_keys })
    }
}

impl Run<'_> {
    /// Refuses a sidecar that does not belong to this document and this store.
    fn check_origin(&mut self) -> Result<()> {
        // A replica that is open remembers its commits when their folder is unmounted, and would write there.
        let vanished = self.replica.store_is_empty();
        let (replica, sidecar) = (&*self.replica, &self.sidecar);
        let (file, afresh) = (self.options.path.display(), self.paths.sidecar.display());
        let written = sidecar.writing.as_ref().map(|writing| &writing.result);
        let mut versions = sidecar.base.iter().chain(written).map(|snapshot| &snapshot.version);
        let saved = sidecar.saving.as_ref().is_some_and(|saving| knows(replica, &saving.result.version));
        if sidecar.base.is_none() && written.is_none() && !saved {
            // A first run that reached neither the store nor the file binds the file to nothing.
            self.sidecar = Sidecar::new(replica.name().clone());
        } else if sidecar.document != *replica.name() {
            let (theirs, ours) = (&sidecar.document, replica.name());
            let message = format!(
                "{file} is synced with the document {theirs}, not {ours}; name that one, or delete {afresh} to start afresh"
            );
            return Err(Error::new(ErrorKind::Invalid, message));
        } else if let Some(version) = versions.find(|version| vanished || !knows(replica, version)) {
            self.check_complete()?;
            let message = format!(
                "{file} came from version {version:.8}, which this store lacks; mount or name the store that it \
                 was synced with, meld that into this one, or delete {afresh} to start afresh"
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        Ok(())
    }

    fn check_complete(&self) -> Result<()> {
        let Some(fault) = self.replica.faults().iter().find(|fault| fault.makes_incomplete()) else { return Ok(()) };
        let message = format!(
            "the document is incomplete ({fault}), so {} is left as it is; wait for the rest to arrive, meld from \
             another replica, or run `melda verify --repair`",
            self.options.path.display()
        );
        Err(Error::new(ErrorKind::Incomplete, message))
    }

    /// Brings file and store in step, unless the file changes meanwhile.
    async fn round(&mut self) -> Result<bool> {
        let Some(bytes) = disk::read(&self.paths.file)? else { return self.create().await };
        let (sha256, base) = (digest(&bytes), self.sidecar.base.clone());
        let edited = base.as_ref().is_none_or(|base| base.sha256 != sha256);
        if !edited && base.as_ref().is_some_and(|base| base.version == self.replica.version()) {
            return Ok(true);
        }
        if base.is_none() {
            self.check_complete()?;
        }
        let overwrite = base.is_none() && self.replica.has_content() && self.options.prefer == Some(Prefer::Store);
        let content = match Content::new(&bytes) {
            Err(_) if overwrite => return self.write(Some(&bytes), self.plain_text()?).await,
            content => content.map_err(|error| error.within(self.options.path.display()))?,
        };
        if edited {
            self.done.repeated_keys.clone_from(&content.repeated_keys);
        }
        let mut merged = self.replica.has_content().then(|| self.replica.read_json()).transpose()?;
        if edited && !overwrite && merged.as_ref() != Some(&content.json) {
            let parent = match base {
                Some(base) => self.parent(base.version, &content.json).await?,
                None if merged.is_none() || self.options.prefer == Some(Prefer::File) => self.replica.version(),
                None => return Err(self.diverged()),
            };
            self.save(parent, &content, sha256.clone()).await?;
            merged = Some(self.replica.read_json()?);
        }
        if let Some(merged) = merged.filter(|merged| *merged != content.json) {
            let text = restyle(self.replica.settings(), &content.text, &content.json, &merged);
            return self.write(Some(&bytes), content.encoding.encode(&text)).await;
        }
        let base = Some(Snapshot { version: self.replica.version(), sha256 });
        if self.sidecar.base != base {
            self.sidecar.base = base;
            self.sidecar.store(self.paths)?;
        }
        Ok(true)
    }

    fn diverged(&self) -> Error {
        let damage = format!("{} is damaged, and ", self.paths.sidecar.display());
        let message = format!(
            "{}{} differs from the document in the store; choose one with `--prefer file` or `--prefer store`",
            if self.damaged { &damage } else { "" },
            self.options.path.display(),
        );
        Error::new(ErrorKind::Diverged, message)
    }

    /// A missing file deletes nothing: it is made from the document.
    async fn create(&mut self) -> Result<bool> {
        if self.sidecar.base.is_none() {
            self.check_complete()?;
        }
        if !self.replica.has_content() {
            let (file, name) = (self.options.path.display(), self.replica.name());
            let message =
                format!("{file} does not exist and the document {name} has no content; create the file first");
            return Err(Error::new(ErrorKind::NoContent, message));
        }
        self.write(None, self.plain_text()?).await
    }

    fn plain_text(&self) -> Result<Vec<u8>> {
        Ok(format!("{:#}\n", self.replica.read_json()?).into_bytes())
    }

    /// The version that `file` was edited from.
    async fn parent(&mut self, base: Version, file: &Json) -> Result<Version> {
        let origin = stale::origin(self.replica, &base, &self.sidecar.earlier, file).await?;
        self.done.stale |= origin.is_some();
        Ok(origin.unwrap_or(base))
    }

    async fn commit(&mut self) -> Result<()> {
        self.replica.commit(&self.message).await.map(drop)
    }

    async fn save(&mut self, parent: Version, content: &Content<'_>, sha256: String) -> Result<()> {
        let staged = self.replica.update_from(&parent, &content.json).await;
        let version = staged.map_err(|error| error.within(self.options.path.display()))?;
        if version == parent {
            self.sidecar.base = Some(Snapshot { version, sha256 });
            return self.sidecar.store(self.paths);
        }
        let text = content.text.clone().into_owned();
        self.sidecar.saving = Some(Saving { result: Snapshot { version, sha256 }, parent, text });
        if let Err(error) = self.sidecar.store(self.paths) {
            // If the commit got into the store unannounced, the next run would save its edits a second time.
            return self.replica.discard().and(Err(error));
        }
        self.finish_saving().await
    }

    /// The same change to the same version is the same commit, so it is safe to repeat one that is on its way.
    async fn finish_saving(&mut self) -> Result<()> {
        let Some(Saving { mut result, parent, text }) = self.sidecar.saving.take() else { return Ok(()) };
        if !knows(self.replica, &result.version) {
            let json = text.parse::<Json>().map_err(|error| error.within(self.paths.sidecar.display()))?;
            result.version = self.replica.update_from(&parent, &json).await?;
        }
        self.commit().await?;
        (self.sidecar.base, self.sidecar.earlier, self.done.saved) = (Some(result), Vec::new(), true);
        self.sidecar.store(self.paths)
    }

    /// Gives the file the replica's version, unless it no longer holds `old`.
    async fn write(&mut self, old: Option<&[u8]>, new: Vec<u8>) -> Result<bool> {
        if new.len() > MAX_DOCUMENT_BYTES {
            return Err(too_large().within(self.options.path.display()));
        }
        self.paths.write_swap(&new)?;
        let result = Snapshot { version: self.replica.version(), sha256: digest(&new) };
        self.sidecar.writing = Some(Writing { result, replaces: old.map(digest) });
        self.sidecar.store(self.paths)?;
        let swapped = self.paths.swap_in(old);
        self.finish_writing().await?;
        self.done.written |= swapped.clone()?;
        Ok(swapped? && self.sidecar.base.as_ref().is_some_and(|base| base.version == self.replica.version()))
    }

    /// The swap file tells how far a write got: it holds the new text before, and after it the old one or nothing.
    async fn finish_writing(&mut self) -> Result<()> {
        if let Some(Writing { result, replaces }) = self.sidecar.writing.take() {
            let swap = disk::read(&self.paths.swap)?.as_deref().map(digest);
            let swapped = match &swap {
                Some(swap) => *swap != result.sha256,
                // Somebody may have cleared the swap file away.
                None => disk::read(&self.paths.file)?.as_deref().map(digest) != replaces,
            };
            if swapped {
                let overtaken = if swap.is_some() && swap != replaces { Some(self.salvage().await?) } else { None };
                let held = self.sidecar.base.replace(result).map(|base| base.version);
                held.into_iter().chain(overtaken).for_each(|version| self.sidecar.remember(version));
            }
            self.sidecar.store(self.paths)?;
        }
        self.paths.sweep();
        Ok(())
    }

    /// Commits a save that came in the instant before the swap, and returns its version.
    async fn salvage(&mut self) -> Result<Version> {
        let mut json = None;
        // An editor that writes in place may be halfway through what is now the swap file.
        for pause in [0, 10, 100, 1000] {
            std::thread::sleep(Duration::from_millis(pause));
            json = disk::read(&self.paths.swap)?.and_then(|bytes| Some(Content::new(&bytes).ok()?.json));
            if json.is_some() {
                break;
            }
        }
        if let Some((json, base)) = json.zip(self.sidecar.base.clone()) {
            let parent = self.parent(base.version, &json).await?;
            match self.replica.update_from(&parent, &json).await {
                Ok(version) => {
                    self.done.saved |= version != parent;
                    return self.commit().await.map(|()| version);
                }
                Err(error) if matches!(error.kind(), ErrorKind::DuplicateId | ErrorKind::Limit) => {}
                Err(error) => return Err(error),
            }
        }
        let (file, rescued) = (self.options.path.display(), self.paths.rescue_swap()?);
        let message = format!(
            "{file} was saved just as it was being replaced, and that text cannot be merged; take what you need from {}",
            rescued.display()
        );
        Err(Error::new(ErrorKind::Io, message))
    }
}

//! One person at one site, who does random things and checks each answer.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use fastrand::Rng;
use melda::{Choice, CommitId, ErrorKind, Replica, Store, Version};
use melda_testkit::{Awkward, Faults};
use serde_json::Value;

use crate::checks::lacks;
use crate::planted::Planted;
use crate::site::Site;
use crate::world::World;
use crate::{Checked, edits};

pub struct Actor<'w> {
    world: &'w World,
    name: usize,
    site: &'w Site,
    random: Rng,
    /// The ways to the disks, each with its own luck.
    lines: Vec<Awkward>,
    /// A replica elsewhere that is kept open to meld from.
    peer: Option<(Replica, &'w Site)>,
    /// A copy of the document that was read a while ago.
    copy: Option<(Version, Value)>,
}

impl<'w> Actor<'w> {
    pub fn new(world: &'w World, name: usize, site: &'w Site, random: Rng) -> Self {
        Self { world, name, site, random, lines: Vec::new(), peer: None, copy: None }
    }

    /// Acts `steps` times, and returns the replica that is open then, with the faults switched off.
    pub async fn live(mut self, steps: usize) -> Checked<Option<Replica>> {
        let mut replica = None;
        for _ in 0..steps {
            match &mut replica {
                None => replica = self.open(self.site).await?,
                Some(_) if self.random.u8(..12) == 0 => {
                    self.say("restart");
                    (replica, self.peer) = (None, None);
                    self.lines.clear();
                }
                Some(replica) => {
                    self.act(replica).await?;
                    self.world.compare(replica)?;
                }
            }
        }
        self.lines.iter().for_each(|line| line.set_faults(Faults::NONE));
        Ok(replica)
    }

    fn say(&self, event: &'static str) {
        self.world.note(Some(self.name), event);
    }

    fn connect(&mut self, site: &Site) -> Store {
        site.store_through(|disk| {
            let line = Awkward::new(disk, self.random.u64(..)).with_faults(self.world.faults);
            self.lines.push(line.clone());
            match self.world.plant {
                Some(plant) => Arc::new(Planted(Arc::new(line), plant)),
                None => Arc::new(line),
            }
        })
    }

    /// Runs `call`, or drops it at some await. `None` means that it did not finish, for a good reason.
    async fn attempt<T>(
        &mut self,
        what: &'static str,
        call: impl Future<Output = melda::Result<T>>,
    ) -> Checked<Option<T>> {
        self.say(what);
        let longest = 2 << self.random.u32(..7);
        let mut patience = if self.random.u8(..6) == 0 { self.random.u32(..longest) } else { u32::MAX };
        let mut call = pin!(call);
        let outcome = poll_fn(|context| match call.as_mut().poll(context) {
            Poll::Pending if patience > 0 => {
                patience -= 1;
                Poll::Pending
            }
            Poll::Pending => Poll::Ready(None),
            Poll::Ready(outcome) => Poll::Ready(Some(outcome)),
        });
        match outcome.await {
            Some(Ok(value)) => return Ok(Some(value)),
            None => self.say("cancelled"),
            Some(Err(error)) if error.is_retryable() => self.say("failed"),
            Some(Err(error)) => {
                let concerned = |site: &&Site| what == "meld" || std::ptr::eq(*site, self.site);
                let may_lack = self.world.sites.iter().filter(concerned).any(|site| !site.is_solid());
                ensure!(may_lack && error.kind() == ErrorKind::Incomplete, "{what} failed: {error}");
                self.say("incomplete");
            }
        }
        Ok(None)
    }

    async fn open(&mut self, site: &Site) -> Checked<Option<Replica>> {
        let options = self.world.options().author(self.name.to_string()).auto_compact(self.random.u8(..8) > 0);
        let (store, due) = (self.connect(site), site.acknowledged.borrow().clone());
        let Some(replica) = self.attempt("open", options.open(store)).await? else { return Ok(None) };
        check_view(&replica, site, &due)?;
        self.world.compare(&replica).map(|()| Some(replica))
    }

    async fn act(&mut self, replica: &mut Replica) -> Checked {
        match self.random.u8(..32) {
            0..=11 => {
                self.edit(replica)?;
                self.commit(replica).await?;
            }
            13..=14 => self.edit(replica)?,
            15 => self.commit(replica).await?,
            16..=20 => self.refresh(replica).await?,
            21..=22 => self.meld_from_peer(replica).await?,
            23 => self.meld_stores().await?,
            24..=25 => _ = self.attempt("compact", replica.compact()).await?,
            26..=27 => self.update_from_copy(replica).await?,
            12 | 28 => self.resolve(replica)?,
            29 => {
                self.say("discard");
                replica.discard()?;
                ensure!(!replica.has_staged(), "something is staged after a discard");
            }
            30 => _ = self.attempt("log", replica.log()).await?,
            _ => {
                self.lines.iter().for_each(|line| line.set_faults(self.world.faults));
                if let Some(line) = self.random.choice(&self.lines).filter(|_| self.world.faults.failures > 0.0) {
                    self.say("outage");
                    line.set_faults(Faults::DOWN);
                }
            }
        }
        if self.random.u8(..4) == 0 {
            self.lines.iter().for_each(|line| line.set_faults(self.world.faults));
        }
        if self.copy.is_none() && replica.has_content() && !replica.has_staged() {
            self.copy = Some((replica.version(), replica.read()?));
        }
        Ok(())
    }

    fn edit(&mut self, replica: &mut Replica) -> Checked {
        if !replica.is_complete() {
            self.say("incomplete");
            let refusal = replica.update(&edits::start()).err().map(|error| error.kind());
            ensure!(refusal == Some(ErrorKind::Incomplete), "an incomplete replica took an edit");
            return Ok(());
        }
        if !replica.has_content() {
            return Ok(replica.update(&edits::start())?);
        }
        let mut document = replica.read()?;
        let patch = edits::edit(&mut document, &mut self.random);
        if self.random.bool() {
            self.say("update");
            replica.update(&document)?;
        } else {
            self.say("patch");
            replica.patch(&patch)?;
        }
        ensure!(replica.read()? == document, "an edit does not read back: {patch}");
        Ok(())
    }

    async fn commit(&mut self, replica: &mut Replica) -> Checked {
        if !replica.has_staged() {
            return Ok(());
        }
        let (message, shown) = (format!("{:x}", self.random.u64(..)), replica.read()?);
        let version = self.attempt("commit", replica.commit(&message)).await?;
        // A commit that was cancelled while it compacted has succeeded, and shows that by having nothing staged.
        if !replica.has_staged() {
            self.site.acknowledged.borrow_mut().extend(replica.version().heads());
            self.world.messages.borrow_mut().push(message);
        }
        ensure!(version.is_none() || !replica.has_staged(), "something is staged after a commit");
        ensure!(replica.read()? == shown, "a commit changed the document");
        Ok(())
    }

    async fn refresh(&mut self, replica: &mut Replica) -> Checked {
        let (due, before) = (self.site.acknowledged.borrow().clone(), replica.version());
        let shown = replica.read().ok();
        let changes = self.attempt("refresh", replica.refresh()).await?;
        ensure!(lacks(replica, before.heads()).is_none(), "a refresh took a commit away");
        if changes.as_ref().is_none_or(Vec::is_empty) {
            ensure!(replica.read().ok() == shown, "a refresh changed the document and did not say so");
        }
        changes.map_or(Ok(()), |_| check_view(replica, self.site, &due))
    }

    async fn meld_from_peer(&mut self, replica: &mut Replica) -> Checked {
        let (mut peer, site) = match self.peer.take().filter(|_| self.random.u8(..4) > 0) {
            Some(peer) => peer,
            None => {
                let site = self.random.choice(&self.world.sites).unwrap();
                let Some(peer) = self.open(site).await? else { return Ok(()) };
                (peer, site)
            }
        };
        self.attempt("refresh", peer.refresh()).await?;
        let melded = self.attempt("meld", replica.meld(&peer)).await?.is_some();
        if melded && site.is_solid() {
            ensure!(lacks(replica, peer.version().heads()).is_none(), "a meld left a commit behind");
        }
        self.peer = Some((peer, site));
        Ok(())
    }

    async fn meld_stores(&mut self) -> Checked {
        let source = self.random.choice(&self.world.sites).unwrap();
        let (from, into, due) = (self.connect(source), self.connect(self.site), source.acknowledged.borrow().clone());
        let options = self.world.options();
        let melded = self.attempt("meld stores", options.meld(from, into, None)).await?;
        // With a mirror as the target, a meld that finds nothing to copy says nothing about each side.
        let binding = |melded: &melda::Melded| melded.commits > 0 || self.site.parts.len() == 1;
        if !source.synced && melded.is_some_and(|melded| melded.iter().all(binding)) {
            self.site.acknowledged.borrow_mut().extend(due);
        }
        Ok(())
    }

    async fn update_from_copy(&mut self, replica: &mut Replica) -> Checked {
        let copy = self.copy.take().filter(|(base, _)| lacks(replica, base.heads()).is_none());
        let Some((base, mut document)) = copy else { return Ok(()) };
        edits::edit(&mut document, &mut self.random);
        let Some(version) = self.attempt("update_from", replica.update_from(&base, &document)).await? else {
            return Ok(());
        };
        if let Some(saved) = self.attempt("read_at", replica.read_at(&version)).await? {
            ensure!(saved.to_value()? == document, "the version of a saved copy does not read as that copy");
        }
        self.commit(replica).await
    }

    fn resolve(&mut self, replica: &mut Replica) -> Checked {
        let conflicts = if replica.has_staged() || !replica.is_complete() { Vec::new() } else { replica.conflicts() };
        let Some(conflict) = self.random.choice(conflicts) else { return Ok(()) };
        let choice = match conflict.kind {
            _ if self.random.bool() => Choice::Keep,
            melda::ConflictKind::Field => Choice::Pick(1),
            melda::ConflictKind::Hidden => Choice::Restore,
            _ => Choice::Keep,
        };
        self.say("resolve");
        replica.resolve(conflict.conflict, choice)?;
        ensure!(replica.conflicts().iter().all(|left| left.conflict != conflict.conflict), "{conflict:?} stays");
        Ok(())
    }
}

/// What was acknowledged before a replica looked is in it, except where files are still under way.
fn check_view(replica: &Replica, site: &Site, due: &BTreeSet<CommitId>) -> Checked {
    let lacking = lacks(replica, due).filter(|_| !site.synced);
    ensure!(lacking.is_none(), "a replica does not see the acknowledged commit {lacking:?}: {:?}", replica.faults());
    ensure!(replica.is_complete() || !site.is_solid(), "a whole store looks incomplete: {:?}", replica.faults());
    Ok(())
}

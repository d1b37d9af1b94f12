//! What must hold at any moment of a run, and at its end.

use std::collections::HashSet;

use fastrand::Rng;
use melda::{CommitId, Replica, Verify};

use crate::disk::{Disk, Files};
use crate::site::Site;
use crate::world::World;
use crate::{Checked, edits};

/// The first of `commits` that `replica` does not have.
pub fn lacks<'a>(replica: &Replica, commits: impl IntoIterator<Item = &'a CommitId>) -> Option<CommitId> {
    commits.into_iter().copied().find(|commit| replica.find_version(&commit.to_string()).is_err())
}

/// If everybody stopped now, each required side alone would have every acknowledged commit, with its history.
pub async fn survives_a_crash(world: &World, site: &Site) -> Checked {
    let due = site.acknowledged.borrow().clone();
    for part in site.required() {
        let replica = world.options().open(part.snapshot()).await?;
        world.compare(&replica)?;
        if !site.synced {
            let lost = lacks(&replica, &due);
            ensure!(lost.is_none(), "a crash would lose {lost:?}: {:?}", replica.faults());
            if site.is_solid() {
                replica.log().await?;
            }
        }
    }
    Ok(())
}

/// A reader who gets some of a compaction's deletions, and none of its new files, is not misled.
pub async fn deletions_first(world: &World, site: &Site, random: &mut Rng) -> Checked {
    let (part, mut files) = (&site.parts[0], site.parts[0].disk.files());
    let disk = Disk::with(files.clone());
    let mut writer = world.options().open(part.over(&disk)).await?;
    let before = writer.version();
    if !writer.has_content() || !writer.is_complete() || writer.log().await.is_err() {
        return Ok(());
    }
    if random.bool() {
        writer.compact().await?;
    } else {
        let patch = edits::edit(&mut writer.read()?, random);
        writer.patch(&patch)?;
        writer.commit("").await?;
    }
    let (after, all) = (disk.files(), random.bool());
    files.retain(|key, _| after.contains_key(key) || !(all || random.bool()));
    let reader = world.options().open(part.over(&Disk::with(files))).await?;
    let older = lacks(&reader, before.heads()).is_some();
    ensure!(!reader.is_complete() || !older, "deletions that came first look like an older store");
    if !reader.is_complete() {
        world.note(None, "deletions first look incomplete");
    }
    Ok(())
}

/// Once all files have arrived and the sites have melded, nothing is lost and everybody agrees.
pub async fn at_rest(world: &World, mut replicas: Vec<Replica>, random: &mut Rng) -> Checked {
    for replica in &mut replicas {
        if random.bool() { replica.discard()? } else { _ = replica.commit("at last").await? }
    }
    let disks = || world.sites.iter().flat_map(|site| &site.parts).map(|part| &part.disk);
    let mut deliver = || disks().for_each(|disk| while disk.deliver(random).is_some() {});
    deliver();
    for site in &world.sites {
        let (replica, due) = (world.options().open(site.store()).await?, site.acknowledged.borrow().clone());
        ensure!(lacks(&replica, &due).is_none(), "a site has lost a commit, before any meld could bring it back");
    }
    let (hub, others) = world.sites.split_first().unwrap();
    let pairs = || others.iter().map(|site| (site, hub)).chain(others.iter().map(|site| (hub, site)));
    for (from, into) in pairs() {
        world.options().meld(from.store(), into.store(), None).await?;
        deliver();
    }
    let settled: Vec<Files> = disks().map(Disk::files).collect();
    for (from, into) in pairs() {
        let melded = world.options().meld(from.store(), into.store(), None).await?;
        ensure!(melded.iter().all(|melded| melded.commits == 0), "melding does not come to rest");
    }
    let packs = |files: &Files| files.keys().filter(|key| key.name().ends_with(".delta")).cloned().collect::<Vec<_>>();
    ensure!(disks().zip(&settled).all(|(disk, old)| packs(&disk.files()) == packs(old)), "an idle meld wrote a pack");
    if settled.iter().flat_map(Files::keys).any(|key| key.name().ends_with(".checkpoint")) {
        world.note(None, "checkpoint");
    }

    for replica in &mut replicas {
        replica.refresh().await?;
    }
    for site in &world.sites {
        let report = Verify::new().run(site.store()).await?;
        ensure!(report.is_whole(), "a store is not whole: {:?}", report.findings);
        for part in &site.parts {
            replicas.push(world.options().open(part.snapshot()).await?);
        }
    }
    agree(world, &replicas).await
}

async fn agree(world: &World, replicas: &[Replica]) -> Checked {
    let (version, log) = (replicas[0].version(), replicas[0].log().await?);
    for replica in replicas {
        ensure!(replica.is_complete(), "a replica stays incomplete: {:?}", replica.faults());
        ensure!(replica.version() == version, "replicas end at {version} and at {}", replica.version());
        ensure!(replica.log().await? == log, "replicas end with different logs");
        world.compare(replica)?;
    }
    let noted: HashSet<_> = log.iter().flat_map(|entry| &entry.notes).map(|note| &note.message).collect();
    ensure!(world.messages.borrow().iter().all(|message| noted.contains(message)), "an acknowledged note is lost");
    if log.iter().any(|entry| entry.notes.len() > 1) {
        world.note(None, "two notes");
    }
    Ok(())
}

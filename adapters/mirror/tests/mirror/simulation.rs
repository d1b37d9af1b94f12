//! Seeded runs of writers and compactors that fail and are cancelled, over sides that come and go.
//!
//! A pack here is a set of commit numbers, so that what each side could restore can be worked out.

use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use melda_adapter::{Adapter, Bytes, Key, Result, read_verified};
use melda_mirror::{Mirror, Require};
use melda_testkit::{Awkward, Faults};
use tokio::time::timeout;

use crate::support::{Disk, Mode, disks, mirror, open};

type Commits = BTreeSet<u8>;

async fn write(store: &Mirror, commits: &Commits) -> Result<Key> {
    let bytes = Bytes::from_iter(commits.iter().copied());
    let key = Key::for_content("doc-main", "delta", &bytes)?;
    store.write(&key, bytes).await.map(|()| key)
}

async fn compact(store: &Mirror) -> Result<()> {
    let mut packs = BTreeMap::new();
    for key in open(store).await? {
        packs.insert(key.clone(), read_verified(store, &key).await?);
    }
    if packs.len() < 2 {
        return Ok(());
    }
    let merged = write(store, &packs.values().flatten().copied().collect()).await?;
    packs.remove(&merged);
    store.retire(&Vec::from_iter(packs.into_keys()), &merged).await
}

/// Drops `work` after so many polls, and returns whether it had succeeded by then.
async fn within<T>(mut polls: u32, work: impl Future<Output = Result<T>>) -> bool {
    let mut work = pin!(work);
    let counted = poll_fn(|context| match work.as_mut().poll(context) {
        Poll::Pending if polls > 0 => {
            polls -= 1;
            Poll::Pending
        }
        outcome => Poll::Ready(matches!(outcome, Poll::Ready(Ok(_)))),
    });
    // A required side that is silent wakes nobody.
    timeout(Duration::from_secs(60), counted).await.unwrap_or(false)
}

async fn commits_on(disk: &Disk) -> Commits {
    let mut commits = Commits::new();
    for key in disk.packs().await {
        commits.extend(disk.raw.read(&key).await.unwrap());
    }
    commits
}

/// Returns every side's keys after every step.
async fn run(seed: u64) -> Vec<BTreeSet<Key>> {
    let (mut rng, disks) = (Rng::with_seed(seed), disks::<3>());
    let faults = Faults::HARMLESS.with_failures(0.02).with_lost_acks(0.05);
    let sides = disks.each_ref().map(|disk| Awkward::new(disk.clone(), rng.u64(..)).with_faults(faults));
    let require = if rng.bool() { Require::All } else { Require::First };
    let usual = [Mode::Up, Mode::Up, if rng.bool() { Mode::AppendOnly } else { Mode::Up }];
    let process = || mirror(&sides.each_ref(), require);
    let mut stores = [process(), process(), process()];
    let (mut acknowledged, mut held, mut trace) = (Commits::new(), <[Commits; 3]>::default(), Vec::new());

    for commit in 0..30 {
        let side = rng.usize(1..3);
        disks[side].set(
            rng.choice([Mode::Down, Mode::Silent, Mode::Full]).filter(|_| rng.u8(..5) == 0).unwrap_or(usual[side]),
        );
        stores[rng.usize(..3)] = process();
        let (polls, commits) = ([40, 300, 600].map(|most| rng.u32(..most)), Commits::from([commit]));
        let (written, ..) = tokio::join!(
            biased;
            within(polls[0], write(&stores[0], &commits)),
            within(polls[1], compact(&stores[1])),
            within(polls[2], compact(&stores[2])),
        );
        acknowledged.extend(written.then_some(commit));
        for (disk, held) in disks.iter().zip(&mut held) {
            let now = commits_on(disk).await;
            assert!(now.is_superset(held), "seed {seed}: a side lost a commit");
            *held = now;
            trace.push(disk.keys().await);
        }
        let required = if require == Require::All { &held[..] } else { &held[..1] };
        assert!(required.iter().all(|held| held.is_superset(&acknowledged)), "seed {seed}: a commit is not there");
    }

    sides.iter().for_each(|side| side.set_faults(Faults::NONE));
    disks.iter().zip(usual).for_each(|(disk, mode)| disk.set(mode));
    open(&process()).await.unwrap();
    disks[rng.usize(..2)].wipe().await;
    compact(&process()).await.unwrap();
    let _ = disks.each_ref().map(Disk::counts);
    compact(&process()).await.unwrap();
    for disk in &disks {
        assert!(commits_on(disk).await.is_superset(&acknowledged), "seed {seed}: a side is not whole");
        assert_eq!(disk.counts().writes, 0, "seed {seed}: it does not come to rest");
    }
    trace
}

#[tokio::test(start_paused = true)]
async fn no_side_ever_loses_a_commit_and_all_come_to_rest() {
    for seed in 0..60 {
        run(seed).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_seed_repeats_exactly() {
    for seed in 0..5 {
        assert_eq!(run(seed).await, run(seed).await);
    }
}

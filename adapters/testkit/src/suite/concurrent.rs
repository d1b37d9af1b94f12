//! The promises that matter when calls overlap or are cancelled.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::Poll;

use melda_adapter::Adapter;
use tokio::task::yield_now;

use super::probe::{Checked, Probe, holds, holds_or_lacks, listed, noise, together};

/// Large enough that a write in place takes several steps.
const LARGE: usize = 200_000;

pub(super) async fn concurrent_writers_lose_nothing(probe: Probe) -> Checked {
    const WRITERS: u64 = 8;
    const EACH: u64 = 6;
    together(&probe, WRITERS, |probe, writer| async move {
        // Each shares half of its keys with the next, as people who make the same commit do.
        for seed in (0..EACH).map(|number| writer * EACH / 2 + number) {
            let (key, bytes) = probe.put(seed).await?;
            holds(&probe.store, &key, &bytes).await?;
        }
        Ok(())
    })
    .await?;
    let keys = (0..(WRITERS + 1) * EACH / 2).map(|seed| Ok(probe.pack(seed, 100)?.0)).collect::<Checked<Vec<_>>>()?;
    probe.lists(&keys).await?;
    let keys = Arc::new(keys);
    together(&probe, 4, |probe, _| {
        let keys = keys.clone();
        async move {
            for key in keys.iter() {
                probe.store.delete(key).await?;
            }
            Ok(())
        }
    })
    .await?;
    probe.lists([]).await
}

pub(super) async fn a_reader_never_sees_part_of_a_write(probe: Probe) -> Checked {
    const WRITERS: u64 = 2;
    const EACH: u64 = 2;
    for seed in 0..3 {
        let pack = probe.pack(seed, LARGE)?;
        let written = Arc::new(AtomicU64::new(0));
        together(&probe, WRITERS + 2, |probe, number| {
            let ((key, bytes), written) = (pack.clone(), written.clone());
            async move {
                if number < WRITERS {
                    for _ in 0..EACH {
                        probe.store.write(&key, bytes.clone()).await?;
                        written.fetch_add(1, SeqCst);
                    }
                    return Ok(());
                }
                loop {
                    match written.load(SeqCst) {
                        0 => holds_or_lacks(&probe.store, &key, &bytes).await?,
                        // Replacing a key must not make it vanish for a moment.
                        done if done < WRITERS * EACH => holds(&probe.store, &key, &bytes).await?,
                        _ => return Ok(()),
                    }
                    yield_now().await;
                }
            }
        })
        .await?;
    }
    Ok(())
}

pub(super) async fn a_listing_is_whole_while_others_write_and_delete(probe: Probe) -> Checked {
    const ROUNDS: u64 = 12;
    // The names sort in this order, so each deletion shifts the keys that a paged listing has yet to reach.
    let key = |probe: &Probe, kind: &str, round: u64| probe.key(&format!("{kind}-{round:02}"));
    for round in 0..ROUNDS {
        probe.store.write(&key(&probe, "gone", round)?, noise(round, 100)).await?;
    }
    probe.store.write(&probe.key("kept")?, noise(0, 100)).await?;
    let finished = Arc::new(AtomicU64::new(0));
    together(&probe, 2, |probe, number| {
        let finished = finished.clone();
        async move {
            if number == 0 {
                for round in 0..ROUNDS {
                    probe.store.write(&key(&probe, "new", round)?, noise(round, 100)).await?;
                    probe.store.write(&probe.key("kept")?, noise(0, 100)).await?;
                    probe.store.delete(&key(&probe, "gone", round)?).await?;
                    finished.fetch_add(1, SeqCst);
                    yield_now().await;
                }
                return Ok(());
            }
            let mut rng = fastrand::Rng::with_seed(1);
            loop {
                let before = finished.load(SeqCst);
                let keys = listed(&probe.store, &probe.prefix()?).await?;
                let new = (0..before).map(|round| key(&probe, "new", round));
                let untouched = (finished.load(SeqCst) + 1..ROUNDS).map(|round| key(&probe, "gone", round));
                for present in new.chain(untouched).chain([probe.key("kept")]) {
                    let present = present?;
                    ensure!(keys.contains(&present), "{present} was there throughout and is not listed");
                }
                for round in 0..before {
                    let gone = key(&probe, "gone", round)?;
                    ensure!(!keys.contains(&gone), "{gone} was deleted before and is listed");
                }
                if before == ROUNDS {
                    return Ok(());
                }
                // Unevenly, or on one thread the two tasks can fall into a step in which they never meet.
                for _ in 0..rng.u8(1..=2) {
                    yield_now().await;
                }
            }
        }
    })
    .await
}

pub(super) async fn a_cancelled_write_is_all_or_nothing(probe: Probe) -> Checked {
    for polls in [1, 2, 3, 5, 8, 21] {
        let (key, bytes) = probe.pack(polls, LARGE)?;
        let mut write = probe.store.write(&key, bytes.clone());
        for _ in 0..polls {
            if poll_fn(|context| Poll::Ready(write.as_mut().poll(context).is_ready())).await {
                break;
            }
            yield_now().await;
        }
        drop(write);
        holds_or_lacks(&probe.store, &key, &bytes).await?;
        probe.store.write(&key, bytes.clone()).await?;
        holds(&probe.store, &key, &bytes).await?;
    }
    Ok(())
}

//! The promises of the methods that have a default.

use std::time::Duration;

use melda_adapter::{Adapter, ErrorKind, Prefix, Side, Stray};

use super::probe::{Checked, Probe, fails, holds, lacks, lists, together};

/// Runs first, and leaves the store created.
pub(super) async fn a_new_store_is_empty_and_only_create_makes_it(probe: Probe) -> Checked {
    let before = only_create_makes_it(&probe).await;
    together(&probe, 4, |probe, _| async move { Ok(probe.store.create().await?) }).await?;
    before?;
    lists(&probe.store, &Prefix::all(), []).await
}

async fn only_create_makes_it(probe: &Probe) -> Checked {
    let store = &probe.store;
    let first = store.list(&Prefix::all()).await;
    if first.is_ok() {
        return Ok(());
    }
    fails(first, ErrorKind::NoStore, "listing a new store")?;
    let (key, bytes) = probe.pack(1, 100)?;
    ensure!(store.read(&key).await.is_err(), "reading from a missing store succeeded");
    ensure!(store.write(&key, bytes).await.is_err(), "writing to a missing store succeeded");
    let _ = store.delete(&key).await;
    fails(store.list(&probe.prefix()?).await, ErrorKind::NoStore, "listing a store that was never created")
}

pub(super) async fn create_leaves_an_existing_store_untouched(probe: Probe) -> Checked {
    let (key, bytes) = probe.put(1).await?;
    probe.other.create().await?;
    probe.lists([&key]).await?;
    holds(&probe.store, &key, &bytes).await
}

pub(super) async fn retire_deletes_the_old_keys_and_no_other(probe: Probe) -> Checked {
    let old = [probe.put(1).await?.0, probe.pack(2, 100)?.0, probe.put(3).await?.0];
    let (bystander, _) = probe.put(4).await?;
    let (replacement, bytes) = probe.put(5).await?;
    probe.store.read(&old[0]).await?;
    probe.store.retire(&[], &replacement).await?;
    for _ in 0..2 {
        probe.store.retire(&old, &replacement).await?;
        probe.lists([&bystander, &replacement]).await?;
    }
    lacks(&probe.store, &old[0]).await?;
    holds(&probe.store, &replacement, &bytes).await
}

pub(super) async fn reject_deletes_no_real_copy(probe: Probe) -> Checked {
    let (key, bytes) = probe.put(1).await?;
    holds(&probe.store, &key, &bytes).await?;
    probe.store.reject(&key).await;
    probe.store.reject(&probe.key("missing")?).await;
    probe.lists([&key]).await?;
    holds(&probe.store, &key, &bytes).await
}

pub(super) async fn every_side_is_a_whole_store(probe: Probe) -> Checked {
    // Compressible, so that a side which has lost a layer reads differently.
    let (key, bytes) = (probe.key("zeros")?, vec![0; 1000]);
    probe.store.write(&key, bytes.clone().into()).await?;
    let below = probe.store.inner().map_or(0, |inner| inner.sides().len());
    ensure!(below < 2 || probe.store.sides().len() == below, "the layer hides the {below} sides below it");
    for side in Side::all(&probe.store) {
        ensure!(!side.name.is_empty(), "a side has no name");
        // A mirror may finish writing to a backup after it has returned.
        for _ in 0..100 {
            if side.store.read(&key).await.is_ok() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        holds(&side.store, &key, &bytes).await?;
        lists(&side.store, &probe.prefix()?, [&key]).await?;
    }
    Ok(())
}

pub(super) async fn keys_are_not_strays(probe: Probe) -> Checked {
    let (key, _) = probe.put(1).await?;
    let strays = probe.store.strays().await?;
    ensure!(strays.is_empty(), "a store that holds only keys has the strays {strays:?}");
    let stray = Stray::new(format!("{key} (copy)"));
    fails(probe.store.read_stray(&stray, &key).await, ErrorKind::NotFound, "reading an absent stray")
}

pub(super) async fn the_description_is_one_line(probe: Probe) -> Checked {
    let description = probe.store.describe();
    ensure!(!description.is_empty() && !description.contains(['\n', '\r']), "it is {description:?}");
    Ok(())
}

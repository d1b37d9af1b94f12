//! The promises of `list`, `read`, `write` and `delete`, one call at a time.

use melda_adapter::{Adapter, Bytes, Key, Prefix};

use super::probe::{Checked, Probe, holds, lacks, lists, noise, together};

/// Runs while the store is still empty.
pub(super) async fn the_whole_store_lists_its_keys_and_nothing_else(probe: Probe) -> Checked {
    let keys = [probe.key("a")?, probe.key("b")?, Key::new("elsewhere/a")?];
    for key in &keys {
        probe.store.write(key, noise(1, 10)).await?;
    }
    lists(&probe.store, &Prefix::all(), &keys).await
}

pub(super) async fn a_prefix_lists_exactly_its_folder(probe: Probe) -> Checked {
    // Neighbours of `/` in byte order, and `_`, which is a wildcard in SQL.
    let folders = ["team", "team0", "team2", "team-a", "team.a", "team_a", "tea", "my-team"];
    let key = |folder| Key::new(&format!("{folder}/team"));
    for folder in folders {
        probe.store.write(&key(folder)?, noise(1, 10)).await?;
    }
    for folder in folders {
        lists(&probe.store, &Prefix::new(folder)?, [&key(folder)?]).await?;
    }
    lists(&probe.store, &Prefix::new("te")?, []).await
}

pub(super) async fn a_value_reads_back_exactly(probe: Probe) -> Checked {
    let values = [
        Bytes::new(),
        Bytes::from_static(b"\0"),
        Bytes::from_static(b" text\r\nwith line ends\n"),
        (0..=255).collect(),
        // An empty zstd frame, which a layer must not mistake for one of its own.
        Bytes::from_static(b"\x28\xb5\x2f\xfd\x20\x00\x01\x00\x00"),
        vec![0; 300_000].into(),
        noise(1, (5 << 20) + 1),
    ];
    for bytes in values {
        let key = Key::for_content(&probe.folder, "pack", &bytes)?;
        probe.store.write(&key, bytes.clone()).await?;
        // Twice, because a cache answers the second read.
        holds(&probe.store, &key, &bytes).await?;
        holds(&probe.store, &key, &bytes).await?;
    }
    Ok(())
}

pub(super) async fn every_valid_key_works(probe: Probe) -> Checked {
    let long = "x".repeat(80);
    let names = ["0", "00", "1e3", "a", "a.b", "a..b", "a-b", "a_b", "a.tmp", &long, &long[1..]];
    let mut keys = names.into_iter().map(|name| probe.key(name)).collect::<Checked<Vec<_>>>()?;
    keys.push(Key::new(&format!("{long}/a"))?);
    for key in &keys {
        probe.store.write(key, key.to_string().into()).await?;
    }
    for key in &keys {
        holds(&probe.store, key, key.as_str().as_bytes()).await?;
    }
    probe.lists(&keys[..names.len()]).await
}

pub(super) async fn a_missing_key_is_not_found(probe: Probe) -> Checked {
    let (key, bytes) = probe.pack(1, 100)?;
    lacks(&probe.store, &key).await?;
    probe.put(2).await?;
    lacks(&probe.store, &key).await?;
    // The miss must not be remembered.
    probe.put(1).await?;
    holds(&probe.store, &key, &bytes).await
}

pub(super) async fn writing_again_replaces(probe: Probe) -> Checked {
    let plain = probe.key("plain")?;
    for (seed, size) in [(1, 100), (1, 100), (2, 100), (3, 5000), (4, 10), (5, 0)] {
        probe.store.write(&plain, noise(seed, size)).await?;
        holds(&probe.store, &plain, &noise(seed, size)).await?;
    }
    // A repair. What reading the damaged pack gives is up to the adapter.
    let (pack, bytes) = probe.pack(6, 100)?;
    probe.store.write(&pack, vec![0; 100].into()).await?;
    let _ = probe.store.read(&pack).await;
    probe.store.write(&pack, bytes.clone()).await?;
    holds(&probe.store, &pack, &bytes).await?;
    probe.lists([&plain, &pack]).await
}

pub(super) async fn delete_removes_one_key_and_a_missing_one_is_fine(probe: Probe) -> Checked {
    let (short, longer) = (probe.key("a")?, probe.key("a.b")?);
    probe.store.delete(&short).await?;
    let (pack, bytes) = probe.put(1).await?;
    for key in [&short, &longer] {
        probe.store.write(key, bytes.clone()).await?;
    }
    for key in [&short, &pack] {
        holds(&probe.store, key, &bytes).await?;
        probe.store.delete(key).await?;
        lacks(&probe.store, key).await?;
        probe.store.delete(key).await?;
    }
    probe.lists([&longer]).await?;
    holds(&probe.store, &longer, &bytes).await?;
    probe.put(1).await?;
    probe.lists([&longer, &pack]).await
}

pub(super) async fn a_backend_lists_true_sizes(probe: Probe) -> Checked {
    let (key, bytes) = probe.pack(1, 1234)?;
    probe.store.write(&key, bytes).await?;
    let is_backend = probe.store.inner().is_none() && probe.store.sides().is_empty();
    for entry in probe.store.list(&probe.prefix()?).await? {
        // A layer may add to random bytes, and cannot shrink them.
        let fits = if is_backend { entry.size == 1234 } else { entry.size >= 1234 };
        ensure!(fits, "1234 random bytes are listed with the size {}", entry.size);
    }
    Ok(())
}

pub(super) async fn another_handle_sees_each_change(probe: Probe) -> Checked {
    let other = probe.alternate(1);
    other.lists([]).await?;
    let (key, bytes) = probe.put(1).await?;
    other.lists([&key]).await?;
    holds(&other.store, &key, &bytes).await?;
    probe.store.delete(&key).await?;
    other.lists([]).await?;
    // A handle must not skip a write because it has seen the key before.
    other.put(1).await?;
    probe.lists([&key]).await
}

/// Object stores list 1,000 keys a page.
pub(super) async fn a_long_listing_is_whole(probe: Probe) -> Checked {
    const WRITERS: u64 = 7;
    const EACH: u64 = 144;
    together(&probe, WRITERS, |probe, writer| async move {
        for number in 0..EACH {
            probe.put(writer * EACH + number).await?;
        }
        Ok(())
    })
    .await?;
    let keys = (0..WRITERS * EACH).map(|seed| Ok(probe.pack(seed, 100)?.0)).collect::<Checked<Vec<_>>>()?;
    probe.lists(&keys).await
}

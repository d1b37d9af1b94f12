//! A store that cannot be understood is refused whole, with the cause, before anything is written.

use melda::{Options, Verify};
use melda_adapter::{Adapter, ErrorKind, Key, Store};
use melda_encrypt::SecretKey;
use melda_fs::Folder;
use melda_memory::Memory;
use melda_mirror::Require;
use melda_zstd::Zstd;

use crate::support::*;

/// Stores that cannot be understood: what is on the disk, how it is opened, and a word of the cause.
async fn unfit() -> Vec<(Watched, Store, &'static str)> {
    let [key, wrong] = [(); 2].map(|()| SecretKey::generate().unwrap());
    let disks = [(); 6].map(|()| Watched::default());
    let [newer, marked, compressed, keyless, miskeyed, plain] = &disks;
    let (_, packs) = chain(newer, 1).await;
    forge(newer, &packs[0], |bytes| bytes[4] = 2).await;
    newer.delete(&packs[0]).await.unwrap();
    marked.write(&Key::mark("format-2").unwrap(), Default::default()).await.unwrap();
    // Only the second pack is worth compressing, and it is not the smallest.
    let mut writer = open(&Zstd::new(compressed.clone())).await;
    save(&mut writer, "n", 1).await;
    save_sized(&mut writer, "n", 5_000).await;
    chain(&encrypted(keyless, &key), 1).await;
    chain(&encrypted(miskeyed, &key), 1).await;
    chain(plain, 1).await;
    let opened = [
        (shared(newer), "newer"),
        (shared(marked), "newer"),
        (shared(compressed), "zstd"),
        (shared(keyless), "no key"),
        (shared(&encrypted(miskeyed, &wrong)), "wrong key"),
        (shared(&encrypted(plain, &key)), "not encrypted"),
    ];
    disks.iter().for_each(|disk| _ = disk.take_calls());
    disks.into_iter().zip(opened).map(|(disk, (store, cause))| (disk, store, cause)).collect()
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: melda::Result<T>, cause: &str) {
    let error = outcome.map(|opened| format!("{opened:?} in spite of: {cause}")).unwrap_err();
    assert_eq!(error.storage().map(|error| error.kind()), Some(ErrorKind::Incompatible), "{error}");
    assert!(error.to_string().contains(cause), "{error}");
}

fn new_document() -> Options {
    Options::new().document("new".parse().unwrap())
}

#[tokio::test]
async fn every_way_in_is_refused_also_for_a_new_document() {
    let source = Memory::new();
    save(&mut new_document().open(source.clone()).await.unwrap(), "n", 1).await;
    for (disk, store, cause) in unfit().await {
        disk.memory.write(&Key::new("doc-new/notes.txt").unwrap(), Default::default()).await.unwrap();
        assert_refused(Options::new().open(store.clone()).await, cause);
        assert_refused(new_document().open(store.clone()).await, cause);
        assert_refused(melda::meld(source.clone(), store.clone()).await, cause);
        assert_refused(melda::meld(store.clone(), Memory::new()).await, cause);
        assert_refused(melda::status(store.clone()).await, cause);
        assert_refused(Verify::new().discard(true).run(store).await, cause);
        assert_eq!(disk.take_changes(), [], "{cause}");
    }
}

#[tokio::test]
async fn one_such_side_refuses_the_whole_mirror() {
    for (require, first) in [(Require::All, true), (Require::All, false), (Require::First, false)] {
        for (disk, store, cause) in unfit().await {
            let good = Watched::default();
            chain(&good, 1).await;
            good.take_calls();
            let sides = if first { [store, shared(&good)] } else { [shared(&good), store] };
            let mirror = mirror(sides, require);
            assert_refused(Verify::new().repair(true).run(mirror.clone()).await, cause);
            assert_refused(Options::new().open(mirror.clone()).await, cause);
            assert_refused(new_document().open(mirror).await, cause);
            assert_eq!((good.take_changes(), disk.take_changes()), (vec![], vec![]), "{cause}");
        }
    }
}

#[tokio::test]
async fn a_repair_creates_and_mends_nothing_if_a_later_document_is_in_a_newer_format() {
    let (dir, good, newer) = (tempfile::tempdir().unwrap(), Memory::new(), Watched::default());
    chain(&good, 1).await;
    save(&mut new_document().open(newer.clone()).await.unwrap(), "n", 1).await;
    forge(&newer, &keys(&newer, "").await[0], |bytes| bytes[4] = 2).await;
    newer.take_calls();
    let missing = Folder::new(dir.path().join("missing"));
    let mirror = mirror([shared(&good), shared(&newer), shared(&missing)], Require::All);
    assert_refused(Verify::new().repair(true).run(mirror).await, "newer");
    assert!(newer.take_changes().is_empty() && !dir.path().join("missing").exists());
}

#[tokio::test]
async fn a_newer_pack_that_arrives_later_stops_an_open_replica_from_writing() {
    let store = Watched::default();
    let (mut replica, packs) = chain(&store, 3).await;
    forge(&store, &packs[2], |bytes| bytes[4] = 2).await;
    store.take_calls();
    assert_refused(replica.refresh().await, "newer");
    replica.update(&serde_json::json!({})).unwrap();
    assert_refused(replica.commit("").await, "newer");
    assert_refused(replica.compact().await, "newer");
    assert_eq!(store.take_changes(), []);
}

#[tokio::test]
async fn a_store_that_somebody_else_has_since_created_encrypted_gets_no_plain_commit() {
    let dir = tempfile::tempdir().unwrap();
    let folder = Folder::new(dir.path().join("store"));
    let mut keyless = open(&folder).await;
    save(&mut open(&encrypted(&folder, &SecretKey::generate().unwrap())).await, "n", 1).await;
    keyless.update(&serde_json::json!({})).unwrap();
    assert_refused(keyless.commit("").await, "no key");
    assert_eq!(keys(&folder, ".delta").await.len(), 1);
}

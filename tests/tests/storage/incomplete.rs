//! Stores with packs that are late, damaged, impossible or not packs at all.

use futures_util::FutureExt;
use melda::{ErrorKind, FaultKind, Options};
use melda_adapter::{Adapter, Key};
use melda_fs::Folder;
use melda_memory::Memory;
use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn a_commit_waits_for_its_parent() {
    let store = Memory::new();
    let (writer, packs) = chain(&store, 3).await;
    let (log, late) = (writer.log().await.unwrap(), store.read(&packs[1]).await.unwrap());
    store.delete(&packs[1]).await.unwrap();
    let mut replica = open(&store).await;
    assert_eq!(replica.version(), log[2].id.into());
    assert_eq!(replica.faults()[0].to_string(), format!("the commit {} is missing", log[1].id));

    store.write(&packs[1], late).await.unwrap();
    assert_eq!(replica.refresh().await.unwrap().len(), 1);
    assert_same(&writer, &replica).await;
}

#[tokio::test]
async fn a_damaged_pack_is_named_and_tried_again_at_the_next_refresh() {
    let store = Memory::new();
    let (writer, packs) = chain(&store, 2).await;
    let intact = store.read(&packs[1]).await.unwrap();
    let flipped = |at: usize| Vec::from_iter(intact.iter().enumerate().map(|(n, byte)| byte ^ u8::from(n == at)));
    let other = store.read(&packs[0]).await.unwrap().to_vec();
    for damaged in (0..intact.len()).map(flipped).chain([vec![], vec![0; intact.len()], other]) {
        store.write(&packs[1], damaged.into()).await.unwrap();
        let mut replica = open(&store).await;
        assert_eq!((kinds(&replica), &*replica.faults()[0].name), (vec![FaultKind::DamagedPack], packs[1].as_str()));
        assert!(replica.read().is_ok());
        store.write(&packs[1], intact.clone()).await.unwrap();
        replica.refresh().await.unwrap();
        assert_same(&writer, &replica).await;
    }
}

#[tokio::test]
async fn an_incomplete_replica_with_nothing_to_read_fails_and_names_the_pack() {
    let store = Memory::new();
    let (_, packs) = chain(&store, 2).await;
    truncate(&store, &packs[0]).await;
    let error = open(&store).await.read().unwrap_err();
    assert!(error.kind() == ErrorKind::Incomplete && error.to_string().contains(packs[0].as_str()), "{error}");
}

#[tokio::test]
async fn an_incomplete_replica_saves_only_from_a_named_base_or_by_force() {
    let store = Memory::new();
    let (_, packs) = chain(&store, 3).await;
    let intact = truncate(&store, &packs[1]).await;
    let mut replica = open(&store).await;
    assert_eq!(replica.update(&json!({})).unwrap_err().kind(), ErrorKind::Incomplete);
    assert_eq!(replica.patch(&json!([])).unwrap_err().kind(), ErrorKind::Incomplete);

    let mut document = replica.read().unwrap();
    document["based"] = true.into();
    replica.update_from(&replica.version(), &document).await.unwrap();
    replica.commit("").await.unwrap();
    save(&mut Options::new().force(true).open(store.clone()).await.unwrap(), "forced", 1).await;
    store.write(&packs[1], intact).await.unwrap();
    assert_eq!(open(&store).await.log().await.unwrap().len(), 5);
}

#[tokio::test]
async fn a_meld_restores_a_damaged_pack_or_makes_up_for_it() {
    for (damaged, packed_alike) in [(0, true), (0, false), (2, true), (2, false)] {
        let (store, other) = (Memory::new(), Memory::new());
        let (writer, packs) = chain(&store, 3).await;
        melda::meld(store.clone(), other.clone()).await.unwrap();
        let other = if packed_alike { copy_of(&store).await } else { other };
        truncate(&store, &packs[damaged]).await;
        melda::meld(other, store.clone()).await.unwrap();

        let replica = open(&store).await;
        assert_same(&writer, &replica).await;
        assert_eq!(kinds(&replica), if packed_alike { vec![] } else { vec![FaultKind::SetAside] });
        assert!(verify(&store).await.is_whole() && keys(&store, "").await.contains(&packs[damaged]));
    }
}

#[tokio::test]
async fn a_meld_that_was_interrupted_while_it_made_up_for_damage_finishes_when_it_is_repeated() {
    let (store, mut other) = (Watched::default(), open(&Memory::new()).await);
    let (writer, packs) = chain(&store, 3).await;
    other.meld(&writer).await.unwrap();
    truncate(&store, &packs[1]).await;
    let mut replica = open(&store).await;
    store.trip_after(1, Answer::Hang);
    assert!(replica.meld(&other).now_or_never().is_none());
    replica.meld(&other).await.unwrap();
    assert_same(&writer, &open(&store).await).await;
}

#[tokio::test]
async fn a_meld_from_a_replica_that_is_behind_does_not_hide_damage() {
    let store = Memory::new();
    chain(&store, 2).await;
    let behind = copy_of(&store).await;
    let (_, packs) = chain(&store, 1).await;
    truncate(&store, &packs[2]).await;
    let melded = melda::meld(behind, store.clone()).await.unwrap();
    assert_eq!(melded[0].target_faults[0].kind, FaultKind::DamagedPack);
    assert!(!open(&store).await.is_complete());
}

#[tokio::test]
async fn a_meld_from_an_incomplete_store_says_so_and_leaves_its_target_complete() {
    let (store, target) = (Memory::new(), Memory::new());
    let (_, packs) = chain(&store, 3).await;
    store.delete(&packs[1]).await.unwrap();
    let melded = melda::meld(store, target.clone()).await.unwrap();
    assert_eq!((melded[0].commits, melded[0].source_faults[0].kind), (1, FaultKind::MissingCommit));
    assert_eq!(open(&target).await.faults(), []);
}

#[tokio::test]
async fn files_that_are_not_packs_are_ignored_and_left_alone() {
    let dir = tempfile::tempdir().unwrap();
    let store = Folder::new(dir.path());
    let (mut writer, packs) = chain(&store, 3).await;
    let partial = format!("{}.part", packs[0]);
    let names = [".DS_Store", "doc-main/.DS_Store", "doc-main/notes.txt", "doc-main/a.delta", "doc-main/Ü~", &partial];
    names.iter().for_each(|name| std::fs::write(dir.path().join(name), "not a pack").unwrap());
    writer.refresh().await.unwrap();
    writer.compact().await.unwrap();
    assert_same(&writer, &open(&store).await).await;
    assert_eq!(melda::Verify::new().discard(true).run(store).await.unwrap().findings, []);
    assert!(names.iter().all(|name| dir.path().join(name).exists()));
}

#[tokio::test]
async fn an_impossible_pack_is_rejected_and_blocks_nothing() {
    let store = Memory::new();
    let (writer, packs) = chain(&store, 2).await;
    forge(&store, &packs[1], |bytes| bytes.truncate(bytes.len() - 3)).await;
    store.write(&Key::for_content("doc-main", "delta", b"").unwrap(), Default::default()).await.unwrap();
    let mut replica = open(&store).await;
    assert_eq!(kinds(&replica), [FaultKind::Rejected; 2]);
    assert_same(&writer, &replica).await;
    save(&mut replica, "n", 30).await;
    assert!(verify(&store).await.is_whole());
}

/// A pack with one commit on top of `parents`, whose changes are nonsense.
async fn write_impossible_commit(store: &Memory, parents: &[&str]) {
    let mut pack = [&b"\x89MLD\x01d"[..], &[0; 12], &[1, parents.len() as u8]].concat();
    for parent in parents {
        pack.push(0);
        pack.extend((0..40).step_by(2).map(|at| u8::from_str_radix(&parent[at..at + 2], 16).unwrap()));
    }
    pack.extend([1, 0xff, 1, 2, 0, 0]);
    store.write(&Key::for_content("doc-main", "delta", &pack).unwrap(), pack.into()).await.unwrap();
}

#[tokio::test]
async fn a_commit_on_top_of_a_rejected_one_is_rejected_also_behind_a_checkpoint() {
    let store = Memory::new();
    write_impossible_commit(&store, &[]).await;
    let mut writer = open(&store).await;
    save_sized(&mut writer, "text", 200_000).await;
    save(&mut writer, "text", 1).await;
    writer.compact().await.unwrap();
    assert_eq!(keys(&store, ".checkpoint").await.len(), 1);

    let mut running = open(&store).await;
    write_impossible_commit(&store, &[&writer.faults()[0].name]).await;
    running.refresh().await.unwrap();
    assert_eq!(kinds(&running), [FaultKind::Rejected; 2]);
    assert_eq!(kinds(&open(&store).await), [FaultKind::Rejected; 2]);
}

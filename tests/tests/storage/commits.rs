//! What a commit writes, what becomes of one that fails, and what a meld copies.

use futures_util::FutureExt;
use melda::{DocumentName, Options, Replica};
use melda_adapter::{Adapter, ErrorKind};
use melda_fs::Folder;
use melda_memory::Memory;
use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn a_commit_is_one_write_of_a_pack_that_is_named_by_its_bytes() {
    let store = Watched::default();
    let mut replica = open(&store).await;
    store.take_calls();
    save(&mut replica, "n", 1).await;
    let [(key, bytes)] = &contents(&store.memory).await[..] else { panic!("not one pack") };
    assert_eq!(store.take_calls(), [Call::Write(key.clone())]);
    assert!(key.digest().is_some() && key.accepts(bytes) && bytes.starts_with(b"\x89MLD\x01"));

    replica.update(&replica.read().unwrap()).unwrap();
    replica.commit("nothing").await.unwrap();
    assert_eq!(store.take_calls(), []);
}

#[tokio::test]
async fn the_same_commit_of_two_people_keeps_both_notes_in_packs_of_different_names() {
    let (store, mut replicas) = (Memory::new(), Vec::new());
    for author in ["Ann", "Ann", "Bo"] {
        replicas.push(Options::new().author(author).open(store.clone()).await.unwrap());
    }
    for (replica, message) in replicas.iter_mut().zip(["one", "two", "three"]) {
        replica.update(&json!({"a": 1})).unwrap();
        replica.commit(message).await.unwrap();
    }
    assert_eq!(keys(&store, "").await.len(), 3);
    let mut replica = open(&store).await;
    save(&mut replica, "n", 1).await;
    replica.compact().await.unwrap();
    let copy = Memory::new();
    melda::meld(store, copy.clone()).await.unwrap();

    let log = open(&copy).await.log().await.unwrap();
    let mut notes: Vec<_> = log[1].notes.iter().map(|note| format!("{} {}", note.author, note.message)).collect();
    notes.sort();
    assert_eq!((log.len(), notes), (2, ["Ann one", "Ann two", "Bo three"].map(String::from).to_vec()));
}

#[tokio::test]
async fn a_commit_that_failed_or_was_cancelled_stays_staged_and_is_stored_once() {
    for answer in [Answer::Fail(ErrorKind::Full), Answer::PassAndFail, Answer::Hang] {
        let store = Watched::default();
        let (mut replica, _) = chain(&store, 1).await;
        let mut other = open(&store.memory).await;
        replica.patch(&json!([{"op": "add", "path": "/mine", "value": 1}])).unwrap();
        store.trip_after(0, answer);
        assert!(!matches!(replica.commit("mine").now_or_never(), Some(Ok(_))));
        assert!(replica.has_staged());

        save(&mut other, "theirs", 1).await;
        replica.refresh().await.unwrap();
        replica.commit("mine").await.unwrap();
        assert_same(&replica, &open(&store).await).await;
        let log = replica.log().await.unwrap();
        assert_eq!((log.len(), log.iter().flat_map(|entry| &entry.notes).count()), (3, 3));
        assert_eq!(replica.read().unwrap()["mine"], 1);
    }
}

#[tokio::test]
async fn a_failed_commit_can_be_discarded() {
    let store = Watched::default();
    let (mut replica, _) = chain(&store, 2).await;
    replica.update(&json!({"other": true})).unwrap();
    store.trip_after(0, Answer::Fail(ErrorKind::Unavailable));
    assert!(replica.commit("").await.unwrap_err().is_retryable());
    replica.discard().unwrap();
    assert_same(&replica, &open(&store).await).await;
}

#[tokio::test]
async fn a_commit_brings_back_the_history_that_its_store_has_lost() {
    let store = Memory::new();
    let (mut replica, packs) = chain(&store, 3).await;
    store.delete(&packs[1]).await.unwrap();
    replica.refresh().await.unwrap();
    save(&mut replica, "n", 1).await;
    assert_same(&replica, &open(&store).await).await;
}

#[tokio::test]
async fn a_meld_brings_back_what_the_store_of_an_open_replica_has_lost() {
    let store = Memory::new();
    let (mut replica, packs) = chain(&store, 3).await;
    let backup = open(&copy_of(&store).await).await;
    store.delete(&packs[1]).await.unwrap();
    replica.refresh().await.unwrap();
    replica.meld(&backup).await.unwrap();
    assert_same(&backup, &open(&store).await).await;
}

#[tokio::test]
async fn documents_in_one_store_stay_apart_and_all_travel_with_a_meld() {
    let (store, copy) = (Memory::new(), Memory::new());
    let names: [DocumentName; 3] = ["con", "team", "team2"].map(|name| name.parse().unwrap());
    for name in &names {
        let mut replica = Options::new().document(name.clone()).open(store.clone()).await.unwrap();
        save(&mut replica, name.as_str(), 30).await;
    }
    let melded = melda::meld(store, copy.clone()).await.unwrap();
    assert_eq!(melded.iter().map(|melded| melded.commits).collect::<Vec<_>>(), [30; 3]);
    assert_eq!(melda::documents(copy.clone()).await.unwrap(), names);
    for name in names {
        let document = Options::new().document(name.clone()).open(copy.clone()).await.unwrap().read().unwrap();
        assert_eq!(Vec::from_iter(document.as_object().unwrap().keys()), [name.as_str()]);
    }
    assert!(!open(&copy).await.has_content());
    assert!("My Board".parse::<DocumentName>().unwrap_err().to_string().contains("try \"my-board\""));
}

#[tokio::test]
async fn a_store_is_created_by_the_first_commit_and_never_again() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("store");
    assert!(Options::new().create(false).open(Folder::new(&path)).await.is_err());
    let mut replica = Replica::open(Folder::new(&path)).await.unwrap();
    replica.refresh().await.unwrap();
    replica.compact().await.unwrap();
    assert!(!path.exists());

    save(&mut replica, "n", 1).await;
    std::fs::remove_dir_all(&path).unwrap();
    assert!(replica.refresh().await.is_err());
    replica.update(&json!({})).unwrap();
    assert!(replica.commit("").await.is_err());
    assert!(!path.exists());
}

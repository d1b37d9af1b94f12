//! A checkpoint spares an open the history, and nothing depends on it.

use melda::{FaultKind, Replica};
use melda_adapter::{Adapter, ErrorKind, Key};
use melda_memory::Memory;
use serde_json::json;

use crate::support::*;

/// Overwrites one field until the history is far larger than the document.
async fn churn(replica: &mut Replica) {
    for _ in 0..40 {
        save_sized(replica, "text", 5_000).await;
    }
}

/// A compacted store, its writer, its checkpoint and the pack with the older history.
async fn checkpointed() -> (Watched, Replica, Key, Key) {
    let store = Watched::default();
    let mut replica = manual(&store).await;
    churn(&mut replica).await;
    replica.compact().await.unwrap();
    let [checkpoint] = &keys(&store, ".checkpoint").await[..] else { panic!("not one checkpoint") };
    let (history, _) = contents(&store).await.into_iter().max_by_key(|(_, bytes)| bytes.len()).unwrap();
    store.take_calls();
    (store.clone(), replica, checkpoint.clone(), history)
}

#[tokio::test]
async fn none_is_written_until_the_history_has_outgrown_the_document() {
    let store = Memory::new();
    let mut replica = open(&store).await;
    save_sized(&mut replica, "large", 300_000).await;
    churn(&mut replica).await;
    replica.compact().await.unwrap();
    assert_eq!(keys(&store, ".checkpoint").await, []);
    for _ in 0..4 {
        churn(&mut replica).await;
    }
    assert_eq!(keys(&store, ".checkpoint").await.len(), 1);
}

#[tokio::test]
async fn opening_refreshing_and_committing_read_no_older_pack() {
    let (store, mut writer, checkpoint, history) = checkpointed().await;
    let mut replica = open(&store).await;
    assert_eq!(replica.read().unwrap(), writer.read().unwrap());
    assert_eq!(store.take_calls(), [Call::List, Call::List, Call::Read(checkpoint)]);

    writer = open(&store.memory).await;
    for _ in 0..60 {
        save(&mut writer, "theirs", 1).await;
        replica.refresh().await.unwrap();
    }
    save(&mut replica, "mine", 30).await;
    assert!(!store.take_calls().contains(&Call::Read(history)));
}

#[tokio::test]
async fn every_past_version_still_reads() {
    let (store, mut past) = (Memory::new(), Vec::new());
    let mut writer = open(&store).await;
    for _ in 0..70 {
        save_sized(&mut writer, "text", 5_000).await;
        past.push((writer.version(), writer.read().unwrap()));
    }
    assert_eq!(keys(&store, ".checkpoint").await.len(), 1);
    for (version, document) in past.iter().step_by(6) {
        assert_eq!(open(&store).await.read_at(version).await.unwrap().to_value().unwrap(), *document);
    }
    assert_same(&writer, &open(&store).await).await;
}

#[tokio::test]
async fn the_history_is_found_after_another_has_compacted_it_away() {
    for refresh_fails in [false, true] {
        let (store, mut writer, ..) = checkpointed().await;
        let (mut replica, expected) = (open(&store).await, writer.log().await.unwrap());
        save(&mut writer, "n", 2).await;
        writer.compact().await.unwrap();
        if refresh_fails {
            store.trip_after(1, Answer::Fail(ErrorKind::Unavailable));
            assert!(replica.refresh().await.is_err());
        }
        assert!(replica.log().await.unwrap() == expected);
    }
}

#[tokio::test]
async fn a_pack_that_is_listed_and_never_there_ends_in_an_error() {
    let (store, _, _, history) = checkpointed().await;
    let replica = open(&store).await;
    let mut calls = 0;
    store.answer(move |call| {
        calls += 1;
        assert!(calls < 100, "it keeps asking");
        if *call == Call::Read(history.clone()) { Answer::Fail(ErrorKind::NotFound) } else { Answer::Pass }
    });
    assert_eq!(replica.log().await.unwrap_err().kind(), melda::ErrorKind::Incomplete);
}

#[tokio::test]
async fn a_replica_that_returns_after_months_merges_as_if_there_were_none() {
    let (store, laptop, plain) = (Memory::new(), Memory::new(), Memory::new());
    let mut office = open(&store).await;
    let cards = json!([{"_id": 1, "title": "a"}, {"_id": 2, "title": "b"}]);
    office.update(&json!({"text": "", "todo♭": cards, "done♭": []})).unwrap();
    office.commit("").await.unwrap();
    let mut away = open(&laptop).await;
    away.meld(&office).await.unwrap();
    let edits =
        ["/text", "/todo♭/0/title", "/todo♭/1/title"].map(|path| json!({"op": "add", "path": path, "value": 7}));
    away.patch(&edits).unwrap();
    away.commit("").await.unwrap();
    let moves = json!([{"op": "move", "from": "/todo♭/0", "path": "/done♭/0"}, {"op": "remove", "path": "/todo♭/0"}]);
    office.patch(&moves).unwrap();
    churn(&mut office).await;
    churn(&mut office).await;
    assert_eq!(keys(&store, ".checkpoint").await.len(), 1);

    let mut returned = open(&store).await;
    returned.meld(&away).await.unwrap();
    assert_eq!(returned.read().unwrap()["done♭"], json!([{"_id": 1, "title": 7}]));
    assert_eq!(returned.conflicts().len(), 2);
    manual(&plain).await.meld(&returned).await.unwrap();
    assert_same(&returned, &open(&plain).await).await;
    assert_same(&returned, &open(&store).await).await;
}

#[tokio::test]
async fn a_replica_that_only_melds_gets_one_too() {
    let store = Memory::new();
    let (mut writer, mut follower) = (manual(&Memory::new()).await, open(&store).await);
    for _ in 0..70 {
        save_sized(&mut writer, "text", 5_000).await;
        follower.meld(&writer).await.unwrap();
    }
    assert_eq!(keys(&store, ".checkpoint").await.len(), 1);
}

#[tokio::test]
async fn one_that_is_deleted_or_damaged_costs_nothing_and_is_made_again() {
    for deleted in [true, false] {
        let (store, writer, checkpoint, _) = checkpointed().await;
        if deleted {
            store.delete(&checkpoint).await.unwrap()
        } else {
            _ = truncate(&store, &checkpoint).await
        }
        let mut replica = open(&store).await;
        assert_eq!(kinds(&replica), if deleted { vec![] } else { vec![FaultKind::DamagedCheckpoint] });
        assert_same(&writer, &replica).await;
        assert_eq!(verify(&store).await.is_whole(), deleted);
        assert!(repair(&store).await.is_whole());

        replica.compact().await.unwrap();
        store.take_calls();
        assert_eq!(open(&store).await.faults(), []);
        assert_eq!(store.take_calls().len(), 3);
    }
}

#[tokio::test]
async fn a_false_one_is_found_by_verify_and_set_aside_by_repair() {
    let (store, writer, checkpoint, _) = checkpointed().await;
    let forged =
        forge(&store, &checkpoint, |bytes| *bytes.iter_mut().rfind(|byte| **byte == b'.').unwrap() = b'!').await;
    store.delete(&checkpoint).await.unwrap();
    assert_ne!(open(&store).await.read().unwrap(), writer.read().unwrap());

    let findings = verify(&store).await.findings;
    assert_eq!(Vec::from_iter(findings.iter().map(|finding| &finding.fault.name)), [forged.as_str()]);
    assert!(repair(&store).await.is_whole());
    assert_same(&writer, &open(&store).await).await;
}

#[tokio::test]
async fn history_that_is_lost_behind_one_is_named_and_melded_back() {
    let (store, writer, _, history) = checkpointed().await;
    let backup = copy_of(&store).await;
    store.delete(&history).await.unwrap();
    assert_eq!(open(&store).await.read().unwrap(), writer.read().unwrap());
    assert_eq!(open(&store).await.log().await.unwrap_err().kind(), melda::ErrorKind::Incomplete);
    assert_eq!(verify(&store).await.findings.len(), 39);

    let melded = melda::meld(store.clone(), Memory::new()).await.unwrap();
    assert!(melded[0].source_faults.iter().any(|fault| fault.kind == FaultKind::MissingCommit));
    let refusal = open(&Memory::new()).await.meld(&open(&store).await).await.unwrap_err();
    assert_eq!(refusal.kind(), melda::ErrorKind::Incomplete);

    melda::meld(backup, store.clone()).await.unwrap();
    assert!(verify(&store).await.is_whole());
    assert_same(&writer, &open(&store).await).await;
}

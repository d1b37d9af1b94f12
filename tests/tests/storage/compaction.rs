//! Compaction keeps packs few and all history, whenever it is interrupted and whoever runs it.

use futures_util::FutureExt;
use melda_adapter::{Adapter, ErrorKind, Key};
use melda_memory::Memory;
use melda_testkit::Counting;

use crate::support::*;

#[tokio::test]
async fn ten_thousand_commits_leave_few_packs_and_rewrite_each_byte_a_few_times() {
    let memory = Memory::new();
    let store = Counting::new(memory.clone());
    let mut replica = open(&store).await;
    for _ in 0..1_000 {
        save(&mut replica, "n", 10).await;
        assert!(keys(&memory, "").await.len() <= 32);
    }
    let counts = store.take_counts();
    assert!(counts.total() <= 3 * 10_000, "compaction adds more than two requests a commit: {counts:?}");
    let deltas = contents(&memory).await.into_iter().filter(|(key, _)| key.name().ends_with(".delta"));
    let history: usize = deltas.map(|(_, bytes)| bytes.len()).sum();
    assert!(counts.bytes_written < history as u64 * u64::from(10_000_u32.ilog2()), "{counts:?} for {history} bytes");
    assert_same(&replica, &open(&memory).await).await;
    assert_eq!(replica.log().await.unwrap().len(), 10_000);
}

#[tokio::test]
async fn writers_that_open_for_each_commit_or_never_refresh_keep_packs_few() {
    let store = Memory::new();
    let mut blind = open(&store).await;
    for _ in 0..150 {
        save(&mut open(&store).await, "a", 1).await;
        save(&mut blind, "b", 1).await;
        assert!(keys(&store, "").await.len() <= 44);
    }
    blind.refresh().await.unwrap();
    assert_same(&blind, &open(&store).await).await;
    assert_eq!(blind.log().await.unwrap().len(), 300);
}

#[tokio::test]
async fn it_can_be_turned_off_and_run_on_demand_and_a_second_run_writes_nothing() {
    let store = Watched::default();
    let (replica, packs) = chain(&store, 50).await;
    assert_eq!(packs.len(), 50);
    open(&store).await.compact().await.unwrap();
    assert_eq!(keys(&store, "").await.len(), 2);
    assert_same(&replica, &open(&store).await).await;

    store.take_calls();
    open(&store).await.compact().await.unwrap();
    assert_eq!(store.take_changes(), []);
}

#[tokio::test]
async fn a_run_that_stops_at_any_call_loses_nothing_and_can_be_repeated() {
    let original = Memory::new();
    let (replica, _) = chain(&original, 6).await;
    for (calls, kind, restart) in (0..6).flat_map(|calls| (0..6).map(move |n| (calls, n / 2, n % 2 == 0))) {
        let store = Watched::over(copy_of(&original).await);
        let mut compactor = open(&store).await;
        let answers = [Answer::Fail(ErrorKind::Unavailable), Answer::PassAndFail, Answer::Hang];
        store.trip_after(calls, answers.into_iter().nth(kind).unwrap());
        assert!(!matches!(compactor.compact().now_or_never(), Some(Ok(()))));
        assert_same(&replica, &open(&store).await).await;

        if restart {
            compactor = open(&store).await;
        }
        compactor.refresh().await.unwrap();
        compactor.compact().await.unwrap();
        assert_eq!(keys(&store, "").await.len(), 2, "stopped after {calls} calls in way {kind}");
        assert_same(&replica, &open(&store).await).await;
    }
}

#[tokio::test]
async fn commits_succeed_while_compaction_fails_and_it_catches_up_afterwards() {
    let store = Watched::default();
    let mut replica = open(&store).await;
    store.fail(ErrorKind::Unavailable, |call| matches!(call, Call::Delete(_)));
    save(&mut replica, "n", 100).await;
    assert_same(&replica, &open(&store).await).await;
    store.heal();
    save(&mut replica, "n", 30).await;
    assert!(keys(&store, "").await.len() <= 32);
}

#[tokio::test]
async fn a_store_that_refuses_deletes_does_not_get_the_same_packs_again() {
    let store = Watched::default();
    store.fail(ErrorKind::Denied, |call| matches!(call, Call::Delete(_)));
    for _ in 0..100 {
        save(&mut open(&store).await, "n", 1).await;
    }
    assert!(keys(&store, "").await.len() <= 110);
    assert_eq!(open(&store).await.log().await.unwrap().len(), 100);
}

#[tokio::test]
async fn two_compactors_that_made_equal_packs_keep_one_of_them() {
    let store = Memory::new();
    let (replica, _) = chain(&store, 5).await;
    let (mut a, mut b) = (open(&store).await, open(&store).await);
    for _ in 0..2 {
        a.compact().await.unwrap();
        b.compact().await.unwrap();
        a.refresh().await.unwrap();
        b.refresh().await.unwrap();
    }
    assert_eq!(keys(&store, "").await.len(), 2);
    assert_same(&replica, &open(&store).await).await;
}

#[tokio::test]
async fn a_pack_that_could_not_be_read_is_never_deleted() {
    let store = Memory::new();
    let (replica, packs) = chain(&store, 6).await;
    let intact = truncate(&store, &packs[2]).await;
    open(&store).await.compact().await.unwrap();
    assert!(keys(&store, "").await.contains(&packs[2]));
    store.write(&packs[2], intact).await.unwrap();
    assert_same(&replica, &open(&store).await).await;
}

#[tokio::test]
async fn a_reader_that_finds_a_pack_gone_lists_again() {
    let store = Watched::default();
    let (replica, _) = chain(&store, 6).await;
    let mut compactor = Some(open(&store.memory).await);
    store.answer(move |call| {
        if let Some(mut compactor) = compactor.take_if(|_| matches!(call, Call::Read(_))) {
            compactor.compact().now_or_never().unwrap().unwrap();
        }
        Answer::Pass
    });
    assert_same(&replica, &open(&store).await).await;
    assert_eq!(keys(&store, "").await.len(), 2);
}

/// A store with the packs that were there `before` and are still in `store`.
async fn deletions_only(store: &Memory, before: &[Key]) -> Memory {
    let copy = copy_of(store).await;
    for key in keys(store, "").await.iter().filter(|key| !before.contains(key)) {
        copy.delete(key).await.unwrap();
    }
    copy
}

#[tokio::test]
async fn deletions_that_arrive_before_their_replacement_look_incomplete() {
    let store = Memory::new();
    let (mut replica, packs) = chain(&store, 6).await;
    replica.compact().await.unwrap();
    let reader = open(&deletions_only(&store, &packs).await).await;
    assert_eq!(reader.read().unwrap_err().kind(), melda::ErrorKind::Incomplete);
}

#[tokio::test]
async fn deletions_that_overtake_the_commit_that_caused_them_look_incomplete() {
    let store = Memory::new();
    let (_, packs) = chain(&store, 25).await;
    save(&mut open(&store).await, "n", 1).await;
    assert!(!open(&deletions_only(&store, &packs).await).await.is_complete());
}

#[tokio::test]
async fn deletions_that_overtake_the_meld_that_caused_them_look_incomplete() {
    let store = Memory::new();
    let (_, packs) = chain(&store, 25).await;
    let ahead = copy_of(&store).await;
    chain(&ahead, 5).await;
    melda::meld(ahead, store.clone()).await.unwrap();
    assert!(!open(&deletions_only(&store, &packs).await).await.is_complete());
}

#[tokio::test]
async fn stores_that_compact_separately_meld_to_rest() {
    let (a, b) = (Watched::default(), Watched::default());
    for round in 0..3 {
        save(&mut open(&a).await, "a", 25 + round).await;
        save(&mut open(&b).await, "b", 7).await;
        melda::meld(a.clone(), b.clone()).await.unwrap();
        melda::meld(b.clone(), a.clone()).await.unwrap();
        open(if round == 1 { &a } else { &b }).await.compact().await.unwrap();
    }
    assert_ne!(keys(&a, "").await, keys(&b, "").await);
    let _ = (a.take_calls(), b.take_calls());
    for (from, into) in [(&a, &b), (&b, &a)] {
        assert_eq!(melda::meld(from.clone(), into.clone()).await.unwrap()[0].commits, 0);
        assert_eq!(open(into).await.meld(&open(from).await).await.unwrap(), []);
    }
    assert_eq!((a.take_changes(), b.take_changes()), (vec![], vec![]));
    assert_same(&open(&a).await, &open(&b).await).await;
}

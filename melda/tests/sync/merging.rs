//! What a run does with each state of the file, the sidecar and the store.

use std::fs;

use melda::{Adapter, ErrorKind, FileSync, Options, Prefer, Replica};
use melda_adapter::Prefix;
use melda_memory::Memory;
use serde_json::json;

use crate::Desk;

#[tokio::test]
async fn edits_on_both_sides_are_merged_and_then_nothing_is_left_to_do() {
    let desk = Desk::with(r#"{"b": 1, "a": 1}"#).await;
    desk.other_saves(json!({"a": 2, "b": 1})).await;
    desk.write(r#"{"b": 2, "a": 1}"#);
    let first = desk.sync().await.unwrap();
    assert!(first.saved && first.written && !first.stale && !first.behind);
    assert_eq!((desk.text().as_str(), desk.stored().await), (r#"{"b": 2, "a": 2}"#, json!({"a": 2, "b": 2})));
    desk.write(r#"{"a":2,"b":2}"#);
    let second = desk.sync().await.unwrap();
    assert!(!second.saved && !second.written && second.version == first.version);
    assert_eq!(desk.names(), [".doc.json.melda", "doc.json"]);
}

#[tokio::test]
async fn a_first_run_with_two_documents_needs_a_choice_which_later_runs_ignore() {
    for (side, winner) in [(Prefer::File, json!({"file": 1})), (Prefer::Store, json!({"store": 1}))] {
        let desk = Desk::new();
        desk.other_saves(json!({"store": 1})).await;
        desk.write(r#"{"file": 1}"#);
        assert_eq!(desk.sync().await.unwrap_err().kind(), ErrorKind::Diverged);
        assert_eq!(desk.names(), ["doc.json"]);
        let (sync, mut replica) = (FileSync::new(&desk.file).prefer(side), desk.replica().await);
        assert!(sync.is_first_run());
        sync.run(&mut replica).await.unwrap();
        assert_eq!((desk.value(), desk.stored().await, sync.is_first_run()), (winner.clone(), winner, false));
        desk.other_saves(json!({"a": 1})).await;
        desk.write(r#"{"b": 1}"#);
        sync.run(&mut replica).await.unwrap();
        assert_eq!(desk.value(), json!({"a": 1, "b": 1}));
    }
}

#[tokio::test]
async fn what_the_application_staged_is_committed_too() {
    let desk = Desk::with(r#"{"a": 1}"#).await;
    let mut replica = desk.replica().await;
    replica.update(&json!({"a": 2})).unwrap();
    let sync = FileSync::new(&desk.file);
    let run: std::pin::Pin<Box<dyn Future<Output = _> + Send>> = Box::pin(sync.run(&mut replica));
    run.await.unwrap();
    assert_eq!((desk.value(), desk.stored().await), (json!({"a": 2}), json!({"a": 2})));
}

#[tokio::test]
async fn a_save_from_an_older_buffer_undoes_nothing() {
    let desk = Desk::with(r#"{"l♭": ["a"], "mine": 0}"#).await;
    for list in [json!(["a", "b"]), json!(["a", "b", "c"]), json!(["b", "c"])] {
        desk.other_saves(json!({"l♭": list, "mine": 0})).await;
        desk.sync().await.unwrap();
    }
    // The editor loaded the file after the first of those, and never again.
    for mine in [1, 2] {
        desk.write(json!({"l♭": ["a", "b"], "mine": mine}).to_string());
        assert!(desk.sync().await.unwrap().stale);
        assert_eq!(desk.value(), json!({"l♭": ["b", "c"], "mine": mine}));
    }
}

#[tokio::test]
async fn taking_back_other_peoples_work_on_purpose_is_an_edit() {
    let exactly = json!({"a": 0, "b": 0, "c": 0, "d": 0});
    let in_part = json!({"a": 0, "b": 0, "c": 1, "d": 5});
    for edit in [exactly.clone(), in_part] {
        let desk = Desk::with(exactly.to_string()).await;
        desk.other_saves(json!({"a": 1, "b": 1, "c": 1, "d": 0})).await;
        desk.sync().await.unwrap();
        desk.write(edit.to_string());
        assert!(!desk.sync().await.unwrap().stale);
        assert_eq!(desk.stored().await, edit);
    }
}

#[tokio::test]
async fn editing_an_item_that_just_arrived_is_not_stale() {
    let desk = Desk::with("[]").await;
    desk.other_saves(json!([{"a": 0, "b": 0, "c": 0, "d": 0, "e": 0}])).await;
    desk.sync().await.unwrap();
    let edit = json!([{"a": 1, "b": 1, "c": 0, "d": 0, "e": 0}]);
    desk.write(edit.to_string());
    assert!(!desk.sync().await.unwrap().stale);
    assert_eq!(desk.stored().await, edit);
}

#[tokio::test]
async fn a_file_that_cannot_be_saved_changes_nothing_until_it_is_mended() {
    let desk = Desk::with("[]").await;
    desk.other_saves(json!([1])).await;
    for (text, kind) in
        [("", ErrorKind::Json), ("[2", ErrorKind::Json), (r#"[{"_id":1},{"_id":1}]"#, ErrorKind::DuplicateId)]
    {
        desk.write(text);
        let error = desk.sync().await.unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains("doc.json: "), "{error}");
        assert_eq!((desk.text().as_str(), desk.stored().await), (text, json!([1])));
    }
    desk.write("[2]");
    desk.sync().await.unwrap();
    assert_eq!(desk.value().as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn a_deleted_file_comes_back() {
    let desk = Desk::with("[1]").await;
    fs::remove_file(&desk.file).unwrap();
    assert!(desk.sync().await.unwrap().written);
    assert_eq!((desk.text().as_str(), desk.stored().await), ("[\n  1\n]\n", json!([1])));
}

#[tokio::test]
async fn another_store_or_document_is_refused_whatever_is_preferred() {
    let desk = Desk::with("[1]").await;
    let sync = FileSync::new(&desk.file).prefer(Prefer::Store);
    let mut stranger = Replica::open(Memory::new()).await.unwrap();
    assert_eq!(sync.run(&mut stranger).await.unwrap_err().kind(), ErrorKind::NotFound);
    assert!(!stranger.has_content());
    let mut other = Options::new().document("other".parse().unwrap()).open(desk.store.clone()).await.unwrap();
    assert_eq!(sync.run(&mut other).await.unwrap_err().kind(), ErrorKind::Invalid);
    stranger.meld(&desk.replica().await).await.unwrap();
    assert!(!sync.run(&mut stranger).await.unwrap().written);
}

#[tokio::test]
async fn a_damaged_sidecar_heals_if_nothing_differs_and_a_newer_one_is_refused() {
    let desk = Desk::with("[1]").await;
    let sound = fs::read(desk.beside("melda")).unwrap();
    fs::write(desk.beside("melda"), &sound[..sound.len() / 2]).unwrap();
    desk.write("[2]");
    let error = desk.sync().await.unwrap_err();
    assert!(error.kind() == ErrorKind::Diverged && error.to_string().contains("is damaged"), "{error}");
    desk.write("[1]");
    desk.sync().await.unwrap();
    assert_eq!(fs::read(desk.beside("melda")).unwrap(), sound);
    fs::write(desk.beside("melda"), r#"{"format": 2}"#).unwrap();
    assert!(desk.sync().await.unwrap_err().to_string().contains("newer Melda"));
}

#[tokio::test]
async fn an_incomplete_replica_takes_edits_only_against_a_version_that_it_has() {
    let desk = Desk::with(r#"{"a": 0, "b": 0}"#).await;
    let first = desk.store.list(&Prefix::all()).await.unwrap();
    desk.other_saves(json!({"a": 0, "b": 1})).await;
    let all = desk.store.list(&Prefix::all()).await.unwrap();
    let key = all.into_iter().map(|entry| entry.key).find(|key| first.iter().all(|old| old.key != *key)).unwrap();
    let ahead = Desk { store: desk.store.clone(), ..Desk::new() };
    ahead.sync().await.unwrap();
    let pack = desk.store.read(&key).await.unwrap();
    desk.store.write(&key, "damaged".into()).await.unwrap();

    let newcomer = Desk { store: desk.store.clone(), ..Desk::new() };
    assert_eq!(newcomer.sync().await.unwrap_err().kind(), ErrorKind::Incomplete);
    assert_eq!(ahead.sync().await.unwrap_err().kind(), ErrorKind::Incomplete);
    assert_eq!(ahead.value(), json!({"a": 0, "b": 1}));
    desk.write(r#"{"a": 1, "b": 0}"#);
    assert!(desk.sync().await.unwrap().saved);
    desk.store.write(&key, pack).await.unwrap();
    desk.sync().await.unwrap();
    assert_eq!(desk.value(), json!({"a": 1, "b": 1}));
}

#[cfg(unix)]
#[tokio::test]
async fn a_link_stays_a_link_and_shares_the_sidecar_of_its_file() {
    let desk = Desk::new();
    desk.other_saves(json!([1])).await;
    let link = desk.folder.path().join("link.json");
    std::os::unix::fs::symlink("doc.json", &link).unwrap();
    for document in [json!([2]), json!([3])] {
        desk.other_saves(&document).await;
        FileSync::new(&link).run(&mut desk.replica().await).await.unwrap();
        assert!(link.is_symlink() && desk.value() == document);
    }
    assert_eq!(desk.names(), [".doc.json.melda", "doc.json", "link.json"]);
}

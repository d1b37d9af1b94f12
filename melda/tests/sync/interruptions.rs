//! Runs that fail, are cancelled, are killed, or meet an editor or each other halfway.

use std::fs;
use std::pin::pin;

use fastrand::Rng;
use futures_util::FutureExt;
use melda::{FileSync, Replica};
use melda_testkit::{Awkward, Faults};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::Desk;

/// Appends an item without an id, which would show twice if its edit were applied twice.
fn append(desk: &Desk, item: u32) {
    let mut list = desk.value();
    list.as_array_mut().unwrap().push(json!(item));
    desk.write(list.to_string());
}

fn sorted(list: &Value) -> Vec<u32> {
    let mut items: Vec<u32> = serde_json::from_value(list.clone()).unwrap();
    items.sort_unstable();
    items
}

#[tokio::test]
async fn every_edit_counts_once_however_runs_fail_and_edits_cut_in() {
    for seed in 0..25 {
        let (rng, mut items) = (&mut Rng::with_seed(seed), 0);
        let first = Desk::with("[]").await;
        let desks = [Desk { store: first.store.clone(), ..Desk::new() }, first];
        desks[0].sync().await.unwrap();
        for _ in 0..20 {
            let desk = &desks[rng.usize(..2)];
            let store = Awkward::new(desk.store.clone(), rng.u64(..)).with_faults(Faults::NONE);
            let (sync, mut replica) = (FileSync::new(&desk.file), Replica::open(store.clone()).await.unwrap());
            store.set_faults(Faults::HARMLESS.with_failures(0.15).with_lost_acks(0.3));
            for _ in 0..rng.u8(1..3) {
                let mut run = pin!(sync.run(&mut replica));
                for _ in 0..rng.u8(1..20) {
                    if rng.u8(..4) == 0 {
                        append(desk, items);
                        items += 1;
                    }
                    if run.as_mut().now_or_never().is_some() {
                        break;
                    }
                }
            }
        }
        for desk in desks.iter().chain(&desks) {
            desk.sync().await.unwrap();
        }
        assert_eq!(sorted(&desks[0].value()), Vec::from_iter(0..items), "seed {seed}");
        assert_eq!(desks[0].value(), desks[1].value());
        assert_eq!(desks[0].names(), [".doc.json.melda", "doc.json"]);
    }
}

#[tokio::test]
async fn a_commit_that_arrives_after_its_process_died_is_not_a_second_edit() {
    let desk = Desk::with("[]").await;
    let mut elsewhere = Replica::open(melda_memory::Memory::new()).await.unwrap();
    elsewhere.meld(&desk.replica().await).await.unwrap();
    let parent = elsewhere.version();
    elsewhere.update(&json!([1])).unwrap();
    let version = elsewhere.commit("").await.unwrap();
    announce(&desk, "saving", json!({"version": version, "sha256": digest("[1]"), "parent": parent, "text": "[1]"}));
    desk.write("[1, 2]");
    desk.sync().await.unwrap();
    desk.replica().await.meld(&elsewhere).await.unwrap();
    assert_eq!(desk.stored().await, json!([1, 2]));
    assert_eq!(desk.replica().await.log().await.unwrap().len(), 3);
}

fn digest(text: &str) -> String {
    hex::encode(Sha256::digest(text))
}

fn announce(desk: &Desk, step: &str, details: Value) {
    let mut sidecar: Value = serde_json::from_slice(&fs::read(desk.beside("melda")).unwrap()).unwrap();
    sidecar[step] = details;
    fs::write(desk.beside("melda"), sidecar.to_string()).unwrap();
}

/// What is left by a run that was killed while it replaced `[1]` with `[1, 2]`.
async fn killed_while_writing(file: &str, swap: Option<&str>) -> Desk {
    let desk = Desk::with("[1]").await;
    desk.other_saves(json!([1, 2])).await;
    let version = desk.replica().await.version();
    announce(&desk, "writing", json!({"version": version, "sha256": digest("[1, 2]"), "replaces": digest("[1]")}));
    desk.write(file);
    swap.into_iter().for_each(|swap| fs::write(desk.beside("melda-swap"), swap).unwrap());
    ["melda-next", "melda-lock"].into_iter().for_each(|end| fs::write(desk.beside(end), "").unwrap());
    desk
}

#[tokio::test]
async fn a_killed_write_is_finished_whatever_was_edited_since() {
    let cases = [
        ("before the swap", "[1]", Some("[1, 2]"), json!([1, 2])),
        ("before the swap, then edited", "[0, 1]", Some("[1, 2]"), json!([0, 1, 2])),
        ("before the swap, then tidied", "[1]", None, json!([1, 2])),
        ("after the swap", "[1, 2]", Some("[1]"), json!([1, 2])),
        ("after the swap, then edited", "[0, 1, 2]", Some("[1]"), json!([0, 1, 2])),
        ("after the swap, then undone", "[1]", Some("[1]"), json!([1])),
        ("after a rename, then edited", "[0, 1, 2]", None, json!([0, 1, 2])),
        ("after a swap that overtook a save", "[1, 2]", Some("[0, 1]"), json!([0, 1, 2])),
        ("the same, then edited", "[1, 2, 3]", Some("[0, 1]"), json!([0, 1, 2, 3])),
        ("the same, then saved again", "[-1, 0, 1]", Some("[0, 1]"), json!([-1, 0, 1, 2])),
    ];
    for (when, file, swap, merged) in cases {
        let desk = killed_while_writing(file, swap).await;
        desk.sync().await.unwrap();
        assert_eq!((desk.value(), desk.stored().await), (merged.clone(), merged), "{when}");
        assert_eq!(desk.names(), [".doc.json.melda", "doc.json"], "{when}");
    }
}

#[tokio::test]
async fn an_overtaken_save_that_is_not_json_is_kept_beside_the_file() {
    let desk = killed_while_writing("[1, 2]", Some("[1, oops")).await;
    assert!(desk.sync().await.unwrap_err().to_string().ends_with("doc.json.rescued-1"));
    assert_eq!(fs::read_to_string(desk.folder.path().join("doc.json.rescued-1")).unwrap(), "[1, oops");
    assert!(!desk.sync().await.unwrap().saved);
    assert_eq!(desk.value(), json!([1, 2]));
}

#[tokio::test]
async fn an_edit_that_cannot_be_announced_is_not_committed() {
    let desk = Desk::with("[]").await;
    let (sync, mut replica) = (FileSync::new(&desk.file), desk.replica().await);
    fs::create_dir(desk.beside("melda-next")).unwrap();
    desk.write("[1]");
    assert!(sync.run(&mut replica).await.is_err() && !replica.has_staged());
    fs::remove_dir(desk.beside("melda-next")).unwrap();
    desk.write("[0, 1]");
    sync.run(&mut replica).await.unwrap();
    assert_eq!(desk.stored().await, json!([0, 1]));
}

#[tokio::test]
async fn a_second_sync_of_one_file_is_turned_away() {
    let desk = Desk::with("[]").await;
    desk.write("[1]");
    let slow = Awkward::new(desk.store.clone(), 1).with_faults(Faults::NONE.with_max_yields(100));
    let (sync, mut replica) = (FileSync::new(&desk.file), Replica::open(slow).await.unwrap());
    let mut first = pin!(sync.run(&mut replica));
    assert!(first.as_mut().now_or_never().is_none());
    assert!(desk.sync().await.unwrap_err().to_string().starts_with("another sync of"));
    assert!(first.await.unwrap().saved);
    assert!(!desk.sync().await.unwrap().saved);
}

//! Compaction, on sides that are away, damaged or append-only, and the notes that it leaves.

use melda_adapter::{Adapter, Bytes, Key};
use melda_mirror::Require::{All, First};

use crate::support::{Mode, compact, disks, mirror, open, pack, packs, put, warnings};

fn note(lines: &[(u32, u32)]) -> (Key, Bytes) {
    let line = |(old, new): &(u32, u32)| format!("{} {}\n", pack(*old).0.name(), pack(*new).0.name());
    let text = format!("melda-mirror 1\n{}", lines.iter().map(line).collect::<String>());
    (Key::for_content("doc-main", "retired", text.as_bytes()).unwrap(), text.into())
}

#[tokio::test]
async fn healthy_sides_are_left_with_the_replacement_alone() {
    let [a, b] = disks();
    let store = mirror(&[&a, &b], All);
    put(&store, 1..4).await.unwrap();
    compact(&store, 1..4, 10).await;
    assert_eq!((a.keys().await, b.keys().await), (packs([10]), packs([10])));
}

#[tokio::test]
async fn a_side_gets_a_good_replacement_before_it_loses_anything() {
    let [a, b, c, d] = disks();
    let (store, (key, bytes)) = (mirror(&[&a, &b, &c, &d], First), pack(10));
    put(&store, [1, 2]).await.unwrap();
    put(&a, [10]).await.unwrap();
    b.write(&key, "torn".into()).await.unwrap();
    d.set(Mode::Full);
    store.retire(&Vec::from_iter(packs([1, 2])), &key).await.unwrap();
    for side in [&b, &c] {
        assert_eq!((side.packs().await, side.read(&key).await.unwrap()), (packs([10]), bytes.clone()));
    }
    assert_eq!(d.packs().await, packs([1, 2]));
}

#[tokio::test]
async fn nothing_is_deleted_for_a_replacement_that_no_side_has() {
    let [a, b] = disks();
    let store = mirror(&[&a, &b], All);
    put(&store, [1]).await.unwrap();
    store.retire(&[pack(1).0], &pack(10).0).await.unwrap();
    assert_eq!((open(&store).await.unwrap(), b.packs().await), (packs([1]), packs([1])));
}

#[tokio::test]
async fn a_backup_that_missed_compactions_finishes_them_and_brings_nothing_back() {
    let [a, b] = disks();
    let process = || mirror(&[&a, &b], First);
    put(&process(), 1..4).await.unwrap();
    b.set(Mode::Down);
    compact(&process(), 1..4, 10).await;
    assert!(a.keys().await.contains(&{
        let mut lines = [(1, 10), (2, 10), (3, 10)];
        lines.sort_by_key(|(old, _)| pack(*old).0);
        note(&lines).0
    }));
    compact(&process(), [10], 11).await;
    b.set(Mode::Up);
    a.counts();
    for _ in 0..2 {
        assert_eq!(open(&process()).await.unwrap(), packs([11]));
    }
    assert_eq!((a.keys().await, b.keys().await, a.counts().writes), (packs([11]), packs([11]), 0));
}

#[tokio::test]
async fn a_side_that_refuses_deletes_causes_no_copying_and_few_reads() {
    for (require, locked) in [(All, 1..2), (First, 1..2), (All, 0..1), (All, 0..2)] {
        let sides = disks::<2>();
        sides[locked].iter().for_each(|side| side.set(Mode::AppendOnly));
        let process = || mirror(&sides.each_ref(), require);
        put(&process(), [1000]).await.unwrap();
        for round in 0..40 {
            put(&process(), [round]).await.unwrap();
            compact(&process(), [round, 1000 + round], 1001 + round).await;
            let _ = sides.each_ref().map(|side| side.counts());
            assert_eq!(open(&process()).await.unwrap(), packs([1001 + round]));
            let [a, b] = sides.each_ref().map(|side| side.counts());
            assert!(a.writes + b.writes == 0 && a.reads <= 7 && b.total() == 2, "{a:?} {b:?}");
        }
        assert_eq!(warnings(), [""; 0]);
    }
}

#[tokio::test]
async fn an_append_only_backup_refills_a_wiped_side_with_the_live_packs_only() {
    let [a, b] = disks();
    b.set(Mode::AppendOnly);
    put(&mirror(&[&a, &b], All), 1..4).await.unwrap();
    compact(&mirror(&[&a, &b], All), 1..4, 10).await;
    a.wipe().await;
    assert_eq!((open(&mirror(&[&a, &b], All)).await.unwrap(), a.keys().await), (packs([10]), packs([10])));
}

#[tokio::test]
async fn what_a_lock_kept_goes_with_the_next_compaction_after_it() {
    let [a, b] = disks();
    let process = || mirror(&[&a, &b], All);
    b.set(Mode::AppendOnly);
    put(&process(), 1..4).await.unwrap();
    compact(&process(), 1..4, 10).await;
    b.set(Mode::Up);
    compact(&process(), [10], 11).await;
    open(&process()).await.unwrap();
    assert_eq!((a.keys().await, b.keys().await), (packs([11]), packs([11])));
}

#[tokio::test]
async fn old_packs_count_again_when_their_replacement_is_lost_or_damaged() {
    for lost in [false, true] {
        let ([a, b], key) = (disks(), pack(10).0);
        let process = || mirror(&[&a, &b], First);
        put(&process(), 1..4).await.unwrap();
        b.set(Mode::Down);
        compact(&process(), 1..4, 10).await;
        b.set(Mode::Up);
        if lost {
            a.delete(&key).await.unwrap()
        } else {
            a.damage(&key).await
        }
        assert!(open(&process()).await.unwrap().is_superset(&packs(1..4)));
        assert!(a.packs().await.is_superset(&packs(1..4)) && b.packs().await == packs(1..4));
    }
}

#[tokio::test]
async fn notes_that_are_circular_damaged_or_unknown_hide_nothing() {
    let other = |text: &'static [u8]| (Key::for_content("doc-main", "retired", text).unwrap(), Bytes::from(text));
    let damaged = (note(&[(1, 2)]).0, Bytes::from("melda-mirror 1\n"));
    let unknown = [other(b"melda-mirror 2\n"), other(b"melda-mirror 1\n../a b c\n"), other(b"\xff")];
    for (key, bytes) in [note(&[(1, 2), (2, 1)]), note(&[(1, 1)]), damaged].into_iter().chain(unknown) {
        let [a, b] = disks();
        put(&a, [1, 2]).await.unwrap();
        a.write(&key, bytes).await.unwrap();
        assert_eq!((open(&mirror(&[&a, &b], All)).await.unwrap(), b.keys().await), (packs([1, 2]), packs([1, 2])));
    }
}

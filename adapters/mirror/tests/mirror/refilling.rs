//! Sides that were written alone, wiped or damaged.

use melda_adapter::{Adapter, ErrorKind, Key, Prefix, read_verified};
use melda_mirror::Mirror;
use melda_mirror::Require::{All, First};

use crate::support::{Mode, disks, mirror, open, pack, packs, put, refresh, warnings};

#[tokio::test]
async fn it_lists_what_any_side_has_and_every_side_becomes_whole() {
    let [a, b, c] = disks();
    for (side, numbers) in [(&a, 0..10), (&b, 5..30), (&c, 40..41)] {
        put(side, numbers).await.unwrap();
    }
    let all = packs((0..30).chain([40]));
    assert_eq!(open(&mirror(&[&a, &b, &c], All)).await.unwrap(), all);
    assert_eq!([a.keys().await, b.keys().await, c.keys().await], [all.clone(), all.clone(), all]);
}

#[tokio::test]
async fn a_healthy_side_sees_two_lists_to_open_one_to_refresh_and_one_write_a_commit() {
    let [a, b] = disks();
    put(&mirror(&[&a, &b], First), [1]).await.unwrap();
    b.counts();
    let store = mirror(&[&a, &b], First);
    open(&store).await.unwrap();
    store.read(&pack(1).0).await.unwrap();
    assert_eq!(b.counts().total(), 2);
    refresh(&store).await.unwrap();
    assert_eq!(b.counts().total(), 1);
    put(&store, [2]).await.unwrap();
    assert_eq!(b.counts().total(), 1);
}

#[tokio::test]
async fn a_wiped_side_is_refilled_and_no_other_is_touched() {
    for wiped in 0..2 {
        let sides = disks::<2>();
        let (store, other) = (mirror(&sides.each_ref(), All), Key::new("doc-other/a").unwrap());
        open(&store).await.unwrap();
        put(&store, 1..4).await.unwrap();
        store.write(&other, "text".into()).await.unwrap();
        sides[wiped].wipe().await;
        sides[1 - wiped].counts();
        for _ in 0..2 {
            assert_eq!(refresh(&store).await.unwrap(), packs(1..4));
        }
        let counts = sides[1 - wiped].counts();
        assert_eq!((sides[wiped].keys().await.len(), counts.writes, counts.deletes), (4, 0, 0));
    }
}

#[tokio::test]
async fn reading_passes_over_damaged_copies_and_restores_them() {
    let ([a, b, c], (key, bytes)) = (disks(), pack(1));
    let store = mirror(&[&a, &b, &c], All);
    put(&store, [1]).await.unwrap();
    a.damage(&key).await;
    b.write(&key, bytes.slice(..3)).await.unwrap();
    assert_eq!(store.read(&key).await.unwrap(), bytes);
    assert_eq!((a.read(&key).await.unwrap(), b.read(&key).await.unwrap()), (bytes.clone(), bytes));
    assert_eq!(warnings().len(), 2);
}

#[tokio::test]
async fn a_damaged_copy_is_named_and_kept_but_never_copied() {
    let ([a, b], key) = (disks(), pack(1).0);
    put(&a, 1..3).await.unwrap();
    a.damage(&key).await;
    let store = mirror(&[&a, &b], All);
    assert_eq!(open(&store).await.unwrap(), packs(1..3));
    assert_eq!(read_verified(&store, &key).await.unwrap_err().kind(), ErrorKind::Damaged);
    assert_eq!((a.keys().await, b.keys().await), (packs(1..3), packs([2])));
}

#[tokio::test]
async fn looking_at_the_sides_changes_nothing() {
    let [a, b] = disks();
    put(&a, [1]).await.unwrap();
    let mut seen = Vec::new();
    for side in mirror(&[&a, &b], All).sides() {
        seen.push((side.name, side.store.list(&Prefix::all()).await.unwrap().len()));
    }
    assert_eq!(seen, [("a".to_owned(), 1), ("b".to_owned(), 0)]);
}

#[test]
fn a_mirror_needs_two_sides() {
    assert_eq!(Mirror::new(Vec::new(), All).unwrap_err().kind(), ErrorKind::Invalid);
}

#[tokio::test]
async fn nothing_is_written_on_top_of_what_only_an_absent_backup_has() {
    let [first, backup] = disks();
    put(&first, [1]).await.unwrap();
    put(&backup, [1, 2]).await.unwrap();
    let store = mirror(&[&first, &backup], First);
    first.set(Mode::Full);
    assert_eq!(open(&store).await.unwrap(), packs([1, 2]));

    first.set(Mode::Up);
    backup.set(Mode::Down);
    assert_eq!(put(&store, [3]).await.unwrap_err().kind(), ErrorKind::Unavailable);
    backup.set(Mode::Up);
    put(&store, [3]).await.unwrap();
    assert_eq!(first.packs().await, packs([1, 2, 3]));
}

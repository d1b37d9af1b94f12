//! Sides that are out of reach, slow, full or not there.

use std::time::Duration;

use melda_adapter::{Adapter, Bytes, ErrorKind, Key};
use melda_mirror::Require::{All, First};
use tokio::time::{Instant, advance};

use crate::support::{Mode, compact, disks, mirror, open, pack, packs, put, refresh, warnings};

#[tokio::test]
async fn with_all_a_write_needs_every_side_and_reading_needs_one() {
    let [a, b] = disks();
    put(&mirror(&[&a, &b], All), [1]).await.unwrap();
    assert_eq!((a.keys().await, b.keys().await), (packs([1]), packs([1])));
    for down in [&a, &b] {
        down.set(Mode::Down);
        let store = mirror(&[&a, &b], All);
        assert_eq!(open(&store).await.unwrap(), packs([1]));
        assert_eq!(store.read(&pack(1).0).await.unwrap(), pack(1).1);
        assert!(put(&store, [2]).await.unwrap_err().is_retryable());
        down.set(Mode::Up);
    }
    assert_eq!((a.keys().await, b.keys().await), (packs([1]), packs([1])));
}

#[tokio::test]
async fn with_first_a_backup_that_is_down_costs_one_warning_and_is_caught_up() {
    let [a, b] = disks();
    let store = mirror(&[&a, &b], First);
    b.set(Mode::Down);
    open(&store).await.unwrap();
    put(&store, 1..4).await.unwrap();
    assert_eq!(store.read(&pack(9).0).await.unwrap_err().kind(), ErrorKind::NotFound);
    assert!(matches!(&warnings()[..], [only] if only.contains("`b`") && only.contains("it is down")));
    b.set(Mode::Up);
    refresh(&store).await.unwrap();
    assert_eq!(b.keys().await, packs(1..4));
}

#[tokio::test]
async fn a_command_on_one_document_catches_up_all() {
    let [a, b] = disks();
    let other = Key::new("doc-other/a").unwrap();
    a.write(&other, "text".into()).await.unwrap();
    assert_eq!(open(&mirror(&[&a, &b], First)).await.unwrap(), packs([]));
    assert_eq!(b.read(&other).await.unwrap(), "text");
}

#[tokio::test(start_paused = true)]
async fn silent_backups_cost_one_short_wait_together() {
    let [a, b, c] = disks();
    b.set(Mode::Silent);
    c.set(Mode::Silent);
    let (store, start) = (mirror(&[&a, &b, &c], First), Instant::now());
    open(&store).await.unwrap();
    put(&store, 1..20).await.unwrap();
    compact(&store, 1..20, 20).await;
    refresh(&store).await.unwrap();
    assert_eq!((start.elapsed(), warnings().len()), (Duration::from_secs(3), 2));

    b.set(Mode::Up);
    advance(Duration::from_secs(30)).await;
    refresh(&store).await.unwrap();
    assert_eq!(b.keys().await, packs([20]));
}

#[tokio::test(start_paused = true)]
async fn a_slow_line_is_not_taken_for_silence_but_a_stuck_write_is_given_up() {
    let [a, b] = disks();
    b.set(Mode::Slow(Duration::from_secs(200)));
    let (store, large) = (mirror(&[&a, &b], First), Key::new("doc-main/large").unwrap());
    store.write(&large, Bytes::from(vec![0; 1 << 20])).await.unwrap();
    let start = Instant::now();
    put(&store, 1..4).await.unwrap();
    assert_eq!((start.elapsed(), b.keys().await), (Duration::from_secs(10), [large].into()));
}

#[tokio::test]
async fn with_first_a_full_backup_does_not_stop_work() {
    let [a, b] = disks();
    b.set(Mode::Full);
    let store = mirror(&[&a, &b], First);
    put(&store, 1..3).await.unwrap();
    assert_eq!(refresh(&store).await.unwrap(), packs(1..3));
    assert_eq!(warnings().len(), 1);
}

#[tokio::test]
async fn a_listing_that_may_lack_commits_is_an_error() {
    let [a, b] = disks();
    put(&a, 1..3).await.unwrap();
    a.set(Mode::Down);
    assert!(open(&mirror(&[&a, &b], All)).await.unwrap_err().is_retryable(), "b may have been wiped");
    put(&b, [1]).await.unwrap();
    assert!(open(&mirror(&[&a, &b], First)).await.unwrap_err().is_retryable(), "b may be behind");
}

#[tokio::test]
async fn a_missing_side_is_reported_and_not_created() {
    for (require, missing, may_write) in [(All, 0, false), (All, 1, false), (First, 0, false), (First, 1, true)] {
        let sides = disks::<2>();
        put(&sides[1 - missing], [1]).await.unwrap();
        sides[missing].set(Mode::Missing);
        let store = mirror(&sides.each_ref(), require);
        assert_eq!(open(&store).await.unwrap(), packs([1]));
        assert!(matches!(&warnings()[..], [only] if only.contains("verify --repair")));
        for result in [put(&store, [2]).await, store.create().await] {
            assert_eq!(result.is_ok(), may_write);
            assert!(result.err().is_none_or(|error| error.message().contains("verify --repair")));
        }
        assert_eq!(sides[missing].mode(), Mode::Missing);

        store.sides()[missing].store.create().await.unwrap();
        assert_eq!(refresh(&store).await.unwrap(), sides[missing].keys().await);
    }
}

#[tokio::test]
async fn sides_are_created_when_all_are_missing_or_empty() {
    for require in [All, First] {
        for missing in [0..1, 1..2, 0..2] {
            let sides = disks::<2>();
            sides[missing].iter().for_each(|side| side.set(Mode::Missing));
            let store = mirror(&sides.each_ref(), require);
            assert_eq!(open(&store).await.unwrap_err().kind(), ErrorKind::NoStore);
            assert_eq!(put(&store, [1]).await.unwrap_err().kind(), ErrorKind::NoStore);
            store.create().await.unwrap();
            put(&store, [1]).await.unwrap();
            assert_eq!((sides[0].keys().await, sides[1].keys().await), (packs([1]), packs([1])));
        }
    }
}

#[tokio::test]
async fn a_side_is_not_created_while_another_cannot_say_whether_it_is_new() {
    let [a, b] = disks();
    a.set(Mode::Missing);
    b.set(Mode::Down);
    assert!(mirror(&[&a, &b], First).create().await.is_err());
    assert_eq!(a.mode(), Mode::Missing);
}

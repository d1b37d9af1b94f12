//! The mirror over the other layers: conformance, and sides that are configured wrongly.

use std::sync::Arc;

use melda_adapter::{Adapter, ErrorKind, Key, Store, read_verified};
use melda_cache::Cache;
use melda_encrypt::{Encrypt, SecretKey};
use melda_fs::Folder;
use melda_mirror::Require::{All, First};
use melda_testkit::{Awkward, Faults, conformance};
use melda_zstd::Zstd;
use tempfile::tempdir;

use crate::support::{Disk, disks, mirror, open, pack, packs, put, refresh};

fn plain(disk: &Disk) -> Store {
    Arc::new(disk.clone())
}

fn encrypted(inner: impl Adapter, key: &SecretKey) -> Store {
    Arc::new(Zstd::new(Encrypt::new(inner, [key.clone()]).unwrap()))
}

#[tokio::test]
async fn it_passes_the_conformance_suite() {
    for (require, seed) in [(All, 1), (First, 3)] {
        let [a, b] = disks();
        let awkward = |disk, seed| Awkward::new(disk, seed).with_faults(Faults::HARMLESS);
        conformance(mirror(&[&awkward(a, seed), &awkward(b, seed + 1)], require)).await;
    }
}

#[tokio::test]
async fn the_whole_stack_passes_the_conformance_suite() {
    let ([bucket], dir) = (disks(), tempdir().unwrap());
    let local: Store = Arc::new(Zstd::new(Folder::new(dir.path().join("store"))));
    let remote = encrypted(Cache::new(bucket, dir.path().join("cache")), &SecretKey::generate().unwrap());
    conformance(mirror(&[&remote, &local], All)).await;
}

#[tokio::test]
async fn a_wrongly_configured_side_refuses_the_whole_and_is_not_repaired() {
    let ([a, b, c], right, wrong) = (disks(), SecretKey::generate().unwrap(), SecretKey::generate().unwrap());
    put(&a, [1, 2]).await.unwrap();
    put(&encrypted(b.clone(), &right), [1]).await.unwrap();
    put(&c, [1]).await.unwrap();
    let _ = [&a, &b, &c].map(Disk::counts);
    let sides = [
        (encrypted(b.clone(), &wrong), "wrong key"),
        (plain(&b), "no key was given"),
        (encrypted(c.clone(), &right), "not encrypted"),
    ];
    for (bad, words) in sides {
        for require in [All, First] {
            let process = || mirror(&[&plain(&a), &bad], require);
            let errors = [
                open(&process()).await.unwrap_err(),
                refresh(&process()).await.unwrap_err(),
                put(&process(), [3]).await.unwrap_err(),
                process().create().await.unwrap_err(),
                process().retire(&[pack(1).0], &pack(2).0).await.unwrap_err(),
                mirror(&[&bad, &plain(&a)], require).read(&pack(1).0).await.unwrap_err(),
            ];
            for error in errors {
                assert!(error.kind() == ErrorKind::Incompatible && error.message().contains(words), "{error}");
            }
        }
    }
    assert!([&a, &b, &c].map(Disk::counts).iter().all(|counts| counts.writes + counts.deletes == 0));
}

#[tokio::test]
async fn a_wiped_encrypted_side_gets_its_mark_back() {
    let ([a, b], key) = (disks(), SecretKey::generate().unwrap());
    let store = mirror(&[&plain(&a), &encrypted(b.clone(), &key)], All);
    put(&store, [1]).await.unwrap();
    let before = b.keys().await;
    b.wipe().await;
    refresh(&store).await.unwrap();
    assert_eq!((before.len(), b.keys().await, a.keys().await), (2, before, packs([1])));
}

#[tokio::test]
async fn a_note_planted_on_an_encrypted_side_is_not_believed() {
    let ([a, b], key) = (disks(), SecretKey::generate().unwrap());
    let store = mirror(&[&plain(&a), &encrypted(b.clone(), &key)], All);
    put(&store, [1, 2]).await.unwrap();
    let text = format!("melda-mirror 1\n{} {}\n", pack(1).0.name(), pack(2).0.name());
    b.write(&Key::for_content("doc-main", "retired", text.as_bytes()).unwrap(), text.into()).await.unwrap();
    assert_eq!(open(&store).await.unwrap(), packs([1, 2]));
}

#[tokio::test]
async fn a_cached_copy_does_not_pass_for_a_sides_replacement() {
    let ([a, b], dir, key) = (disks(), tempdir().unwrap(), SecretKey::generate().unwrap());
    let store = mirror(&[&plain(&a), &encrypted(Cache::new(b.clone(), dir.path()), &key)], All);
    put(&store, [1, 10]).await.unwrap();
    b.damage(&pack(10).0).await;
    let side = store.sides().remove(1);
    assert_eq!((&*side.name, side.store.read(&pack(10).0).await.unwrap_err().kind()), ("b", ErrorKind::Damaged));
    store.retire(&[pack(1).0], &pack(10).0).await.unwrap();
    assert_eq!(read_verified(&side.store, &pack(10).0).await.unwrap(), pack(10).1);
}

#[tokio::test]
async fn a_stray_is_read_from_the_side_where_it_is_intact() {
    let (dirs, (key, bytes)) = ([tempdir().unwrap(), tempdir().unwrap()], pack(1));
    std::fs::write(dirs[0].path().join("a copy"), "torn").unwrap();
    std::fs::write(dirs[1].path().join("a copy"), &bytes).unwrap();
    let store = mirror(&[&Folder::new(dirs[0].path()), &Folder::new(dirs[1].path())], All);
    let strays = store.strays().await.unwrap();
    assert_eq!((strays.len(), store.read_stray(&strays[0], &key).await.unwrap()), (1, bytes));
}

//! What the cache promises: a second open reads nothing, and no state of the folder misleads it.
#![allow(clippy::unwrap_used)]

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use melda_adapter::{Adapter, Bytes, ErrorKind, Key, Prefix, read_verified};
use melda_cache::Cache;
use melda_fs::Folder;
use melda_memory::Memory;
use melda_testkit::{Awkward, Counting, Faults, conformance, conformance_shared};
use tempfile::tempdir;

/// What one of these packs takes in the cache.
const FILE: u64 = 100;

fn pack(number: u32) -> (Key, Bytes) {
    let bytes = Bytes::from(format!("{number:068}"));
    (Key::for_content("doc-main", "delta", &bytes).unwrap(), bytes)
}

async fn fill(store: &impl Adapter, numbers: impl IntoIterator<Item = u32>) {
    for (key, bytes) in numbers.into_iter().map(pack) {
        store.write(&key, bytes).await.unwrap();
    }
}

async fn remote(packs: u32) -> Counting {
    let remote = Counting::new(Memory::new());
    fill(&remote, 0..packs).await;
    remote
}

/// Lists and reads everything, as opening does, and returns how many reads reached `remote`.
async fn open(remote: &Counting, dir: &Path) -> u64 {
    let cache = Cache::new(remote.clone(), dir);
    remote.take_counts();
    for entry in cache.list(&Prefix::all()).await.unwrap() {
        assert!(entry.key.accepts(&cache.read(&entry.key).await.unwrap()));
    }
    remote.take_counts().reads
}

fn files(dir: &Path) -> Vec<PathBuf> {
    dir.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn bytes_in(dir: &Path) -> u64 {
    files(dir).iter().map(|file| file.metadata().unwrap().len()).sum()
}

#[tokio::test]
async fn two_handles_on_one_folder_pass_the_conformance_suite() {
    let (backend, dir) = (Awkward::new(Memory::new(), 1).with_faults(Faults::HARMLESS), tempdir().unwrap());
    conformance_shared(Cache::new(backend.clone(), dir.path()), Cache::new(backend, dir.path())).await;
}

#[tokio::test]
async fn a_cache_that_keeps_evicting_passes_the_conformance_suite() {
    let dir = tempdir().unwrap();
    conformance(Cache::new(Memory::new(), dir.path()).with_max_bytes(1000)).await;
}

#[tokio::test]
async fn a_second_open_reads_nothing_from_the_store() {
    let (remote, dir) = (remote(5).await, tempdir().unwrap());
    assert_eq!(open(&remote, dir.path()).await, 5);
    fill(&Cache::new(remote.clone(), dir.path()), [5]).await;
    assert_eq!(open(&remote, dir.path()).await, 0);
}

#[tokio::test]
async fn a_damaged_cache_costs_one_read_a_file() {
    let (remote, dir) = (remote(6).await, tempdir().unwrap());
    open(&remote, dir.path()).await;
    let files = files(dir.path());
    let good = fs::read(&files[0]).unwrap();
    fs::write(&files[0], &good[..50]).unwrap();
    fs::write(&files[1], vec![0; good.len()]).unwrap();
    fs::write(&files[2], b"").unwrap();
    fs::write(&files[3], &good).unwrap();
    fs::remove_file(&files[4]).unwrap();
    assert_eq!((open(&remote, dir.path()).await, open(&remote, dir.path()).await), (5, 0));
}

#[tokio::test]
async fn a_cache_that_is_deleted_while_in_use_fills_again() {
    let (remote, parent) = (remote(0).await, tempdir().unwrap());
    let dir = parent.path().join("a/b");
    let cache = Cache::new(remote.clone(), &dir);
    fill(&cache, [0]).await;
    fs::remove_dir_all(parent.path().join("a")).unwrap();
    assert_eq!(cache.read(&pack(0).0).await.unwrap(), pack(0).1);
    assert_eq!(open(&remote, &dir).await, 0);
}

#[tokio::test]
async fn a_cache_that_cannot_be_written_only_costs_time() {
    let (remote, file) = (remote(1).await, tempfile::NamedTempFile::new().unwrap());
    fill(&Cache::new(remote.clone(), file.path()), [1]).await;
    assert_eq!((open(&remote, file.path()).await, open(&remote, file.path()).await), (2, 2));
}

#[tokio::test]
async fn the_folder_stays_within_its_bound_and_other_files_are_left_alone() {
    let (remote, dir) = (remote(0).await, tempdir().unwrap());
    fs::write(dir.path().join("mine.cached"), [1; 7]).unwrap();
    for round in 0..4 {
        let cache = Cache::new(remote.clone(), dir.path()).with_max_bytes(40 * FILE);
        for number in 0..30 {
            fill(&cache, [round * 30 + number]).await;
            assert!(bytes_in(dir.path()) <= 40 * FILE + 7);
        }
        let large = Bytes::from(vec![1; 5000]);
        cache.write(&Key::for_content("a", "b", &large).unwrap(), large).await.unwrap();
    }
    assert!((35 * FILE..=40 * FILE + 7).contains(&bytes_in(dir.path())));
    assert!(dir.path().join("mine.cached").exists());
}

#[tokio::test]
async fn handles_that_share_a_folder_share_its_bound() {
    let (remote, dir) = (remote(0).await, tempdir().unwrap());
    let caches = [(); 2].map(|()| Cache::new(remote.clone(), dir.path()).with_max_bytes(32 * FILE));
    for number in 0..100 {
        fill(&caches[number as usize % 2], [number]).await;
        assert!(bytes_in(dir.path()) <= 34 * FILE);
    }
}

#[tokio::test]
async fn the_least_recently_used_copy_goes_first() {
    let (remote, dir) = (remote(0).await, tempdir().unwrap());
    let cache = Cache::new(remote.clone(), dir.path()).with_max_bytes(3 * FILE + 50);
    fill(&cache, 0..3).await;
    let long_ago = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    for file in files(dir.path()) {
        File::options().write(true).open(file).unwrap().set_modified(long_ago).unwrap();
    }
    for number in [0, 2] {
        cache.read(&pack(number).0).await.unwrap();
    }
    fill(&cache, [3]).await;
    for (number, reads) in [(0, 0), (2, 0), (3, 0), (1, 1)] {
        cache.read(&pack(number).0).await.unwrap();
        assert_eq!(remote.take_counts().reads, reads, "pack {number}");
    }
}

#[tokio::test]
async fn stores_that_share_a_folder_are_not_mixed_up() {
    let (a, b, dir) = (tempdir().unwrap(), tempdir().unwrap(), tempdir().unwrap());
    // One name and one size for different bytes, as under two encryption keys.
    let (key, stores) = (pack(0).0, [(a.path(), "first"), (b.path(), "other")]);
    for (path, text) in stores {
        Cache::new(Folder::new(path), dir.path()).write(&key, text.into()).await.unwrap();
    }
    for (path, text) in stores {
        let backend = Counting::new(Folder::new(path));
        let cache = Cache::new(backend.clone(), dir.path());
        cache.list(&Prefix::all()).await.unwrap();
        assert_eq!((cache.read(&key).await.unwrap(), backend.counts().reads), (text.into(), 0));
    }
}

#[tokio::test]
async fn it_does_not_answer_for_a_pack_that_the_store_lost_or_cut_short() {
    let (remote, dir) = (remote(0).await, tempdir().unwrap());
    let cache = Cache::new(remote.clone(), dir.path());
    fill(&cache, 0..2).await;
    remote.delete(&pack(0).0).await.unwrap();
    remote.write(&pack(1).0, "cut".into()).await.unwrap();
    cache.list(&Prefix::all()).await.unwrap();
    for cache in [cache, Cache::new(remote, dir.path())] {
        assert_eq!(cache.read(&pack(0).0).await.unwrap_err().kind(), ErrorKind::NotFound);
        assert_eq!(cache.read(&pack(1).0).await.unwrap(), "cut");
    }
}

#[tokio::test]
async fn a_rejected_copy_is_dropped_so_that_a_repair_shows() {
    let (remote, dir, (key, bytes)) = (remote(0).await, tempdir().unwrap(), pack(0));
    let cache = Cache::new(remote.clone(), dir.path());
    cache.write(&key, vec![0; bytes.len()].into()).await.unwrap();
    assert_eq!(read_verified(&cache, &key).await.unwrap_err().kind(), ErrorKind::Damaged);
    assert_eq!((remote.counts().reads, files(dir.path()).len()), (1, 0));

    cache.read(&key).await.unwrap();
    fill(&remote, [0]).await;
    let (one, two) = tokio::join!(read_verified(&cache, &key), read_verified(&cache, &key));
    assert_eq!((one.unwrap(), two.unwrap()), (bytes.clone(), bytes));
}

#[tokio::test]
async fn a_failed_write_leaves_no_copy() {
    let (backend, dir) = (Awkward::new(Memory::new(), 1).with_faults(Faults::DOWN), tempdir().unwrap());
    assert!(Cache::new(backend, dir.path()).write(&pack(0).0, pack(0).1).await.is_err());
    assert!(files(dir.path()).is_empty());
}

#[tokio::test]
async fn compaction_frees_the_copies_of_what_it_replaces() {
    let dir = tempdir().unwrap();
    let cache = Cache::new(Memory::new(), dir.path());
    fill(&cache, 0..3).await;
    cache.retire(&[pack(0).0, pack(1).0], &pack(2).0).await.unwrap();
    assert_eq!(files(dir.path()).len(), 1);
}

#[tokio::test]
async fn its_side_is_the_store_behind_it() {
    let (remote, dir, (key, bytes)) = (remote(0).await, tempdir().unwrap(), pack(0));
    let cache = Cache::new(remote.clone(), dir.path());
    fill(&cache, [0]).await;
    remote.write(&key, vec![0; bytes.len()].into()).await.unwrap();
    assert_eq!(cache.read(&key).await.unwrap(), bytes);
    assert_eq!(read_verified(&cache.sides()[0].store, &key).await.unwrap_err().kind(), ErrorKind::Damaged);
}

//! The folder store: conformance, and what only a folder can meet.

#![allow(clippy::unwrap_used)]

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use melda_adapter::{Adapter, ErrorKind, Key, MAX_STORED_BYTES, Prefix, Stray};
use melda_fs::Folder;
use tempfile::{TempDir, tempdir};

fn key(text: &str) -> Key {
    Key::new(text).unwrap()
}

/// A store that holds `doc/a`.
async fn store() -> (TempDir, Folder) {
    let dir = tempdir().unwrap();
    let store = Folder::new(dir.path());
    store.write(&key("doc/a"), "old".into()).await.unwrap();
    (dir, store)
}

#[tokio::test]
async fn it_conforms() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("a store #1 100% доска");
    melda_testkit::conformance_shared(Folder::new(&path), Folder::new(&path)).await;
}

#[tokio::test]
async fn create_needs_the_parent() {
    let dir = tempdir().unwrap();
    let error = Folder::new(dir.path().join("drive/store")).create().await.unwrap_err();
    assert!(error.kind() == ErrorKind::NoStore && error.message().contains("parent"), "{error}");
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn a_store_that_was_unmounted_is_not_made_again_by_a_write() {
    let (dir, store) = store().await;
    fs::remove_dir_all(dir.path()).unwrap();
    assert_eq!(store.write(&key("doc/b"), "b".into()).await.unwrap_err().kind(), ErrorKind::NoStore);
    assert!(!dir.path().exists());
}

#[tokio::test]
async fn a_file_is_not_a_store() {
    let (dir, _) = store().await;
    let store = Folder::new(dir.path().join("doc/a"));
    assert_eq!(store.list(&Prefix::all()).await.unwrap_err().kind(), ErrorKind::Invalid);
    assert!(store.create().await.unwrap_err().message().contains("sqlite:FILE"));
}

#[tokio::test]
async fn foreign_files_are_strays_and_not_keys() {
    let (dir, store) = store().await;
    fs::create_dir(dir.path().join("doc/folder")).unwrap();
    for name in [".DS_Store", "doc/a (conflicted copy)", "readme"] {
        fs::write(dir.path().join(name), name).unwrap();
    }
    assert_eq!(store.list(&Prefix::all()).await.unwrap().len(), 1);
    let strays = store.strays().await.unwrap();
    assert_eq!(strays, [".DS_Store", "doc/a (conflicted copy)", "readme"].map(Stray::new));
    assert_eq!(store.read_stray(&strays[1], &key("doc/a")).await.unwrap(), strays[1].name);
}

#[tokio::test]
async fn a_stray_outside_the_store_is_refused() {
    let (_dir, store) = store().await;
    let on_windows = ["doc/C:a", r"doc/..\..\a"].into_iter().filter(|_| cfg!(windows));
    for name in ["../other", "/doc/a", "doc/../../a"].into_iter().chain(on_windows) {
        assert_eq!(store.read_stray(&Stray::new(name), &key("doc/a")).await.unwrap_err().kind(), ErrorKind::Invalid);
    }
}

#[tokio::test]
async fn a_dead_writers_temporary_file_is_removed_and_a_live_ones_is_not() {
    let (dir, _) = store().await;
    let [dead, live] = [1, 2].map(|number| dir.path().join(format!("doc/.melda-{number:016x}.tmp")));
    fs::write(&dead, "half").unwrap();
    let writer = File::create(&live).unwrap();
    writer.lock().unwrap();
    let store = Folder::new(dir.path());
    assert_eq!(store.strays().await.unwrap(), []);
    store.write(&key("doc/b"), "b".into()).await.unwrap();
    assert!(!dead.exists() && live.exists());
}

#[tokio::test]
async fn a_listing_removes_only_temporary_files_that_are_old_and_unlocked() {
    let (dir, store) = store().await;
    let [old, locked, fresh] = [1, 2, 3].map(|number| dir.path().join(format!("doc/.melda-{number:016x}.tmp")));
    let yesterday = SystemTime::now() - Duration::from_secs(24 * 60 * 60);
    File::create(&old).unwrap().set_modified(yesterday).unwrap();
    let writer = File::create(&locked).unwrap();
    writer.set_modified(yesterday).and(writer.lock()).unwrap();
    fs::write(&fresh, "half").unwrap();
    assert_eq!(store.list(&Prefix::all()).await.unwrap().len(), 1);
    assert_eq!([old, locked, fresh].map(|temp| temp.exists()), [false, true, true]);
}

#[tokio::test]
async fn nothing_is_retired_for_a_replacement_that_is_not_there() {
    let (_dir, store) = store().await;
    store.retire(&[key("doc/a")], &key("doc/b")).await.unwrap();
    store.retire(&[key("doc/a")], &key("doc/a")).await.unwrap();
    assert_eq!(store.read(&key("doc/a")).await.unwrap(), "old");
}

#[tokio::test]
async fn a_file_past_the_limit_is_refused_unread() {
    let (dir, store) = store().await;
    File::create(dir.path().join("doc/huge")).unwrap().set_len(MAX_STORED_BYTES as u64 + 1).unwrap();
    assert_eq!(store.read(&key("doc/huge")).await.unwrap_err().kind(), ErrorKind::Damaged);
}

/// Limits and users belong to a process, so these tests run themselves again as a child.
#[cfg(unix)]
mod in_a_child {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    use super::*;

    const STORE: &str = "MELDA_TEST_STORE";
    const NOBODY: u32 = 65534;

    /// In the child: a large write fails with `kind`, and leaves the old state and no litter.
    async fn write_fails(path: &str, kind: ErrorKind) {
        let store = Folder::new(path);
        let error = store.write(&key("doc/a"), vec![1; 1 << 20].into()).await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert_eq!(store.read(&key("doc/a")).await.unwrap(), "old");
        assert_eq!(fs::read_dir(format!("{path}/doc")).unwrap().count(), 1);
    }

    fn passes(child: &mut Command) {
        let output = child.output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }

    #[tokio::test]
    async fn running_out_of_room_leaves_the_old_state() {
        if let Ok(path) = std::env::var(STORE) {
            return write_fails(&path, ErrorKind::Full).await;
        }
        let (dir, _) = store().await;
        let script = r#"trap '' XFSZ; ulimit -f 64; exec "$0" running_out_of_room"#;
        passes(Command::new("sh").args(["-c", script]).arg(std::env::current_exe().unwrap()).env(STORE, dir.path()));
    }

    #[tokio::test]
    async fn a_read_only_folder_reads_and_denies_writes() {
        if let Ok(path) = std::env::var(STORE) {
            return write_fails(&path, ErrorKind::Denied).await;
        }
        let (dir, _) = store().await;
        let set_mode = |name, mode| fs::set_permissions(dir.path().join(name), fs::Permissions::from_mode(mode));
        set_mode(".", 0o755).and(set_mode("doc/a", 0o444)).and(set_mode("doc", 0o555)).unwrap();
        // Root may write anywhere, so it hands over to a user who may not, and who can reach this copy.
        let program = dir.path().join("Test");
        assert!(Command::new("cp").arg(std::env::current_exe().unwrap()).arg(&program).status().unwrap().success());
        let mut child = Command::new(program);
        if dir.path().metadata().unwrap().uid() == 0 {
            child.uid(NOBODY).gid(NOBODY);
        }
        passes(child.arg("a_read_only_folder").env(STORE, dir.path()));
        set_mode("doc", 0o755).unwrap();
    }
}

//! The SQLite store: conformance, and living with other files, tables and processes.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use melda_adapter::{Adapter, ErrorKind, Key, Prefix};
use melda_sqlite::{Journal, Sqlite, SqliteOptions};
use melda_testkit::conformance_shared;
use rusqlite::Connection;
use tempfile::{TempDir, tempdir};

/// Set when a test runs itself again as a child process.
const STORE: &str = "MELDA_TEST_STORE";

fn place() -> (TempDir, PathBuf) {
    let dir = tempdir().unwrap();
    let path = dir.path().join("a store #1 100% доска.db");
    (dir, path)
}

fn key(name: impl std::fmt::Display) -> Key {
    Key::new(&format!("doc/{name}")).unwrap()
}

fn with_journal(path: &Path, journal: Journal) -> Sqlite {
    let mut options = SqliteOptions::default();
    options.journal = Some(journal);
    Sqlite::with_options(path, options)
}

async fn fill(store: Sqlite) -> Sqlite {
    store.create().await.unwrap();
    store.write(&key("a"), "old".into()).await.unwrap();
    store
}

fn ask(path: &Path, query: &str) -> String {
    Connection::open(path).unwrap().query_row(query, (), |row| row.get(0)).unwrap()
}

async fn keys_in_a_copy(path: &Path) -> usize {
    let (_dir, copy) = place();
    fs::copy(path, &copy).unwrap();
    Sqlite::new(copy).list(&Prefix::all()).await.unwrap().len()
}

#[tokio::test]
async fn it_conforms_with_a_write_ahead_log() {
    let (_dir, path) = place();
    conformance_shared(Sqlite::new(&path), Sqlite::new(&path)).await;
    assert_eq!(ask(&path, "PRAGMA journal_mode"), "wal");
}

#[tokio::test]
async fn it_conforms_with_a_rollback_journal() {
    let (_dir, path) = place();
    conformance_shared(with_journal(&path, Journal::Delete), with_journal(&path, Journal::Delete)).await;
    assert_eq!(ask(&path, "PRAGMA journal_mode"), "delete");
}

#[tokio::test]
async fn only_create_makes_a_file_and_it_needs_the_parent() {
    let (dir, path) = place();
    assert_eq!(Sqlite::new(&path).write(&key("a"), "a".into()).await.unwrap_err().kind(), ErrorKind::NoStore);
    assert!(Sqlite::new(path.join("store.db")).create().await.unwrap_err().message().contains("parent"));
    assert_eq!(Sqlite::new(dir.path()).create().await.unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn a_file_that_is_not_a_database_is_refused_and_left_as_it_is() {
    for content in ["\n".to_owned(), "{}".to_owned(), "my notes\n".repeat(1000)] {
        let (dir, path) = place();
        fs::write(&path, &content).unwrap();
        let store = with_journal(&path, Journal::Wal);
        assert_eq!(store.create().await.unwrap_err().kind(), ErrorKind::Incompatible);
        assert_eq!(store.write(&key("a"), "a".into()).await.unwrap_err().kind(), ErrorKind::Incompatible);
        assert_eq!(store.list(&Prefix::all()).await.unwrap_err().kind(), ErrorKind::Incompatible);
        assert_eq!((fs::read_to_string(&path).unwrap(), fs::read_dir(dir.path()).unwrap().count()), (content, 1));
    }
}

#[tokio::test]
async fn an_applications_database_keeps_its_tables_and_settings() {
    let (_dir, path) = place();
    let application = "PRAGMA encoding = 'UTF-16le'; PRAGMA user_version = 7; CREATE TABLE packs AS SELECT 'mine' AS a";
    Connection::open(&path).unwrap().execute_batch(application).unwrap();
    assert_eq!(Sqlite::new(&path).list(&Prefix::all()).await.unwrap_err().kind(), ErrorKind::NoStore);
    let store = fill(Sqlite::new(&path)).await;
    assert_eq!(store.list(&Prefix::new("doc").unwrap()).await.unwrap()[0].size, 3);
    assert_eq!(ask(&path, "SELECT a || user_version FROM packs, pragma_user_version"), "mine7");
    assert_eq!(ask(&path, "PRAGMA journal_mode"), "delete");
}

#[tokio::test]
async fn a_foreign_table_of_the_same_name_is_refused() {
    let (_dir, path) = place();
    Connection::open(&path).unwrap().execute_batch("CREATE TABLE melda_packs (a)").unwrap();
    assert_eq!(Sqlite::new(&path).write(&key("a"), "a".into()).await.unwrap_err().kind(), ErrorKind::Incompatible);
}

#[tokio::test]
async fn the_chosen_journal_mode_is_set_by_a_write_and_then_stays() {
    let (_dir, path) = place();
    fill(Sqlite::new(&path)).await;
    with_journal(&path, Journal::Delete).read(&key("a")).await.unwrap();
    assert_eq!(ask(&path, "PRAGMA journal_mode"), "wal");
    fill(with_journal(&path, Journal::Delete)).await;
    fill(Sqlite::new(&path)).await;
    assert_eq!(ask(&path, "PRAGMA journal_mode"), "delete");
}

#[tokio::test]
async fn the_file_alone_is_whole_after_a_writer_that_was_not_the_last_to_close() {
    let (_dir, path) = place();
    let writer = fill(Sqlite::new(&path)).await;
    let reader = Sqlite::new(&path);
    reader.read(&key("a")).await.unwrap();
    drop(writer);
    assert_eq!(keys_in_a_copy(&path).await, 1);
}

#[tokio::test]
async fn freed_space_is_used_again() {
    let (_dir, path) = place();
    let store = fill(Sqlite::new(&path)).await;
    for number in 1..=40 {
        store.write(&key(number), vec![1; 100_000].into()).await.unwrap();
        store.retire(&[key(number - 1)], &key(number)).await.unwrap();
    }
    drop(store);
    assert!(fs::metadata(&path).unwrap().len() < 300_000);
}

#[tokio::test]
async fn nothing_is_retired_for_a_replacement_that_is_not_there() {
    let (_dir, path) = place();
    let store = fill(Sqlite::new(&path)).await;
    store.retire(&[key("a")], &key("b")).await.unwrap();
    assert_eq!(store.read(&key("a")).await.unwrap(), "old");
}

#[tokio::test]
async fn the_wait_for_another_programs_transaction_is_bounded() {
    let (_dir, path) = place();
    let mut options = SqliteOptions::default();
    options.timeout = Duration::from_millis(100);
    let store = fill(Sqlite::with_options(&path, options)).await;
    let other = Connection::open(&path).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert!(store.delete(&key("a")).await.unwrap_err().is_retryable());
    drop(other);
    store.delete(&key("a")).await.unwrap();
}

#[tokio::test]
async fn eight_processes_create_and_write_one_database_at_once() {
    if let Some(path) = std::env::var_os(STORE) {
        // The parent closes every child's input at once, as a starting gun.
        std::io::read_to_string(std::io::stdin()).unwrap();
        let rollback = Path::new(&path).ends_with("delete");
        let store = if rollback { with_journal(path.as_ref(), Journal::Delete) } else { Sqlite::new(&path) };
        store.create().await.unwrap();
        for number in 0..10 {
            store.write(&key(format!("{}-{number}", std::process::id())), vec![1; 5000].into()).await.unwrap();
            assert!(store.list(&Prefix::all()).await.unwrap().len() > number);
        }
        return;
    }
    for name in ["wal", "delete"].repeat(5) {
        let dir = tempdir().unwrap();
        let path = dir.path().join(name);
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.arg("eight_processes").env(STORE, &path).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut children: Vec<_> = (0..8).map(|_| command.spawn().unwrap()).collect();
        children.iter_mut().for_each(|child| drop(child.stdin.take()));
        for output in children.into_iter().map(|child| child.wait_with_output().unwrap()) {
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
        }
        assert_eq!(keys_in_a_copy(&path).await, 80);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_database_that_is_deleted_while_open_takes_no_more_writes() {
    let (_dir, path) = place();
    let store = fill(Sqlite::new(&path)).await;
    fs::remove_file(&path).unwrap();
    assert_eq!(store.write(&key("b"), "b".into()).await.unwrap_err().kind(), ErrorKind::NoStore);
    store.create().await.unwrap();
    assert_eq!(store.list(&Prefix::all()).await.unwrap(), []);
}

#[cfg(unix)]
#[tokio::test]
async fn a_database_in_a_read_only_folder_reads_and_denies_writes() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;
    const NOBODY: u32 = 65534;

    if let Some(path) = std::env::var_os(STORE) {
        let store = Sqlite::new(path);
        assert_eq!(store.write(&key("a"), "new".into()).await.unwrap_err().kind(), ErrorKind::Denied);
        assert_eq!(store.read(&key("a")).await.unwrap(), "old");
        return;
    }
    let (dir, path) = place();
    fill(Sqlite::new(&path)).await;
    // Root may write anywhere, so it hands over to a user who may not, and who can reach this copy.
    let program = dir.path().join("test");
    assert!(Command::new("cp").arg(std::env::current_exe().unwrap()).arg(&program).status().unwrap().success());
    let mut child = Command::new(program);
    if path.metadata().unwrap().uid() == 0 {
        child.uid(NOBODY).gid(NOBODY);
    }
    let set_mode = |path: &Path, mode| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    set_mode(&path, 0o444);
    set_mode(dir.path(), 0o555);
    let output = child.arg("read_only_folder").env(STORE, &path).output().unwrap();
    set_mode(dir.path(), 0o755);
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

#[cfg(unix)]
#[tokio::test]
async fn a_database_on_a_full_disk_reads_and_refuses_writes() {
    if let Some(path) = std::env::var_os(STORE) {
        let store = Sqlite::new(path);
        assert_eq!(store.read(&key("a")).await.unwrap(), "old");
        assert_eq!(store.write(&key("a"), "new".into()).await.unwrap_err().kind(), ErrorKind::Full);
        return;
    }
    let (_dir, path) = place();
    fill(Sqlite::new(&path)).await;
    let mut child = Command::new("sh");
    child.args(["-c", r#"trap '' XFSZ; ulimit -f 1; exec "$0" on_a_full_disk"#]).arg(std::env::current_exe().unwrap());
    let output = child.env(STORE, &path).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
}

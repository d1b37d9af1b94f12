//! Stores that a release wrote. Every later release opens them, so nothing under `fixtures/` may change.

use std::path::Path;

use melda::{Json, Options, Replica, Verify};
use melda_adapter::Store;
use melda_config::Opener;
use serde_json::json;

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/format-1");

fn copy(from: &Path, to: &Path) {
    if from.is_file() {
        std::fs::copy(from, to).unwrap();
        return;
    }
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        copy(&entry.path(), &to.join(entry.file_name()));
    }
}

/// Opens a copy of a fixture, compares it with what its release read, and goes on working in it.
async fn check(url: &str, expected: &str) -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    copy(Path::new(FORMAT_1), folder.path());
    let url = url.replace("./", &format!("{}/", folder.path().display()));
    let store = Opener::new().with_config_file(folder.path().join("melda.toml")).open(&url).await.unwrap();
    let mut replica = Options::new().create(false).open(store.clone()).await.unwrap();
    assert_eq!(replica.faults(), []);

    let (document, conflicts) = (replica.read_json().unwrap(), json!(replica.conflicts()));
    let found =
        format!(r#"{{"document":{document},"conflicts":{conflicts},"log":{}}}"#, json!(replica.log().await.unwrap()));
    let expected = std::fs::read_to_string(format!("{FORMAT_1}/expected/{expected}.json")).unwrap();
    assert_eq!(found.parse::<Json>().unwrap(), expected.parse().unwrap());
    assert_eq!(Verify::new().run(store.clone()).await.unwrap().findings, []);

    replica.patch(&json!([{"op": "add", "path": "/later", "value": true}])).unwrap();
    replica.commit("").await.unwrap();
    assert_eq!(Replica::open(store.clone()).await.unwrap().read().unwrap()["later"], true);
    (folder, store)
}

#[tokio::test]
async fn format_1_opens_in_a_folder_in_sqlite_and_encrypted() {
    for url in ["./folder", "sqlite:./store.db", "@encrypted"] {
        let (_folder, store) = check(url, "folder").await;
        let notes = Options::new().document("notes".parse().unwrap()).open(store).await.unwrap();
        assert_eq!(notes.read().unwrap(), json!(["another", "document"]));
    }
}

#[tokio::test]
async fn format_1_opens_with_its_conflicts() {
    check("./conflicts", "conflicts").await;
}

#[tokio::test]
async fn format_1_opens_compacted_and_from_a_checkpoint() {
    let files = std::fs::read_dir(format!("{FORMAT_1}/compacted/doc-main")).unwrap();
    assert!(files.map(Result::unwrap).any(|file| file.path().extension().unwrap() == "checkpoint"));
    check("./compacted", "compacted").await;
}

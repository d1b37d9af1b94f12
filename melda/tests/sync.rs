//! `FileSync`, on files in a temporary folder and stores in memory.

#![expect(clippy::unwrap_used, reason = "test helpers fail by panicking")]

#[path = "sync/interruptions.rs"]
mod interruptions;
#[path = "sync/merging.rs"]
mod merging;
#[path = "sync/style.rs"]
mod style;

use std::fs;
use std::path::PathBuf;

use melda::{FileSync, Json, Replica, Result, Synced};
use melda_memory::Memory;
use serde::Serialize;
use serde_json::Value;
use tempfile::TempDir;

/// A file and a store.
struct Desk {
    folder: TempDir,
    file: PathBuf,
    store: Memory,
}

impl Desk {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { file: folder.path().join("doc.json"), folder, store: Memory::new() }
    }

    /// A desk whose file has this text and has been synced once.
    async fn with(text: impl AsRef<[u8]>) -> Self {
        let desk = Self::new();
        desk.write(text);
        desk.sync().await.unwrap();
        desk
    }

    async fn replica(&self) -> Replica {
        Replica::open(self.store.clone()).await.unwrap()
    }

    async fn sync(&self) -> Result<Synced> {
        FileSync::new(&self.file).run(&mut self.replica().await).await
    }

    /// Somebody else saves `document` in the store.
    async fn other_saves(&self, document: impl Serialize) {
        let mut replica = self.replica().await;
        replica.update(&document).unwrap();
        replica.commit("Other").await.unwrap();
    }

    async fn stored(&self) -> Value {
        self.replica().await.read().unwrap()
    }

    fn write(&self, text: impl AsRef<[u8]>) {
        fs::write(&self.file, text).unwrap();
    }

    fn text(&self) -> String {
        fs::read_to_string(&self.file).unwrap()
    }

    fn value(&self) -> Value {
        Json::from_bytes(&fs::read(&self.file).unwrap()).unwrap().0.to_value().unwrap()
    }

    /// A hidden file beside the synced one.
    fn beside(&self, end: &str) -> PathBuf {
        self.folder.path().join(format!(".doc.json.{end}"))
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.folder.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

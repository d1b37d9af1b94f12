//! Melda, through its public interface, on a store in memory.

use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result};
use melda::Options;
use melda_adapter::{Adapter, Bytes, Key, Prefix, Store};
use melda_memory::Memory;
use melda_zstd::Zstd;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};

use super::{Files, Library, Opener, Replica, Stored, Text, same_library, size};
use crate::workload::typing::{CHARACTERS, Transaction};
use crate::workload::{Save, items};

/// Runs `future` on this thread.
pub fn wait<T>(future: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_all().build().expect("the runtime cannot start"));
    RUNTIME.block_on(future)
}

pub struct Melda {
    compress: bool,
    compact: bool,
}

impl Melda {
    /// As the command and `melda-config` set it up.
    pub const USUAL: Self = Self { compress: true, compact: true };
    /// Every save stays in a pack of its own.
    pub const UNCOMPACTED: Self = Self { compress: true, compact: false };
    /// The work that a peer does in a save: it neither compresses nor compacts.
    pub const BARE: Self = Self { compress: false, compact: false };

    /// Opens the document in `backend`, which may be empty.
    pub fn open(&self, backend: impl Adapter) -> Result<Document> {
        let backend: Store = Arc::new(backend);
        let store: Store = if self.compress { Arc::new(Zstd::new(backend.clone())) } else { backend.clone() };
        Ok(Document { replica: wait(Options::new().auto_compact(self.compact).open(store))?, backend })
    }

    /// Makes a first save in a new store.
    pub fn start(&self, document: &impl Serialize) -> Result<Document> {
        let mut new = self.open(Memory::new())?;
        new.update(document)?;
        Ok(new)
    }

    fn stage_document(&self, files: &Files) -> Result<impl FnOnce() -> Result<Document> + use<>> {
        let (settings, memory) = (Self { ..*self }, in_memory(files)?);
        Ok(move || settings.open(memory))
    }
}

/// A new store that holds `files`.
pub fn in_memory(files: &Files) -> Result<Memory> {
    let memory = Memory::new();
    write_files(&memory, files)?;
    Ok(memory)
}

pub fn write_files(backend: &impl Adapter, files: &Files) -> Result<()> {
    files.iter().try_for_each(|(name, bytes)| Ok(wait(backend.write(&Key::new(name)?, Bytes::copy_from_slice(bytes)))?))
}

pub struct Document {
    pub replica: melda::Replica,
    /// The store under the compression.
    backend: Store,
}

impl Document {
    pub fn update(&mut self, document: &impl Serialize) -> Result<()> {
        self.replica.update(document)?;
        self.commit()
    }

    pub fn patch(&mut self, operations: &Value) -> Result<()> {
        self.replica.patch(operations)?;
        self.commit()
    }

    pub fn commit(&mut self) -> Result<()> {
        wait(self.replica.commit(""))?;
        Ok(())
    }

    pub fn refresh(&mut self) -> Result<()> {
        wait(self.replica.refresh())?;
        Ok(())
    }

    pub fn meld(&mut self, other: &Self) -> Result<()> {
        wait(self.replica.meld(&other.replica))?;
        Ok(())
    }

    pub fn conflicts(&self) -> usize {
        self.replica.conflicts().len()
    }
}

impl Library for Melda {
    fn name(&self) -> &'static str {
        "Melda"
    }

    fn create(&self, document: &mut Value) -> Result<Box<dyn Replica>> {
        Ok(Box::new(self.start(document)?))
    }

    fn stage<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Replica>> {
        let open = self.stage_document(files)?;
        Ok(Box::new(|| Ok(Box::new(open()?))))
    }

    fn create_text(&self) -> Result<Box<dyn Text>> {
        Ok(Box::new(self.start(&json!({CHARACTERS: []}))?))
    }

    fn stage_text<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Text>> {
        let open = self.stage_document(files)?;
        Ok(Box::new(|| Ok(Box::new(open()?))))
    }
}

impl Replica for Document {
    fn read(&mut self) -> Result<Value> {
        Ok(self.replica.read()?)
    }

    fn save(&mut self, save: &Save) -> Result<()> {
        self.patch(&save.patch)
    }

    fn save_document(&mut self, document: &mut Value) -> Result<()> {
        self.update(document)
    }

    fn take_in(&mut self, other: &dyn Replica, _update: &[u8]) -> Result<()> {
        self.meld(same_library(other)?)
    }
}

impl Text for Document {
    fn text(&mut self) -> Result<String> {
        let document = self.read()?;
        let characters = items(&document, &format!("/{CHARACTERS}"))?.iter();
        characters.map(|item| item["c"].as_str().context("an item holds no character")).collect()
    }

    fn type_in(&mut self, transaction: &Transaction) -> Result<()> {
        self.patch(&transaction.patch)
    }
}

impl Stored for Document {
    fn files(&mut self) -> Result<Files> {
        let keys = wait(self.backend.list(&Prefix::all()))?.into_iter().map(|entry| entry.key);
        keys.map(|key| Ok((key.to_string(), wait(self.backend.read(&key))?.into()))).collect()
    }

    fn saved_bytes(&mut self) -> Result<usize> {
        Ok(size(&self.files()?))
    }

    fn bytes_at_rest(&mut self) -> Result<usize> {
        wait(self.replica.compact())?;
        Ok(size(&self.files()?))
    }
}

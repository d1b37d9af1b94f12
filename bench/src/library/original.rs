//! The `melda` crate by the paper's author, through its documented interface.
//!
//! It takes whole documents only. Like the other peers it is timed without compression, on its
//! memory adapter, and sized with it.

use std::sync::{Arc, RwLock};

use anyhow::{Context, Result, anyhow};
use melda_original::adapter::Adapter;
use melda_original::melda::Melda;
use melda_original::memoryadapter::MemoryAdapter;
use serde_json::Value;

use super::{Files, Library, Opener, Replica, Stored, same_library, updates};
use crate::workload::Save;

pub struct Original;

struct Document {
    replica: Melda,
    /// The application's copy, which it edits and hands over whole.
    copy: Value,
}

impl Library for Original {
    fn name(&self) -> &'static str {
        "melda 0.6.8"
    }

    fn takes_edits(&self) -> bool {
        false
    }

    fn create(&self, document: &mut Value) -> Result<Box<dyn Replica>> {
        let mut new = Document::open(MemoryAdapter::new())?;
        new.save_document(document)?;
        Ok(new)
    }

    fn stage<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Replica>> {
        let adapter = MemoryAdapter::new();
        files.iter().try_for_each(|(name, bytes)| adapter.write_object(name, bytes))?;
        Ok(Box::new(|| Ok(Document::open(adapter)?)))
    }
}

impl Document {
    fn open(adapter: MemoryAdapter) -> Result<Box<Self>> {
        Ok(Box::new(Self { replica: Melda::new(Arc::new(RwLock::new(Box::new(adapter))))?, copy: Value::Null }))
    }
}

impl Replica for Document {
    fn read(&mut self) -> Result<Value> {
        let mut fields = self.replica.read(None)?;
        // It gives the top object an id of its own.
        fields.remove("_id");
        Ok(fields.into())
    }

    fn prepare(&mut self) -> Result<()> {
        self.copy = self.read()?;
        Ok(())
    }

    fn save(&mut self, save: &Save) -> Result<()> {
        save.apply(&mut self.copy)?;
        self.save_document(&mut self.copy.clone())
    }

    fn save_document(&mut self, document: &mut Value) -> Result<()> {
        self.replica.update(std::mem::take(document.as_object_mut().context("the document is not an object")?))?;
        self.replica.commit(None)?;
        Ok(())
    }

    fn take_in(&mut self, other: &dyn Replica, _update: &[u8]) -> Result<()> {
        self.replica.meld(&same_library::<Self>(other)?.replica)?;
        self.replica.refresh()
    }
}

impl Stored for Document {
    fn files(&mut self) -> Result<Files> {
        let adapter = self.replica.get_adapter();
        let adapter = adapter.read().map_err(|_| anyhow!("the adapter's lock is poisoned"))?;
        adapter
            .list_objects("")?
            .into_iter()
            .map(|name| Ok((name.clone(), adapter.read_object(&name, 0, 0)?)))
            .collect()
    }

    fn saved_bytes(&mut self) -> Result<usize> {
        self.files()?.values().map(|bytes| updates::compressed_size(bytes)).sum()
    }

    /// It has no compaction, so each save stays in files of its own.
    fn bytes_at_rest(&mut self) -> Result<usize> {
        self.saved_bytes()
    }
}

//! Melda and its peers behind one interface, so that the same code times and checks them all.

#[cfg(feature = "peers")]
mod automerge;
#[cfg(feature = "peers")]
mod loro;
#[cfg(feature = "peers")]
mod original;
pub mod ours;
#[cfg(feature = "peers")]
mod updates;
#[cfg(feature = "peers")]
mod yrs;

use std::any::Any;
use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use crate::workload::Save;
use crate::workload::typing::Transaction;

/// A document at rest: the bytes of each file, by name.
pub type Files = BTreeMap<String, Vec<u8>>;

/// Opens a document whose files are already in the library's own kind of store.
pub type Opener<'a, T> = Box<dyn FnOnce() -> Result<Box<T>> + 'a>;

/// The peers that this build holds.
pub const PEERS: &[&dyn Library] = &[
    #[cfg(feature = "peers")]
    &yrs::Yrs,
    #[cfg(feature = "peers")]
    &loro::Loro,
    #[cfg(feature = "peers")]
    &automerge::Automerge,
    #[cfg(feature = "peers")]
    &original::Original,
];

pub trait Library {
    fn name(&self) -> &'static str;

    /// Whether it can be told what changed. If not, every save costs what the whole document costs.
    fn takes_edits(&self) -> bool {
        true
    }

    /// Whether it can work out by itself what changed in a document.
    fn takes_documents(&self) -> bool {
        true
    }

    /// Makes the first save. A library that needs to own the document may take it.
    fn create(&self, document: &mut Value) -> Result<Box<dyn Replica>>;

    /// Does the part of opening that is not timed. Saves to the replica leave `files` as they are.
    fn stage<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Replica>>;

    /// A replica of an empty text.
    fn create_text(&self) -> Result<Box<dyn Text>> {
        bail!("{} is not measured on text", self.name())
    }

    /// As [`stage`](Self::stage), for the files of a text.
    fn stage_text<'a>(&self, _files: &'a Files) -> Result<Opener<'a, dyn Text>> {
        bail!("{} is not measured on text", self.name())
    }
}

pub trait Replica: Stored + Any {
    fn read(&mut self) -> Result<Value>;

    /// Looks up the handles that an application would keep. It comes before [`save`](Self::save).
    fn prepare(&mut self) -> Result<()> {
        Ok(())
    }

    /// Applies the edits and encodes them for storage.
    fn save(&mut self, save: &Save) -> Result<()>;

    /// Saves a whole edited document. A library that needs to own it may take it.
    fn save_document(&mut self, _document: &mut Value) -> Result<()> {
        bail!("this library cannot compare documents")
    }

    /// Encodes what `other` lacks, in a library whose replicas exchange such messages.
    fn update_for(&mut self, _other: &mut dyn Replica) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }

    /// Takes in the saves of `other`, which made `update` for this replica.
    fn take_in(&mut self, other: &dyn Replica, update: &[u8]) -> Result<()>;
}

pub trait Text: Stored {
    fn text(&mut self) -> Result<String>;

    /// Applies the transaction and encodes it for storage.
    fn type_in(&mut self, transaction: &Transaction) -> Result<()>;
}

/// What a replica leaves in storage.
pub trait Stored {
    /// The files to open it from: a peer's own snapshot, and Melda's store as the saves left it.
    fn files(&mut self) -> Result<Files>;

    /// The compressed bytes that its saves take when each is stored alone.
    fn saved_bytes(&mut self) -> Result<usize>;

    /// The compressed bytes of its smallest form that keeps all the history it has.
    fn bytes_at_rest(&mut self) -> Result<usize>;
}

pub fn size(files: &Files) -> usize {
    files.values().map(Vec::len).sum()
}

/// Opens `files`, ready for saves.
pub fn open(library: &dyn Library, files: &Files) -> Result<Box<dyn Replica>> {
    let mut replica = library.stage(files)?()?;
    replica.prepare()?;
    Ok(replica)
}

/// Has `into` take in the saves of `from`.
pub fn sync(from: &mut dyn Replica, into: &mut dyn Replica) -> Result<()> {
    let update = from.update_for(into)?;
    into.take_in(from, &update)
}

fn same_library<R: Replica>(replica: &dyn Replica) -> Result<&R> {
    (replica as &dyn Any).downcast_ref().context("the replicas are of two libraries")
}

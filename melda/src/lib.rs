//! Edit one JSON document offline, move things around in it, and merge with no server.
//!
//! A [`Replica`] keeps a document in a store: a folder, SQLite, S3, or anything else that
//! implements [`Adapter`]. Melda looks inside a value whose key ends in `♭`, or is named in the
//! [`Settings`], and follows an object by its `_id` wherever it moves.
//!
//! ```
//! use melda::Replica;
//! use melda_memory::Memory;
//! use serde_json::json;
//!
//! # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
//! let mut alice = Replica::open(Memory::new()).await?;
//! alice.update(&json!({"todo♭": [{"_id": 1, "title": "Plan"}], "done♭": []}))?;
//! alice.commit("Start").await?;
//! let mut bob = Replica::open(Memory::new()).await?;
//! bob.meld(&alice).await?;
//!
//! alice.patch(&json!([{"op": "move", "from": "/todo♭/0", "path": "/done♭/0"}]))?;
//! alice.commit("Finish").await?;
//! bob.patch(&json!([{"op": "replace", "path": "/todo♭/0/title", "value": "Plan the sprint"}]))?;
//! bob.commit("Rename").await?;
//!
//! bob.meld(&alice).await?;
//! assert_eq!(bob.read()?, json!({"todo♭": [], "done♭": [{"_id": 1, "title": "Plan the sprint"}]}));
//! # Ok::<(), melda::Error>(()) }).unwrap();
//! ```
//!
//! This is an independent implementation of Amos Brocco's *Introducing Support for Move
//! Operations in Melda CRDT*.

mod change;
mod conflict;
mod crdt;
mod diff;
mod edit;
mod error;
mod hint;
mod json;
mod limits;
mod replica;
mod settings;
mod store;
mod sync;
mod version;
mod wire;

pub use change::{Change, ChangeKind};
pub use conflict::{Cause, Choice, Conflict, ConflictId, ConflictKind, Location};
pub use crdt::revision_tree::{ContentDigest, Revision};
pub use diff::Diff;
pub use error::{Error, ErrorKind, Result};
pub use hint::Hint;
pub use json::{Json, RepeatedKey};
pub use limits::MAX_DOCUMENT_BYTES;
#[doc(no_inline)]
pub use melda_adapter::{Adapter, Store};
pub use replica::{Effect, LogEntry, Melded, Options, Replica, meld};
pub use settings::Settings;
pub use store::documents;
pub use store::fault::{Fault, FaultKind};
pub use store::pack::Note;
pub use store::status::{DocumentStatus, SideStatus, Status, status};
pub use store::verify::{Finding, Report, Verify};
pub use sync::{FileSync, Prefer, Synced};
pub use version::{CommitId, DocumentName, Version};

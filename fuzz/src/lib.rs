//! What the fuzz targets share.

use futures_util::FutureExt;
use melda::{Json, Options, Replica};
use melda_memory::Memory;

/// A document with every kind of node.
pub const DOCUMENT: &str =
    r#"{"a♭": [{"_id": 1, "a♭": [{"_id": 2}]}, {"n": 0}, [7], "x"], "b♭": {"_id": 3, "c♭": {}}, "p": [{"_id": 1}]}"#;

/// Runs a future on a store in memory, which never waits.
pub fn now<T>(future: impl Future<Output = T>) -> T {
    future.now_or_never().expect("a store in memory waited")
}

/// Opens a replica that takes edits whatever state its store is in.
pub fn open(store: &Memory) -> melda::Result<Replica> {
    now(Options::new().simulated(0).force(true).open(store.clone()))
}

/// A new store with one commit of [`DOCUMENT`].
pub fn start() -> (Memory, Replica) {
    let store = Memory::new();
    let mut replica = open(&store).expect("an empty store opens");
    replica.update(&DOCUMENT.parse::<Json>().expect("the document is JSON")).expect("the document is valid");
    now(replica.commit("")).expect("a store in memory takes a write");
    (store, replica)
}

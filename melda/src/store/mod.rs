//! The thin asynchronous part: commits in packs, and packs in a store.

pub(crate) mod archive;
pub(crate) mod checkpoints;
mod compaction;
pub(crate) mod fault;
pub(crate) mod pack;
mod reading;
mod repair;
pub(crate) mod status;
pub(crate) mod verify;
mod writing;

use melda_adapter::{Adapter, Entry, Prefix, refuse_marks};

use crate::{DocumentName, Result};

/// The documents in a store, in order of name.
pub async fn documents(store: impl Adapter) -> Result<Vec<DocumentName>> {
    Ok(documents_in(&list_all(&store).await?))
}

/// Lists a store, unless it cannot be understood.
async fn list_all(store: &dyn Adapter) -> melda_adapter::Result<Vec<Entry>> {
    refuse_marks(store).await?;
    store.list(&Prefix::all()).await
}

fn documents_in<'a>(listing: impl IntoIterator<Item = &'a Entry>) -> Vec<DocumentName> {
    let packs = listing.into_iter().filter(|entry| pack::Kind::of(&entry.key).is_some());
    let folders: std::collections::BTreeSet<_> = packs.map(|entry| entry.key.folder()).collect();
    folders.into_iter().filter_map(DocumentName::from_folder).collect()
}

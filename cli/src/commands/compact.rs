//! `melda compact`: merges a store's packs now.

use melda::Store;
use melda_adapter::Prefix;

use crate::context::{self, Context, StoreArg};
use crate::failure::Result;
use crate::{output, progress, text};

/// Merge small packs into large ones, keeping all history
///
/// Saves do this by themselves when it is due. It takes every document, unless --doc names one, is
/// safe beside other writers, and can be interrupted and run again.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda compact boards")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let store = context.store(&self.store).await?;
        let documents = context.chosen(melda::documents(store.clone()).await?)?;
        let before = size(&store).await?;
        for name in documents {
            let mut replica = context::open(&context.for_document(&name).options(), &store).await?;
            context::warn_of_faults(&format!("the document {name}"), replica.faults());
            progress::during("compacting", replica.compact()).await?;
        }
        match size(&store).await? {
            after if after == before => output::note(format_args!("the store stays at {before}")),
            after => output::note(format_args!("the store went from {before} to {after}")),
        }
        Ok(())
    }
}

async fn size(store: &Store) -> Result<String> {
    let entries = store.list(&Prefix::all()).await?;
    let bytes = text::bytes(entries.iter().map(|entry| entry.size).sum());
    Ok(format!("{} ({bytes})", text::count(entries.len(), "file")))
}

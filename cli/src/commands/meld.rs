//! `melda meld`: copies missing commits from one store to another.

use std::ffi::OsString;

use crate::context::{Context, warn_of_faults};
use crate::failure::Result;
use crate::{output, progress, text};

/// Copy the commits that one store lacks from another
///
/// It takes every document, unless --doc names one. Meld both ways to make two stores agree.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda meld laptop s3://team/boards")]
pub struct Args {
    /// The store to copy from
    from: OsString,
    /// The store to copy into; it is created if its parent exists
    into: OsString,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let (from, into) = (context.store(&self.from).await?, context.store(&self.into).await?);
        let options = context.options().create(true);
        let documents = progress::during("melding", options.meld(from, into, context.doc.clone())).await?;
        if documents.is_empty() {
            output::note("the source has no documents");
        }
        for melded in documents {
            let name = &melded.document;
            warn_of_faults(&format!("the source's document {name}"), &melded.source_faults);
            warn_of_faults(&format!("the target's document {name}"), &melded.target_faults);
            let mut line = match melded.commits {
                0 => format!("{name}: nothing to copy"),
                commits => format!("{name}: copied {}", text::count(commits, "commit")),
            };
            if melded.conflicts > 0 {
                let command = context.for_document(name).command("conflicts", &self.into);
                line += &format!("; {}, see `{command}`", text::count(melded.conflicts, "conflict"));
            }
            output::note(line);
        }
        Ok(())
    }
}

//! `melda update`: saves a whole document.

use melda::{ErrorKind, Json, Replica, Version};

use crate::context::{self, Context, StoreArg};
use crate::failure::Result;
use crate::input::Input;
use crate::output;
use crate::saving::{Saving, refusal};

/// Save a document, and print its version
///
/// Only what changed is stored. The store is created if its parent exists.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda update boards board.json -m 'Plan the sprint'")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// The JSON document, or - for standard input
    #[arg(default_value = "-", value_parser = Input::parser())]
    file: Input,
    /// The version that the file was made from; what others saved since is kept
    #[arg(long, value_name = "VERSION")]
    base: Option<String>,
    #[command(flatten)]
    saving: Saving,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let document = self.file.json()?;
        let (mut replica, base) = match &self.base {
            None => (self.saving.open(context, &self.store, true).await?, None),
            Some(base) => {
                let replica = context::open(&self.saving.options(context), &context.store(&self.store).await?).await?;
                context::warn_of_faults("the document", replica.faults());
                let base = replica.find_version(base)?;
                (replica, Some(base))
            }
        };
        let version_of_file = stage(&mut replica, base, &document).await.map_err(|error| match error.kind() {
            ErrorKind::DuplicateId | ErrorKind::Limit => self.file.fault(error),
            _ if self.base.is_none() => refusal(error),
            _ => error.into(),
        })?;
        let changed = replica.has_staged();
        let version = self.saving.commit(&mut replica).await?;
        output::line(version_of_file.unwrap_or(version))?;
        if changed {
            context.hint(&replica, &self.store);
        }
        Ok(())
    }
}

/// With a base, returns the version that is exactly `document`. The merged one would be no safe
/// base for the file's next save, since the file lacks what was merged in.
async fn stage(replica: &mut Replica, base: Option<Version>, document: &Json) -> melda::Result<Option<Version>> {
    match base {
        Some(base) => replica.update_from(&base, document).await.map(Some),
        None => replica.update(document).map(|()| None),
    }
}

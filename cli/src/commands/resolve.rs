//! `melda resolve`: decides one conflict.

use melda::{Choice, ConflictId, Replica};

use crate::context::{self, Context, StoreArg};
use crate::failure::{Failure, Result};
use crate::saving::{Saving, refusal};
use crate::{output, text};

/// Decide a conflict, and print the version
///
/// The decision is a commit, and reaches other replicas like any edit.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda resolve boards 9c41 restore")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// Its name from `melda conflicts`; the first digits will do
    conflict: String,
    /// `keep` what shows, the number of another value or place, or `restore` a hidden object
    #[arg(default_value = "keep", value_parser = choice)]
    choice: Choice,
    #[command(flatten)]
    saving: Saving,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let mut replica = self.saving.open(context, &self.store, false).await?;
        let conflict = self.find(&replica, context).inspect_err(|_| {
            // What is missing may be the reason, and there will be no refusal to say so.
            if !replica.is_complete() && !self.saving.force {
                context::warn_of_faults("the document", replica.faults());
            }
        })?;
        replica.resolve(conflict, self.choice).map_err(refusal)?;
        output::line(self.saving.commit(&mut replica).await?)
    }

    fn find(&self, replica: &Replica, context: &Context) -> Result<ConflictId> {
        let prefix = self.conflict.to_ascii_lowercase();
        let names = replica.conflicts().into_iter().map(|conflict| conflict.conflict);
        // An empty prefix is a script's unset variable, not a choice.
        let found: Vec<_> = names.filter(|name| !prefix.is_empty() && name.to_string().starts_with(&prefix)).collect();
        match found[..] {
            [only] => Ok(only),
            [] => Err(Failure::new(format_args!(
                "there is no conflict {:?}; it may be resolved or have changed, so run `{}`",
                self.conflict,
                context.command("conflicts", &self.store)
            ))),
            _ => Err(Failure::new(format_args!("{prefix} starts {}; give more digits", text::list(found.iter(), 3)))),
        }
    }
}

fn choice(argument: &str) -> Result<Choice, &'static str> {
    match argument {
        "keep" => Ok(Choice::Keep),
        "restore" => Ok(Choice::Restore),
        number => number.parse().map(Choice::Pick).map_err(|_| "give keep, restore, or a number"),
    }
}

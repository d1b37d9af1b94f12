//! `melda init`: sets a document's id key and tracked keys.

use clap::builder::NonEmptyStringValueParser;
use melda::Settings;

use crate::context::{Context, StoreArg};
use crate::failure::Result;
use crate::saving::{Saving, refusal};
use crate::{output, text};

/// Create a store, and say which key holds ids and which keys to merge inside
///
/// The settings are part of the document, travel with `meld`, and can be changed at any time. Keys
/// that are tracked already stay tracked.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda init boards --id-key id --track lists,cards")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// The key that holds an object's id [at first: _id]
    #[arg(long, value_name = "KEY", value_parser = NonEmptyStringValueParser::new())]
    id_key: Option<String>,
    /// Merge inside the arrays and objects under these keys, wherever they stand
    #[arg(long, value_name = "KEY,…", value_delimiter = ',', value_parser = NonEmptyStringValueParser::new())]
    track: Vec<String>,
    /// Merge inside every array and object
    #[arg(long, conflicts_with = "track")]
    track_all: bool,
    /// Start from the default settings instead of the document's
    #[arg(long)]
    reset: bool,
    #[command(flatten)]
    saving: Saving,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let mut replica = self.saving.open(context, &self.store, true).await?;
        let start = if self.reset { Settings::new() } else { replica.settings().clone() };
        let keys = || self.track.iter().map(|key| key.trim());
        for key in keys().filter(|key| key.contains(['/', '.'])) {
            output::warning(format_args!("{key:?} is taken as one key, not as a path; name each key on the way"));
        }
        let settings = self.id_key.iter().fold(start, Settings::with_id_key).with_tracked(keys());
        replica.set_settings(if self.track_all { settings.with_all_tracked() } else { settings }).map_err(refusal)?;
        let changed = replica.has_staged();
        if changed {
            self.saving.commit(&mut replica).await?;
        } else {
            replica.create().await?;
        }
        output::note(format_args!("{}: {}", replica.name(), text::settings(replica.settings())));
        if changed {
            context.hint(&replica, &self.store);
        }
        Ok(())
    }
}

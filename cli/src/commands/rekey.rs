//! `melda rekey`: moves an encrypted store to its first key.

use crate::context::{Context, StoreArg, store_config};
use crate::failure::{Failure, Result};
use crate::{output, progress, text};

/// Encrypt every pack again with the first key, so that the other keys can be dropped
///
/// First put the new key before the old one, for every writer. It takes each encrypted side of a
/// mirror, and can be interrupted and run again.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  MELDA_KEY=\"$NEW_KEY,$OLD_KEY\" melda rekey @cloud")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.refuse_doc("rekey")?;
        let sides = context.opener().encryption_layers(&store_config(&self.store)?).await?;
        if sides.is_empty() {
            return Err(Failure::new("the store has no keys; give a @name that has `encrypt` in melda.toml"));
        }
        let mut rewritten = 0;
        for side in sides {
            rewritten += progress::during("encrypting", side.rekey()).await?;
        }
        output::note(format_args!(
            "encrypted {} again; only the first key is needed now",
            text::count(rewritten, "pack")
        ));
        Ok(())
    }
}

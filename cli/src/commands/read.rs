//! `melda read`: prints the document, a past version of it, or one object.

use melda::{Json, Replica};

use crate::context::{Context, StoreArg};
use crate::failure::{Failure, Result};
use crate::{input, output, progress};

/// Print the document
///
/// Keys are sorted, and numbers keep their exact value.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda read boards > board.json\n  melda read boards --at 3f2a9c1d")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// Print it as it was at this version; the first digits will do
    #[arg(long, value_name = "VERSION")]
    at: Option<String>,
    /// Print only the tracked object with this id
    #[arg(long, conflicts_with = "at", allow_hyphen_values = true)]
    id: Option<String>,
    /// Print it on one line
    #[arg(long)]
    compact: bool,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let replica = context.open(&self.store).await?;
        let document = match (&self.at, &self.id) {
            (Some(at), _) => progress::during("reading", replica.read_at(&replica.find_version(at)?)).await?,
            (None, Some(id)) => object(&replica, id)?,
            (None, None) => replica.read_json()?,
        };
        output::document(&document, self.compact)
    }
}

fn object(replica: &Replica, id: &str) -> Result<Json> {
    input::ids(id).find_map(|id| replica.get(&id).transpose()).transpose()?.ok_or_else(|| {
        let key = replica.settings().id_key();
        Failure::new(format_args!("no tracked object has the {key} {id}; `melda log --id` says if it was deleted"))
    })
}

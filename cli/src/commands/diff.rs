//! `melda diff`: what differs between two versions.

use melda::{Change, ChangeKind};

use crate::context::{Context, StoreArg};
use crate::failure::Result;
use crate::output::{self, CYAN, DIM, GREEN, PLAIN, Page, RED, YELLOW};
use crate::{progress, text};

/// How much of a value is shown; `--json` has all of it.
const VALUE_WIDTH: usize = 60;

/// Say what was added, changed, moved and deleted between two versions
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda diff boards 3f2a9c1d\n  melda diff boards 3f2a9c1d 77b0e4 --json")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// The version to start from; the first digits will do
    from: String,
    /// The version to compare it with [default: the present one]
    to: Option<String>,
    /// Print an RFC 6902 patch
    #[arg(long)]
    json: bool,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let replica = context.open(&self.store).await?;
        let from = replica.find_version(&self.from)?;
        let to = self.to.map_or_else(|| Ok(replica.version()), |to| replica.find_version(&to))?;
        let diff = progress::during("comparing", replica.diff(&from, &to)).await?;
        if self.json {
            return output::document(&diff.patch, false);
        }
        if diff.changes.is_empty() {
            output::note("no differences");
        }
        let mut page = Page::default();
        diff.changes.iter().for_each(|change| describe(change, &mut page));
        page.print()
    }
}

fn describe(change: &Change, page: &mut Page) {
    let (colour, verb) = match change.kind {
        ChangeKind::Added => (GREEN, "added"),
        ChangeKind::Moved => (CYAN, "moved"),
        ChangeKind::Deleted => (RED, "deleted"),
        _ => (YELLOW, "changed"),
    };
    page.add(colour, format_args!("{verb:<8}"));
    if let Some(id) = &change.id {
        page.add(PLAIN, text::brief(id, VALUE_WIDTH)).add(DIM, if change.from.is_some() { " " } else { " at " });
    }
    if let Some(from) = &change.from {
        page.add(DIM, "from ").add(PLAIN, from).add(DIM, " to ");
    }
    page.add(PLAIN, if change.path.is_empty() { "the document" } else { &change.path });
    let [old, new] =
        [&change.old, &change.new].map(|value| value.as_ref().map(|value| text::brief(value, VALUE_WIDTH)));
    if change.kind == ChangeKind::Changed {
        let [old, new] = [old, new].map(|value| value.unwrap_or_else(|| "(none)".to_owned()));
        page.add(DIM, ": ").add(RED, old).add(DIM, " → ").add(GREEN, new);
    } else if let Some(value) = new.or(old) {
        page.add(DIM, ": ").add(PLAIN, value);
    }
    page.line("");
}

//! `melda status`: what a store holds, and how far each side is behind.

use melda::{DocumentStatus, SideStatus};

use crate::context::{self, Context, StoreArg};
use crate::failure::Result;
use crate::output::{self, BOLD, GREEN, PLAIN, Page, RED, YELLOW};
use crate::progress;
use crate::text::{self, bytes, count};

/// Show a store's layers, its documents, and how far each side of a mirror is behind
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda status @safe")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// Print a JSON object
    #[arg(long)]
    json: bool,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let store = context.store(&self.store).await?;
        let mut status = progress::during("reading", melda::status(store)).await?;
        let chosen = context.chosen(status.documents.iter().map(|document| document.name.clone()).collect())?;
        status.documents.retain(|document| chosen.binary_search(&document.name).is_ok());
        for document in &status.documents {
            context::warn_of_faults(&format!("the document {}", document.name), &document.faults);
        }
        if self.json {
            return output::json(&status);
        }
        let mut page = Page::default();
        page.add(BOLD, "store ").line(&status.stack);
        if status.documents.is_empty() {
            page.line("no documents");
        }
        status.documents.iter().for_each(|document| add_document(&mut page, document));
        if status.sides.len() > 1 {
            status.sides.iter().for_each(|side| add_side(&mut page, side));
        }
        page.print()
    }
}

fn add_document(page: &mut Page, document: &DocumentStatus) {
    let DocumentStatus { name, version, commits, conflicts, packs, .. } = document;
    page.add(BOLD, "document ").line(name);
    page.add(PLAIN, "  version ").add(YELLOW, format_args!("{version:.8}")).line("");
    let (commits, packs, conflicts) = (count(*commits, "commit"), count(*packs, "pack"), count(*conflicts, "conflict"));
    page.line(format_args!("  {commits} in {packs}, {}, {conflicts}", bytes(document.bytes)));
    page.line(format_args!("  {}", text::settings(&document.settings)));
}

fn add_side(page: &mut Page, side: &SideStatus) {
    page.add(BOLD, "side ").add(PLAIN, format_args!("{}: ", side.name));
    let size = format!(", {}, {}", count(side.packs, "pack"), bytes(side.bytes));
    match side.behind {
        Some(0) => page.add(GREEN, "up to date").line(size),
        Some(behind) => page.add(YELLOW, format_args!("{} behind", count(behind, "commit"))).line(size),
        None => page.add(RED, "out of reach").line(format_args!(" ({})", side.error.as_deref().unwrap_or_default())),
    };
}

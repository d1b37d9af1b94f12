//! `melda conflicts`: says what merges could not decide, and how to decide each.

use melda::{Cause, Conflict, ConflictKind, Location};

use crate::context::{Context, StoreArg};
use crate::failure::Result;
use crate::output::{self, BOLD, CYAN, GREEN, PLAIN, Page, YELLOW};
use crate::text;

/// A longer value is cut off; `--json` has all of it.
const VALUE_WIDTH: usize = 200;

/// List what merges could not decide, with the command that resolves each
///
/// Nothing is lost in a conflict: one alternative shows, and the others are kept.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda conflicts boards")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

/// One way to resolve a conflict.
struct Alternative {
    label: &'static str,
    outcome: String,
    /// The CHOICE for `resolve`, unless it cannot be chosen.
    choice: Option<String>,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let conflicts = context.open(&self.store).await?.conflicts();
        if self.json {
            return output::json(&conflicts);
        }
        if conflicts.is_empty() {
            output::note("no conflicts");
        }
        let (resolve, mut page) = (context.command("resolve", &self.store), Page::default());
        for (n, conflict) in conflicts.iter().enumerate() {
            if n > 0 {
                page.line("");
            }
            page.add(YELLOW, conflict.conflict).add(PLAIN, " ").add(BOLD, subject(conflict));
            page.line(format_args!(": {}", story(conflict)));
            for Alternative { label, outcome, choice } in alternatives(conflict) {
                page.line(format_args!("  {label:<9} {outcome}"));
                if let Some(choice) = choice {
                    page.add(PLAIN, " ".repeat(12));
                    page.add(GREEN, format_args!("{resolve} {} {choice}", conflict.conflict)).line("");
                }
            }
            if let Some(hint) = &conflict.hint {
                page.add(CYAN, "  hint: ").line(context.advice(hint, &self.store));
            }
        }
        page.print()
    }
}

fn subject(conflict: &Conflict) -> String {
    match (&conflict.id, conflict.path.as_str()) {
        _ if conflict.kind == ConflictKind::Settings => "the settings".to_owned(),
        (None, "") => "the whole document".to_owned(),
        (None, path) => path.to_owned(),
        (Some(id), "") => format!("the whole document (id {})", text::brief(id, VALUE_WIDTH)),
        (Some(id), path) => format!("{path} (id {})", text::brief(id, VALUE_WIDTH)),
    }
}

fn story(conflict: &Conflict) -> &'static str {
    match (conflict.kind, conflict.cause) {
        (ConflictKind::Settings, _) => "replicas chose different id keys",
        (ConflictKind::Field, _) => "it was given different values at the same time",
        (_, Cause::Deleted) => "it was deleted while somebody else changed or moved it",
        (_, Cause::Cycle) => "together with another move, its move would put it inside itself",
        (_, Cause::Crowded) => "something else was put under the same key",
        (ConflictKind::Move, Cause::ContainerGone) => "it was moved into something that is gone",
        (_, Cause::ContainerGone) => "it was added or changed inside something that is gone",
        _ => "it was moved to different places at the same time",
    }
}

/// What shows comes first. A number is an index into the conflict's values or places.
fn alternatives(conflict: &Conflict) -> Vec<Alternative> {
    let values = conflict.values.iter().map(|value| text::brief(value, VALUE_WIDTH));
    let shown = |outcome| Alternative { label: "shows now", outcome, choice: Some("keep".to_owned()) };
    let other = |outcome, choice| Alternative { label: "or", outcome, choice };
    if conflict.kind == ConflictKind::Hidden {
        let restored = values.map(|value| other(value, Some("restore".to_owned())));
        return [shown("nothing".to_owned())].into_iter().chain(restored).collect();
    }
    let places = conflict.places.iter().map(|location| (place(location), location.possible));
    let numbered = |(index, (outcome, possible)): (usize, (String, bool))| match index {
        0 => shown(outcome),
        _ => other(outcome, possible.then(|| index.to_string())),
    };
    values.map(|value| (value, true)).chain(places).enumerate().map(numbered).collect()
}

fn place(location: &Location) -> String {
    let within: String = location.within.iter().map(|id| format!(", in {}", text::brief(id, VALUE_WIDTH))).collect();
    let obstacle = if location.possible { "" } else { " (not possible: that place is gone or inside it)" };
    format!("at {}{within}{obstacle}", if location.path.is_empty() { "the top" } else { &location.path })
}

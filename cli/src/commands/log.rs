//! `melda log`: the commits of a document, drawn as a graph.

use chrono::{DateTime, Local};
use melda::{ChangeKind, Effect, ErrorKind, LogEntry, Note, Replica};
use renderdag::{Ancestor, GraphRowRenderer, Renderer};

use crate::context::{Context, StoreArg};
use crate::failure::Result;
use crate::output::{self, BOLD, CYAN, DIM, GREEN, PLAIN, Page, RED, YELLOW};
use crate::{input, progress, text};

/// How many objects, or fields of one, are named before the rest is counted; `--json` has them all.
const NAMED: usize = 4;
const NAME_WIDTH: usize = 40;
const MESSAGE_WIDTH: usize = 200;

/// List the commits, newest first: who changed what and when, with forks and merges
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda log boards -n 10\n  melda log boards --id card-7")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// Follow the tracked object with this id
    #[arg(long, allow_hyphen_values = true)]
    id: Option<String>,
    /// List at most this many commits
    #[arg(short = 'n', long, value_name = "COUNT")]
    limit: Option<usize>,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let replica = context.open(&self.store).await?;
        let mut log = progress::during("reading the history", self.entries(&replica)).await?;
        if log.is_empty() && !self.json {
            output::note("no commits");
        }
        log.truncate(self.limit.unwrap_or(usize::MAX));
        if self.json {
            return output::json(&log);
        }
        let mut graph = GraphRowRenderer::new().output().with_min_row_height(1).build_box_drawing();
        let mut page = Page::default();
        for entry in &log {
            // One object's log skips commits, so lines to parents would lead nowhere.
            let parents = entry.parents.iter().filter(|_| self.id.is_none()).copied().map(Ancestor::Parent);
            page.append(
                &describe(entry).arranged(|text| graph.next_row(entry.id, parents.collect(), "o".into(), text)),
            );
        }
        page.print()
    }

    async fn entries(&self, replica: &Replica) -> melda::Result<Vec<LogEntry>> {
        let mut unknown = None;
        for id in self.id.iter().flat_map(|id| input::ids(id)) {
            match replica.log_of(&id).await {
                Err(error) if error.kind() == ErrorKind::NotFound => unknown = Some(error),
                log => return log,
            }
        }
        match unknown {
            Some(error) => Err(error),
            None => replica.log().await,
        }
    }
}

fn describe(entry: &LogEntry) -> Page {
    let mut page = Page::default();
    page.add(YELLOW, format_args!("{:.8}", entry.id));
    for (n, note) in entry.notes.iter().take(NAMED).enumerate() {
        if n > 0 {
            page.line("").add(DIM, "and also");
        }
        add_note(&mut page, note);
    }
    page.line("");
    if entry.parents.len() > 1 {
        let parents = text::list(entry.parents.iter().map(|parent| format!("{parent:.8}")), NAMED);
        page.add(DIM, format_args!("  merges {parents}")).line("");
    }
    if entry.settings {
        // Its other effects only store the same content in another way.
        page.add(YELLOW, "  changed ").line("the settings");
        return page;
    }
    let kinds = [
        (ChangeKind::Added, "added", GREEN),
        (ChangeKind::Changed, "changed", YELLOW),
        (ChangeKind::Moved, "moved", CYAN),
        (ChangeKind::Deleted, "deleted", RED),
    ];
    for (kind, verb, colour) in kinds {
        let objects = text::list(entry.changes.iter().filter(|effect| effect.kind == kind).map(object), NAMED);
        if !objects.is_empty() {
            page.add(colour, format_args!("  {verb} ")).line(objects);
        }
    }
    page
}

fn add_note(page: &mut Page, note: &Note) {
    // The time is somebody else's word, and may be past any calendar.
    let time = i64::try_from(note.time).ok().and_then(|time| DateTime::from_timestamp(time, 0));
    let time = time.map(|time| time.with_timezone(&Local).format("%Y-%m-%d %H:%M").to_string());
    let (author, message) = (text::brief(&note.author, NAME_WIDTH), text::brief(&note.message, MESSAGE_WIDTH));
    for (style, words) in [(DIM, time.unwrap_or_default()), (CYAN, author), (BOLD, message)] {
        if !words.is_empty() {
            page.add(PLAIN, "  ").add(style, words);
        }
    }
}

fn object(effect: &Effect) -> String {
    let name = match (&effect.id, &effect.key) {
        (Some(id), _) => text::brief(id, NAME_WIDTH),
        (None, Some(key)) => format!("a value at {}", text::brief(key, NAME_WIDTH)),
        (None, None) => "the document".to_owned(),
    };
    match text::list(effect.fields.iter().map(|field| text::brief(field, NAME_WIDTH)), NAMED) {
        fields if fields.is_empty() => name,
        fields => format!("{name} ({fields})"),
    }
}

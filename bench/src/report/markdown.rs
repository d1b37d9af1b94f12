//! Writes the tables as Markdown.

use super::target::Verdict;
use super::{Row, Table};
use crate::run::Run;

/// Says what was run, and on what.
pub fn heading(run: &Run) -> String {
    let processor = std::fs::read_to_string("/proc/cpuinfo").ok().and_then(|text| {
        let line = text.lines().find(|line| line.starts_with("model name"))?;
        Some(format!(" ({})", line.split_once(':')?.1.trim()))
    });
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (system, architecture) = (std::env::consts::OS, std::env::consts::ARCH);
    let mut text = format!("Measured on {system} {architecture} with {cores} cores{}.", processor.unwrap_or_default());
    if run.libraries.len() == 1 {
        text += " No peer was run.";
    }
    if run.tiny {
        text += " This is a tiny run: its results are checked, and its times and sizes mean nothing.";
    }
    text + "\n\n"
}

pub fn table(table: &Table, tiny: bool) -> String {
    let mut text = format!("## {}\n\n", table.title);
    if !table.rows.is_empty() {
        let judged = table.rows.iter().any(|row| !row.verdicts.is_empty());
        let verdicts: &[&str] = if judged { &["target", "measured", "holds"] } else { &[] };
        let columns = table.columns.iter().map(String::as_str);
        text += &line([""].into_iter().chain(columns).chain(verdicts.iter().copied()).map(str::to_owned));
        text += &format!("|---|{}{}\n", "--:|".repeat(table.columns.len()), "---|".repeat(verdicts.len()));
        for row in &table.rows {
            let cells = row.cells.iter().map(ToString::to_string);
            let verdicts = verdict_cells(row, tiny).into_iter().take(verdicts.len());
            text += &line([row.label.clone()].into_iter().chain(cells).chain(verdicts));
        }
        text += "\n";
    }
    table.notes.iter().fold(text, |text, note| text + note + "\n\n")
}

/// Counts the targets that hold, and names the rest.
pub fn summary(tables: &[Table], tiny: bool) -> String {
    let rows = tables.iter().flat_map(|table| &table.rows);
    let verdicts = rows.flat_map(|row| row.verdicts.iter().map(move |verdict| (row, verdict)));
    let targets: Vec<_> = verdicts.filter(|(_, verdict)| !verdict.target.is_empty()).collect();
    let with = |outcome| targets.iter().filter(move |(_, verdict)| holds(verdict, tiny) == outcome);
    let [held, missed, open] = [Some(true), Some(false), None].map(|outcome| with(outcome).count());
    let mut text = format!("## Targets\n\nHeld: {held}. Missed: {missed}. Not judged in this run: {open}.\n");
    if missed > 0 {
        text += "\n";
    }
    for (row, verdict) in with(Some(false)) {
        text += &format!("- Missed: {} ({}; measured {}).\n", row.label, verdict.target, verdict.measured);
    }
    text
}

fn holds(verdict: &Verdict, tiny: bool) -> Option<bool> {
    verdict.holds.filter(|_| verdict.required || !tiny)
}

fn verdict_cells(row: &Row, tiny: bool) -> [String; 3] {
    let join = |part: &dyn Fn(&Verdict) -> &str| row.verdicts.iter().map(part).collect::<Vec<_>>().join("; ");
    let outcome = join(&|verdict| match holds(verdict, tiny) {
        Some(true) => "yes",
        Some(false) => "**no**",
        None if verdict.target.is_empty() => "",
        None => "not judged",
    });
    [join(&|verdict| &verdict.target), join(&|verdict| &verdict.measured), outcome]
}

fn line(cells: impl Iterator<Item = String>) -> String {
    format!("| {} |\n", cells.collect::<Vec<_>>().join(" | "))
}

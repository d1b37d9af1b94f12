//! Results as tables of figures, from which the Markdown and the chart are both made.

pub mod chart;
pub mod markdown;
pub mod target;

use std::fmt;
use std::time::Duration;

use crate::library::Library;
use target::{Target, Verdict};

pub struct Table {
    pub title: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
    pub notes: Vec<String>,
}

pub struct Row {
    pub label: String,
    pub cells: Vec<Cell>,
    pub verdicts: Vec<Verdict>,
    pub charted: bool,
}

#[derive(Clone, Copy)]
pub enum Cell {
    Time(Duration),
    Bytes(usize),
    Count(usize),
    /// No figure, and what stands in its place.
    Absent(&'static str),
}

impl Table {
    pub fn new(title: impl Into<String>, columns: &[&str]) -> Self {
        let columns = columns.iter().map(|&column| column.to_owned()).collect();
        Self { title: title.into(), columns, rows: Vec::new(), notes: Vec::new() }
    }

    /// A table with a column for each library.
    pub fn comparing(title: impl Into<String>, libraries: &[&dyn Library]) -> Self {
        Self::new(title, &libraries.iter().map(|library| library.name()).collect::<Vec<_>>())
    }

    /// Adds a last column, for the same work done without any CRDT.
    pub fn with_floor(mut self) -> Self {
        self.columns.push(FLOOR.to_owned());
        self
    }

    /// Adds a row. The columns after its last cell stay empty.
    pub fn row<C: Into<Cell>>(
        &mut self,
        label: impl Into<String>,
        cells: impl IntoIterator<Item = C>,
    ) -> RowBuilder<'_> {
        let mut cells: Vec<_> = cells.into_iter().map(Into::into).collect();
        cells.resize(self.columns.len(), Cell::Absent(""));
        RowBuilder {
            columns: &self.columns,
            row: self.rows.push_mut(Row { label: label.into(), cells, verdicts: Vec::new(), charted: false }),
        }
    }

    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    /// The rows whose result is wrong, which is worse than slow.
    pub fn failures(&self) -> impl Iterator<Item = String> {
        let failed = |row: &&Row| row.verdicts.iter().any(|verdict| verdict.required && verdict.holds != Some(true));
        self.rows.iter().filter(failed).map(|row| format!("{}: {}", self.title, row.label))
    }
}

const FLOOR: &str = "floor";

pub struct RowBuilder<'a> {
    columns: &'a [String],
    row: &'a mut Row,
}

impl RowBuilder<'_> {
    pub fn floor(self, floor: impl Into<Cell>) -> Self {
        self.row.cells[self.columns.len() - 1] = floor.into();
        self
    }

    pub fn charted(self) -> Self {
        self.row.charted = true;
        self
    }

    /// Judges the row's first figure, which is Melda's.
    pub fn target(self, target: Target) -> Self {
        let others = self.columns.iter().zip(&self.row.cells).skip(1);
        let (floor, peers): (Vec<_>, Vec<_>) = others.partition(|(column, _)| *column == FLOOR);
        let best = peers.iter().filter_map(|(_, cell)| cell.amount()).reduce(f64::min);
        let floor = floor.first().and_then(|(_, cell)| cell.amount());
        self.row.verdicts.push(target.judge(self.row.cells[0], best, floor));
        self
    }
}

impl Cell {
    /// The figure in seconds, bytes or things.
    pub fn amount(self) -> Option<f64> {
        match self {
            Self::Time(time) => Some(time.as_secs_f64()),
            Self::Bytes(number) | Self::Count(number) => Some(number as f64),
            Self::Absent(_) => None,
        }
    }
}

impl From<Duration> for Cell {
    fn from(time: Duration) -> Self {
        Self::Time(time)
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Time(time) => match time.as_secs_f64() {
                seconds @ 1.0.. => write!(f, "{} s", rounded(seconds)),
                seconds @ 0.001.. => write!(f, "{} ms", rounded(seconds * 1e3)),
                seconds => write!(f, "{} µs", rounded(seconds * 1e6)),
            },
            Self::Bytes(bytes @ ..10_000) => write!(f, "{} B", grouped(bytes)),
            Self::Bytes(bytes @ ..1_000_000) => write!(f, "{} KB", rounded(bytes as f64 / 1e3)),
            Self::Bytes(bytes) => write!(f, "{} MB", rounded(bytes as f64 / 1e6)),
            Self::Count(count) => f.write_str(&grouped(count)),
            Self::Absent(text) => f.write_str(text),
        }
    }
}

/// Three significant digits, or all the digits before the point.
pub fn rounded(number: f64) -> String {
    match number {
        100.0.. => grouped(number.round() as usize),
        10.0.. => format!("{number:.1}"),
        _ => format!("{number:.2}"),
    }
}

pub fn grouped(number: usize) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

//! The sections of the benchmark. Each makes one table, and checks every result that it times.

#[cfg(feature = "backends")]
mod backends;
mod board;
mod command;
mod growth;
pub mod memory;
mod merge;
mod moves;
mod paper;
mod scaling;
mod typing;

use anyhow::Result;
use clap::ValueEnum;

use crate::report::{Cell, Table};
use crate::run::Run;

/// The library has no call for this.
const UNSUPPORTED: Cell = Cell::Absent("–");
/// The library would take minutes.
const LEFT_OUT: Cell = Cell::Absent("left out");

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Section {
    /// Opening, saving and storing the board
    Board,
    /// Merging two histories of the board, and what that damaged
    Merge,
    /// Opening the board with many more saves, and with many more cards
    Growth,
    /// The whole of `melda read`
    Command,
    /// The memory of an open replica, and the peak
    Memory,
    /// The evaluation from the paper
    Paper,
    /// A typing trace
    Typing,
    /// The cases that must not be quadratic, at two sizes
    Scaling,
    /// A read after conflicting moves, and after none
    Moves,
    /// A commit on each backend beside a bare write
    Backends,
}

impl Section {
    pub fn run(self, run: &Run) -> Result<Table> {
        match self {
            Self::Board => board::table(run),
            Self::Merge => merge::table(run),
            Self::Growth => growth::table(run),
            Self::Command => command::table(run),
            Self::Memory => memory::table(run),
            Self::Paper => paper::table(run),
            Self::Typing => typing::table(run),
            Self::Scaling => scaling::table(run),
            Self::Moves => moves::table(run),
            #[cfg(feature = "backends")]
            Self::Backends => backends::table(run),
            #[cfg(not(feature = "backends"))]
            Self::Backends => Ok(not_run("Backends", "this build lacks the `backends` feature")),
        }
    }
}

fn not_run(title: &str, reason: &str) -> Table {
    let mut table = Table::new(title, &[]);
    table.note(format!("Not run: {reason}."));
    table
}

//! The board with its two histories, as each library stored them. Several sections start from it.

use std::cell::OnceCell;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::library::{Files, Library, open};
use crate::measure::{check, each, open_and_read};
use crate::report::grouped;
use crate::run::Run;
use crate::workload::{History, Save, Workload, board};

pub struct Fixture {
    pub board: Workload,
    /// Each library's files after each of the two histories.
    sides: Vec<(&'static str, [Files; 2])>,
    opens: OnceCell<Vec<Duration>>,
}

impl Fixture {
    pub fn new(run: &Run) -> Result<Self> {
        let board = board::generate(run.sizes.cards, run.sizes.saves, 2)?;
        let sides = each(&run.libraries, |library| {
            let first = library.create(&mut board.first.clone())?.files()?;
            let side = |number: usize| replay(run, library, &first, &board.histories[number]);
            Ok((library.name(), [side(0)?, side(1)?]))
        })?;
        Ok(Self { board, sides, opens: OnceCell::new() })
    }

    pub fn sides(&self, library: &dyn Library) -> Result<&[Files; 2]> {
        Ok(&self.sides.iter().find(|(name, _)| *name == library.name()).context("the library is not in this run")?.1)
    }

    /// The board after the first history, which is the one that is opened.
    pub fn last(&self) -> &Value {
        &self.board.histories[0].last
    }

    /// Each library's time to open and read that board.
    pub fn opens(&self, run: &Run) -> Result<&[Duration]> {
        if let Some(opens) = self.opens.get() {
            return Ok(opens);
        }
        let opens = each(&run.libraries, |library| open_and_read(run, library, &self.sides(library)?[0], self.last()))?;
        Ok(self.opens.get_or_init(|| opens))
    }
}

/// Makes the saves of `history` on a replica of `first`, and returns the files that they leave.
pub fn replay(run: &Run, library: &dyn Library, first: &Files, history: &History) -> Result<Files> {
    let mut replica = open(library, first)?;
    if library.takes_edits() {
        history.saves.iter().try_for_each(|save| replica.save(save))?;
    } else {
        for saves in history.saves.chunks(run.abridge) {
            replica.save(&Save::new(saves.iter().flat_map(|save| save.edits.clone()).collect()))?;
        }
    }
    check("the document after the saves", &replica.read()?, &history.last)?;
    replica.files()
}

/// Says which libraries made fewer saves than the others, for the tables that this affects.
pub fn abridged(run: &Run) -> Option<String> {
    let library = run.libraries.iter().find(|library| !library.takes_edits() && run.abridge > 1)?;
    Some(format!(
        "{} would take minutes to make {} saves, so it makes the same edits in {}. \
         That flatters its time to open and to merge, and its size. `--unabridged` has it make them all.",
        library.name(),
        grouped(run.sizes.saves),
        grouped(run.sizes.saves.div_ceil(run.abridge)),
    ))
}

//! Opening the board once its history is much longer, and once it is much larger.

use std::time::Duration;

use anyhow::Result;

use super::LEFT_OUT;
use super::board::unzip_and_parse;
use crate::fixture::replay;
use crate::library::Library;
use crate::measure::{each, open_and_read};
use crate::report::target::Target;
use crate::report::{Cell, Table, grouped};
use crate::run::Run;
use crate::workload::{Workload, board};

pub fn table(run: &Run) -> Result<Table> {
    let sizes = &run.sizes;
    let mut table = Table::comparing("Opening a board that has grown", &run.libraries).with_floor();

    let board = board::generate(sizes.cards, sizes.saves, 1)?;
    let usual = Cell::Time(open(run, run.libraries[0], &board)?);
    table.row(format!("open with {} cards after {} saves", grouped(sizes.cards), grouped(sizes.saves)), [usual]);

    for (label, cards, saves, factor) in [
        (format!("open after {} saves", grouped(sizes.many_saves)), sizes.cards, sizes.many_saves, 3.0),
        (format!("open with {} cards", grouped(sizes.many_cards)), sizes.many_cards, sizes.saves, 12.0),
    ] {
        let board = board::generate(cards, saves, 1)?;
        let cells = each(&run.libraries, |library| {
            Ok(if library.takes_edits() { open(run, library, &board)?.into() } else { LEFT_OUT })
        })?;
        table
            .row(label, cells)
            .floor(unzip_and_parse(run, &board.histories[0].last)?)
            .target(Target::Within(factor, "the first row", usual))
            .charted();
    }
    table.note("Each open ends in a read. \"Left out\" means that the library would take minutes to make the saves.");
    Ok(table)
}

fn open(run: &Run, library: &dyn Library, board: &Workload) -> Result<Duration> {
    let (first, history) = (library.create(&mut board.first.clone())?.files()?, &board.histories[0]);
    open_and_read(run, library, &replay(run, library, &first, history)?, &history.last)
}

//! One side of the board takes in the other's saves: how long that takes, and what it damages.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::damage::Damage;
use crate::fixture::{Fixture, abridged};
use crate::library::{Library, open, sync};
use crate::measure::{check, each, time};
use crate::report::target::Target;
use crate::report::{Cell, Table, grouped};
use crate::run::Run;
use crate::workload::board;

pub fn table(run: &Run) -> Result<Table> {
    let fixture = run.fixture()?;
    let (times, damage): (Vec<_>, Vec<_>) =
        each(&run.libraries, |library| merge(run, library, fixture))?.into_iter().unzip();
    ensure!(damage[0].revived == 0, "Melda brought back {} deleted cards", damage[0].revived);

    let mut table = Table::comparing("Merging the board", &run.libraries);
    table
        .row(format!("take in the other side's {} saves and read", grouped(run.sizes.saves)), times)
        .target(Target::Faster(3.0))
        .charted();
    let mut count = |label, count: fn(&Damage) -> usize| {
        table.row(label, damage.iter().map(count).map(Cell::Count)).target(Target::Required(Cell::Count(0)));
    };
    count("cards duplicated", |damage| damage.duplicated);
    count("cards lost", |damage| damage.vanished);
    count("edits lost", |damage| damage.lost_edits);
    count("moves undone", |damage| damage.undone_moves);
    table.notes.extend(abridged(run));
    Ok(table)
}

fn merge(run: &Run, library: &dyn Library, fixture: &Fixture) -> Result<(Duration, Damage)> {
    let [our_files, their_files] = fixture.sides(library)?;
    let mut last = None;
    let elapsed = run.median(|| {
        last = None;
        let (mut ours, mut theirs) = (open(library, our_files)?, open(library, their_files)?);
        // An application has shown the document before it merges, so a lazy library has loaded it.
        check("the document before the merge", &ours.read()?, fixture.last())?;
        let update = theirs.update_for(&mut *ours)?;
        let (elapsed, merged) = time(|| {
            ours.take_in(&*theirs, &update)?;
            ours.read()
        })?;
        last = Some((ours, theirs, merged));
        Ok(elapsed)
    })?;
    let (mut ours, mut theirs, merged) = last.context("no merge was made")?;
    sync(&mut *ours, &mut *theirs)?;
    check("the other side's merge", &theirs.read()?, &merged)?;
    Ok((elapsed, Damage::of(&fixture.board, &board::lists(), &merged)?))
}

//! What conflicting moves cost. Two sides each move as many cards: the same ones, or different ones.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use serde_json::Value;

use crate::damage::Damage;
use crate::library::ours::{Melda, in_memory};
use crate::library::{Files, Replica, Stored};
use crate::measure::{check, open_and_read, time};
use crate::report::target::Target;
use crate::report::{Table, grouped};
use crate::run::Run;
use crate::workload::{Edit, History, Save, Slot, Workload, board, elsewhere, items};

pub fn table(run: &Run) -> Result<Table> {
    let (conflicting, clean) = (measure(run, true)?, measure(run, false)?);
    let with = format!("{} conflicting moves", grouped(run.sizes.moves));
    let mut table = Table::new("The cost of conflicting moves", &[&with, "none"]);
    for (index, label) in ["merge and read", "read again", "open and read"].into_iter().enumerate() {
        table.row(label, [conflicting[index], clean[index]]).target(Target::Beside("none", clean[index].into()));
    }
    table.note("In both columns each side moves as many cards of the board: the same cards, or different ones.");
    Ok(table)
}

fn measure(run: &Run, conflict: bool) -> Result<[Duration; 3]> {
    let workload = generate(run, conflict)?;
    let first = Melda::USUAL.start(&workload.first)?.files()?;
    let side = |history: &History| {
        let mut side = Melda::USUAL.open(in_memory(&first)?)?;
        history.saves.iter().try_for_each(|save| side.save(save))?;
        anyhow::Ok(side)
    };
    let (mut files, mut merged) = (Files::new(), Value::Null);
    let [merging, reading] = run.medians(|| {
        let (mut ours, theirs) = (side(&workload.histories[0])?, side(&workload.histories[1])?);
        let (merging, document) = time(|| {
            ours.meld(&theirs)?;
            ours.read()
        })?;
        let (reading, again) = time(|| ours.read())?;
        check("the second read", &again, &document)?;
        let (listed, expected) = (ours.conflicts(), if conflict { run.sizes.moves } else { 0 });
        ensure!(listed == expected, "the merge lists {listed} conflicts and not {expected}");
        (files, merged) = (ours.files()?, document);
        Ok([merging, reading])
    })?;
    let damage = Damage::of(&workload, &board::lists(), &merged)?;
    ensure!(damage == Damage::default(), "the merge did damage: {damage:?}");
    Ok([merging, reading, open_and_read(run, &Melda::USUAL, &files, &merged)?])
}

fn generate(run: &Run, conflict: bool) -> Result<Workload> {
    let (first, lists, rng) = (board::generate(run.sizes.cards, 0, 0)?.first, board::lists(), &mut Rng::with_seed(1));
    let mut cards = Vec::new();
    for list in &lists {
        cards.extend(items(&first, list)?.iter().map(|card| (list.as_str(), card)));
    }
    rng.shuffle(&mut cards);

    let mut sides = [(first.clone(), Vec::new()), (first.clone(), Vec::new())];
    for pair in cards.chunks(2).take(run.sizes.moves) {
        // The second side avoids the first one's destination, or the two would agree.
        let mut taken = String::new();
        for ((document, edits), (list, card)) in sides.iter_mut().zip([pair[0], pair[usize::from(!conflict)]]) {
            let index = items(document, list)?.iter().position(|other| other["_id"] == card["_id"]);
            let from = Slot { array: list.to_owned(), index: index.context("a card is not in its list")? };
            let to = elsewhere(document, &lists, &[list, &taken], rng)?;
            taken.clone_from(&to.array);
            edits.push_mut(Edit::moving(document, from, to)?).apply(document)?;
        }
    }
    let histories = sides.map(|(last, edits)| History { saves: vec![Save::new(edits)], last });
    Ok(Workload { histories: histories.into(), first })
}

//! The paper's evaluation. In each round every client makes one edit to its own replica, and one
//! more replica takes in all of them. Every replica is read and looked over in every round.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::damage::{Damage, copies};
use crate::library::{Library, open, sync};
use crate::measure::{check, each, time};
use crate::report::target::Target;
use crate::report::{Cell, Table};
use crate::run::Run;
use crate::workload::{Workload, paper};

#[derive(Default)]
struct Outcome {
    saving: Duration,
    merging: Duration,
    /// The most in any round.
    duplicated: usize,
    /// The most in any round.
    missing: usize,
    undone_moves: usize,
}

pub fn table(run: &Run) -> Result<Table> {
    let (clients, edits) = (run.sizes.clients, run.sizes.client_edits);
    let workload = paper::generate(clients, edits)?;
    let outcomes = each(&run.libraries, |library| {
        let mut outcome = Outcome::default();
        let [saving, merging] = run.medians(|| {
            outcome = evaluate(library, &workload, edits)?;
            Ok([outcome.saving, outcome.merging])
        })?;
        Ok(Outcome { saving, merging, ..outcome })
    })?;

    let mut table =
        Table::comparing(format!("The paper's evaluation: {clients} clients × {edits} edits"), &run.libraries);
    table.row("make all the edits", outcomes.iter().map(|outcome| outcome.saving));
    table.row("merge and read after every round", outcomes.iter().map(|outcome| outcome.merging));
    let mut count = |label, count: fn(&Outcome) -> usize| {
        table.row(label, outcomes.iter().map(count).map(Cell::Count)).target(Target::Required(Cell::Count(0)));
    };
    count("objects duplicated, in the worst round", |outcome| outcome.duplicated);
    count("objects missing, in the worst round", |outcome| outcome.missing);
    count("moves undone, at the end", |outcome| outcome.undone_moves);
    Ok(table)
}

fn evaluate(library: &dyn Library, workload: &Workload, rounds: usize) -> Result<Outcome> {
    let (arrays, first) = (paper::arrays(), library.create(&mut workload.first.clone())?.files()?);
    let objects = copies(&workload.first, &arrays)?;
    let client = |history| Ok((open(library, &first)?, workload.first.clone(), history));
    let mut clients = workload.histories.iter().map(client).collect::<Result<Vec<_>>>()?;
    let (mut observer, mut outcome) = (open(library, &first)?, Outcome::default());

    for round in 0..rounds {
        for (replica, expected, history) in &mut clients {
            let save = &history.saves[round];
            outcome.saving += time(|| replica.save(save))?.0;
            save.apply(expected)?;
            check("a client's document", &replica.read()?, expected)?;
        }
        let (elapsed, merged) = time(|| {
            clients.iter_mut().try_for_each(|(replica, ..)| sync(&mut **replica, &mut *observer))?;
            observer.read()
        })?;
        let found = copies(&merged, &arrays)?;
        outcome.merging += elapsed;
        outcome.duplicated = outcome.duplicated.max(found.values().filter(|copies| copies.len() > 1).count());
        outcome.missing = outcome.missing.max(objects.keys().filter(|id| !found.contains_key(*id)).count());
    }

    let merged = observer.read()?;
    ensure!(merged != workload.first, "the merges brought nothing in");
    let (client, ..) = &mut clients[0];
    sync(&mut *observer, &mut **client)?;
    check("a client's merge", &client.read()?, &merged)?;
    outcome.undone_moves = Damage::of(workload, &arrays, &merged)?.undone_moves;
    Ok(outcome)
}

//! A kanban board of twenty lists, and the saves that people make to it.
//!
//! A save has one to three edits. Of ten edits, five change a field, three move a card to another
//! list, one adds a card and one deletes one.

use anyhow::Result;
use fastrand::Rng;
use serde_json::{Value, json};

use super::{Action, Edit, Workload, any_item, elsewhere, id, item, prose, record};

const LISTS: usize = 20;
const LABELS: [&str; 8] = ["blocked", "bug", "chore", "design", "docs", "feature", "review", "urgent"];

type Draw = fn(&mut Rng) -> Value;

/// A card's fields besides its id, and how a value for each is drawn.
const FIELDS: [(&str, Draw); 5] = [
    ("title", |rng| prose::words(rng, 3..=7).into()),
    ("notes", |rng| prose::words(rng, 5..=25).into()),
    ("done", |rng| (rng.u8(..10) < 3).into()),
    ("points", |rng| rng.u8(..=40).into()),
    ("labels", |rng| {
        let mut labels = LABELS;
        rng.shuffle(&mut labels);
        labels[..rng.usize(..=3)].into()
    }),
];

/// The pointer to each list's cards.
pub fn lists() -> Vec<String> {
    (0..LISTS).map(|list| format!("/lists♭/{list}/cards♭")).collect()
}

/// A board of `cards` cards with `sides` histories of `saves` saves.
pub fn generate(cards: usize, saves: usize, sides: usize) -> Result<Workload> {
    let rng = &mut Rng::with_seed(1);
    let list = |number| {
        let cards: Value = (0..cards / LISTS).map(|_| card(rng)).collect();
        json!({"_id": format!("list-{number:02}"), "name": prose::words(rng, 1..=2), "cards♭": cards})
    };
    let first = json!({"title": "Roadmap", "lists♭": (0..LISTS).map(list).collect::<Value>()});
    let lists = lists();
    let history = |_| record(&first, saves, rng, 1..=3, |board, rng| edit(board, &lists, rng));
    Ok(Workload { histories: (0..sides).map(history).collect::<Result<_>>()?, first })
}

fn card(rng: &mut Rng) -> Value {
    let id = ("_id", format!("{:012x}", rng.u64(..1 << 48)).into());
    FIELDS.iter().map(|(name, draw)| (*name, draw(rng))).chain([id]).collect()
}

fn edit(board: &Value, lists: &[String], rng: &mut Rng) -> Result<Edit> {
    let at = any_item(board, lists, rng)?;
    match rng.u8(..10) {
        0..5 => {
            let (field, draw) = FIELDS[rng.usize(..FIELDS.len())];
            let old = &item(board, &at)?[field];
            let value = loop {
                let value = draw(rng);
                if value != *old {
                    break value;
                }
            };
            Edit::of(board, at, Action::Set { field, value })
        }
        5..8 => {
            let to = elsewhere(board, lists, &[&at.array], rng)?;
            Edit::moving(board, at, to)
        }
        8 => {
            let card = card(rng);
            Ok(Edit { at, id: id(&card)?.to_owned(), action: Action::Insert(card) })
        }
        _ => Edit::of(board, at, Action::Remove),
    }
}

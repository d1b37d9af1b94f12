//! The documents and edits that every library is given. They are seeded, so every run has the same.

pub mod board;
pub mod paper;
mod prose;
pub mod typing;

use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use serde_json::{Value, json};

/// A first version of a document, and histories that each start from it without seeing the others.
pub struct Workload {
    pub first: Value,
    pub histories: Vec<History>,
}

/// One writer's saves, and the document that they lead to.
pub struct History {
    pub saves: Vec<Save>,
    pub last: Value,
}

/// The edits of one save, in both forms, so that no library is timed translating them.
pub struct Save {
    pub edits: Vec<Edit>,
    /// The same edits as an RFC 6902 patch.
    pub patch: Value,
}

impl Save {
    pub fn new(edits: Vec<Edit>) -> Self {
        Self { patch: edits.iter().map(Edit::operation).collect(), edits }
    }

    pub fn apply(&self, document: &mut Value) -> Result<()> {
        self.edits.iter().try_for_each(|edit| edit.apply(document))
    }
}

/// A position in an array. Arrays never move in these workloads, so a pointer names one for good.
#[derive(Clone)]
pub struct Slot {
    pub array: String,
    pub index: usize,
}

impl Slot {
    pub fn pointer(&self) -> String {
        format!("{}/{}", self.array, self.index)
    }
}

/// A change to one item of an array.
#[derive(Clone)]
pub struct Edit {
    pub at: Slot,
    /// The item's `_id`.
    pub id: String,
    pub action: Action,
}

#[derive(Clone)]
pub enum Action {
    Set {
        field: &'static str,
        value: Value,
    },
    /// `item` is what a library without moves has to insert again.
    Move {
        to: Slot,
        item: Value,
    },
    Insert(Value),
    Remove,
}

impl Edit {
    /// An edit to the item that is now at `at`.
    pub fn of(document: &Value, at: Slot, action: Action) -> Result<Self> {
        Ok(Self { id: id(item(document, &at)?)?.to_owned(), at, action })
    }

    /// Moves the item that is now at `from`.
    pub fn moving(document: &Value, from: Slot, to: Slot) -> Result<Self> {
        let item = item(document, &from)?.clone();
        Self::of(document, from, Action::Move { to, item })
    }

    pub fn apply(&self, document: &mut Value) -> Result<()> {
        let (items, index) = (items_mut(document, &self.at.array)?, self.at.index);
        match &self.action {
            Action::Set { field, value } => items[index][field] = value.clone(),
            Action::Move { to, item } => {
                ensure!(items.remove(index) == *item, "a move does not carry the item that it takes");
                items_mut(document, &to.array)?.insert(to.index, item.clone());
            }
            Action::Insert(item) => items.insert(index, item.clone()),
            Action::Remove => drop(items.remove(index)),
        }
        Ok(())
    }

    fn operation(&self) -> Value {
        let at = self.at.pointer();
        match &self.action {
            Action::Set { field, value } => json!({"op": "replace", "path": format!("{at}/{field}"), "value": value}),
            Action::Move { to, .. } => json!({"op": "move", "from": at, "path": to.pointer()}),
            Action::Insert(item) => json!({"op": "add", "path": at, "value": item}),
            Action::Remove => json!({"op": "remove", "path": at}),
        }
    }
}

/// Records a history whose saves each hold `count` edits from `draw`.
fn record(
    first: &Value,
    saves: usize,
    rng: &mut Rng,
    count: RangeInclusive<usize>,
    draw: impl Fn(&Value, &mut Rng) -> Result<Edit>,
) -> Result<History> {
    let mut history = History { saves: Vec::with_capacity(saves), last: first.clone() };
    for _ in 0..saves {
        let mut edits = Vec::new();
        for _ in 0..rng.usize(count.clone()) {
            let edit = draw(&history.last, rng)?;
            edit.apply(&mut history.last)?;
            edits.push(edit);
        }
        history.saves.push(Save::new(edits));
    }
    Ok(history)
}

/// Draws an item from one of the `arrays` that have any.
fn any_item(document: &Value, arrays: &[String], rng: &mut Rng) -> Result<Slot> {
    let start = rng.usize(..arrays.len());
    for array in arrays[start..].iter().chain(&arrays[..start]) {
        let length = items(document, array)?.len();
        if length > 0 {
            return Ok(Slot { array: array.clone(), index: rng.usize(..length) });
        }
    }
    bail!("the workload has deleted every item")
}

/// Draws a position in one of the `arrays` that is not among `except`.
pub fn elsewhere(document: &Value, arrays: &[String], except: &[&str], rng: &mut Rng) -> Result<Slot> {
    let others: Vec<_> = arrays.iter().filter(|array| !except.contains(&array.as_str())).collect();
    let array = rng.choice(others).context("there is no other array to move to")?;
    Ok(Slot { array: array.clone(), index: rng.usize(..=items(document, array)?.len()) })
}

pub fn items<'a>(document: &'a Value, array: &str) -> Result<&'a Vec<Value>> {
    document.pointer(array).and_then(Value::as_array).with_context(|| format!("there is no array at {array}"))
}

fn items_mut<'a>(document: &'a mut Value, array: &str) -> Result<&'a mut Vec<Value>> {
    document.pointer_mut(array).and_then(Value::as_array_mut).with_context(|| format!("there is no array at {array}"))
}

fn item<'a>(document: &'a Value, at: &Slot) -> Result<&'a Value> {
    items(document, &at.array)?.get(at.index).with_context(|| format!("there is no item at {}", at.pointer()))
}

pub fn id(item: &Value) -> Result<&str> {
    item["_id"].as_str().with_context(|| format!("{item} has no id"))
}

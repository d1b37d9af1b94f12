//! The cases that tempt a merge to be quadratic, each at its full size and at a tenth of it.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use melda_memory::Memory;
use serde::Serialize;
use serde_json::{Value, json};

use crate::library::ours::{Document, Melda, in_memory};
use crate::library::{Replica, Stored, size};
use crate::measure::{check, time};
use crate::report::target::Target;
use crate::report::{Cell, Table, grouped};
use crate::run::Run;
use crate::workload::items;

/// Ten times the size takes 10 times as long if the work is linear and 100 times if it is
/// quadratic. This is about half way on a log scale, which leaves room for sorting and caches.
const GROWTH_LIMIT: f64 = 30.0;

pub fn table(run: &Run) -> Result<Table> {
    let sizes = &run.sizes;
    let mut table = Table::new("Nothing is quadratic", &["full size", "a tenth of it"]);
    let mut case = |size: usize, label: &str, measure: &mut dyn FnMut(usize) -> Result<Duration>| {
        let label = format!("{} {label}", grouped(size));
        let mut at = |size| run.median(|| measure(size)).with_context(|| label.clone());
        let (small, full) = (at(size / 10)?, at(size)?);
        table.row(label, [full, small]).target(Target::Within(GROWTH_LIMIT, "a tenth", small.into()));
        anyhow::Ok(())
    };
    for (kind, ids) in [("objects", true), ("numbers", false)] {
        for (verb, shuffle) in [("reversed", false), ("shuffled", true)] {
            let label = format!("{kind} in an array, {verb} on both sides");
            case(sizes.items, &label, &mut |count| reorder(count, ids, shuffle))?;
        }
    }
    // The full size runs last, so these end up as its figures.
    let (mut pack, mut files) = (0, 0);
    case(sizes.subtree, "objects in a subtree, moved", &mut |count| move_subtree(count, &mut pack))?;
    case(sizes.heads, "concurrent heads", &mut join_heads)?;
    case(sizes.commits, "commits by two writers whose commits cross", &mut |count| alternate(count, true, &mut 0))?;
    case(sizes.commits, "commits by two writers in turn", &mut |count| alternate(count, false, &mut files))?;

    table.row("the pack that moves the subtree", [Cell::Bytes(pack)]).target(Target::Required(Cell::Bytes(299)));
    table.row("files left by the writers in turn", [Cell::Count(files)]).target(Target::Required(Cell::Count(32)));
    table.note("Linear work takes 10× as long at ten times the size, and quadratic work 100×.");
    Ok(table)
}

/// A document of one array. It is no `Value`, which at this size would take most of a gigabyte.
#[derive(Serialize)]
struct Array {
    #[serde(rename = "items♭")]
    items: Vec<Item>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Item {
    Object { _id: usize },
    Number(usize),
}

/// The numbers or numeric ids in a document's one array.
fn numbers(document: &Value) -> Result<Vec<usize>> {
    let number = |item: &Value| Some(item.get("_id").unwrap_or(item).as_u64()? as usize);
    items(document, "/items♭")?.iter().map(number).collect::<Option<_>>().context("an item is not a number")
}

fn check_each_once(mut numbers: Vec<usize>, count: usize) -> Result<()> {
    numbers.sort_unstable();
    ensure!(numbers.iter().copied().eq(0..count), "the array has {} items and not each of {count} once", numbers.len());
    Ok(())
}

/// Times both sides' saves, the merge and a read.
fn reorder(count: usize, ids: bool, shuffle: bool) -> Result<Duration> {
    let item = |&number: &usize| if ids { Item::Object { _id: number } } else { Item::Number(number) };
    let array = |order: &[usize]| Array { items: order.iter().map(item).collect() };
    let mut ours = Melda::USUAL.start(&array(&Vec::from_iter(0..count)))?;
    let mut theirs = Melda::USUAL.open(in_memory(&ours.files()?)?)?;

    // One side also adds an item, or two reversals would be one and the same commit.
    let mut orders = [count, count + 1].map(|count| Vec::from_iter((0..count).rev()));
    if shuffle {
        let mut rng = Rng::with_seed(1);
        orders.iter_mut().for_each(|order| rng.shuffle(order));
    }
    let documents = orders.each_ref().map(|order| array(order));
    let (elapsed, merged) = time(|| {
        ours.update(&documents[0])?;
        theirs.update(&documents[1])?;
        ours.meld(&theirs)?;
        ours.read()
    })?;
    let order = numbers(&merged)?;
    drop(merged);

    theirs.meld(&ours)?;
    ensure!(numbers(&theirs.read()?)? == order, "the two sides merged to different orders");
    ensure!(shuffle || order.iter().filter(|&&number| number < count).eq(&orders[0]), "the array is not reversed");
    check_each_once(order, count + 1)?;
    Ok(elapsed)
}

/// Times the save of the whole document, in which Melda has to find the move.
fn move_subtree(count: usize, pack: &mut usize) -> Result<Duration> {
    // Objects are numbered level by level, ten to a parent.
    fn subtree(number: usize, count: usize) -> Value {
        let children: Value = (number * 10 + 1..count).take(10).map(|child| subtree(child, count)).collect();
        Value::from_iter([("_id", number.into()), ("children♭", children)])
    }
    let mut document = json!({"here♭": [], "there♭": []});
    document["here♭"] = vec![subtree(0, count)].into();
    let mut replica = Melda::UNCOMPACTED.start(&document)?;
    let before = size(&replica.files()?);

    document["there♭"] = std::mem::replace(&mut document["here♭"], json!([]));
    let (elapsed, ()) = time(|| replica.update(&document))?;
    let files = replica.files()?;
    *pack = size(&files) - before;
    check("the moved subtree", &Melda::USUAL.open(in_memory(&files)?)?.read()?, &document)?;
    Ok(elapsed)
}

fn empty() -> Value {
    json!({"last": null, "items♭": []})
}

/// Adds an item at the front and writes the one field, so that concurrent writers collide in both.
fn add(writer: &mut Document, number: usize) -> Result<()> {
    writer.patch(&json!([
        {"op": "add", "path": "/items♭/0", "value": {"_id": number}},
        {"op": "replace", "path": "/last", "value": number},
    ]))
}

/// Times opening a store that holds all the heads, a read, and the save that joins them.
fn join_heads(count: usize) -> Result<Duration> {
    let first = Melda::UNCOMPACTED.start(&empty())?.files()?;
    let mut all = first.clone();
    for number in 0..count {
        let mut writer = Melda::UNCOMPACTED.open(in_memory(&first)?)?;
        add(&mut writer, number)?;
        all.extend(writer.files()?);
    }
    let store = in_memory(&all)?;
    let (elapsed, (merged, _joiner)) = time(|| {
        let mut joiner = Melda::USUAL.open(store.clone())?;
        let merged = joiner.read()?;
        add(&mut joiner, count)?;
        Ok((merged, joiner))
    })?;
    check_each_once(numbers(&merged)?, count)?;
    check_each_once(numbers(&Melda::USUAL.open(store)?.read()?)?, count + 1)?;
    Ok(elapsed)
}

/// Times all the commits and refreshes in one shared store, and opening it at the end.
///
/// Commits `cross` if a writer refreshes after its commit: then every commit has a concurrent one.
fn alternate(count: usize, cross: bool, files: &mut usize) -> Result<Duration> {
    let store = Memory::new();
    Melda::USUAL.open(store.clone())?.update(&empty())?;
    let mut writers = [Melda::USUAL.open(store.clone())?, Melda::USUAL.open(store.clone())?];
    let (elapsed, document) = time(|| {
        for number in 0..count {
            let writer = &mut writers[number % 2];
            if cross {
                add(writer, number)?;
                writer.refresh()?;
            } else {
                writer.refresh()?;
                add(writer, number)?;
            }
        }
        Melda::USUAL.open(store.clone())?.read()
    })?;
    for writer in &mut writers {
        writer.refresh()?;
        check("a writer's document", &writer.read()?, &document)?;
    }
    let order = numbers(&document)?;
    ensure!(cross || order.iter().copied().eq((0..count).rev()), "the items are out of order");
    check_each_once(order, count)?;
    *files = writers[0].files()?.len();
    Ok(elapsed)
}

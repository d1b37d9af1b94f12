//! Opening, saving and storing the board.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{LEFT_OUT, UNSUPPORTED};
use crate::fixture::abridged;
use crate::library::ours::Melda;
use crate::library::{Library, Replica, open};
use crate::measure::{check, each, time};
use crate::report::target::Target;
use crate::report::{Cell, Table, grouped};
use crate::run::Run;
use crate::workload::Workload;

pub fn table(run: &Run) -> Result<Table> {
    let fixture = run.fixture()?;
    let (board, libraries) = (&fixture.board, &run.libraries);
    let json = Cell::Bytes(board.first.to_string().len());
    let title = format!("The board: {} cards, {json}, {} saves", grouped(run.sizes.cards), grouped(run.sizes.saves));
    let mut table = Table::comparing(title, libraries).with_floor();

    table
        .row("open and read", fixture.opens(run)?.iter().copied())
        .floor(unzip_and_parse(run, fixture.last())?)
        .target(Target::Faster(3.0))
        .target(Target::NearFloor(1.5))
        .charted();
    table
        .row("first save", each(libraries, |library| first_save(run, library, &board.first))?)
        .target(Target::Ahead)
        .charted();
    table
        .row("save a whole edited document", each(libraries, |library| save_document(run, library, board))?)
        .floor(compare(run, &board.first)?)
        .target(Target::NearFloor(2.0))
        .charted();
    table
        .row("save one patch, before compression", each(&run.with(&Melda::BARE), |it| save_patch(run, it, board))?)
        .target(Target::Ahead)
        .charted();
    table.row("save one patch, with compression and compaction", [save_patch(run, &Melda::USUAL, board)?]);
    table
        .row("bytes a save, compressed", each(&run.with(&Melda::UNCOMPACTED), |library| save_size(library, board))?)
        .target(Target::AtMost(Cell::Bytes(250)))
        .charted();
    let at_rest = |library| {
        let mut replica = open(library, &fixture.sides(library)?[0])?;
        let bytes = replica.bytes_at_rest()?;
        check("the compacted document", &reread(library, &mut *replica)?, fixture.last())?;
        Ok(Cell::Bytes(bytes))
    };
    table
        .row("bytes at rest, compacted", each(libraries, at_rest)?)
        .floor(Cell::Bytes(zip(fixture.last())?.len()))
        .target(Target::Ahead)
        .charted();

    table.note(
        "The floors are: unzip and parse the JSON, compare two equal `Value`s, and the zipped JSON with no history. \
         A dash means that the library has no call for that kind of save, and \"left out\" that it would take minutes. \
         yrs keeps no history at rest.",
    );
    table.notes.extend(abridged(run));
    Ok(table)
}

fn zip(document: &Value) -> Result<Vec<u8>> {
    Ok(zstd::bulk::compress(&serde_json::to_vec(document)?, zstd::DEFAULT_COMPRESSION_LEVEL)?)
}

/// The floor for opening a document.
pub fn unzip_and_parse(run: &Run, document: &Value) -> Result<Duration> {
    let (zipped, length) = (zip(document)?, serde_json::to_vec(document)?.len());
    run.median(|| {
        let (elapsed, parsed) = time(|| Ok(serde_json::from_slice(&zstd::bulk::decompress(&zipped, length)?)?))?;
        check("the parsed document", &parsed, document)?;
        Ok(elapsed)
    })
}

/// The floor for saving a whole document. The two are equal, so that all of both is looked at.
fn compare(run: &Run, document: &Value) -> Result<Duration> {
    run.median(|| {
        let copy = document.clone();
        let (elapsed, equal) = time(|| Ok(black_box(document) == black_box(&copy)))?;
        ensure!(equal, "a document differs from its copy");
        Ok(elapsed)
    })
}

/// What another replica reads from the files of this one.
fn reread(library: &dyn Library, replica: &mut dyn Replica) -> Result<Value> {
    library.stage(&replica.files()?)?()?.read()
}

fn first_save(run: &Run, library: &dyn Library, first: &Value) -> Result<Duration> {
    run.median(|| {
        let mut document = first.clone();
        let (elapsed, mut replica) = time(|| library.create(&mut document))?;
        check("the first save", &reread(library, &mut *replica)?, first)?;
        Ok(elapsed)
    })
}

fn start(library: &dyn Library, board: &Workload) -> Result<Box<dyn Replica>> {
    let mut replica = library.create(&mut board.first.clone())?;
    replica.prepare()?;
    Ok(replica)
}

fn save_document(run: &Run, library: &dyn Library, board: &Workload) -> Result<Cell> {
    if !library.takes_documents() {
        return Ok(UNSUPPORTED);
    }
    let (mut replica, mut document) = (start(library, board)?, board.first.clone());
    let mut saves = board.histories[0].saves.iter();
    let elapsed = run.median(|| {
        saves.next().context("the history has too few saves")?.apply(&mut document)?;
        let mut copy = document.clone();
        Ok(time(|| replica.save_document(&mut copy))?.0)
    })?;
    check("the saved document", &reread(library, &mut *replica)?, &document)?;
    Ok(elapsed.into())
}

/// The mean over a whole history, since a median would hide the rare save that does more work.
fn save_patch(run: &Run, library: &dyn Library, board: &Workload) -> Result<Cell> {
    if !library.takes_edits() {
        return Ok(UNSUPPORTED);
    }
    let history = &board.histories[0];
    let elapsed = run.median(|| {
        let mut replica = start(library, board)?;
        let (elapsed, ()) = time(|| history.saves.iter().try_for_each(|save| replica.save(save)))?;
        check("the patched document", &reread(library, &mut *replica)?, &history.last)?;
        Ok(elapsed)
    })?;
    Ok(elapsed.div_f64(history.saves.len() as f64).into())
}

fn save_size(library: &dyn Library, board: &Workload) -> Result<Cell> {
    if !library.takes_edits() {
        return Ok(LEFT_OUT);
    }
    let (mut replica, history) = (start(library, board)?, &board.histories[0]);
    let before = replica.saved_bytes()?;
    history.saves.iter().try_for_each(|save| replica.save(save))?;
    check("the patched document", &reread(library, &mut *replica)?, &history.last)?;
    Ok(Cell::Bytes((replica.saved_bytes()? - before).div_ceil(history.saves.len())))
}

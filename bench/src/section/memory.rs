//! The memory of the open board. Each library is measured in a process of its own, a probe.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::fixture::abridged;
use crate::heap;
use crate::library::ours::Melda;
use crate::library::{Files, Library, PEERS};
use crate::measure::each;
use crate::report::target::Target;
use crate::report::{Cell, Table};
use crate::run::Run;
use crate::workload::{Action, Edit, Save, Slot, board};

/// The name under which a probe measures the plain document, and of that document's file.
const VALUE: &str = "value";
/// The file that lists the names of the others, which are numbered.
const NAMES: &str = "names";

#[derive(Serialize, Deserialize)]
struct Usage {
    open: usize,
    saved: usize,
    peak: Option<usize>,
    /// Stands for the document that the probe read.
    digest: u64,
}

pub fn table(run: &Run) -> Result<Table> {
    let fixture = run.fixture()?;
    let measure = |name, files: &Files| {
        let usage = launch(run, name, files)?;
        ensure!(usage.digest == digest(fixture.last()), "the probe read another document");
        ensure!(usage.open > 0, "the probe counted no memory");
        Ok(usage)
    };
    let usages = each(&run.libraries, |library| measure(library.name(), &fixture.sides(library)?[0]))?;
    let value = measure(VALUE, &Files::from([(VALUE.to_owned(), serde_json::to_vec(fixture.last())?)]))?;

    let mut table = Table::comparing("Memory", &run.libraries).with_floor();
    table
        .row("memory of an open replica", usages.iter().map(|usage| Cell::Bytes(usage.open)))
        .floor(Cell::Bytes(value.open))
        .target(Target::NearFloor(2.0))
        .charted();
    table
        .row("the same once it has saved", usages.iter().map(|usage| Cell::Bytes(usage.saved)))
        .floor(Cell::Bytes(value.saved))
        .target(Target::NearFloor(2.0));
    let peak = |usage: &Usage| usage.peak.map_or(Cell::Absent("Linux only"), Cell::Bytes);
    table.row("peak memory to open and read", usages.iter().map(peak)).floor(peak(&value)).charted();
    table.note("The floor is the same document as a `Value`. The peak includes the `Value` that was read.");
    table.notes.extend(abridged(run));
    Ok(table)
}

fn launch(run: &Run, name: &str, files: &Files) -> Result<Usage> {
    let folder = run.scratch()?;
    std::fs::write(folder.path().join(NAMES), serde_json::to_vec(&files.keys().collect::<Vec<_>>())?)?;
    for (number, bytes) in files.values().enumerate() {
        std::fs::write(folder.path().join(number.to_string()), bytes)?;
    }
    let mut command = Command::new(std::env::current_exe()?);
    let output = command.args(["--probe", name, "--scratch"]).arg(folder.path()).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the probe failed");
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// Measures the library called `name` on the files in `folder`, and prints the result.
pub fn probe(name: &str, folder: &Path) -> Result<()> {
    let names: Vec<String> = serde_json::from_slice(&std::fs::read(folder.join(NAMES))?)?;
    let read = |(number, name): (usize, _)| Ok((name, std::fs::read(folder.join(number.to_string()))?));
    let files: Files = names.into_iter().enumerate().map(read).collect::<Result<_>>()?;
    let usage = match PEERS.iter().copied().chain([&Melda::USUAL as _]).find(|library| library.name() == name) {
        Some(library) => probe_library(library, &files)?,
        None => probe_value(files.get(VALUE).context("there is no such library")?)?,
    };
    println!("{}", serde_json::to_string(&usage)?);
    Ok(())
}

fn probe_library(library: &dyn Library, files: &Files) -> Result<Usage> {
    let open = library.stage(files)?;
    let resident = start();
    let mut replica = open()?;
    let document = replica.read()?;
    let (peak, digest) = (peak_over(resident), digest(&document));
    let first = Slot { array: board::lists().swap_remove(0), index: 0 };
    let save = Save::new(vec![Edit::of(&document, first, Action::Set { field: "title", value: "Probe".into() })?]);
    drop(document);
    let open = heap::held();

    // The handles belong to the application and not to the replica.
    replica.prepare()?;
    let handles = heap::held().saturating_sub(open);
    replica.save(&save)?;
    Ok(Usage { open, saved: heap::held().saturating_sub(handles), peak, digest })
}

fn probe_value(json: &[u8]) -> Result<Usage> {
    let resident = start();
    let document = serde_json::from_slice(json)?;
    Ok(Usage { open: heap::held(), saved: heap::held(), peak: peak_over(resident), digest: digest(&document) })
}

/// Starts counting, and returns the resident size so far.
fn start() -> Option<usize> {
    let resident = status("VmRSS:");
    heap::start_counting();
    resident
}

fn peak_over(resident: Option<usize>) -> Option<usize> {
    Some(status("VmHWM:")?.saturating_sub(resident?))
}

fn status(field: &str) -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?;
    Some(kibibytes.parse::<usize>().ok()? * 1024)
}

fn digest(document: &Value) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(document)
}

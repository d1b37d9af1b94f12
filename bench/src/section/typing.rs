//! A typing trace, with a save for each of its transactions. Melda is not built for this.

use anyhow::{Result, ensure};

use super::{LEFT_OUT, not_run};
use crate::library::{Files, Library};
use crate::measure::{each, time};
use crate::report::{Cell, Table, grouped};
use crate::run::Run;
use crate::workload::typing::Trace;

pub fn table(run: &Run) -> Result<Table> {
    let Some(trace) = &run.trace else {
        return Ok(not_run("Typing", "name a trace with `--trace`"));
    };
    let results = each(&run.libraries, |library| measure(run, library, trace))?;
    let title = format!("Typing: {}, {} saves", trace.name, grouped(trace.transactions.len()));
    let mut table = Table::comparing(title, &run.libraries);
    for (index, label) in ["make all the saves", "open and read", "bytes at rest, compacted"].into_iter().enumerate() {
        table.row(label, results.iter().map(|cells| cells[index]));
    }
    table.note(
        "The peers use their text types. Melda has none and keeps an object for each character, so there is no target. \
         \"Left out\" means that the library would take minutes.",
    );
    Ok(table)
}

fn measure(run: &Run, library: &dyn Library, trace: &Trace) -> Result<[Cell; 3]> {
    if !library.takes_edits() {
        return Ok([LEFT_OUT; 3]);
    }
    let (mut files, mut bytes) = (Files::new(), 0);
    let saving = run.median(|| {
        let mut text = library.create_text()?;
        let (elapsed, ()) = time(|| trace.transactions.iter().try_for_each(|transaction| text.type_in(transaction)))?;
        ensure!(text.text()? == trace.end, "the typed text is wrong");
        files = text.files()?;
        bytes = text.bytes_at_rest()?;
        ensure!(library.stage_text(&text.files()?)?()?.text()? == trace.end, "the compacted text is wrong");
        Ok(elapsed)
    })?;
    let opening = run.median(|| {
        let open = library.stage_text(&files)?;
        let (elapsed, (read, _text)) = time(|| {
            let mut text = open()?;
            Ok((text.text()?, text))
        })?;
        ensure!(read == trace.end, "the opened text is wrong");
        Ok(elapsed)
    })?;
    Ok([saving.into(), opening.into(), Cell::Bytes(bytes)])
}

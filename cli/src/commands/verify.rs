//! `melda verify`: checks every pack on every side, and mends what it can.

use melda::{FaultKind, Finding, Report, Verify};

use crate::context::{Context, StoreArg};
use crate::failure::{Failure, Result};
use crate::output::{self, GREEN, Page, RED, YELLOW};
use crate::progress::Progress;
use crate::text::count;

/// How many findings of one kind are named for each side and document, unless `-v` asks for all.
const NAMED: usize = 10;

/// Check every pack of every document on every side; exit 1 if anything is damaged or missing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda verify @safe --repair")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// Restore what another side or a stray copy still has, and create missing sides
    #[arg(long)]
    repair: bool,
    /// Repair, and then delete for good what is still damaged and the commits that build on it
    #[arg(long)]
    discard: bool,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.refuse_doc("verify")?;
        let store = context.store(&self.store).await?;
        let check = async |verify: Verify| {
            let progress = Progress::bar("verifying", "packs");
            verify.on_progress(progress.counter()).run(store.clone()).await
        };
        let mut page = Page::default();
        let named = if context.verbose > 0 { usize::MAX } else { NAMED };
        let mut report = check(Verify::new().repair(self.repair || self.discard)).await?;
        for side in &report.created {
            page.add(GREEN, "created: ").line(side);
        }
        add_findings(&mut page, (GREEN, "repaired"), &report.repaired, named);
        // A run of its own, since one report does not tell what was restored from what was deleted.
        if self.discard && !report.findings.is_empty() && report.unreachable.is_empty() {
            report = check(Verify::new().discard(true)).await?;
            add_findings(&mut page, (YELLOW, "discarded"), &report.repaired, named);
            if !report.repaired.is_empty() {
                output::warning("what could not be repaired is deleted, with the commits that built on it");
            }
        }
        add_findings(&mut page, (RED, "found"), &report.findings, named);
        for (side, cause) in &report.unreachable {
            page.add(RED, "out of reach: ").line(format_args!("{side}: {cause}"));
        }
        if report.is_whole() {
            let (documents, packs) = (count(report.documents, "document"), count(report.packs, "pack"));
            return page.add(GREEN, "whole: ").line(format_args!("checked {packs} of {documents}")).print();
        }
        // The exit status must say so even if nobody reads the list.
        let _ = page.print();
        Err(self.what_remains(&report, context))
    }

    fn what_remains(&self, report: &Report, context: &Context) -> Failure {
        let of_kind = |kind| report.findings.iter().filter(|finding| finding.fault.kind == kind).count();
        let counts = [
            (of_kind(FaultKind::DamagedPack), "damaged pack"),
            (of_kind(FaultKind::DamagedCheckpoint), "damaged checkpoint"),
            (of_kind(FaultKind::MissingCommit), "missing commit"),
            (report.unreachable.len(), "unreachable side"),
        ];
        let faults: Vec<_> = counts.iter().filter(|(n, _)| *n > 0).map(|(n, noun)| count(*n, noun)).collect();
        let next_step = if !self.repair && !self.discard {
            let first =
                if report.unreachable.is_empty() { "" } else { "mount or reconnect what is out of reach, or else " };
            format!("{first}run `{} --repair`", context.command("verify", &self.store))
        } else if !report.unreachable.is_empty() {
            "run this again when every side can be reached; nothing was deleted".to_owned()
        } else {
            "no good copy is left here, but melding from another replica brings it back".to_owned()
        };
        Failure::new(format_args!("the store is not whole ({}); {next_step}", faults.join(", ")))
    }
}

fn add_findings(page: &mut Page, (style, label): (anstyle::Style, &str), findings: &[Finding], named: usize) {
    let alike = |a: &Finding, b: &Finding| (&a.side, &a.document, a.fault.kind) == (&b.side, &b.document, b.fault.kind);
    for group in findings.chunk_by(alike) {
        for Finding { side, document, fault, .. } in group.iter().take(named) {
            page.add(style, format_args!("{label}: ")).line(format_args!("{side}: {document}: {fault}"));
        }
        if group.len() > named {
            page.line(format_args!("  and {} more like these; -v names them all", group.len() - named));
        }
    }
}

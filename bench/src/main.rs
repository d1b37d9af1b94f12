//! Measures Melda beside its peers, prints the tables as Markdown, and draws the chart.
//!
//! README.md gives the method for each figure.

mod damage;
mod fixture;
mod heap;
mod library;
mod measure;
mod report;
mod run;
mod section;
mod workload;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};

use crate::report::{chart, markdown};
use crate::run::Run;
use crate::section::Section;

#[derive(Parser)]
#[command(about)]
pub struct Arguments {
    /// The sections to run [default: all]
    sections: Vec<Section>,
    /// Leave the peers out
    #[arg(long)]
    alone: bool,
    /// Run at a tiny size, to check results and not times
    #[arg(long)]
    tiny: bool,
    /// Have melda 0.6.8 make every save of the board, which takes it minutes
    #[arg(long)]
    unabridged: bool,
    /// The typing trace: JSON in the format of editing-traces, gzipped or not
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Draw the chart as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The `melda` command to measure [default: built with cargo]
    #[arg(long, value_name = "FILE")]
    command: Option<PathBuf>,
    /// A folder on the disk to measure [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    /// Act as the process whose memory is measured
    #[arg(long, hide = true, value_name = "NAME")]
    probe: Option<String>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(name) = &arguments.probe {
        return section::memory::probe(name, arguments.scratch.as_deref().context("--probe needs --scratch")?);
    }
    ensure!(arguments.tiny || !cfg!(debug_assertions), "times from a debug build mislead; use --release or --tiny");
    let run = Run::new(&arguments)?;
    print!("{}", markdown::heading(&run));

    let (mut tables, mut failures) = (Vec::new(), Vec::new());
    let chosen = |section: &&Section| arguments.sections.is_empty() || arguments.sections.contains(section);
    for section in Section::value_variants().iter().filter(chosen) {
        let start = Instant::now();
        // A failed section does not take the minutes of the others with it.
        match section.run(&run) {
            Ok(table) => {
                print!("{}", markdown::table(&table, run.tiny));
                failures.extend(table.failures());
                tables.push(table);
            }
            Err(error) => {
                println!("**{section:?} failed:** {error:#}\n");
                failures.push(format!("{section:?}: {error:#}"));
            }
        }
        eprintln!("{section:?} took {:.0?}", start.elapsed());
    }
    print!("{}", markdown::summary(&tables, run.tiny));
    if let Some(path) = &arguments.chart {
        std::fs::write(path, chart::draw(&tables)?).with_context(|| format!("cannot write {}", path.display()))?;
    }
    ensure!(failures.is_empty(), "some results are wrong:\n  {}", failures.join("\n  "));
    Ok(())
}

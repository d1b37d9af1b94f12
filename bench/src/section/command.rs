//! The whole of `melda read`, from the start of the process to its exit, on a store in a folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use melda_fs::Folder;
use serde_json::Value;

use crate::fixture::abridged;
use crate::library::ours::write_files;
use crate::measure::{check, time};
use crate::report::Table;
use crate::report::target::Target;
use crate::run::Run;

pub fn table(run: &Run) -> Result<Table> {
    let program = run.command.clone().map_or_else(build, Ok)?;
    let (fixture, store) = (run.fixture()?, run.scratch()?);
    write_files(&Folder::new(store.path()), &fixture.sides(run.libraries[0])?[0])?;

    let mut command = Command::new(&program);
    command.arg("read").arg(store.path()).current_dir(store.path());
    for (name, _) in std::env::vars_os() {
        if ["AWS_", "MELDA_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    let elapsed = run.median(|| {
        let (elapsed, output) = time(|| command.output().with_context(|| format!("cannot run {}", program.display())))?;
        ensure!(output.status.success(), "`melda read` failed: {}", String::from_utf8_lossy(&output.stderr).trim());
        check("the printed document", &serde_json::from_slice(&output.stdout)?, fixture.last())?;
        Ok(elapsed)
    })?;

    let mut table = Table::comparing("The command", &run.libraries);
    let peers = fixture.opens(run)?[1..].iter().copied();
    table.row("`melda read` on the board", [elapsed].into_iter().chain(peers)).target(Target::Faster(3.0));
    table.note("The peers' figures are their times to open and read in memory, with no process, disk or printing.");
    table.notes.extend(abridged(run));
    Ok(table)
}

/// Builds the command in the profile of this program, so that it is never a stale one.
fn build() -> Result<PathBuf> {
    let output = Command::new(env!("CARGO"))
        .args(["build", "--package", "melda-cli", "--message-format", "json-render-diagnostics"])
        .args(["--profile", if cfg!(debug_assertions) { "dev" } else { "release" }])
        .arg("--manifest-path")
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("../Cargo.toml"))
        .stderr(Stdio::inherit())
        .output()
        .context("cannot run cargo; name the command with --command")?;
    ensure!(output.status.success(), "the command does not build");
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>().map_while(Result::ok);
    let mut ours = messages.filter(|message| message["target"]["name"] == "melda");
    ours.find_map(|message| message["executable"].as_str().map(PathBuf::from)).context("cargo built no `melda`")
}

//! The `melda` command: a thin front on the library.
//!
//! Data goes to standard output and all else to standard error. The exit status is 0 for success,
//! 1 for a failure and 2 for a wrong call.

mod commands;
mod context;
mod failure;
mod input;
mod logging;
mod output;
mod progress;
mod saving;
mod shell;
mod text;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;
use crate::context::Context;
use crate::failure::{Failure, Result};

const AFTER_HELP: &str = "\
Example:
  melda update alice board.json    save a document in the folder alice
  melda meld alice bob             copy what bob lacks
  melda read bob                   print the merged document

STORE is a folder, file:///dir, sqlite:FILE, s3://bucket/prefix?endpoint=URL&region=NAME, memory:,
or @name from melda.toml.";

/// Edit one JSON document offline, move things around in it, and merge with no server
#[derive(Parser)]
#[command(name = "melda", bin_name = "melda", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    context: Context,
}

fn main() -> ExitCode {
    match run(Cli::try_parse().unwrap_or_else(|error| harmless(error).exit())) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Message(message)) => {
            output::error(message);
            ExitCode::FAILURE
        }
        Err(Failure::WrongCall(message)) => {
            output::error(message);
            ExitCode::from(2)
        }
    }
}

fn run(Cli { command, context }: Cli) -> Result<()> {
    logging::start(context.verbose);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Failure::new(format!("cannot start: {error}")))?;
    runtime.block_on(command.run(&context))
}

/// Clap quotes arguments as they are, so its complaint is taken from a copy without control characters.
fn harmless(error: clap::Error) -> clap::Error {
    let escaped = |argument: OsString| text::escape(&argument.to_string_lossy()).into_owned();
    Cli::try_parse_from(std::env::args_os().map(escaped)).err().unwrap_or_else(|| clap::Error::new(error.kind()))
}

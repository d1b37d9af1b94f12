//! Reads a file or standard input, in bounded memory.

use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use melda::{Json, MAX_DOCUMENT_BYTES};

use crate::failure::{Failure, Result};
use crate::output;

/// A FILE argument, where `-` is standard input. `Display` names it for a message.
#[derive(Clone)]
pub struct Input(PathBuf);

impl Input {
    pub fn parser() -> impl TypedValueParser<Value = Self> {
        PathBufValueParser::new().map(Self)
    }

    /// One JSON value. Repeated keys get a warning.
    pub fn json(&self) -> Result<Json> {
        let (json, repeats) = Json::from_bytes(&self.bytes()?).map_err(|error| self.fault(error))?;
        repeats.iter().for_each(|repeat| output::warning(format_args!("{self}: {repeat}")));
        Ok(json)
    }

    pub fn bytes(&self) -> Result<Vec<u8>> {
        match self.read() {
            Ok(Some(bytes)) => {
                tracing::debug!("read {} bytes from {self}", bytes.len());
                Ok(bytes)
            }
            Ok(None) => {
                let limit = MAX_DOCUMENT_BYTES >> 20;
                Err(self.fault(format_args!("it is larger than the limit of {limit} MiB; split it up")))
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Err(self.fault("the file does not exist; check the path, or give - for standard input"))
            }
            Err(_) if self.0.is_dir() => Err(self.fault("it is a folder; give the store first and then the file")),
            Err(error) => Err(self.fault(format_args!("it cannot be read: {error}"))),
        }
    }

    /// A failure that names this input.
    pub fn fault(&self, cause: impl Display) -> Failure {
        Failure::new(format_args!("{self}: {cause}"))
    }

    fn is_stdin(&self) -> bool {
        self.0 == Path::new("-")
    }

    /// `None` if it is past the limit.
    fn read(&self) -> io::Result<Option<Vec<u8>>> {
        let (limit, mut bytes) = (MAX_DOCUMENT_BYTES as u64, Vec::new());
        if self.is_stdin() {
            if io::stdin().is_terminal() {
                output::note("reading from the terminal; end with Ctrl-D, or name a file instead");
            }
            io::stdin().take(limit + 1).read_to_end(&mut bytes)?;
        } else {
            let file = File::open(&self.0)?;
            let length = file.metadata()?.len();
            if length > limit {
                return Ok(None);
            }
            bytes.try_reserve_exact(length as usize)?;
            // A pipe or a device has no length, and a file can grow.
            file.take(limit + 1).read_to_end(&mut bytes)?;
        }
        Ok((bytes.len() <= MAX_DOCUMENT_BYTES).then_some(bytes))
    }
}

impl Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_stdin() { f.write_str("standard input") } else { self.0.display().fmt(f) }
    }
}

/// What an `--id` argument may mean, in the order to try: the JSON that it spells, then the string.
pub fn ids(argument: &str) -> impl Iterator<Item = Json> {
    [argument.parse(), Json::new(argument)].into_iter().flatten()
}

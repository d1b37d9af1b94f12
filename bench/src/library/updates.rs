//! Storage for the peers that leave it to the application: a log of updates, and a snapshot.
//!
//! They get the best of both forms: they are timed without compression, and sized with it.

use anyhow::{Context, Result};

use super::Files;

const SNAPSHOT: &str = "snapshot";

/// One encoded update for each save.
#[derive(Default)]
pub struct Log(Vec<Vec<u8>>);

impl Log {
    pub fn push(&mut self, update: Vec<u8>) {
        self.0.push(update);
    }

    pub fn compressed_size(&self) -> Result<usize> {
        self.0.iter().map(|update| compressed_size(update)).sum()
    }
}

pub fn to_files(snapshot: Vec<u8>) -> Files {
    Files::from([(SNAPSHOT.to_owned(), snapshot)])
}

pub fn snapshot(files: &Files) -> Result<&[u8]> {
    Ok(files.get(SNAPSHOT).context("there is no snapshot")?)
}

/// The size under the rule of Melda's zstd layer: level 3, or the bytes as they are if that is less.
pub fn compressed_size(bytes: &[u8]) -> Result<usize> {
    Ok(zstd::bulk::compress(bytes, zstd::DEFAULT_COMPRESSION_LEVEL)?.len().min(bytes.len()))
}

//! The sidecar: which version a file came from, and the step that a run is about to take.
//!
//! This is a released format, which `docs/sync.md` describes.

use std::io::ErrorKind as IoKind;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::disk::{Paths, failure};
use crate::{DocumentName, Error, ErrorKind, Result, Version};

const FORMAT: u64 = 1;

/// How many earlier versions are remembered. Each may have to be read when the file is edited.
const MAX_EARLIER: usize = 16;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Sidecar {
    format: u64,
    pub document: DocumentName,
    /// What the file last held. There is none until the first run has finished.
    pub base: Option<Snapshot>,
    /// What it held before, back to its last edit and oldest first. An editor may still have one of these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Version>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub saving: Option<Saving>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub writing: Option<Writing>,
}

/// A version, and the bytes of a file that holds just that.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub version: Version,
    pub sha256: String,
}

/// A commit that may or may not have reached the store, with what it takes to make the same one again.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Saving {
    #[serde(flatten)]
    pub result: Snapshot,
    pub parent: Version,
    pub text: String,
}

/// A swap file that may or may not have taken the file's place.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Writing {
    #[serde(flatten)]
    pub result: Snapshot,
    /// The digest of the file that it replaces, if there is one.
    pub replaces: Option<String>,
}

pub(super) enum Found {
    Nothing,
    Damaged,
    Sound(Box<Sidecar>),
}

pub(super) fn digest(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

impl Sidecar {
    pub fn new(document: DocumentName) -> Self {
        Self { format: FORMAT, document, base: None, earlier: Vec::new(), saving: None, writing: None }
    }

    pub fn load(paths: &Paths) -> Result<Found> {
        #[derive(Deserialize)]
        struct Head {
            format: u64,
        }
        let bytes = match std::fs::read(&paths.sidecar) {
            Err(error) if error.kind() == IoKind::NotFound => return Ok(Found::Nothing),
            read => read.map_err(|error| failure("read", &paths.sidecar, &error))?,
        };
        if let Ok(Head { format }) = serde_json::from_slice(&bytes)
            && format > FORMAT
        {
            let message =
                format!("{} has format {format}, which needs a newer Melda; upgrade", paths.sidecar.display());
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        Ok(serde_json::from_slice(&bytes).map_or(Found::Damaged, Found::Sound))
    }

    pub fn store(&self, paths: &Paths) -> Result<()> {
        let text =
            serde_json::to_string_pretty(self).map_err(|error| failure("write", &paths.sidecar, &error.into()))?;
        paths.write_sidecar((text + "\n").as_bytes())
    }

    /// Notes a version that an editor may hold. The oldest is never dropped: it is the editor's last save.
    pub fn remember(&mut self, version: Version) {
        if self.earlier.len() >= MAX_EARLIER {
            self.earlier.remove(1);
        }
        self.earlier.push(version);
    }
}

//! One author's typing, from a file in the format of Joseph Gentle's editing-traces or made up.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use serde::Deserialize;
use serde_json::{Value, json};

use super::prose;

/// The key of the array that holds the text for Melda, one object a character.
pub const CHARACTERS: &str = "text♭";

pub struct Trace {
    pub name: String,
    pub transactions: Vec<Transaction>,
    pub end: String,
}

/// The splices of one save, in both forms, so that no library is timed translating them.
pub struct Transaction {
    #[cfg_attr(not(feature = "peers"), expect(dead_code))]
    pub splices: Vec<Splice>,
    /// An RFC 6902 patch to the array of [`CHARACTERS`].
    pub patch: Value,
}

/// Replaces a range, which is given in both units because the libraries count differently.
pub struct Splice {
    pub characters: Range<usize>,
    pub bytes: Range<usize>,
    pub text: String,
}

/// A position, the number of characters deleted there, and the text inserted.
type Patch = (usize, usize, String);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TraceFile {
    txns: Vec<FileTransaction>,
    end_content: String,
}

#[derive(Deserialize)]
struct FileTransaction {
    patches: Vec<Patch>,
}

impl Trace {
    /// Reads a trace, gzipped or not.
    pub fn load(path: &Path) -> Result<Self> {
        let read = || -> Result<Self> {
            let mut bytes = std::fs::read(path)?;
            if bytes.starts_with(&[0x1f, 0x8b]) {
                let zipped = std::mem::take(&mut bytes);
                flate2::read::GzDecoder::new(&zipped[..]).read_to_end(&mut bytes)?;
            }
            let file: TraceFile = serde_json::from_slice(&bytes)?;
            let name = path.file_prefix().unwrap_or_default().to_string_lossy();
            let trace = Self::replay(&name, file.txns.into_iter().map(|transaction| transaction.patches))?;
            ensure!(trace.end == file.end_content, "its patches, in order, do not lead to its final text");
            Ok(trace)
        };
        read().with_context(|| format!("{} is not a trace of one author who starts from no text", path.display()))
    }

    /// A stand-in that needs no file. It is not all ASCII, so that a mix-up of units shows.
    pub fn made_up(transactions: usize) -> Result<Self> {
        let (rng, mut length) = (&mut Rng::with_seed(1), 0);
        let transaction = |_| {
            let position = rng.usize(..=length);
            let deleted = rng.usize(..=(length - position).min(3));
            let text = prose::words(rng, 1..=1) + "é🎼";
            length = length - deleted + text.chars().count();
            vec![(position, deleted, text)]
        };
        Self::replay("made up", (0..transactions).map(transaction))
    }

    fn replay(name: &str, transactions: impl Iterator<Item = Vec<Patch>>) -> Result<Self> {
        let mut trace = Self { name: name.to_owned(), transactions: Vec::new(), end: String::new() };
        let mut ids = 0_u64..;
        for patches in transactions {
            let (mut splices, mut operations) = (Vec::new(), Vec::new());
            for (position, deleted, text) in patches {
                let start = offset(&trace.end, position)?;
                let bytes = start..start + offset(&trace.end[start..], deleted)?;
                let splice = Splice { characters: position..position + deleted, bytes, text };
                trace.end.replace_range(splice.bytes.clone(), &splice.text);

                let path = |index| format!("/{CHARACTERS}/{index}");
                operations.extend(splice.characters.clone().map(|_| json!({"op": "remove", "path": path(position)})));
                operations.extend(splice.text.chars().zip(position..).map(|(character, index)| {
                    json!({"op": "add", "path": path(index), "value": {"_id": ids.next(), "c": character}})
                }));
                splices.push(splice);
            }
            trace.transactions.push(Transaction { splices, patch: operations.into() });
        }
        ensure!(!trace.transactions.is_empty(), "it has no transactions");
        Ok(trace)
    }
}

/// The bytes that the first `characters` of `text` take.
fn offset(text: &str, characters: usize) -> Result<usize> {
    let mut rest = text.chars();
    ensure!(characters == 0 || rest.nth(characters - 1).is_some(), "a patch reaches past the end of the text");
    Ok(text.len() - rest.as_str().len())
}

//! The bytes of a pack, and of the notes in it.

use bytes::Bytes;
use foldhash::HashMap;
use melda_adapter::{Key, PACK_FORMAT as FORMAT, PACK_MAGIC as MAGIC};
use serde::Serialize;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::CommitId;
use crate::crdt::Commit;
use crate::limits::{MAX_NOTE_BYTES, MAX_PACK_ENTRIES};
use crate::wire::{Decoded, Malformed, Put, Reader, require};

const NONCE: usize = 12;

/// A commit with the notes of those who made it.
pub(crate) type Noted = (Commit, SmallVec<[Bytes; 1]>);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Kind {
    Delta = b'd',
    Checkpoint = b'c',
}

impl Kind {
    pub const ALL: [Self; 2] = [Self::Delta, Self::Checkpoint];

    pub fn extension(self) -> &'static str {
        match self {
            Self::Delta => "delta",
            Self::Checkpoint => "checkpoint",
        }
    }

    /// The kind of pack that a key names, if it names one.
    pub fn of(key: &Key) -> Option<Self> {
        let (digest, extension) = key.name().split_once('.')?;
        let named = digest.len() == 64 && digest.bytes().all(|digit| digit.is_ascii_hexdigit());
        Self::ALL.into_iter().find(|kind| named && kind.extension() == extension)
    }

    /// Starts a pack that will have about `bytes` more.
    pub fn begin(self, nonces: &mut Nonces, bytes: usize) -> Vec<u8> {
        let mut out = Vec::with_capacity(bytes + 32);
        out.extend_from_slice(&MAGIC);
        out.extend_from_slice(&[FORMAT, self as u8]);
        out.extend_from_slice(&nonces.next()[..NONCE]);
        out
    }

    /// What follows the header.
    pub fn body(self, pack: &[u8]) -> Decoded<Reader<'_>> {
        let mut input = Reader(pack);
        require(input.array()? == MAGIC && input.array()? == [FORMAT, self as u8], "it is not a pack of its kind")?;
        input.take(NONCE).map(|_| input)
    }
}

/// Bytes that nobody can guess, so that the name of a pack says nothing about its content.
pub(crate) struct Nonces {
    secret: [u8; 32],
    counter: u64,
}

impl Nonces {
    pub fn new(seed: Option<u64>) -> crate::Result<Self> {
        let mut secret = [0; 32];
        match seed {
            Some(seed) => secret[..8].copy_from_slice(&seed.to_le_bytes()),
            None => getrandom::fill(&mut secret).map_err(|error| {
                crate::Error::new(crate::ErrorKind::Io, format!("the system gives no random bytes: {error}"))
            })?,
        }
        Ok(Self { secret, counter: 0 })
    }

    pub fn next(&mut self) -> [u8; 32] {
        self.counter += 1;
        Sha256::new_with_prefix(self.secret).chain_update(self.counter.to_le_bytes()).finalize().into()
    }
}

/// The most bytes that a commit takes in a pack.
pub(crate) fn size_of((commit, notes): &Noted) -> usize {
    commit.changes.len() + 21 * commit.parents.len() + notes.iter().map(|note| note.len() + 3).sum::<usize>() + 12
}

pub(crate) fn encode(commits: &[Noted], nonces: &mut Nonces) -> Bytes {
    let mut out = Kind::Delta.begin(nonces, commits.iter().map(size_of).sum());
    let mut earlier = HashMap::default();
    out.put_count(commits.len());
    for (n, (commit, notes)) in commits.iter().enumerate() {
        out.put_count(commit.parents.len());
        for parent in &commit.parents {
            out.put_count(earlier.get(parent).map_or(0, |at| n - at));
            out.extend_from_slice(if earlier.contains_key(parent) { &[] } else { &parent.0 });
        }
        out.put_bytes(&commit.changes);
        out.put_count(notes.len());
        notes.iter().for_each(|note| out.put_bytes(note));
        if n + 1 < commits.len() {
            earlier.insert(commit.id, n);
        }
    }
    out.into()
}

/// The commits of a delta pack. What their changes say is checked when they are applied.
pub(crate) fn decode(pack: &Bytes) -> Decoded<Vec<Noted>> {
    let mut input = Kind::Delta.body(pack)?;
    let (count, mut room) = (input.count(MAX_PACK_ENTRIES)?, MAX_PACK_ENTRIES);
    let mut commits: Vec<Noted> = Vec::with_capacity(count);
    for n in 0..count {
        let mut parents = SmallVec::new();
        for _ in 0..input.count(usize::MAX)? {
            let parent = match input.u32()? as usize {
                0 => CommitId(input.array()?),
                distance => commits[n.checked_sub(distance).ok_or(Malformed("a parent is not in the pack"))?].0.id,
            };
            require(parents.last().is_none_or(|last| *last < parent), "parents are out of order")?;
            parents.push(parent);
        }
        let commit = Commit::new(parents, pack.slice_ref(input.bytes()?));
        let mut notes = SmallVec::new();
        for _ in 0..input.count(room)? {
            let note = input.bytes()?;
            notes.push(Note::split(note).map(|_| pack.slice_ref(note))?);
        }
        require(!notes.is_empty(), "a commit has no note")?;
        room -= notes.len();
        commits.push((commit, notes));
    }
    require(count > 0, "it holds no commit")?;
    input.finish().map(|()| commits)
}

/// Who made a commit, when and why. It is not part of the commit's id and decides nothing.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Note {
    /// Seconds since 1970 UTC, by the author's clock.
    pub time: u64,
    /// The author, or nothing.
    pub author: String,
    /// The message, or nothing.
    pub message: String,
}

impl Note {
    pub(crate) fn encode(time: u64, author: &str, message: &str) -> Bytes {
        let mut out = Vec::with_capacity(author.len() + message.len() + 8);
        out.put_uint(time);
        out.put_bytes(author.as_bytes());
        out.extend_from_slice(message.as_bytes());
        out.into()
    }

    fn split(bytes: &[u8]) -> Decoded<(u64, &str, &str)> {
        let mut input = Reader(bytes);
        let (time, author) = (input.uint()?, input.text()?);
        let message = str::from_utf8(input.0).map_err(|_| Malformed("text is not UTF-8"))?;
        require(author.len() + message.len() <= MAX_NOTE_BYTES, "a note is too long").map(|()| (time, author, message))
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        Self::split(bytes).ok().map(|(time, author, message)| Self {
            time,
            author: author.into(),
            message: message.into(),
        })
    }
}

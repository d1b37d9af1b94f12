//! The changes of one commit, and their bytes.
//!
//! A change names a node by one of its places, and a place by the commit that made it, so a move
//! takes a few bytes whatever it moves. In memory those references are indexes; they are translated
//! here, with the help of the graph.

use super::graph::{Graph, Vertex};
use super::{CommitIx, Place, PlaceIx};
use crate::Settings;
use crate::json::Raw;
use crate::limits::{MAX_OPERATIONS, MAX_WRITES};
use crate::wire::{Decoded, Malformed, Put, Reader, require};

/// Some bytes of the buffer that goes with a [`Changes`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    start: u32,
    len: u32,
}

impl Span {
    /// Copies `bytes` to the end of `buffer`.
    pub fn append(buffer: &mut Vec<u8>, bytes: &[u8]) -> Self {
        buffer.extend_from_slice(bytes);
        Self { start: (buffer.len() - bytes.len()) as u32, len: bytes.len() as u32 }
    }

    /// The span of `part`, which `input` has just read from `buffer`.
    #[inline]
    pub fn just_read(buffer: &[u8], input: Reader<'_>, part: &[u8]) -> Self {
        Self { start: (buffer.len() - input.0.len() - part.len()) as u32, len: part.len() as u32 }
    }

    #[inline]
    pub fn of(self, buffer: &[u8]) -> &[u8] {
        buffer.get(self.start as usize..self.start as usize + self.len as usize).unwrap_or_default()
    }

    pub fn len(self) -> usize {
        self.len as usize
    }
}

/// Where a node is put. Keys are numbers in [`Changes::keys`].
#[derive(Clone, Copy)]
pub(crate) enum Site {
    After(PlaceIx),
    Before(PlaceIx),
    /// Into an array that never had an item.
    Start(PlaceIx),
    Key(PlaceIx, u32),
}

/// What is put there. In an array, a node without an id is told apart by `content` and `n`.
#[derive(Clone, Copy)]
pub(crate) enum Subject {
    Named {
        key: u32,
        id: Span,
    },
    Object {
        content: Span,
        n: u32,
    },
    Array {
        content: Span,
        n: u32,
    },
    Scalar {
        content: Span,
        n: u32,
    },
    Move(PlaceIx),
    Reorder(PlaceIx),
    /// A reordering that only writes down the order that a merge gave, and yields to a real one.
    Shift(PlaceIx),
}

/// What is said about a node at one of its places.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Pin,
    Hold,
    Delete,
    Bury,
    Shelve,
}

const VERBS: [Verb; 5] = [Verb::Pin, Verb::Hold, Verb::Delete, Verb::Bury, Verb::Shelve];

/// The length of the digest that tells an array's objects and arrays apart.
pub(crate) const TAG: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Write {
    pub object: PlaceIx,
    pub key: u32,
    /// `None` removes the field.
    pub value: Option<Span>,
}

#[derive(Default)]
pub(crate) struct Changes {
    pub keys: Vec<Span>,
    pub places: Vec<(Subject, Site)>,
    pub claims: Vec<(Verb, PlaceIx)>,
    /// The writes to one object stand together, in order of key.
    pub writes: Vec<Write>,
    pub settings: Option<Settings>,
    /// Set by `decode` if a number would be rounded in a `Value`.
    pub inexact: bool,
}

impl Changes {
    pub fn groups(&self) -> impl Iterator<Item = &[Write]> {
        self.writes.chunk_by(|a, b| a.object == b.object)
    }

    /// The bytes of these changes as those of the new `commit`. `places` are the places made before it.
    pub fn encode(&self, buffer: &[u8], graph: &Graph, places: &[Place], commit: &Vertex) -> Vec<u8> {
        let out = Vec::with_capacity(buffer.len().min(64 * self.writes.len()) + 4 * self.places.len() + 64);
        let mut encoder = Encoder { out, buffer, graph, places, commit, last: (CommitIx::ORIGIN, PlaceIx::TOP) };
        encoder.out.put_count(self.keys.len());
        self.keys.iter().for_each(|key| encoder.out.put_bytes(key.of(buffer)));
        encoder.out.put_count(self.places.len());
        self.places.iter().enumerate().for_each(|(n, (subject, site))| encoder.place(n, *subject, *site));
        encoder.out.put_count(self.claims.len());
        for (verb, place) in &self.claims {
            encoder.out.push(*verb as u8);
            encoder.reference(*place);
        }
        encoder.out.put_count(self.groups().count());
        self.groups().for_each(|group| encoder.group(group));
        encoder.out.push(self.settings.is_some().into());
        self.settings.iter().for_each(|settings| settings.encode(&mut encoder.out));
        encoder.out
    }

    /// Replaces these changes by those of `commit`, whose `bytes` become the buffer.
    pub fn decode(&mut self, bytes: &[u8], graph: &Graph, commit: &Vertex) -> Decoded<()> {
        let last = (PlaceIx::TOP.get(), 1);
        let mut decoder =
            Decoder { input: Reader(bytes), bytes, graph, commit, keys: 0, made: 0, last, inexact: false };
        self.keys.clear();
        self.places.clear();
        self.claims.clear();
        self.writes.clear();
        decoder.keys = decoder.input.count(MAX_WRITES)?;
        for _ in 0..decoder.keys {
            let key = decoder.input.text()?;
            self.keys.push(decoder.span(key.as_bytes()));
        }
        for _ in 0..decoder.input.count(MAX_OPERATIONS)? {
            self.places.push(decoder.place()?);
            decoder.made += 1;
        }
        for _ in 0..decoder.input.count(MAX_OPERATIONS)? {
            let verb = VERBS.get(usize::from(decoder.input.byte()?)).ok_or(Malformed("a claim has an unknown kind"))?;
            self.claims.push((*verb, decoder.reference()?));
        }
        for _ in 0..decoder.input.count(MAX_OPERATIONS)? {
            decoder.group(&self.keys, &mut self.writes)?;
        }
        self.settings = match decoder.input.byte()? {
            0 => None,
            1 => Some(Settings::decode(&mut decoder.input)?),
            _ => return Err(Malformed("the settings have an unknown flag")),
        };
        self.inexact = decoder.inexact;
        decoder.input.finish()
    }
}

struct Encoder<'a> {
    out: Vec<u8>,
    buffer: &'a [u8],
    graph: &'a Graph,
    places: &'a [Place],
    commit: &'a Vertex,
    last: (CommitIx, PlaceIx),
}

impl Encoder<'_> {
    fn reference(&mut self, place: PlaceIx) {
        let own = place.get() >= self.commit.first_place as usize;
        let maker = if own { self.commit } else { &self.graph.commits[self.places[place.get()].commit] };
        let last = std::mem::replace(&mut self.last, (maker.index, place));
        if last.0 == maker.index && last.1.get() + 1 == place.get() {
            return self.out.push(0);
        } else if place == PlaceIx::TOP {
            return self.out.push(1);
        } else if own {
            self.out.push(2);
        } else {
            self.out.put_uint(u64::from(maker.time) + 2);
            let peers = self.graph.seen_at(self.commit, maker.time as usize);
            self.out.put_count(peers.take_while(|peer| *peer != maker.index).count());
        }
        self.out.put_count(place.get() - maker.first_place as usize);
    }

    fn place(&mut self, made: usize, subject: Subject, site: Site) {
        let (site_code, anchor) = match site {
            Site::After(anchor) if made > 0 && anchor.get() + 1 == self.commit.first_place as usize + made => (0, None),
            Site::After(anchor) => (1, Some(anchor)),
            Site::Before(anchor) => (2, Some(anchor)),
            Site::Start(array) => (3, Some(array)),
            Site::Key(object, _) => (4, Some(object)),
        };
        let subject_code = match subject {
            Subject::Named { .. } => 0,
            Subject::Object { .. } => 1,
            Subject::Array { .. } => 2,
            Subject::Scalar { .. } => 3,
            Subject::Move(_) => 4,
            Subject::Reorder(_) => 5,
            Subject::Shift(_) => 6,
        };
        self.out.push(site_code << 4 | subject_code);
        anchor.into_iter().for_each(|anchor| self.reference(anchor));
        if let Site::Key(_, key) = site {
            self.out.put_uint(key.into());
        }
        match subject {
            Subject::Named { key, id } => {
                self.out.put_uint(key.into());
                self.out.extend_from_slice(id.of(self.buffer));
            }
            Subject::Move(from) | Subject::Reorder(from) | Subject::Shift(from) => self.reference(from),
            _ if matches!(site, Site::Key(..)) => {}
            Subject::Object { content, n } | Subject::Array { content, n } | Subject::Scalar { content, n } => {
                self.out.extend_from_slice(content.of(self.buffer));
                self.out.put_uint(n.into());
            }
        }
    }

    fn group(&mut self, writes: &[Write]) {
        self.reference(writes[0].object);
        for write in writes {
            self.out.put_uint(u64::from(write.key) + 1);
            self.out.extend_from_slice(write.value.map_or(&[REMOVAL], |value| value.of(self.buffer)));
        }
        self.out.push(0);
    }
}

/// Stands where a value would, and is not the type of any.
const REMOVAL: u8 = 7;

struct Decoder<'a> {
    input: Reader<'a>,
    bytes: &'a [u8],
    graph: &'a Graph,
    commit: &'a Vertex,
    keys: usize,
    made: usize,
    /// The last place referred to, and the end of its commit's places.
    last: (usize, usize),
    inexact: bool,
}

impl Decoder<'_> {
    #[inline]
    fn span(&self, part: &[u8]) -> Span {
        Span::just_read(self.bytes, self.input, part)
    }

    #[inline]
    fn value(&mut self) -> Decoded<Span> {
        Raw::read(&mut self.input, &mut self.inexact).map(|value| self.span(value.0))
    }

    fn key(&mut self) -> Decoded<u32> {
        let key = self.input.u32()?;
        require((key as usize) < self.keys, "a key is not in the table").map(|()| key)
    }

    #[inline]
    fn reference(&mut self) -> Decoded<PlaceIx> {
        const UNKNOWN: &str = "it refers to a place that it had not seen";
        let own = self.commit.first_place as usize;
        self.last = match self.input.u32()? as usize {
            0 => (self.last.0 + 1, self.last.1),
            1 => (0, 1),
            2 => (own + self.input.u32()? as usize, usize::MAX),
            time => {
                let maker = self.graph.seen_at(self.commit, time - 2).nth(self.input.u32()? as usize);
                let maker = &self.graph.commits[maker.ok_or(Malformed(UNKNOWN))?];
                let first = maker.first_place as usize;
                (first + self.input.u32()? as usize, first + maker.places as usize)
            }
        };
        require(self.last.0 < self.last.1.min(own + self.made), UNKNOWN).map(|()| PlaceIx::new(self.last.0))
    }

    fn place(&mut self) -> Decoded<(Subject, Site)> {
        const UNKNOWN: Malformed = Malformed("a placement has an unknown kind");
        let code = self.input.byte()?;
        let site = match code >> 4 {
            0 if self.made > 0 => Site::After(PlaceIx::new(self.commit.first_place as usize + self.made - 1)),
            1 => Site::After(self.reference()?),
            2 => Site::Before(self.reference()?),
            3 => Site::Start(self.reference()?),
            4 => Site::Key(self.reference()?, self.key()?),
            _ => return Err(UNKNOWN),
        };
        let in_array = !matches!(site, Site::Key(..));
        let subject = match code & 15 {
            0 => Subject::Named { key: self.key()?, id: self.value()? },
            1 => self.tag(in_array).map(|(content, n)| Subject::Object { content, n })?,
            2 => self.tag(in_array).map(|(content, n)| Subject::Array { content, n })?,
            3 if in_array => Subject::Scalar { content: self.value()?, n: self.input.u32()? },
            4 => Subject::Move(self.reference()?),
            5 if in_array => Subject::Reorder(self.reference()?),
            6 if in_array => Subject::Shift(self.reference()?),
            _ => return Err(UNKNOWN),
        };
        Ok((subject, site))
    }

    fn tag(&mut self, in_array: bool) -> Decoded<(Span, u32)> {
        if !in_array {
            return Ok((Span::default(), 0));
        }
        let tag = self.input.take(TAG)?;
        Ok((self.span(tag), self.input.u32()?))
    }

    fn group(&mut self, keys: &[Span], writes: &mut Vec<Write>) -> Decoded<()> {
        let object = self.reference()?;
        require(writes.last().is_none_or(|last| last.object != object), "an object's writes are split")?;
        let mut last = None;
        while let Some(key) = self.input.u32()?.checked_sub(1) {
            let name = keys.get(key as usize).ok_or(Malformed("a key is not in the table"))?.of(self.bytes);
            require(last.replace(name).is_none_or(|last| last.iter().lt(name)), "keys are out of order")?;
            require(writes.len() < MAX_WRITES, "a list is too long")?;
            let removal = self.input.0.first() == Some(&REMOVAL);
            let value = if removal { self.input.byte().map(|_| None)? } else { Some(self.value()?) };
            writes.push(Write { object, key, value });
        }
        require(last.is_some(), "a group has no field")
    }
}

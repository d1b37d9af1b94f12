//! Builds an encoded value from its parts, in any order of keys.

use std::ops::Range;

use super::Json;
use super::raw::{ARRAY, FALSE, HEADER, NULL, NUMBER, OBJECT, Raw, STRING, TRUE};
use crate::wire::Put;

#[derive(Default)]
pub(crate) struct Builder {
    out: Vec<u8>,
    open: Vec<Container>,
}

struct Container {
    start: usize,
    last_key: Option<Range<usize>>,
    sorted: bool,
}

impl Builder {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { out: Vec::with_capacity(bytes), open: Vec::new() }
    }

    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn size(&self) -> usize {
        self.out.len()
    }

    #[inline]
    pub fn raw(&mut self, value: Raw<'_>) {
        self.out.extend_from_slice(value.0);
    }

    #[inline]
    pub fn null(&mut self) {
        self.out.push(NULL);
    }

    #[inline]
    pub fn bool(&mut self, value: bool) {
        self.out.push(if value { TRUE } else { FALSE });
    }

    /// Adds a number that already has its canonical spelling.
    #[inline]
    pub fn number(&mut self, text: &str) {
        self.out.push(NUMBER);
        self.out.put_bytes(text.as_bytes());
    }

    #[inline]
    pub fn string(&mut self, text: &str) {
        self.out.push(STRING);
        self.out.put_bytes(text.as_bytes());
    }

    #[inline]
    pub fn begin_array(&mut self) {
        self.begin(ARRAY);
    }

    #[inline]
    pub fn begin_object(&mut self) {
        self.begin(OBJECT);
    }

    #[inline]
    fn begin(&mut self, tag: u8) {
        self.open.push(Container { start: self.out.len(), last_key: None, sorted: true });
        self.out.extend_from_slice(&[tag, 0, 0, 0, 0]);
    }

    /// Adds a key of the open object. Its value comes next.
    #[inline(always)]
    pub fn key(&mut self, key: &[u8]) {
        self.out.put_bytes(key);
        if let Some(object) = self.open.last_mut()
            && let Some(last) = object.last_key.replace(self.out.len() - key.len()..self.out.len())
        {
            // The first byte nearly always decides.
            object.sorted &= (!last.is_empty() && Some(&self.out[last.start]) < key.first()) || self.out[last] < *key;
        }
    }

    /// Closes the open container. Returns the numbers of the members that repeated a key.
    #[inline]
    pub fn end(&mut self) -> Vec<usize> {
        let Some(container) = self.open.pop() else { return Vec::new() };
        self.write_length(container.start);
        if container.sorted { Vec::new() } else { self.sort(container.start) }
    }

    #[inline]
    fn write_length(&mut self, start: usize) {
        let length = u32::try_from(self.out.len() - start - HEADER).unwrap_or(u32::MAX);
        self.out[start + 1..start + HEADER].copy_from_slice(&length.to_le_bytes());
    }

    fn sort(&mut self, start: usize) -> Vec<usize> {
        let unsorted = self.out[start..].to_vec();
        let mut members: Vec<_> = Raw(&unsorted).members().enumerate().collect();
        members.sort_by_key(|(_, (key, _))| *key);
        self.out.truncate(start + HEADER);
        let mut repeats = Vec::new();
        for same in members.chunk_by(|(_, (a, _)), (_, (b, _))| a == b) {
            repeats.extend(same[1..].iter().map(|(number, _)| *number));
            let (_, (key, value)) = same[same.len() - 1];
            self.out.put_bytes(key);
            self.raw(value);
        }
        self.write_length(start);
        repeats
    }

    pub fn finish(self) -> Json {
        Json(self.out.into())
    }
}

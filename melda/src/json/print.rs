//! Prints an encoded value as JSON text.

use std::fmt;

use super::raw::{ARRAY, FALSE, NUMBER, OBJECT, Raw, STRING, TRUE, text};
use crate::limits::deeper;

/// Deeper levels are not indented further, or the text would grow with the square of the depth.
const MAX_INDENT: usize = 64;

/// Text is handed on in pieces of about this size, so that a large value is never in memory twice.
const PIECE: usize = 32 << 10;

impl fmt::Display for Raw<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = f.alternate().then_some(0);
        let mut printer = Printer { out: Vec::with_capacity(2 * self.0.len().min(PIECE)), f };
        printer.value(*self, level).and_then(|()| printer.flush())
    }
}

struct Printer<'a, 'f> {
    out: Vec<u8>,
    f: &'a mut fmt::Formatter<'f>,
}

impl Printer<'_, '_> {
    /// `level` is the indentation, or `None` for one line.
    fn value(&mut self, value: Raw<'_>, level: Option<usize>) -> fmt::Result {
        match value.tag() {
            STRING => quote(value.scalar(), &mut self.out),
            NUMBER => self.out.extend_from_slice(value.scalar()),
            TRUE => self.out.extend_from_slice(b"true"),
            FALSE => self.out.extend_from_slice(b"false"),
            ARRAY => deeper(|| self.container(b"[]", value.items().map(|item| (None, item)), level))?,
            OBJECT => deeper(|| self.container(b"{}", value.members().map(|(key, value)| (Some(key), value)), level))?,
            _ => self.out.extend_from_slice(b"null"),
        }
        if self.out.len() < PIECE { Ok(()) } else { self.flush() }
    }

    fn container<'a>(
        &mut self,
        brackets: &[u8; 2],
        content: impl Iterator<Item = (Option<&'a [u8]>, Raw<'a>)>,
        level: Option<usize>,
    ) -> fmt::Result {
        let (inner, mut empty) = (level.map(|level| level + 1), true);
        self.out.push(brackets[0]);
        for (key, value) in content {
            if !std::mem::take(&mut empty) {
                self.out.push(b',');
            }
            new_line(inner, &mut self.out);
            if let Some(key) = key {
                quote(key, &mut self.out);
                self.out.push(b':');
                self.out.extend(level.map(|_| b' '));
            }
            self.value(value, inner)?;
        }
        new_line(level.filter(|_| !empty), &mut self.out);
        self.out.push(brackets[1]);
        Ok(())
    }

    fn flush(&mut self) -> fmt::Result {
        self.f.write_str(text(&self.out)).map(|()| self.out.clear())
    }
}

fn new_line(level: Option<usize>, out: &mut Vec<u8>) {
    if let Some(level) = level {
        out.push(b'\n');
        out.resize(out.len() + 2 * level.min(MAX_INDENT), b' ');
    }
}

/// Appends a JSON string. DEL and the C1 controls are escaped too, as terminals obey them.
pub(crate) fn quote(mut rest: &[u8], out: &mut Vec<u8>) {
    let special = |byte: &u8| (*byte < 0x20) | (*byte == b'"') | (*byte == b'\\') | (*byte == 0x7f) | (*byte == 0xc2);
    out.push(b'"');
    // Most strings need no escape, and a test without an early exit is vectorized.
    if rest.iter().fold(false, |any, byte| any | special(byte)) {
        while let Some(at) = rest.iter().position(special) {
            out.extend_from_slice(&rest[..at]);
            let length = if rest[at] == 0xc2 { 2 } else { 1 };
            let Some(character) = rest.get(at..at + length) else { break };
            match character {
                [b'\n'] => out.extend_from_slice(b"\\n"),
                [b'\r'] => out.extend_from_slice(b"\\r"),
                [b'\t'] => out.extend_from_slice(b"\\t"),
                [same @ (b'"' | b'\\')] => out.extend_from_slice(&[b'\\', *same]),
                [code] | [_, code @ ..0xa0] => out.extend_from_slice(format!("\\u{code:04x}").as_bytes()),
                _ => out.extend_from_slice(character),
            }
            rest = &rest[at + length..];
        }
    }
    out.extend_from_slice(rest);
    out.push(b'"');
}

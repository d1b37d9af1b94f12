//! Prints an encoded value as JSON text.

use std::fmt;

use super::raw::{ARRAY, FALSE, NUMBER, OBJECT, Raw, STRING, TRUE, text};
use crate::limits::deeper;

/// Deeper levels are not indented further, or the text would grow with the square of the depth.
const MAX_INDENT: usize = 64;

impl fmt::Display for Raw<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = Vec::with_capacity(self.0.len() * 2);
        print(*self, f.alternate().then_some(0), &mut out);
        f.write_str(text(&out))
    }
}

/// `level` is the indentation, or `None` for one line.
fn print(value: Raw<'_>, level: Option<usize>, out: &mut Vec<u8>) {
    match value.tag() {
        STRING => quote(value.scalar(), out),
        NUMBER => out.extend_from_slice(value.scalar()),
        TRUE => out.extend_from_slice(b"true"),
        FALSE => out.extend_from_slice(b"false"),
        ARRAY => container(b"[]", value.items().map(|item| (None, item)), level, out),
        OBJECT => container(b"{}", value.members().map(|(key, value)| (Some(key), value)), level, out),
        _ => out.extend_from_slice(b"null"),
    }
}

fn container<'a>(
    brackets: &[u8; 2],
    content: impl Iterator<Item = (Option<&'a [u8]>, Raw<'a>)>,
    level: Option<usize>,
    out: &mut Vec<u8>,
) {
    let inner = level.map(|level| level + 1);
    out.push(brackets[0]);
    let start = out.len();
    deeper(|| {
        for (key, value) in content {
            if out.len() > start {
                out.push(b',');
            }
            new_line(inner, out);
            if let Some(key) = key {
                quote(key, out);
                out.extend_from_slice(if level.is_some() { b": " } else { b":" });
            }
            print(value, inner, out);
        }
    });
    if out.len() > start {
        new_line(level, out);
    }
    out.push(brackets[1]);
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

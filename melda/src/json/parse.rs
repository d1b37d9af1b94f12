//! Parses JSON text without recursion and without rounding, and says why text is not JSON.

use std::borrow::Cow;
use std::fmt;

use melda_adapter::text::Encoding;

use super::{Builder, Json, number};
use crate::limits::{MAX_DOCUMENT_BYTES, MAX_PARSE_DEPTH};
use crate::{Error, ErrorKind, Result};

/// More repeats than this would only bury the first ones.
const MAX_REPEATS: usize = 20;

/// A key that stands twice in one object of a JSON text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RepeatedKey {
    /// The key.
    pub key: String,
    /// The line of the repeat, from 1.
    pub line: usize,
    /// Its column in characters, from 1.
    pub column: usize,
}

impl fmt::Display for RepeatedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { key, line, column } = self;
        write!(f, "line {line}, column {column}: the key {key:?} is repeated; only its last value is kept")
    }
}

pub(crate) fn decode_text(bytes: &[u8]) -> Result<(Cow<'_, str>, Encoding)> {
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(too_large());
    }
    melda_adapter::text::decode(bytes).map_err(|error| Error::new(ErrorKind::Json, error.to_string()))
}

pub(crate) fn too_large() -> Error {
    let limit = MAX_DOCUMENT_BYTES >> 20;
    Error::new(
        ErrorKind::Limit,
        format!("the JSON is larger than the limit of {limit} MiB; split it into several documents"),
    )
}

pub(crate) fn parse(text: &str) -> Result<(Json, Vec<RepeatedKey>)> {
    if text.len() > MAX_DOCUMENT_BYTES {
        return Err(too_large());
    }
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let out = Builder::with_capacity(text.len());
    let mut parser = Parser { text, at: 0, out, open: Vec::new(), keys: Vec::new(), repeats: Vec::new() };
    parser.document()?;
    let mut repeats = Vec::new();
    parser.repeats.sort_unstable();
    for at in std::mem::take(&mut parser.repeats) {
        parser.at = at;
        let (line, column) = parser.position();
        repeats.push(RepeatedKey { key: parser.string()?.into_owned(), line, column });
    }
    Ok((parser.out.finish(), repeats))
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    out: Builder,
    /// The closing bracket of each open container, and where its keys start in `keys`.
    open: Vec<(u8, usize)>,
    /// The offsets of the keys of the open objects.
    keys: Vec<usize>,
    repeats: Vec<usize>,
}

impl<'a> Parser<'a> {
    fn document(&mut self) -> Result<()> {
        if self.peek().is_none() {
            return Err(self.error("the input is empty; a JSON document is at least {} or null"));
        }
        loop {
            let opened = self.value()?;
            if self.out.size() > MAX_DOCUMENT_BYTES {
                return Err(too_large());
            }
            if !self.next_value(opened)? {
                break;
            }
        }
        match self.peek() {
            None => Ok(()),
            Some(b'{' | b'[' | b'"' | b'-' | b'0'..=b'9') => Err(self.error(
                "a second value follows the first, as in JSON Lines; put the values in one array, with commas between them",
            )),
            Some(_) => Err(self.unexpected("the end of the input")),
        }
    }

    /// Reads a scalar or an opening bracket, and says whether it was a bracket.
    fn value(&mut self) -> Result<bool> {
        let next = self.peek();
        let rest = self.rest();
        match next {
            Some(bracket @ (b'[' | b'{')) => {
                if self.open.len() == MAX_PARSE_DEPTH {
                    return Err(super::ser::too_deep());
                }
                if bracket == b'[' {
                    self.out.begin_array()
                } else {
                    self.out.begin_object()
                }
                self.open.push((if bracket == b'[' { b']' } else { b'}' }, self.keys.len()));
                self.at += 1;
                return Ok(true);
            }
            Some(b'"') => {
                let string = self.string()?;
                self.out.string(&string);
            }
            Some(b'-' | b'0'..=b'9') if !rest.starts_with("-I") => {
                let length = number::length(rest.as_bytes())
                    .ok_or_else(|| self.error("this is not a JSON number; write it like -12, 0.5 or 1e3"))?;
                self.out.number(&number::canonical(&rest[..length]));
                self.at += length;
            }
            _ => {
                let word = ["null", "true", "false"].into_iter().find(|word| rest.starts_with(word));
                let word = word.ok_or_else(|| self.unexpected("a value"))?;
                if word == "null" {
                    self.out.null()
                } else {
                    self.out.bool(word == "true")
                }
                self.at += word.len();
            }
        }
        Ok(false)
    }

    /// Closes what ends here and moves to the next value, if there is one.
    fn next_value(&mut self, mut opened: bool) -> Result<bool> {
        while let Some(&(close, first_key)) = self.open.last() {
            if self.peek() == Some(close) {
                self.at += 1;
                let room = MAX_REPEATS - self.repeats.len();
                self.repeats.extend(self.out.end().into_iter().take(room).map(|n| self.keys[first_key + n]));
                self.keys.truncate(first_key);
                self.open.pop();
                opened = false;
                continue;
            }
            if !opened {
                self.expect(b',', if close == b']' { "',' or ']'" } else { "',' or '}'" })?;
                let comma = self.at - 1;
                if self.peek() == Some(close) {
                    self.at = comma;
                    return Err(self.error("JSON allows no trailing comma; remove it"));
                }
            }
            if close == b'}' {
                self.key()?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn key(&mut self) -> Result<()> {
        if self.peek() != Some(b'"') {
            return Err(self.unexpected("a key in double quotes"));
        }
        self.keys.push(self.at);
        let key = self.string()?;
        self.out.key(key.as_bytes());
        self.expect(b':', "':'")
    }

    fn string(&mut self) -> Result<Cow<'a, str>> {
        self.at += 1;
        let mut escaped = String::new();
        loop {
            let rest = self.rest();
            let length = rest.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20)).unwrap_or(rest.len());
            self.at += length;
            match rest.as_bytes().get(length) {
                Some(b'"') => {
                    self.at += 1;
                    return Ok(if escaped.is_empty() {
                        rest[..length].into()
                    } else {
                        (escaped + &rest[..length]).into()
                    });
                }
                Some(b'\\') => {
                    escaped.push_str(&rest[..length]);
                    escaped.push(self.escape()?);
                }
                Some(_) => {
                    return Err(self.error(
                        "a string holds a line break or control character; close the string, or write it like \\n",
                    ));
                }
                None => return Err(self.unexpected("the end of the string")),
            }
        }
    }

    fn escape(&mut self) -> Result<char> {
        let rest = self.rest();
        let unit = |from: usize| {
            let digits = rest.get(from..from + 6)?.strip_prefix("\\u")?;
            u16::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
        };
        if let Some(first) = unit(0) {
            let Some(Ok(character)) = char::decode_utf16([first].into_iter().chain(unit(6))).next() else {
                return Err(self.error("this \\u escape is half of a surrogate pair; complete or remove it"));
            };
            self.at += 6 * character.len_utf16();
            return Ok(character);
        }
        let character = match rest.as_bytes().get(1) {
            Some(&same @ (b'"' | b'\\' | b'/')) => same.into(),
            Some(b'b') => '\u{8}',
            Some(b'f') => '\u{c}',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            _ => return Err(self.error("this is not a JSON escape; write a backslash as \\\\")),
        };
        self.at += 2;
        Ok(character)
    }

    fn rest(&self) -> &'a str {
        self.text.get(self.at..).unwrap_or_default()
    }

    /// Skips white space and returns the next byte.
    fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.at) {
                Some(b' ' | b'\t' | b'\n' | b'\r') => self.at += 1,
                next => return next.copied(),
            }
        }
    }

    fn expect(&mut self, byte: u8, name: &str) -> Result<()> {
        if self.peek() != Some(byte) {
            return Err(self.unexpected(name));
        }
        self.at += 1;
        Ok(())
    }

    /// Names the habit of other formats that this probably is, or else what was expected.
    fn unexpected(&self, expected: &str) -> Error {
        let rest = self.rest();
        let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| rest.starts_with(prefix));
        self.error(&match rest.chars().next() {
            None => format!("the input ends before {expected}; it may be cut off or half written"),
            _ if starts(&["//", "/*", "#"]) => "JSON allows no comments; remove this one".to_owned(),
            _ if starts(&["```", "~~~"]) => "this is a Markdown code fence; keep only the JSON inside it".to_owned(),
            _ if starts(&["NaN", "Infinity", "-Infinity"]) => {
                "JSON has no NaN or Infinity; write null or a string instead".to_owned()
            }
            Some(quote @ ('\'' | '“' | '”' | '‘' | '’')) => {
                format!("JSON needs plain double quotes, not {quote}")
            }
            Some(found) => format!("expected {expected}, found {found:?}"),
        })
    }

    fn error(&self, cause: &str) -> Error {
        let (line, column) = self.position();
        Error::new(ErrorKind::Json, format!("line {line}, column {column}: {cause}"))
    }

    fn position(&self) -> (usize, usize) {
        melda_adapter::text::position(self.text, self.at)
    }
}

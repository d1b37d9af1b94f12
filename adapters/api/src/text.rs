//! Text files as editors and shells save them: UTF-8 and UTF-16, with or without a byte-order mark.
//!
//! Documents, patches, key files and `melda.toml` are all decoded here. This is shared between the
//! Melda crates and is not a stable API.

use std::borrow::Cow;
use std::fmt;

const BOM: char = '\u{feff}';

/// How a text was stored, so that it can be written back the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8.
    #[default]
    Utf8,
    /// UTF-8 behind a byte-order mark.
    Utf8Bom,
    /// UTF-16.
    Utf16 {
        /// Whether the high byte comes first.
        big_endian: bool,
        /// Whether it starts with a byte-order mark.
        bom: bool,
    },
}

impl Encoding {
    /// The bytes of `text` in this encoding.
    pub fn encode(self, text: &str) -> Vec<u8> {
        match self {
            Self::Utf8 => text.into(),
            Self::Utf8Bom => format!("{BOM}{text}").into(),
            Self::Utf16 { big_endian, bom } => {
                let units = bom.then_some(BOM as u16).into_iter().chain(text.encode_utf16());
                units.flat_map(if big_endian { u16::to_be_bytes } else { u16::to_le_bytes }).collect()
            }
        }
    }
}

/// Why bytes are not text, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecodeError {
    /// The line, from 1.
    pub line: usize,
    /// The character in that line, from 1.
    pub column: usize,
    /// The cause and the next step, without the position.
    pub message: String,
}

impl DecodeError {
    fn after(text: &str, message: impl Into<String>) -> Self {
        let (line, column) = position(text, text.len());
        Self { line, column, message: message.into() }
    }
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.message)
    }
}

impl std::error::Error for DecodeError {}

/// Decodes `bytes` and drops a byte-order mark. Line ends stay as they are.
pub fn decode(bytes: &[u8]) -> Result<(Cow<'_, str>, Encoding), DecodeError> {
    // Every format that Melda reads starts with an ASCII character, so a zero gives UTF-16 away.
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [1..=0x7f, 0, 0, 0, ..] | [0, 0, 0, 1..=0x7f, ..] => {
            Err(DecodeError::after("", "the text is UTF-32; save it as UTF-8"))
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => Ok((utf8(rest)?.into(), Encoding::Utf8Bom)),
        [0xff, 0xfe, rest @ ..] => utf16(rest, false, true),
        [0xfe, 0xff, rest @ ..] => utf16(rest, true, true),
        [1..=0x7f, 0, ..] => utf16(bytes, false, false),
        [0, 1..=0x7f, ..] => utf16(bytes, true, false),
        _ => Ok((utf8(bytes)?.into(), Encoding::Utf8)),
    }
}

/// Turns every CR LF and lone CR into LF.
pub fn normalize_line_ends(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

/// The line and the column, in characters and both from 1, of the byte at `offset`.
pub fn position(text: &str, offset: usize) -> (usize, usize) {
    let (mut line, mut column, mut previous) = (1, 1, '\0');
    for character in text[..text.floor_char_boundary(offset)].chars() {
        match character {
            '\n' if previous == '\r' => {}
            '\n' | '\r' => (line, column) = (line + 1, 1),
            _ => column += 1,
        }
        previous = character;
    }
    (line, column)
}

fn utf8(bytes: &[u8]) -> Result<&str, DecodeError> {
    str::from_utf8(bytes).map_err(|error| {
        let (good, bad) = bytes.split_at(error.valid_up_to());
        let byte = bad.first().copied().unwrap_or_default();
        let cause = match error.error_len() {
            Some(_) => "the text seems to be in a legacy code page such as Windows-1252",
            None => "the text is cut short or in a legacy code page",
        };
        let message = format!("byte 0x{byte:02X} is not UTF-8: {cause}; save it as UTF-8");
        DecodeError::after(str::from_utf8(good).unwrap_or_default(), message)
    })
}

fn utf16(bytes: &[u8], big_endian: bool, bom: bool) -> Result<(Cow<'static, str>, Encoding), DecodeError> {
    let (pairs, odd) = bytes.as_chunks();
    let units = pairs.iter().copied().map(if big_endian { u16::from_be_bytes } else { u16::from_le_bytes });
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(units) {
        let Ok(character) = character else {
            return Err(DecodeError::after(&text, "the UTF-16 text has half of a surrogate pair; save it again"));
        };
        text.push(character);
    }
    if !odd.is_empty() {
        return Err(DecodeError::after(&text, "the UTF-16 text is cut short in a character; save it again"));
    }
    Ok((text.into(), Encoding::Utf16 { big_endian, bom }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_is_recognised_and_written_back() {
        let text = "{\"é♭\": \"🎼\"}\r\n";
        let utf16 = [false, true].map(|big_endian| [false, true].map(|bom| Encoding::Utf16 { big_endian, bom }));
        for encoding in [Encoding::Utf8, Encoding::Utf8Bom].into_iter().chain(utf16.concat()) {
            assert_eq!(decode(&encoding.encode(text)).unwrap(), (text.into(), encoding));
        }
        assert_eq!(decode(b"\xff\xfe1\0").unwrap().0, "1");
        assert_eq!(decode(b"").unwrap().0, "");
    }

    #[test]
    fn a_legacy_code_page_is_named_with_its_position() {
        let error = decode(b"a\r\nb\rc\n\xc3\xa9 caf\xe9 ").unwrap_err().to_string();
        assert!(error.starts_with("line 4, column 6: byte 0xE9") && error.contains("legacy code page"), "{error}");
    }

    #[test]
    fn broken_utf16_and_utf32_are_refused() {
        assert!(decode(b"\xff\xfea\0b").unwrap_err().message.contains("cut short"));
        assert_eq!(decode(b"\xff\xfea\0\0\xd8a\0").unwrap_err().column, 2);
        assert!(decode(b"\xff\xfe\0\0a\0\0\0").unwrap_err().message.contains("UTF-32"));
    }

    #[test]
    fn any_line_end_becomes_a_line_feed() {
        assert_eq!(normalize_line_ends("a\r\nb\rc\n"), "a\nb\nc\n");
    }
}

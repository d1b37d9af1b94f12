//! Quotes the words of the commands that are printed for people to run.

use std::ffi::OsStr;

use crate::text::is_unsafe;

/// `word` as a POSIX shell reads it back, with nothing in it that a terminal would obey.
pub fn quote(word: impl AsRef<OsStr>) -> String {
    let bytes = word.as_ref().as_encoded_bytes();
    match str::from_utf8(bytes) {
        Ok(word) if !word.is_empty() && word.chars().all(is_plain) => word.to_owned(),
        Ok(word) if !word.contains(is_unsafe) => format!("'{}'", word.replace('\'', r"'\''")),
        // Not every shell has $'…', but each has printf.
        _ => format!("\"$(printf '{}')\"", bytes.iter().map(|byte| printf_escape(*byte)).collect::<String>()),
    }
}

fn is_plain(c: char) -> bool {
    c.is_alphanumeric() || "@+:,./_-♭".contains(c)
}

fn printf_escape(byte: u8) -> String {
    if byte.is_ascii_alphanumeric() || b"./_".contains(&byte) {
        char::from(byte).to_string()
    } else {
        format!("\\{byte:03o}")
    }
}

//! Words for people, and the escaping that makes other people's text safe on a terminal.

use std::borrow::Cow;
use std::fmt::Display;

use melda::Settings;

/// Whether a terminal would obey `c` instead of showing it: a control, a line separator, or a bidi override.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with unsafe characters escaped as in a JSON string.
pub fn escape(text: &str) -> Cow<'_, str> {
    replace(text, is_unsafe)
}

/// The same JSON value, with no unsafe character left in its strings.
pub fn escape_json(json: &str) -> Cow<'_, str> {
    // A printer has escaped the line feeds inside strings, so those that remain are layout.
    replace(json, |c| c != '\n' && is_unsafe(c))
}

fn replace(text: &str, needs_escape: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(&needs_escape) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        match c {
            _ if !needs_escape(c) => escaped.push(c),
            '\n' => escaped.push_str("\\n"),
            '\r' => escaped.push_str("\\r"),
            '\t' => escaped.push_str("\\t"),
            _ => escaped.push_str(&format!("\\u{:04x}", u32::from(c))),
        }
    }
    escaped.into()
}

/// At most `limit` characters of `value`, with `…` for the rest.
pub fn brief(value: impl Display, limit: usize) -> String {
    let mut text = value.to_string();
    if let Some((end, _)) = text.char_indices().nth(limit) {
        text.replace_range(end.., "…");
    }
    text
}

/// `1 pack`, `2 packs`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The first `limit` of `items` with commas between them, and how many more there are.
pub fn list(mut items: impl Iterator<Item = impl Display>, limit: usize) -> String {
    let first: Vec<_> = items.by_ref().take(limit).map(|item| item.to_string()).collect();
    match items.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// `512 B`, `1.50 KiB`.
pub fn bytes(number: u64) -> impl Display {
    indicatif::HumanBytes(number)
}

/// A document's settings in a few words.
pub fn settings(settings: &Settings) -> String {
    let tracked = match list(settings.tracked(), usize::MAX) {
        _ if settings.tracks_all() => "every key".to_owned(),
        named if named.is_empty() => "keys that end in ♭".to_owned(),
        named => format!("{named} and keys that end in ♭"),
    };
    format!("the id key is {}; tracks {tracked}", settings.id_key())
}

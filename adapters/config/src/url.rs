//! Parses a path, a URL or `@name`. Nothing here does I/O.
//!
//! People paste paths into these, so the parsing is more literal than a browser's: `#` and `+` are
//! ordinary characters, and a `%` that starts no escape stands for itself. No error quotes an
//! option's value or a URL's host, where a secret may have been put.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use melda_adapter::Result;

use crate::invalid;
use crate::suggest::unknown;

pub(crate) const SCHEMES: [&str; 4] = ["file", "memory", "s3", "sqlite"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Location {
    Named(String),
    Folder(PathBuf),
    Memory,
    Sqlite {
        path: PathBuf,
        wal: Option<bool>,
        timeout: Option<Duration>,
    },
    S3(Box<S3Url>),
    /// A scheme that the application may have added.
    Other {
        scheme: String,
        url: Hidden,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct S3Url {
    pub(crate) bucket: String,
    pub(crate) prefix: String,
    pub(crate) endpoint: Option<Hidden>,
    pub(crate) region: Option<String>,
    pub(crate) login: Option<Login>,
    pub(crate) virtual_hosted: Option<bool>,
    pub(crate) checksum: Option<bool>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) concurrency: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Login {
    Profile(String),
    Instance,
    Container,
    WebIdentity,
}

/// Text that is or may hold a secret, and so stays out of `Debug` output.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Hidden(pub(crate) String);

impl fmt::Debug for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}

pub(crate) fn parse(text: &str) -> Result<Location> {
    if text.trim().is_empty() {
        return Err(invalid("the store is empty text; give a path, a URL or @name"));
    }
    if text.contains(char::is_control) {
        return Err(invalid("the store has a line end or another control character in it; remove that"));
    }
    if let Some(name) = text.strip_prefix('@') {
        return Ok(Location::Named(name.to_owned()));
    }
    let Some((scheme, rest)) = text.trim_start().split_once(':').filter(|(scheme, _)| is_scheme(scheme)) else {
        return Ok(Location::Folder(text.into()));
    };
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    match scheme.to_ascii_lowercase().as_str() {
        "file" => options(query, &[]).and_then(|_| path(place, "file")).map(Location::Folder),
        "memory" if matches!(rest, "" | "//") => Ok(Location::Memory),
        "memory" => Err(invalid("nothing may follow memory:, which is always a new, empty store")),
        "sqlite" => sqlite(place, query),
        "s3" => s3(place, query),
        scheme => Ok(Location::Other { scheme: scheme.to_owned(), url: Hidden(text.to_owned()) }),
    }
}

/// One letter is a Windows drive.
pub(crate) fn is_scheme(text: &str) -> bool {
    text.len() > 1
        && text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'))
}

/// After `scheme:` a path is taken as it is written. After `scheme://` it is a URL's, with escapes.
fn path(place: &str, scheme: &str) -> Result<PathBuf> {
    let Some(url) = place.strip_prefix("//") else {
        let missing = || invalid(format!("a path must follow {scheme}:"));
        return Some(place).filter(|path| !path.is_empty()).map(PathBuf::from).ok_or_else(missing);
    };
    let path = decode(url.strip_prefix("localhost").unwrap_or(url))?;
    match path.as_bytes() {
        [b'/', b'a'..=b'z' | b'A'..=b'Z', b':', ..] if cfg!(windows) => Ok(path[1..].into()),
        [b'/', ..] => Ok(path.into()),
        _ => Err(invalid(format!("write {scheme}:///path with three slashes, or {scheme}:path for a relative path"))),
    }
}

fn sqlite(place: &str, query: &str) -> Result<Location> {
    if place == ":memory:" {
        return Err(invalid("for a store in memory write memory:"));
    }
    let (mut wal, mut timeout) = (None, None);
    for (name, value) in options(query, &["journal", "timeout"])? {
        match name {
            "journal" => wal = Some(choice(name, &value, [("wal", true), ("delete", false)])?),
            _ => timeout = Some(seconds(name, &value)?),
        }
    }
    Ok(Location::Sqlite { path: path(place, "sqlite")?, wal, timeout })
}

fn s3(place: &str, query: &str) -> Result<Location> {
    const OPTIONS: [&str; 8] =
        ["endpoint", "region", "profile", "credentials", "virtual_hosted", "checksum", "timeout", "concurrency"];
    const FLAG: [(&str, bool); 2] = [("true", true), ("false", false)];
    const ROLES: [(&str, Login); 3] =
        [("instance", Login::Instance), ("container", Login::Container), ("web-identity", Login::WebIdentity)];

    let place = place.strip_prefix("//").unwrap_or_default();
    let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
    if bucket.is_empty() {
        return Err(invalid("the URL names no bucket; write s3://bucket/prefix"));
    }
    if bucket.contains([':', '@']) {
        let advice = "give a server as ?endpoint=URL, and a key by AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
        return Err(invalid(format!("only the bucket may follow s3://; {advice}")));
    }
    let mut url = S3Url { bucket: bucket.to_owned(), prefix: decode(prefix)?, ..S3Url::default() };
    for (name, value) in options(query, &OPTIONS)? {
        match name {
            "endpoint" => url.endpoint = Some(Hidden(value)),
            "region" => url.region = Some(value),
            "profile" | "credentials" if url.login.is_some() => {
                return Err(invalid("profile and credentials exclude each other; remove one"));
            }
            "profile" => url.login = Some(Login::Profile(value)),
            "credentials" => url.login = Some(choice(name, &value, ROLES)?),
            "virtual_hosted" => url.virtual_hosted = Some(choice(name, &value, FLAG)?),
            "checksum" => url.checksum = Some(choice(name, &value, FLAG)?),
            "timeout" => url.timeout = Some(seconds(name, &value)?),
            _ => url.concurrency = Some(number(name, &value, 1024)?.into()),
        }
    }
    Ok(Location::S3(Box::new(url)))
}

fn options(query: &str, known: &[&'static str]) -> Result<Vec<(&'static str, String)>> {
    let mut options = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let Some(&name) = known.iter().find(|known| **known == name) else {
            let is_secret = ["key", "secret", "token"].iter().any(|word| name.to_lowercase().contains(word));
            let advice = "a URL takes no secret; give it by variable, or in the configuration";
            return Err(invalid(if is_secret { advice.to_owned() } else { unknown("option", name, known) }));
        };
        if value.is_empty() {
            return Err(invalid(format!("the option {name} has no value; write {name}=VALUE or leave it out")));
        }
        if options.iter().any(|(earlier, _)| *earlier == name) {
            return Err(invalid(format!("the option {name} is given twice; remove one")));
        }
        options.push((name, decode(value)?));
    }
    Ok(options)
}

fn decode(text: &str) -> Result<String> {
    let text = percent_encoding::percent_decode_str(text).decode_utf8().ok();
    let text = text.filter(|text| !text.contains(char::is_control));
    Ok(text.ok_or_else(|| invalid("a % escape in the URL is not printable UTF-8; write a plain % as %25"))?.into())
}

fn choice<T, const N: usize>(option: &str, value: &str, choices: [(&str, T); N]) -> Result<T> {
    let names = choices.each_ref().map(|(name, _)| *name).join(" or ");
    let chosen = choices.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(value));
    chosen.map(|(_, chosen)| chosen).ok_or_else(|| invalid(format!("the option {option} must be {names}")))
}

fn number(option: &str, value: &str, most: u16) -> Result<u16> {
    let number = value.parse().ok().filter(|number| (1..=most).contains(number));
    number.ok_or_else(|| invalid(format!("the option {option} must be a whole number from 1 to {most}")))
}

fn seconds(option: &str, value: &str) -> Result<Duration> {
    number(option, value, 3600).map(|seconds| Duration::from_secs(seconds.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_literal_and_only_a_url_has_escapes() {
        for (text, path) in [
            ("my boards/#1 100%20? доска", "my boards/#1 100%20? доска"),
            (r"C:\boards", r"C:\boards"),
            ("./a:b", "./a:b"),
            ("file:///my%20boards/#1 100% доска", "/my boards/#1 100% доска"),
            ("FILE://localhost/a%3F", "/a?"),
        ] {
            assert_eq!(parse(text).unwrap(), Location::Folder(path.into()));
        }
        let sqlite = |path: &str, wal| Location::Sqlite { path: path.into(), wal, timeout: None };
        assert_eq!(parse("sqlite:a #1%20.db?journal=DELETE").unwrap(), sqlite("a #1%20.db", Some(false)));
        assert_eq!(parse("sqlite:///a%3F.db").unwrap(), sqlite("/a?.db", None));
    }

    #[test]
    fn an_endpoint_may_be_written_plainly_or_escaped() {
        let endpoint = Some(Hidden("http://127.0.0.1:9".into()));
        let url = S3Url { bucket: "team".into(), prefix: "a b/#1".into(), endpoint, ..S3Url::default() };
        for endpoint in ["http://127.0.0.1:9", "http%3A%2F%2F127.0.0.1%3A9"] {
            let parsed = parse(&format!("s3://team/a%20b/#1?endpoint={endpoint}")).unwrap();
            assert_eq!(parsed, Location::S3(Box::new(url.clone())));
        }
    }
}

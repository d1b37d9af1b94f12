//! `melda.toml`, and the reading of the small text files and paths that a configuration names.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use melda_adapter::{Error, Result, text};
use tokio::runtime::Handle;

use crate::suggest::unknown;
use crate::{StoreConfig, invalid};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Named stores: the content of a `melda.toml`, with a [`StoreConfig`] for each `[stores.NAME]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Config {
    pub(crate) stores: BTreeMap<String, StoreConfig>,
}

impl Config {
    /// Reads a TOML file. Its relative paths start from the folder that it is in.
    pub async fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = locate(Path::new(""), path.as_ref())?;
        let text = read_text(&path, "create it, or name another with MELDA_CONFIG").await?;
        let config = text.parse::<Self>().map_err(|error| error.with_store(path.display().to_string()))?;
        let path = std::path::absolute(&path)?;
        Ok(config.relative_to(path.parent().unwrap_or(&path)))
    }

    /// Makes relative paths start from `dir`.
    #[must_use]
    pub fn relative_to(self, dir: impl AsRef<Path>) -> Self {
        Self { stores: self.stores.into_iter().map(|(name, store)| (name, store.relative_to(&dir))).collect() }
    }

    /// The names of the stores, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.stores.keys().map(String::as_str)
    }

    pub(crate) fn store(&self, name: &str) -> Result<&StoreConfig> {
        self.stores.get(name).ok_or_else(|| {
            let known: Vec<_> = self.names().collect();
            invalid(unknown("store name", name, &known))
        })
    }
}

/// Parses TOML, with no I/O.
impl FromStr for Config {
    type Err = Error;

    fn from_str(toml: &str) -> Result<Self> {
        let toml = text::normalize_line_ends(toml);
        // The parser's own report takes several lines and shows the source, secrets and all.
        toml::from_str(&toml).map_err(|error| {
            let at = error.span().map_or(0, |span| span.start);
            let (at, cause) = pasted_mark(&toml, at).unwrap_or_else(|| (at, error.message().replace('\n', "; ")));
            let (line, column) = text::position(&toml, at);
            invalid(format!("line {line}, column {column}: {cause}"))
        })
    }
}

/// What copying from a web page or a chat has left in the line of the byte `at`, outside its
/// strings and its comment, and where. The parser reports only what it expected instead.
fn pasted_mark(toml: &str, at: usize) -> Option<(usize, String)> {
    let start = toml[..toml.floor_char_boundary(at)].rfind('\n').map_or(0, |end| end + 1);
    let line = toml[start..].lines().next()?;
    let mut characters = line.char_indices();
    let mut quote = None;
    while let Some((offset, character)) = characters.next() {
        let code = u32::from(character);
        let cause = match (quote, character) {
            (Some('"'), '\\') => characters.next().and(None),
            (Some(open), _) => {
                quote = quote.filter(|_| character != open);
                None
            }
            (_, '"' | '\'') => {
                quote = Some(character);
                None
            }
            (_, '#') => break,
            _ if ["```", "~~~"].iter().any(|fence| line[offset..].starts_with(fence)) => {
                Some("this is a Markdown code fence; keep only the TOML inside it".to_owned())
            }
            (_, '“' | '”' | '„' | '‘' | '’') => Some(format!("TOML needs plain quotes, not {character}")),
            (_, '\u{a0}' | '\u{202f}') => Some(format!("this is a no-break space (U+{code:04X}); type a plain space")),
            (
                _,
                '\u{ad}' | '\u{2000}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}' | '\u{3000}' | '\u{feff}',
            ) => Some(format!("this is an invisible character (U+{code:04X}); delete it")),
            _ => None,
        };
        if let Some(cause) = cause {
            return Some((start + offset, cause));
        }
    }
    None
}

/// Where `path` is when it is written relative to `base`, with `~` as the home folder.
pub(crate) fn locate(base: &Path, path: &Path) -> Result<PathBuf> {
    let Ok(rest) = path.strip_prefix("~") else {
        return Ok(base.join(path));
    };
    let home = std::env::home_dir().ok_or_else(|| invalid("the home folder is not known; write out the path for ~"))?;
    Ok(home.join(rest))
}

/// Reads and decodes a file. `advice` says what to do if it does not exist.
pub(crate) async fn read_text(path: &Path, advice: &str) -> Result<String> {
    let owned = path.to_owned();
    let read = move || {
        let mut bytes = Vec::new();
        File::open(owned)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = match Handle::try_current() {
        Ok(runtime) => runtime.spawn_blocking(read).await.unwrap_or_else(|error| Err(error.into())),
        Err(_) => read(),
    };
    let text = match bytes {
        Ok(bytes) if bytes.len() as u64 > MAX_FILE_BYTES => Err("the file is larger than 1 MiB; check the path".into()),
        Ok(bytes) => text::decode(&bytes).map(|(text, _)| text.into_owned()).map_err(|error| error.to_string()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(format!("the file does not exist; {advice}")),
        Err(error) => Err(format!("cannot read the file: {error}")),
    };
    text.map_err(|message| invalid(message).with_store(path.display().to_string()))
}

//! The process's variables, and a profile from the `config` and `credentials` files in `~/.aws`.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use melda_adapter::{Error, ErrorKind, Result, text};

/// A snapshot of what the process was given, so that tests can give something else.
#[derive(Default)]
pub(crate) struct Environment {
    pub(crate) variables: HashMap<String, String>,
    pub(crate) home: Option<PathBuf>,
}

/// One section of a file. A setting that is indented under `s3 =` is named `s3.setting`.
pub(crate) type Section = HashMap<String, String>;

impl Environment {
    pub(crate) fn of_process() -> Self {
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok().filter(|name| name.starts_with("AWS_"))?, value.into_string().ok()?))
        });
        Self { variables: variables.collect(), home: std::env::home_dir() }
    }

    /// An empty variable counts as unset, which is how CI systems pass a secret that they lack.
    pub(crate) fn get(&self, name: &str) -> Option<String> {
        self.variables.get(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    /// The profile `name`, if either file has it. The credentials file wins.
    pub(crate) fn profile(&self, name: &str) -> Result<Option<Section>> {
        let config = self.file("AWS_CONFIG_FILE", "config")?;
        let credentials = self.file("AWS_SHARED_CREDENTIALS_FILE", "credentials")?;
        let bare = config.get(name).filter(|_| name == "default");
        let parts = [bare, config.get(&format!("profile {name}")), credentials.get(name)];
        let mut profile: Section = parts.into_iter().flatten().flat_map(Section::clone).collect();
        let services = profile.get("services").and_then(|services| config.get(&format!("services {services}")));
        profile.extend(services.cloned().unwrap_or_default());
        Ok(parts.iter().any(Option::is_some).then_some(profile))
    }

    fn file(&self, variable: &str, name: &str) -> Result<HashMap<String, Section>> {
        let path = match (self.get(variable).map(PathBuf::from), &self.home) {
            (Some(path), Some(home)) => path.strip_prefix("~").map_or_else(|_| path.clone(), |rest| home.join(rest)),
            (Some(path), None) => path,
            (None, Some(home)) => home.join(".aws").join(name),
            (None, None) => return Ok(HashMap::new()),
        };
        match std::fs::read(&path) {
            Ok(bytes) => text::decode(&bytes).map(|(text, _)| parse(&text)).map_err(|error| unreadable(&path, error)),
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                Ok(HashMap::new())
            }
            Err(error) => Err(unreadable(&path, error)),
        }
    }
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Invalid, format!("cannot read {}: {cause}", path.display()))
}

/// AWS nests settings by indentation, which INI parsers read as a continued value or as a sibling.
fn parse(text: &str) -> HashMap<String, Section> {
    let mut sections: HashMap<String, Section> = HashMap::new();
    let mut section = String::new();
    let mut parent: Option<(String, usize)> = None;
    for line in text.split(['\n', '\r']) {
        let indent = line.len() - line.trim_start().len();
        let line = [" #", "\t#", " ;", "\t;"]
            .into_iter()
            .fold(line.trim(), |line, comment| line.split_once(comment).map_or(line, |(before, _)| before));
        if let Some((header, _)) = line.strip_prefix('[').and_then(|line| line.split_once(']')) {
            section = header.replace('"', "").split_whitespace().collect::<Vec<_>>().join(" ");
            sections.entry(section.clone()).or_default();
            parent = None;
        } else if let Some((name, value)) = line.split_once('=').filter(|_| !line.starts_with(['#', ';'])) {
            let (mut name, value) = (name.trim().to_lowercase(), value.trim());
            match &parent {
                Some((parent, depth)) if indent > *depth => name = format!("{parent}.{name}"),
                _ => parent = value.is_empty().then(|| (name.clone(), indent)),
            }
            if !value.is_empty() {
                sections.entry(section.clone()).or_default().insert(name, value.to_owned());
            }
        }
    }
    sections
}

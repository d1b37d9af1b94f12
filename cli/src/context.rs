//! The options that every command takes, and the opening of stores and documents by them.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use clap::ArgAction;
use melda::{DocumentName, Fault, FaultKind, Hint, Options, Replica, Store};
use melda_config::{Config, Opener, StoreConfig};

use crate::failure::{Failure, Result};
use crate::shell::quote;
use crate::{output, progress, text};

/// More faults than this would bury whatever else is printed; `verify` names them all.
const FAULTS_SHOWN: usize = 3;

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Context {
    /// The document in the store [default: main]
    #[arg(long, global = true, value_name = "NAME")]
    pub doc: Option<DocumentName>,
    /// The file that defines @name stores [default: $MELDA_CONFIG, or else melda.toml]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Trace what is done; twice for more
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub verbose: u8,
}

/// The STORE argument. It is parsed only on opening, as clap would quote any secret in a bad URL.
#[derive(clap::Args)]
pub struct StoreArg {
    /// A folder, a URL such as sqlite:FILE or s3://bucket/prefix, or @name
    #[arg(value_name = "STORE")]
    store: OsString,
}

impl std::ops::Deref for StoreArg {
    type Target = OsStr;

    fn deref(&self) -> &OsStr {
        &self.store
    }
}

impl Context {
    /// The same options for another document.
    pub fn for_document(&self, name: &DocumentName) -> Self {
        let doc = Some(name.clone()).filter(|name| *name != DocumentName::default());
        Self { doc, config: self.config.clone(), verbose: self.verbose }
    }

    pub fn opener(&self) -> Opener {
        self.config.iter().fold(Opener::new(), Opener::with_config_file)
    }

    /// The stack that `store` names. The store itself is not touched.
    pub async fn store(&self, store: &OsStr) -> Result<Store> {
        self.warn_of_forgotten_at(store).await;
        let store = self.opener().open_config(&store_config(store)?).await?;
        tracing::debug!("the store is {}", store.describe());
        Ok(store)
    }

    /// Without its `@`, the name of a store that is set up with a key and a backup would make a plain folder.
    async fn warn_of_forgotten_at(&self, store: &OsStr) {
        let is_word = |name: &&str| name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        let Some(name) = store.to_str().filter(is_word).filter(|name| !Path::new(name).exists()) else { return };
        let file = self.config.clone().or_else(|| Some(std::env::var_os("MELDA_CONFIG")?.into()));
        let config = Config::load(file.unwrap_or_else(|| "melda.toml".into())).await;
        if config.is_ok_and(|config| config.names().any(|known| known == name)) {
            output::warning(format_args!(
                "{name} means a folder; for the store of that name in the configuration, write @{name}"
            ));
        }
    }

    /// The options for the chosen document. They create no store.
    pub fn options(&self) -> Options {
        Options::new().document(self.doc.clone().unwrap_or_default()).create(false)
    }

    /// Opens the document to look at it, with a warning if it is incomplete.
    pub async fn open(&self, store: &OsStr) -> Result<Replica> {
        let store = &self.store(store).await?;
        let replica = open(&self.options(), store).await?;
        if !replica.is_complete() && !replica.has_content() {
            replica.read_json()?;
        }
        if replica.version().heads().is_empty() {
            let others = melda::documents(store.clone()).await?;
            if !others.is_empty() && !others.contains(replica.name()) {
                return Err(no_document(replica.name(), &others));
            }
        }
        warn_of_faults("the document", replica.faults());
        Ok(replica)
    }

    /// All of a store's `documents`, or only the one that `--doc` names.
    pub fn chosen(&self, documents: Vec<DocumentName>) -> Result<Vec<DocumentName>> {
        match &self.doc {
            None => Ok(documents),
            Some(name) if documents.contains(name) => Ok(vec![name.clone()]),
            Some(name) => Err(no_document(name, &documents)),
        }
    }

    /// For a command that would otherwise change more documents than the caller meant.
    pub fn refuse_doc(&self, command: &str) -> Result<()> {
        let refusal = || Failure::WrongCall(format!("`melda {command}` takes the whole store; leave out --doc"));
        self.doc.as_ref().map_or(Ok(()), |_| Err(refusal()))
    }

    /// The start of a command for people to run on the same store and document.
    pub fn command(&self, name: &str, store: &OsStr) -> String {
        let store =
            if store.as_encoded_bytes().starts_with(b"-") { format!("./{}", quote(store)) } else { quote(store) };
        let mut command = format!("melda {name} {store}");
        command.extend(self.doc.iter().map(|doc| option("doc", doc.as_str())));
        command.extend(self.config.iter().map(|config| option("config", config)));
        command
    }

    /// A hint whose `init` command can be run as it stands.
    pub fn advice(&self, hint: &Hint, store: &OsStr) -> String {
        let text = hint.to_string();
        let Some((advice, _)) = text.split_once("`melda init STORE") else { return text };
        let id_key: String = hint.id_key.iter().map(|key| option("id-key", key)).collect();
        let track = if hint.track.is_empty() { String::new() } else { option("track", hint.track.join(",")) };
        format!("{advice}`{}{id_key}{track}`", self.command("init", store))
    }

    /// Prints the first hint for the document. Following it brings up the next, if there is one.
    pub fn hint(&self, replica: &Replica, store: &OsStr) {
        replica.hints().iter().take(1).for_each(|hint| output::hint(self.advice(hint, store)));
    }
}

fn option(name: &str, value: impl AsRef<OsStr>) -> String {
    let joint = if value.as_ref().as_encoded_bytes().starts_with(b"-") { '=' } else { ' ' };
    format!(" --{name}{joint}{}", quote(value))
}

pub fn store_config(store: &OsStr) -> Result<StoreConfig> {
    // What is not Unicode can only be a path.
    Ok(store.to_str().map_or_else(|| Ok(PathBuf::from(store).into()), str::parse)?)
}

/// Opens a replica behind a spinner, and says nothing of its faults.
pub async fn open(options: &Options, store: &Store) -> Result<Replica> {
    let replica = progress::during("opening", options.open(store.clone())).await?;
    tracing::debug!("opened the document {} at version {:.8}", replica.name(), replica.version());
    Ok(replica)
}

fn no_document(name: &DocumentName, others: &[DocumentName]) -> Failure {
    Failure::new(match text::list(others.iter(), 10) {
        others if others.is_empty() => format!("the store has no document {name}; save one with `melda update`"),
        others => format!("the store has no document {name}; it has {others}, so pick one with --doc"),
    })
}

/// Warns of what could not be used of `subject`, in a few lines however much it is.
pub fn warn_of_faults(subject: &str, faults: &[Fault]) {
    let (harmful, harmless): (Vec<_>, Vec<_>) = faults.iter().partition(|fault| fault.makes_incomplete());
    if !harmful.is_empty() {
        let faults = text::list(harmful.iter(), FAULTS_SHOWN);
        output::warning(format_args!(
            "{subject} is incomplete ({faults}); wait for the rest to arrive, meld from another replica, \
             or run `melda verify --repair`"
        ));
    }
    // Setting a pack aside had its warning when it happened.
    let harmless = text::list(harmless.iter().filter(|fault| fault.kind != FaultKind::SetAside), FAULTS_SHOWN);
    if !harmless.is_empty() {
        output::warning(format_args!("in {subject}, {harmless}; run `melda verify`"));
    }
}

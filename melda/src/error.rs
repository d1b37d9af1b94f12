//! The error type of the engine.

use std::fmt;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not JSON, or the value cannot be written as JSON.
    Json,
    /// Two tracked objects have one id.
    DuplicateId,
    /// A patch is malformed, or one of its operations failed.
    Patch,
    /// The document does not fit the type that it was read as.
    Type,
    /// Nothing has been saved in the document yet.
    NoContent,
    /// The store has damaged packs or lacks commits.
    Incomplete,
    /// There is no such version, conflict or choice.
    NotFound,
    /// An argument, such as a document name, is wrong.
    Invalid,
    /// The input is past a limit on size or nesting.
    Limit,
    /// A file and a document both have content and differ, and neither was chosen.
    Diverged,
    /// A plain file could not be read or written.
    Io,
    /// The store failed; [`Error::storage`] says how.
    Storage,
}

/// A failure, with a one-line message that names the cause and the next step.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    storage: Option<melda_adapter::Error>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), storage: None }
    }

    /// The same failure, said to have happened in `context`.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The store's own error, if the store failed.
    pub fn storage(&self) -> Option<&melda_adapter::Error> {
        self.storage.as_ref()
    }

    /// Whether the same call may succeed later with nothing changed.
    pub fn is_retryable(&self) -> bool {
        self.storage().is_some_and(melda_adapter::Error::is_retryable)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        // The store's message is already ours, so the chain goes on with what caused that.
        self.storage.as_ref()?.source()
    }
}

impl From<melda_adapter::Error> for Error {
    fn from(error: melda_adapter::Error) -> Self {
        Self { kind: ErrorKind::Storage, message: error.to_string(), storage: Some(error) }
    }
}

/// For commits that are read again, which fails only if a checkpoint gave a false account of them.
impl From<crate::wire::Malformed> for Error {
    fn from(fault: crate::wire::Malformed) -> Self {
        Self::new(ErrorKind::Incomplete, format!("the history cannot be read ({}); run `melda verify`", fault.0))
    }
}

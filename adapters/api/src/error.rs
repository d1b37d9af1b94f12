//! The one error type of all adapters.

use std::sync::Arc;
use std::{fmt, io};

use crate::Key;

/// The result of an adapter's method.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The store has no such key.
    NotFound,
    /// The store itself does not exist.
    NoStore,
    /// The stored bytes are not what was written.
    Damaged,
    /// The store refused: wrong credentials, no permission, or read-only.
    Denied,
    /// The store could not be reached, or is busy. Trying again can help.
    Unavailable,
    /// The store has no room.
    Full,
    /// The value is past a size limit.
    TooLarge,
    /// The store cannot be understood as it was opened: a newer format, a missing layer or a wrong
    /// key. Nothing may be written to it.
    Incompatible,
    /// An argument or a setting is wrong.
    Invalid,
    /// Anything else.
    Other,
}

/// A storage failure: its kind, the store and key that it concerns, and what to do about it.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    store: Option<String>,
    key: Option<Key>,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    /// An error whose `message` is one whole line: the cause, and the next step if there is one.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, message: message.into(), store: None, key: None, source: None }))
    }

    /// The error for reading a key that is not there.
    pub fn not_found(key: &Key) -> Self {
        Self::new(ErrorKind::NotFound, "not found").with_key(key)
    }

    /// Names the store, unless an inner adapter already has.
    #[must_use]
    pub fn with_store(mut self, store: impl Into<String>) -> Self {
        self.0.store.get_or_insert_with(|| store.into());
        self
    }

    /// Names the key.
    #[must_use]
    pub fn with_key(mut self, key: &Key) -> Self {
        self.0.key = Some(key.clone());
        self
    }

    /// Keeps the underlying error for programs. It is not part of the message.
    #[must_use]
    pub fn with_source(mut self, source: impl std::error::Error + Send + Sync + 'static) -> Self {
        self.0.source = Some(Arc::new(source));
        self
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause, without the store and the key.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The store that failed, if it is known.
    pub fn store(&self) -> Option<&str> {
        self.0.store.as_deref()
    }

    /// The key that failed, if there is one.
    pub fn key(&self) -> Option<&Key> {
        self.0.key.as_ref()
    }

    /// Whether the same call may succeed later with nothing changed.
    pub fn is_retryable(&self) -> bool {
        self.0.kind == ErrorKind::Unavailable
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(store) = &self.0.store {
            write!(f, "{store}: ")?;
        }
        if let Some(key) = &self.0.key {
            write!(f, "{key}: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind as Io;
        let (kind, advice) = match error.kind() {
            Io::NotFound => (ErrorKind::NotFound, ""),
            Io::PermissionDenied | Io::ReadOnlyFilesystem => (ErrorKind::Denied, "; check the permissions"),
            Io::StorageFull | Io::QuotaExceeded | Io::FileTooLarge => {
                (ErrorKind::Full, "; free some space and try again")
            }
            Io::TimedOut
            | Io::Interrupted
            | Io::WouldBlock
            | Io::ResourceBusy
            | Io::StaleNetworkFileHandle
            | Io::NetworkDown
            | Io::NetworkUnreachable
            | Io::HostUnreachable
            | Io::ConnectionRefused
            | Io::ConnectionReset
            | Io::ConnectionAborted => (ErrorKind::Unavailable, "; try again"),
            _ => (ErrorKind::Other, ""),
        };
        Self::new(kind, format!("{error}{advice}")).with_source(error)
    }
}

//! The storage contract of Melda.
//!
//! A *backend* keeps bytes under [`Key`]s and implements the four required methods of [`Adapter`].
//! A *layer* is an adapter that wraps others, to compress, encrypt, cache or mirror them. No
//! adapter knows JSON. `melda-testkit` checks an adapter against every promise made here.

mod adapter;
mod checks;
mod error;
mod key;
#[doc(hidden)]
pub mod text;

pub use adapter::{Adapter, Entry, Side, Store, Stray};
pub use async_trait::async_trait;
pub use bytes::Bytes;
pub use checks::{PACK_FORMAT, PACK_MAGIC, read_verified, refuse_marks, refuse_samples};
pub use error::{Error, ErrorKind, Result};
pub use key::{Key, Prefix};

/// The most bytes that the engine writes under one key: 1 GiB.
///
/// A layer refuses to decode anything larger. A backend allows for what layers add to it, up to
/// [`MAX_STORED_BYTES`].
pub const MAX_PACK_BYTES: usize = 1 << 30;

/// The most bytes that a backend has to store or return under one key. It refuses to read more.
pub const MAX_STORED_BYTES: usize = MAX_PACK_BYTES + (16 << 20);

//! A Melda store in an S3 bucket, or in any other [`ObjectStore`].
//!
//! The key `folder/name` is the object `prefix/folder/name`. Only the four requests that every
//! compatible service has are used: a plain PUT, GET, DELETE and ListObjectsV2.
//!
//! The store exists when its bucket does, and a prefix without objects is an empty store. No
//! bucket is ever created.

mod bucket;
mod client;
mod failure;
mod listing;
mod options;
mod profile;
mod settings;
mod transport;

pub use bucket::Bucket;
pub use object_store;
#[cfg(doc)]
use object_store::ObjectStore;
pub use options::{AccessKey, Credentials, S3Options};

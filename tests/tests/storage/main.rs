//! The promises about storage, tested through the library on real backends and layers.

#![allow(clippy::unwrap_used, clippy::panic)]

mod backends;
mod backup;
mod checkpoints;
mod commits;
mod compaction;
mod fixtures;
mod incomplete;
mod refusals;
mod repair;
mod support;

//! Drives the real command through `sh`, in temporary folders and with a cleared environment.
//!
//! One binary, since linking takes longer than most of these tests.

#![cfg(unix)]
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod backup;
mod conflicts;
mod corpora;
mod crashes;
mod diff;
mod docs;
mod habits;
mod history;
mod input;
mod merging;
mod stores;
mod support;
mod sync;
mod writers;

//! The engine, through its public API, on stores in memory.

#![expect(clippy::unwrap_used, reason = "test helpers fail by panicking")]

mod conflicts;
mod documents;
mod history;
mod hostile;
mod limits;
mod paper;
mod patches;
mod random;
mod rules;
mod settings;
mod staging;
mod support;
mod traces;
mod typed;

//! Turns what an application hands over into the changes of a commit. Nothing here does I/O.
//!
//! A document or a patch first becomes a [`Draft`]: what should show, as an overlay on the state.
//! [`flatten`] then works out the fewest changes that make the state show it.

pub(crate) mod carry_over;
mod draft;
mod duplicates;
mod flatten;
mod flatten_array;
mod patch;
pub(crate) mod recognise;
mod resolve;
mod writer;

pub(crate) use draft::Draft;
pub(crate) use flatten::{flatten, reflatten};
pub(crate) use resolve::resolve;

//! What the mirror promises. Time is paused wherever a wait matters, so no test measures speed.
#![allow(clippy::unwrap_used)]

mod compaction;
mod outages;
mod refilling;
mod simulation;
mod stacks;
mod support;

//! The state as bytes: the graph, the places, and what is left in each node's registers.
//!
//! Nodes stand in the order of the document, each with its values, so that loading and then reading
//! it runs through memory once. Replaying the commits would jump about for every edit ever made.

mod decode;
mod encode;

use super::Standing;
use super::names::Kind;

const KINDS: [Kind; 3] = [Kind::Object, Kind::Array, Kind::Scalar];
const STANDINGS: [Standing; 5] =
    [Standing::Shelved, Standing::Deleted, Standing::Buried, Standing::Pinned, Standing::Moved];

// Where a place is, or how a node is named.
const BEFORE: u8 = 0;
const AFTER: u8 = 1;
const KEY: u8 = 2;
const START: u8 = 3;
const ID: u8 = 3;

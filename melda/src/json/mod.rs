//! JSON that keeps every number exactly.
//!
//! A value is one flat byte string, the same in memory and in packs. Object keys are sorted and
//! numbers have one spelling, so equal values have equal bytes and compare at the speed of memory.

mod build;
mod number;
mod parse;
pub(crate) mod pointer;
mod print;
mod raw;
mod ser;
mod value;

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use serde::Serialize;
use serde_json::Value;

pub(crate) use build::Builder;
pub use parse::RepeatedKey;
pub(crate) use parse::{decode_text, parse, too_large};
pub(crate) use print::quote;
pub(crate) use raw::{Raw, Shape, text};
pub(crate) use ser::{Fidelity, encode, too_deep};
pub(crate) use value::too_deep_for_value;

use crate::{Error, Result};

/// A JSON value whose numbers keep their exact value, where a `serde_json::Value` would round.
///
/// It is cheap to clone and safe at any depth. `{}` prints it on one line and `{:#}` indented,
/// both with sorted keys.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Json(pub(crate) Bytes);

impl Json {
    /// Reads the bytes of a file: UTF-8, with or without a byte-order mark, or UTF-16.
    ///
    /// Of a repeated key the last value counts; the repeats are returned, to warn about.
    pub fn from_bytes(bytes: &[u8]) -> Result<(Self, Vec<RepeatedKey>)> {
        parse(&decode_text(bytes)?.0)
    }

    /// Converts any serializable value.
    pub fn new<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        encode(value, 0).map(|(json, _)| json)
    }

    /// Converts to a `Value`, which holds the nearest number where it cannot hold the exact one.
    pub fn to_value(&self) -> Result<Value> {
        self.raw().to_value(0)
    }

    pub(crate) fn raw(&self) -> Raw<'_> {
        Raw(&self.0)
    }

    /// A part of this value, sharing its memory.
    pub(crate) fn part(&self, part: Raw<'_>) -> Self {
        Self(self.0.slice_ref(part.0))
    }
}

impl FromStr for Json {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(parse(text)?.0)
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.raw(), f)
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.raw())
    }
}

/// With `serde_json`'s text writers every number stays exact.
impl Serialize for Json {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(ser::EXACT, &self.raw())
    }
}

//! A borrowed view of one encoded JSON value.

use bytes::Bytes;

use super::{Json, number};
use crate::limits::{MAX_PARSE_DEPTH, deeper};
use crate::wire::{Decoded, Malformed, Reader, require};

pub(super) const NULL: u8 = 0;
pub(super) const FALSE: u8 = 1;
pub(super) const TRUE: u8 = 2;
pub(super) const NUMBER: u8 = 3;
pub(super) const STRING: u8 = 4;
pub(super) const ARRAY: u8 = 5;
pub(super) const OBJECT: u8 = 6;

/// A container starts with its tag and the length of its content in four bytes.
pub(super) const HEADER: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Scalar,
    Array,
    Object,
}

/// Exactly one value, which was built here or has passed [`Raw::read`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Raw<'a>(pub &'a [u8]);

pub(crate) struct MemberCursor<'a>(Reader<'a>);

impl MemberCursor<'_> {
    /// Passes over the next member if it is just this one.
    #[inline]
    pub fn skip(&mut self, key: &[u8], value: Raw<'_>) -> bool {
        let mut ahead = self.0;
        // Keys are too short to be worth a call to `memcmp`.
        let rest = ahead
            .bytes()
            .ok()
            .filter(|next| next.len() == key.len() && next.iter().zip(key).all(|(a, b)| a == b))
            .and_then(|_| ahead.0.strip_prefix(value.0));
        rest.map(|rest| self.0 = Reader(rest)).is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.0.0.is_empty()
    }
}

/// A key, string or number of a checked value, as text.
#[inline]
pub(crate) fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap_or_default()
}

#[inline]
fn is_text(bytes: &[u8]) -> bool {
    bytes.is_ascii() || str::from_utf8(bytes).is_ok()
}

impl<'a> Raw<'a> {
    pub const NULL: Self = Self(&[NULL]);

    /// Takes one value from untrusted input and checks all of it.
    /// Sets `inexact` if it has a number that a `Value` would round.
    pub fn read(input: &mut Reader<'a>, inexact: &mut bool) -> Decoded<Self> {
        let value = Self::split(input)?;
        value.check(0, inexact).map(|()| value)
    }

    #[inline]
    fn split(input: &mut Reader<'a>) -> Decoded<Self> {
        let mut ahead = *input;
        let body = match ahead.byte()? {
            NULL | FALSE | TRUE => 0,
            NUMBER | STRING => ahead.u32()?,
            ARRAY | OBJECT => u32::from_le_bytes(ahead.array()?),
            _ => return Err(Malformed("a value has an unknown type")),
        };
        ahead.take(body as usize)?;
        input.take(input.0.len() - ahead.0.len()).map(Self)
    }

    fn check(self, depth: usize, inexact: &mut bool) -> Decoded<()> {
        match self.tag() {
            STRING => require(is_text(self.scalar()), "text is not UTF-8"),
            NUMBER => {
                require(number::length(self.scalar()) == Some(self.scalar().len()), "a number is malformed")?;
                *inexact |= !number::fits_value(self.scalar());
                Ok(())
            }
            ARRAY | OBJECT => deeper(|| {
                require(depth < MAX_PARSE_DEPTH, "a value is nested too deeply")?;
                let (mut content, mut last) = (self.content(self.tag()), None);
                while !content.0.is_empty() {
                    if self.tag() == OBJECT {
                        let key = content.bytes()?;
                        require(is_text(key), "text is not UTF-8")?;
                        require(last.replace(key).is_none_or(|last| last.iter().lt(key)), "keys are out of order")?;
                    }
                    Self::split(&mut content)?.check(depth + 1, inexact)?;
                }
                Ok(())
            }),
            _ => Ok(()),
        }
    }

    #[inline]
    pub(super) fn tag(self) -> u8 {
        self.0.first().copied().unwrap_or(NULL)
    }

    /// The text of a string or number.
    #[inline]
    pub(super) fn scalar(self) -> &'a [u8] {
        Reader(self.0.get(1..).unwrap_or_default()).bytes().unwrap_or_default()
    }

    #[inline]
    fn content(self, tag: u8) -> Reader<'a> {
        Reader(if self.tag() == tag { self.0.get(HEADER..).unwrap_or_default() } else { &[] })
    }

    #[inline]
    pub fn shape(self) -> Shape {
        match self.tag() {
            ARRAY => Shape::Array,
            OBJECT => Shape::Object,
            _ => Shape::Scalar,
        }
    }

    pub fn is_null(self) -> bool {
        self.tag() == NULL
    }

    pub fn as_str(self) -> Option<&'a str> {
        (self.tag() == STRING).then(|| text(self.scalar()))
    }

    /// The items of an array; nothing for any other value.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Self> + Clone + use<'a> {
        let mut content = self.content(ARRAY);
        std::iter::from_fn(move || Self::split(&mut content).ok())
    }

    /// The members of an object in order of key; nothing for any other value.
    #[inline]
    pub fn members(self) -> impl Iterator<Item = (&'a [u8], Self)> + Clone + use<'a> {
        let mut content = self.content(OBJECT);
        std::iter::from_fn(move || Some((content.bytes().ok()?, Self::split(&mut content).ok()?)))
    }

    /// Steps through the members of an object without taking them apart.
    #[inline]
    pub fn compare_members(self) -> MemberCursor<'a> {
        MemberCursor(self.content(OBJECT))
    }

    /// The values directly inside an array or object.
    pub fn inside(self) -> impl Iterator<Item = Self> + use<'a> {
        self.items().chain(self.members().map(|(_, value)| value))
    }

    #[inline]
    pub fn get(self, key: &[u8]) -> Option<Self> {
        self.members().find(|(name, _)| *name == key).map(|(_, value)| value)
    }

    /// How many arrays and objects it nests.
    pub fn depth(self) -> usize {
        match self.shape() {
            Shape::Scalar => 0,
            _ => 1 + deeper(|| self.inside().map(Self::depth).max().unwrap_or(0)),
        }
    }

    /// Whether it nests more than `levels` arrays and objects. Short values need no look inside.
    pub fn is_deeper_than(self, levels: usize) -> bool {
        self.shape() != Shape::Scalar
            && self.0.len() > HEADER * levels
            && (levels == 0 || deeper(|| self.inside().any(|value| value.is_deeper_than(levels - 1))))
    }

    /// Equality as RFC 6902 has it, where 1 is 1.0.
    pub fn equals_numerically(self, other: Self) -> bool {
        let keys = |value: Self| value.members().map(|(key, _)| key);
        match (self.tag(), other.tag()) {
            _ if self == other => true,
            (NUMBER, NUMBER) => number::same_value(text(self.scalar()), text(other.scalar())),
            (ARRAY, ARRAY) | (OBJECT, OBJECT) => {
                keys(self).eq(keys(other))
                    && self.inside().count() == other.inside().count()
                    && deeper(|| self.inside().zip(other.inside()).all(|(a, b)| a.equals_numerically(b)))
            }
            _ => false,
        }
    }

    pub fn to_json(self) -> Json {
        Json(Bytes::copy_from_slice(self.0))
    }
}

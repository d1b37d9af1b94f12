//! Encodes any `Serialize` value directly, with the same shapes as `serde_json`.

use std::fmt;

use serde::ser::{self, Serialize};

use super::{Builder, Json, number, parse};
use crate::limits::{MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_PARSE_DEPTH, deeper};
use crate::{Error, ErrorKind};

/// `serde_json` passes raw text, and numbers of arbitrary precision, as structs with these names.
const VERBATIM: [&str; 2] = ["$serde_json::private::RawValue", "$serde_json::private::Number"];

/// The name under which a [`Json`] passes through serde, so that it is known when it comes back.
pub(super) const EXACT: &str = "$melda::Json";

/// Whether a value may have been rounded on its way through the application.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fidelity {
    Exact,
    Lossy,
}

/// Encodes a value that is expected to take about `capacity` bytes.
pub(crate) fn encode<T: Serialize + ?Sized>(value: &T, capacity: usize) -> crate::Result<(Json, Fidelity)> {
    let mut encoder = Encoder { out: Builder::with_capacity(capacity), next: Role::Value, fidelity: Fidelity::Lossy };
    value.serialize(&mut encoder).and_then(|()| encoder.check_size()).map_err(|failure| *failure.0)?;
    Ok((encoder.out.finish(), encoder.fidelity))
}

pub(crate) fn too_deep() -> Error {
    Error::new(ErrorKind::Limit, format!("the JSON is nested deeper than the limit of {MAX_DEPTH} levels; flatten it"))
}

/// An [`Error`] behind a pointer, which keeps every call's result small.
#[derive(Debug)]
struct Failure(Box<Error>);

type Done<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(Box::new(error))
    }
}

#[cold]
fn too_large() -> Failure {
    parse::too_large().into()
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Failure {}

impl ser::Error for Failure {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Error::new(ErrorKind::Json, format!("the value cannot be written as JSON: {cause}")).into()
    }
}

/// What the next scalar is for.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Value,
    Key,
    JsonText,
}

struct Encoder {
    out: Builder,
    next: Role,
    fidelity: Fidelity,
}

impl Encoder {
    #[inline]
    fn check_size(&self) -> Done {
        if self.out.size() > MAX_DOCUMENT_BYTES { Err(too_large()) } else { Ok(()) }
    }

    #[inline]
    fn not_a_key(&self) -> Done {
        if self.next == Role::Key { Err(ser::Error::custom("a key must be a string or a number")) } else { Ok(()) }
    }

    #[inline]
    fn number(&mut self, text: &str) -> Done {
        if self.next == Role::Key {
            self.out.key(text.as_bytes())
        } else {
            self.out.number(text)
        }
        Ok(())
    }

    #[cold]
    fn verbatim(&mut self, text: &str) -> Done {
        self.out.raw(text.parse::<Json>()?.raw());
        Ok(())
    }

    fn float(&mut self, float: impl fmt::LowerExp, finite: bool) -> Done {
        if !finite {
            return Err(ser::Error::custom("JSON has no NaN or Infinity; use None or a string"));
        }
        self.number(&number::spell_float(float))
    }

    /// Opens a container, inside an object of one member if it is the content of an enum variant.
    #[inline]
    fn begin(&mut self, variant: Option<&str>, begin: fn(&mut Builder)) -> Done<Compound<'_>> {
        self.not_a_key()?;
        let depth = self.out.depth();
        if depth + 1 >= MAX_PARSE_DEPTH {
            return Err(too_deep().into());
        }
        if let Some(variant) = variant {
            self.out.begin_object();
            self.out.key(variant.as_bytes());
        }
        begin(&mut self.out);
        Ok(Compound { encoder: self, depth })
    }
}

macro_rules! integers {
    ($($method:ident $type:ty),*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Done {
            self.number(itoa::Buffer::new().format(value))
        }
    )*};
}

impl<'a> ser::Serializer for &'a mut Encoder {
    type Ok = ();
    type Error = Failure;
    type SerializeSeq = Compound<'a>;
    type SerializeTuple = Compound<'a>;
    type SerializeTupleStruct = Compound<'a>;
    type SerializeTupleVariant = Compound<'a>;
    type SerializeMap = Compound<'a>;
    type SerializeStruct = Compound<'a>;
    type SerializeStructVariant = Compound<'a>;

    integers!(serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64, serialize_i128 i128);
    integers!(serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64, serialize_u128 u128);

    fn serialize_f32(self, value: f32) -> Done {
        self.float(value, value.is_finite())
    }

    fn serialize_f64(self, value: f64) -> Done {
        self.float(value, value.is_finite())
    }

    #[inline]
    fn serialize_bool(self, value: bool) -> Done {
        if self.next == Role::Key {
            self.out.key(value.to_string().as_bytes())
        } else {
            self.out.bool(value)
        }
        Ok(())
    }

    fn serialize_char(self, value: char) -> Done {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    #[inline(always)]
    fn serialize_str(self, value: &str) -> Done {
        match self.next {
            _ if value.len() > MAX_DOCUMENT_BYTES => return Err(too_large()),
            Role::Value => self.out.string(value),
            Role::Key => self.out.key(value.as_bytes()),
            Role::JsonText => return self.verbatim(value),
        }
        Ok(())
    }

    fn serialize_bytes(self, value: &[u8]) -> Done {
        self.collect_seq(value)
    }

    fn serialize_none(self) -> Done {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        value.serialize(self)
    }

    #[inline]
    fn serialize_unit(self) -> Done {
        self.not_a_key().map(|()| self.out.null())
    }

    fn serialize_unit_struct(self, _: &str) -> Done {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Done {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &str, value: &T) -> Done {
        if self.out.size() == 0 && name == EXACT {
            self.fidelity = Fidelity::Exact;
        }
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(self, _: &str, _: u32, variant: &str, value: &T) -> Done {
        let mut object = self.serialize_map(None)?;
        object.field(variant, value)?;
        object.close()
    }

    #[inline]
    fn serialize_seq(self, _: Option<usize>) -> Done<Compound<'a>> {
        self.begin(None, Builder::begin_array)
    }

    fn serialize_tuple(self, _: usize) -> Done<Compound<'a>> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Done<Compound<'a>> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, variant: &str, _: usize) -> Done<Compound<'a>> {
        self.begin(Some(variant), Builder::begin_array)
    }

    #[inline]
    fn serialize_map(self, _: Option<usize>) -> Done<Compound<'a>> {
        self.begin(None, Builder::begin_object)
    }

    fn serialize_struct(self, name: &str, _: usize) -> Done<Compound<'a>> {
        if !VERBATIM.contains(&name) {
            return self.serialize_map(None);
        }
        self.not_a_key()?;
        self.next = Role::JsonText;
        Ok(Compound { depth: self.out.depth(), encoder: self })
    }

    fn serialize_struct_variant(self, _: &str, _: u32, variant: &str, _: usize) -> Done<Compound<'a>> {
        self.begin(Some(variant), Builder::begin_object)
    }
}

/// An open container, and the depth to return to when it ends.
struct Compound<'a> {
    encoder: &'a mut Encoder,
    depth: usize,
}

impl Compound<'_> {
    #[inline]
    fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.encoder.check_size()?;
        // Looking at the stack for every value is slow, and shallow documents need no guard.
        if self.depth < 8 {
            value.serialize(&mut *self.encoder)
        } else {
            deeper(|| value.serialize(&mut *self.encoder))
        }
    }

    fn field<T: Serialize + ?Sized>(&mut self, key: &str, value: &T) -> Done {
        if self.encoder.next != Role::JsonText {
            self.encoder.out.key(key.as_bytes());
        }
        self.value(value)
    }

    #[inline]
    fn close(self) -> Done {
        self.encoder.next = Role::Value;
        while self.encoder.out.depth() > self.depth {
            self.encoder.out.end();
        }
        Ok(())
    }
}

macro_rules! compounds {
    ($($name:ident $method:ident ($($key:ident)?) $step:ident),*) => {$(
        impl ser::$name for Compound<'_> {
            type Ok = ();
            type Error = Failure;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &str,)? value: &T) -> Done {
                self.$step($($key,)? value)
            }

            #[inline]
            fn end(self) -> Done {
                self.close()
            }
        }
    )*};
}

compounds!(
    SerializeSeq serialize_element () value,
    SerializeTuple serialize_element () value,
    SerializeTupleStruct serialize_field () value,
    SerializeTupleVariant serialize_field () value,
    SerializeStruct serialize_field (key) field,
    SerializeStructVariant serialize_field (key) field
);

impl ser::SerializeMap for Compound<'_> {
    type Ok = ();
    type Error = Failure;

    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
        self.encoder.next = Role::Key;
        key.serialize(&mut *self.encoder)?;
        self.encoder.next = Role::Value;
        Ok(())
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.value(value)
    }

    #[inline]
    fn end(self) -> Done {
        self.close()
    }
}

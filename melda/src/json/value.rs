//! Hands an encoded value to serde: as a `serde_json::Value`, or to any serializer.

use serde::ser::{Error as _, Serialize, Serializer};
use serde_json::value::RawValue;
use serde_json::{Map, Number, Value};

use super::number;
use super::raw::{ARRAY, FALSE, NUMBER, OBJECT, Raw, STRING, TRUE, text};
use crate::limits::{MAX_VALUE_DEPTH, deeper};
use crate::{Error, ErrorKind, Result};

pub(crate) fn too_deep_for_value() -> Error {
    let message = format!("the document is nested over {MAX_VALUE_DEPTH} levels, too deep for a Value; use read_json");
    Error::new(ErrorKind::Limit, message)
}

impl Raw<'_> {
    /// The value, which stands inside `depth` containers.
    pub fn to_value(self, depth: usize) -> Result<Value> {
        Ok(match self.tag() {
            STRING => Value::String(text(self.scalar()).to_owned()),
            NUMBER => to_number(self.scalar()).map_or(Value::Null, Value::Number),
            TRUE => Value::Bool(true),
            FALSE => Value::Bool(false),
            ARRAY | OBJECT if depth >= MAX_VALUE_DEPTH => return Err(too_deep_for_value()),
            ARRAY => deeper(|| {
                let mut items = Vec::with_capacity(self.items().count());
                for item in self.items() {
                    items.push(item.to_value(depth + 1)?);
                }
                Ok::<_, Error>(Value::Array(items))
            })?,
            OBJECT => deeper(|| {
                let mut members = Map::new();
                for (key, value) in self.members() {
                    members.insert(text(key).to_owned(), value.to_value(depth + 1)?);
                }
                Ok::<_, Error>(Value::Object(members))
            })?,
            _ => Value::Null,
        })
    }
}

fn to_number(digits: &[u8]) -> Option<Number> {
    let written = text(digits);
    let float = || Number::from_f64(written.parse::<f64>().ok()?.clamp(f64::MIN, f64::MAX));
    if !number::fits_value(digits) {
        // This is exact if the application turned on `arbitrary_precision`.
        written.parse().ok().or_else(float)
    } else if number::is_integer(digits) {
        written.parse::<u64>().map(Number::from).or_else(|_| written.parse::<i64>().map(Number::from)).ok()
    } else {
        float()
    }
}

impl Serialize for Raw<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.tag() {
            STRING => serializer.serialize_str(text(self.scalar())),
            NUMBER if number::fits_value(self.scalar()) => to_number(self.scalar()).serialize(serializer),
            NUMBER => {
                RawValue::from_string(text(self.scalar()).to_owned()).map_err(S::Error::custom)?.serialize(serializer)
            }
            TRUE | FALSE => serializer.serialize_bool(self.tag() == TRUE),
            ARRAY => deeper(|| serializer.collect_seq(self.items())),
            OBJECT => deeper(|| serializer.collect_map(self.members().map(|(key, value)| (text(key), value)))),
            _ => serializer.serialize_unit(),
        }
    }
}

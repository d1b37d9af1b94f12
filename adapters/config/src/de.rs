//! Deserializes a configuration.
//!
//! Derived code would quote a value of the wrong type, which may be a secret, and could not suggest
//! a key. So each value has a [`Form`] that takes the shapes it allows, and others get its description.

use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::path::PathBuf;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use crate::store::{AccessKey, CacheConfig, Compress, KeySource, Table};
use crate::suggest::unknown;
use crate::url::{self, Hidden, Location};
use crate::{Config, StoreConfig};

trait Form: Sized {
    const EXPECTED: &str;

    fn text<E: Error>(_: &str) -> Result<Self, E> {
        Self::mismatch()
    }

    fn flag<E: Error>(_: bool) -> Result<Self, E> {
        Self::mismatch()
    }

    fn number<E: Error>(_: u64) -> Result<Self, E> {
        Self::mismatch()
    }

    fn list<'de, A: SeqAccess<'de>>(_: A) -> Result<Self, A::Error> {
        Self::mismatch()
    }

    fn table<'de, A: MapAccess<'de>>(_: A) -> Result<Self, A::Error> {
        Self::mismatch()
    }

    fn mismatch<E: Error>() -> Result<Self, E> {
        Err(E::custom(format_args!("expected {}", Self::EXPECTED)))
    }
}

/// Deserializes a `T` by its form.
struct Read<T>(PhantomData<T>);

impl<'de, T: Form> DeserializeSeed<'de> for Read<T> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, T: Form> Visitor<'de> for Read<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<T, E> {
        T::text(text)
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<T, E> {
        T::flag(flag)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<T, E> {
        T::number(number)
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<T, E> {
        number.try_into().map_or_else(|_| T::mismatch(), T::number)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<T, A::Error> {
        T::list(list)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<T, A::Error> {
        T::table(table)
    }
}

/// The keys that a table may have. A key is refused as it is read, so the error has its position.
struct Keys {
    known: &'static [&'static str],
    seen: Vec<&'static str>,
}

impl Keys {
    fn of(known: &'static [&'static str]) -> Self {
        Self { known, seen: Vec::new() }
    }
}

impl<'de> DeserializeSeed<'de> for &mut Keys {
    type Value = &'static str;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<&'static str, D::Error> {
        let name = String::deserialize(deserializer)?;
        let key = self.known.iter().find(|key| **key == name);
        let key = *key.ok_or_else(|| Error::custom(unknown("key", &name, self.known)))?;
        if self.seen.contains(&key) {
            return Err(Error::duplicate_field(key));
        }
        self.seen.push(key);
        Ok(key)
    }
}

fn value<'de, T: Form, A: MapAccess<'de>>(table: &mut A) -> Result<T, A::Error> {
    table.next_value_seed(Read(PhantomData))
}

fn items<'de, T: Form, A: SeqAccess<'de>>(mut list: A) -> Result<Vec<T>, A::Error> {
    std::iter::from_fn(|| list.next_element_seed(Read(PhantomData)).transpose()).collect()
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Read(PhantomData).deserialize(deserializer)
    }
}

impl<'de> Deserialize<'de> for StoreConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Read(PhantomData).deserialize(deserializer)
    }
}

impl Form for Config {
    const EXPECTED: &str = "a table with `stores`";

    fn table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Self, A::Error> {
        let (mut keys, mut config) = (Keys::of(&["stores"]), Self::default());
        while table.next_key_seed(&mut keys)?.is_some() {
            config.stores = value(&mut table)?;
        }
        Ok(config)
    }
}

impl Form for BTreeMap<String, StoreConfig> {
    const EXPECTED: &str = "a table for each store, such as [stores.laptop]";

    fn table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Self, A::Error> {
        std::iter::from_fn(|| table.next_entry().transpose()).collect()
    }
}

impl Form for StoreConfig {
    const EXPECTED: &str = "a path, a URL, or a table with `url` or `mirror`";

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        Location::text(text).map(Self::at)
    }

    fn table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Self, A::Error> {
        let mut keys = Keys::of(&["url", "compress", "encrypt", "cache", "credentials", "mirror", "require"]);
        let mut store = Table::default();
        while let Some(key) = table.next_key_seed(&mut keys)? {
            match key {
                "url" => store.url = Some(value(&mut table)?),
                "compress" => store.extras.compress = Some(value(&mut table)?),
                "encrypt" => store.extras.keys = Some(value(&mut table)?),
                "cache" => store.extras.cache = Some(value(&mut table)?),
                "credentials" => store.extras.credentials = Some(value(&mut table)?),
                "mirror" => store.mirror = Some(value(&mut table)?),
                _ => store.first_only = Some(value::<FirstOnly, _>(&mut table)?.0),
            }
        }
        store.finish().map_err(Error::custom)
    }
}

impl Form for Location {
    const EXPECTED: &str = "a path or a URL";

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        url::parse(text).map_err(E::custom)
    }
}

impl Form for Vec<StoreConfig> {
    const EXPECTED: &str = r#"a list of sides, such as ["laptop", "cloud"]"#;

    fn list<'de, A: SeqAccess<'de>>(list: A) -> Result<Self, A::Error> {
        Ok(items(list)?.into_iter().map(|Side(side)| side).collect())
    }
}

/// In a mirror a bare word is a store's name, so that a typo is an error and not a new folder.
struct Side(StoreConfig);

impl Form for Side {
    const EXPECTED: &str = "a store's name, a path, a URL or a table";

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        if text.starts_with(['@', '.', '~']) || text.contains(['/', '\\', ':']) {
            StoreConfig::text(text).map(Self)
        } else {
            Ok(Self(StoreConfig::at(Location::Named(text.to_owned()))))
        }
    }

    fn table<'de, A: MapAccess<'de>>(table: A) -> Result<Self, A::Error> {
        StoreConfig::table(table).map(Self)
    }
}

struct FirstOnly(bool);

impl Form for FirstOnly {
    const EXPECTED: &str = r#""all" or "first""#;

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        match text {
            "all" | "first" => Ok(Self(text == "first")),
            _ => Err(E::custom(unknown("value", text, &["all", "first"]))),
        }
    }
}

impl Form for Compress {
    const EXPECTED: &str = "true, false, or a zstd level from 1 to 22";

    fn flag<E: Error>(flag: bool) -> Result<Self, E> {
        Ok(if flag { Self::On } else { Self::Off })
    }

    fn number<E: Error>(level: u64) -> Result<Self, E> {
        if (1..=22).contains(&level) { Ok(Self::Level(level as i32)) } else { Self::mismatch() }
    }
}

impl Form for Vec<KeySource> {
    const EXPECTED: &str = r#"{ key_env = "VARIABLE" } or { key_file = "PATH" }, and not both"#;

    fn table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Self, A::Error> {
        let (mut keys, mut sources) = (Keys::of(&["key_env", "key_file"]), Vec::new());
        while let Some(key) = table.next_key_seed(&mut keys)? {
            let KeyPlaces(places) = value(&mut table)?;
            let source = |place: String| match key {
                "key_env" => KeySource::Variable(place),
                _ => KeySource::File(place.into()),
            };
            sources.extend(places.into_iter().map(source));
        }
        // With both, it would be left to the order of a table's keys which key encrypts.
        if keys.seen.len() == 1 && !sources.is_empty() { Ok(sources) } else { Self::mismatch() }
    }
}

struct KeyPlaces(Vec<String>);

impl Form for KeyPlaces {
    const EXPECTED: &str = "the name of a variable or a file that holds the key, or a list of them";

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        // The key itself, which a message about a missing variable or file would print.
        let is_key = text
            .rsplit('-')
            .next()
            .is_some_and(|end| end.trim().len() >= 48 && end.trim().bytes().all(|byte| byte.is_ascii_hexdigit()));
        if is_key || text.is_empty() { Self::mismatch() } else { Ok(Self(vec![text.to_owned()])) }
    }

    fn list<'de, A: SeqAccess<'de>>(list: A) -> Result<Self, A::Error> {
        Ok(Self(items(list)?.into_iter().flat_map(|Self(places)| places).collect()))
    }
}

impl Form for CacheConfig {
    const EXPECTED: &str = "a folder, or a table with `dir` and `max_bytes`";

    fn text<E: Error>(dir: &str) -> Result<Self, E> {
        Ok(Self { dir: PathBuf::text(dir)?, max_bytes: None })
    }

    fn table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Self, A::Error> {
        let (mut keys, mut dir, mut max_bytes) = (Keys::of(&["dir", "max_bytes"]), None, None);
        while let Some(key) = table.next_key_seed(&mut keys)? {
            match key {
                "dir" => dir = Some(value(&mut table)?),
                _ => max_bytes = Some(value(&mut table)?),
            }
        }
        dir.map_or_else(Self::mismatch, |dir| Ok(Self { dir, max_bytes }))
    }
}

impl Form for AccessKey {
    const EXPECTED: &str = "a table with `access_key_id` and `secret_access_key`";

    fn table<'de, A: MapAccess<'de>>(mut table: A) -> Result<Self, A::Error> {
        let mut keys = Keys::of(&["access_key_id", "secret_access_key", "session_token"]);
        let (mut id, mut secret, mut token) = (None, None, None);
        while let Some(key) = table.next_key_seed(&mut keys)? {
            match key {
                "access_key_id" => id = Some(value(&mut table)?),
                "secret_access_key" => secret = Some(value(&mut table)?),
                _ => token = Some(value(&mut table)?),
            }
        }
        id.zip(secret).map_or_else(Self::mismatch, |(id, secret)| Ok(Self { id, secret, token }))
    }
}

impl Form for Hidden {
    const EXPECTED: &str = "text in quotes";

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        Ok(Self(text.to_owned()))
    }
}

impl Form for PathBuf {
    const EXPECTED: &str = "a path";

    fn text<E: Error>(text: &str) -> Result<Self, E> {
        if text.is_empty() { Self::mismatch() } else { Ok(text.into()) }
    }
}

impl Form for u64 {
    const EXPECTED: &str = "a whole number, 0 or more";

    fn number<E: Error>(number: u64) -> Result<Self, E> {
        Ok(number)
    }
}

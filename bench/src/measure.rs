//! Timing, and the checks that go with it.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use crate::library::{Files, Library};
use crate::run::Run;

/// Times `work`. What it returns is dropped after the clock has stopped.
pub fn time<T>(work: impl FnOnce() -> Result<T>) -> Result<(Duration, T)> {
    let start = Instant::now();
    let result = black_box(work()?);
    Ok((start.elapsed(), result))
}

pub fn median(mut samples: Vec<Duration>) -> Duration {
    samples.sort();
    samples[samples.len() / 2]
}

/// Measures each library in turn, and names the one that fails.
pub fn each<T>(
    libraries: &[&'static dyn Library],
    mut measure: impl FnMut(&'static dyn Library) -> Result<T>,
) -> Result<Vec<T>> {
    libraries.iter().map(|library| measure(*library).context(library.name())).collect()
}

/// The time to open `files` and read a `Value`, which has to be `expected`.
pub fn open_and_read(run: &Run, library: &dyn Library, files: &Files, expected: &Value) -> Result<Duration> {
    run.median(|| {
        let open = library.stage(files)?;
        let (elapsed, (document, _replica)) = time(|| {
            let mut replica = open()?;
            Ok((replica.read()?, replica))
        })?;
        check("the opened document", &document, expected)?;
        Ok(elapsed)
    })
}

/// Fails with the first place where the two differ.
pub fn check(what: &str, found: &Value, expected: &Value) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    let (mut pointer, mut found, mut expected) = (String::new(), found, expected);
    while let Some((step, inner)) = differing_part(found, expected) {
        pointer = format!("{pointer}/{step}");
        (found, expected) = inner;
    }
    bail!("{what} is wrong at \"{pointer}\": found {:.100}, expected {:.100}", found.to_string(), expected.to_string())
}

fn differing_part<'a>(found: &'a Value, expected: &'a Value) -> Option<(String, (&'a Value, &'a Value))> {
    match (found, expected) {
        (Value::Array(found), Value::Array(expected)) => {
            let (index, pair) = found.iter().zip(expected).enumerate().find(|(_, pair)| pair.0 != pair.1)?;
            Some((index.to_string(), pair))
        }
        (Value::Object(found), Value::Object(expected)) => found
            .iter()
            .filter_map(|(key, value)| Some((key.clone(), (value, expected.get(key)?))))
            .find(|(_, pair)| pair.0 != pair.1),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_wrong_document_is_refused_with_the_place() {
        let error = check("it", &json!({"a": [1, {"b": 2}]}), &json!({"a": [1, {"b": 3}]})).unwrap_err();
        assert_eq!(error.to_string(), "it is wrong at \"/a/1/b\": found 2, expected 3");
        assert!(check("it", &json!([1]), &json!([1, 2])).is_err());
    }
}

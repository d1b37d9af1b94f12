//! The message for a name that is not known, with the nearest one that is.

/// Says that `name` is not a known `what`, and suggests one of `known` or else lists them.
pub(crate) fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    // Anything this long is no typo, and may be a secret in the wrong place.
    let shown = if name.chars().count() <= 32 { format!(" {name:?}") } else { String::new() };
    match nearest(name, known) {
        Some(nearest) => format!("unknown {what}{shown}; did you mean {nearest:?}?"),
        None if known.is_empty() => format!("unknown {what}{shown}; there are none"),
        None => format!("unknown {what}{shown}; use one of {}", known.join(", ").escape_debug()),
    }
}

fn nearest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let name: String = name.to_lowercase().chars().take(100).collect();
    let scored = known.iter().map(|known| (strsim::damerau_levenshtein(&name, &known.to_lowercase()), *known));
    let extends = |long: &str, short: &str| short.len() >= 3 && long.starts_with(short);
    let is_close = |&(distance, known): &(usize, &str)| {
        distance <= known.len().div_ceil(3) || extends(&name, known) || extends(known, &name)
    };
    scored.filter(is_close).min().map(|(_, known)| known)
}

//! The parsers of a store's URL and of `melda.toml`. Neither opens anything.

#![no_main]

use melda_config::{Config, StoreConfig};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let described = text.parse::<StoreConfig>().map_or_else(|error| error.to_string(), |store| format!("{store:?}"));
    assert!(!described.is_empty());
    let _ = text.parse::<Config>().map(|config| format!("{config:?}"));
});

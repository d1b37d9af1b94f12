//! Builds a Melda store from a URL or a configuration value.

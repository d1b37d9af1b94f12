//! A layer that encrypts a Melda store.

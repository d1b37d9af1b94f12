//! A layer that caches a remote Melda store in a local folder.

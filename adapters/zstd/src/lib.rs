//! A layer that compresses a Melda store with zstd.

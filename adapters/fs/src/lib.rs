//! A Melda store in a folder.

//! A Melda store in a SQLite database.

//! The `melda` command.

fn main() {}

//! Runs each example, with or without the examples' own cargo features, and checks what it prints.

#![allow(clippy::unwrap_used)]

use std::cell::RefCell;

thread_local!(static PRINTED: RefCell<String> = const { RefCell::new(String::new()) });

/// Takes the place of the standard macro in the examples below.
macro_rules! println {
    ($($line:tt)*) => {{
        let line = format!($($line)*);
        crate::PRINTED.with_borrow_mut(|printed| printed.extend([&line, "\n"]))
    }};
}

#[path = "../../examples/any_backend.rs"]
mod any_backend;
#[path = "../../examples/backup.rs"]
mod backup;
#[path = "../../examples/board.rs"]
mod board;
#[path = "../../examples/live_model.rs"]
mod live_model;
#[path = "../../examples/own_backend.rs"]
mod own_backend;
#[path = "../../examples/shared_bucket.rs"]
mod shared_bucket;

/// Runs an example, checks that it prints all of `parts` in this order, and returns all that it prints.
fn prints(example: fn() -> Result<(), Box<dyn std::error::Error>>, parts: &[&str]) -> String {
    example().unwrap();
    let printed = PRINTED.take();
    let mut rest = printed.as_str();
    for part in parts {
        assert!(rest.contains(part), "{part:?} is not in its place in:\n{printed}");
        rest = rest.split_once(part).unwrap().1;
    }
    printed
}

#[test]
fn board_keeps_the_move_and_both_edits_on_both_sides() {
    let merged = "has:\n  todo: [Write the guide, Release]\n  done: [Fix login on Safari]\n";
    prints(board::main, &["Alice, offline", "Bob, offline", merged, merged, "Conflicts: 0"]);
}

#[test]
fn live_model_hears_of_changes_and_keeps_the_field_that_it_does_not_know() {
    let redrawn = "Redraw /tasks♭/0/due: Changed\nRedraw /tasks♭/2: Added\n[ ] milk\n[x] bread\n[ ] eggs\n";
    prints(live_model::main, &[redrawn, "reports 0 changes", "done = true and due = \"Friday\""]);
}

#[test]
fn any_backend_finds_its_earlier_start_on_each() {
    let starts = ["Design, start 2, in zstd > folder", "Support, start 2, in zstd > sqlite", "Sales, start 2", "s3://"];
    prints(any_backend::main, &starts);
}

#[test]
fn shared_bucket_ends_with_every_guest_in_one_order() {
    let printed = prints(shared_bucket::main, &["took 3 requests", "Cy takes in 2 changes", "took 1 request"]);
    let lists: Vec<_> = printed.lines().filter_map(|line| Some(line.split_once(" reads ")?.1)).collect();
    assert_eq!(lists, [lists[0]; 3]);
    assert!(["Ann", "Bo", "Cy"].iter().all(|guest| lists[0].contains(guest)));
}

#[test]
fn own_backend_passes_the_suite_in_under_80_lines() {
    prints(own_backend::main, &["passes the conformance suite", r#"zstd > shelves holds {"hello":"shelves"}"#]);
    assert!(include_str!("../../examples/own_backend.rs").lines().count() < 80);
}

#[test]
fn backup_reads_everything_from_each_side_alone() {
    let all = r#" has {"plan":"launch on Friday"} and 3 commits"#;
    let outage = ["cloud is 2 commits behind", "cloud is 0 commits behind"];
    let repair = ["repaired on cloud: the pack", "repaired on laptop: the pack", "whole: true"];
    prints(backup::main, &[&outage[..], &repair, &["laptop", all, "disk", all, "cloud", all, "the plan: 0"]].concat());
}

#[test]
fn no_example_is_left_out() {
    let names = include_str!("../../examples/Cargo.toml").lines().filter_map(|line| line.strip_prefix("path = \""));
    let (names, own) = (Vec::from_iter(names), include_str!("examples.rs"));
    assert!(!names.is_empty() && names.iter().all(|name| own.contains(&format!("#[path = \"../../examples/{name}]"))));
}

//! Replicas that edit, meld, compact, fail and restart over stores that misbehave, all from one seed.
//!
//! `MELDA_SEEDS=0..100000 cargo test --release -p melda-tests --test simulation no_seed -- --nocapture`
//! makes a long run on every core. One number, as in `MELDA_SEEDS=17`, repeats that seed and prints its steps.

#![allow(clippy::unwrap_used, clippy::panic)]

/// Ends the run with a message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::Violation(format!($($message)+)));
        }
    };
}

mod actor;
mod checks;
mod disk;
mod edits;
mod planted;
mod site;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;
use std::{env, panic, thread};

use planted::Plant;
use world::simulate;

/// A promise that was broken.
#[derive(Debug, PartialEq)]
struct Violation(String);

type Checked<T = ()> = Result<T, Violation>;

impl From<melda::Error> for Violation {
    fn from(error: melda::Error) -> Self {
        Self(format!("a call failed that had no reason to: {error}"))
    }
}

const QUICK: Range<u64> = 0..120;

fn seeds() -> Range<u64> {
    let Ok(text) = env::var("MELDA_SEEDS") else { return QUICK };
    let number = |text: &str| text.parse::<u64>().unwrap_or_else(|_| panic!("MELDA_SEEDS is FROM..TO or one number"));
    text.split_once("..").map_or_else(|| number(&text)..number(&text) + 1, |(from, to)| number(from)..number(to))
}

#[test]
fn no_seed_loses_a_commit_or_leaves_replicas_apart() {
    let seeds = seeds();
    let (count, left) = (seeds.end - seeds.start, Mutex::new(seeds));
    let (failures, events) = (Mutex::new(Vec::new()), Mutex::new(BTreeMap::new()));
    let next = || left.lock().unwrap().next();
    let work = || {
        while let Some(seed) = next() {
            let run = panic::catch_unwind(|| simulate(seed, None, count == 1));
            match run.unwrap_or_else(|_| Err(Violation("it panicked".into()))) {
                Ok(run) => {
                    let mut events = events.lock().unwrap();
                    run.events.into_iter().for_each(|(event, times)| *events.entry(event).or_insert(0) += times);
                }
                Err(Violation(what)) => failures.lock().unwrap().push(format!("seed {seed}: {what}")),
            }
        }
    };
    thread::scope(|scope| (0..thread::available_parallelism().unwrap().get()).for_each(|_| _ = scope.spawn(work)));

    let (failures, events) = (failures.into_inner().unwrap(), events.into_inner().unwrap());
    println!("{count} seeds: {events:#?}");
    assert!(failures.is_empty(), "{} seeds failed:\n{}", failures.len(), failures[..failures.len().min(20)].join("\n"));
    if count >= QUICK.end {
        let rare = ["resolve", "update_from", "discard", "cancelled", "failed", "incomplete", "partial delivery"];
        for event in rare.into_iter().chain(["deletions first look incomplete", "checkpoint", "two notes"]) {
            assert!(events.contains_key(event), "no seed came to `{event}`");
        }
    }
}

#[test]
fn a_seed_gives_the_same_run_every_time() {
    for seed in 0..16 {
        assert_eq!(simulate(seed, None, false), simulate(seed, None, false), "seed {seed}");
    }
}

fn assert_caught(plant: Plant) {
    let caught = QUICK.filter(|seed| simulate(*seed, Some(plant), false).is_err());
    let for_that_reason = caught.filter(|seed| simulate(*seed, None, false).is_ok());
    assert_eq!(for_that_reason.take(3).count(), 3, "{plant:?} goes unnoticed");
}

#[test]
fn deleting_before_writing_is_caught() {
    assert_caught(Plant::DeleteBeforeWriting);
}

#[test]
fn acknowledging_without_writing_is_caught() {
    assert_caught(Plant::AcknowledgeWithoutWriting);
}

#[test]
fn retiring_a_pack_that_the_replacement_does_not_hold_is_caught() {
    assert_caught(Plant::RetireAnother);
}

#[test]
fn a_listing_that_leaves_out_a_pack_is_caught() {
    assert_caught(Plant::ShortListing);
}

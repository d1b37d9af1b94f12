//! The settings of one run: its sizes, its libraries, and what its sections share.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use tempfile::TempDir;

use crate::Arguments;
use crate::fixture::Fixture;
use crate::library::ours::Melda;
use crate::library::{Library, PEERS};
use crate::measure::median;
use crate::workload::typing::Trace;

/// A measure is repeated this often, or until it and its set-up have taken [`PATIENCE`].
const REPEATS: usize = 21;
const PATIENCE: Duration = Duration::from_secs(4);

pub struct Sizes {
    pub cards: usize,
    pub saves: usize,
    pub many_cards: usize,
    pub many_saves: usize,
    pub clients: usize,
    pub client_edits: usize,
    pub items: usize,
    pub subtree: usize,
    pub heads: usize,
    pub commits: usize,
    pub moves: usize,
}

const FULL: Sizes = Sizes {
    cards: 10_000,
    saves: 1_000,
    many_cards: 100_000,
    many_saves: 100_000,
    clients: 10,
    client_edits: 100,
    items: 1_000_000,
    subtree: 100_000,
    heads: 1_000,
    commits: 10_000,
    moves: 1_000,
};

/// Few cards for their saves, so that the two sides do collide.
const TINY: Sizes = Sizes {
    cards: 100,
    saves: 40,
    many_cards: 400,
    many_saves: 200,
    clients: 3,
    client_edits: 6,
    items: 500,
    subtree: 500,
    heads: 30,
    commits: 100,
    moves: 20,
};

pub struct Run {
    pub tiny: bool,
    pub sizes: Sizes,
    /// Melda comes first, here and in every row of results.
    pub libraries: Vec<&'static dyn Library>,
    /// How many of the board's saves make one save of a library that takes no edits.
    pub abridge: usize,
    pub trace: Option<Trace>,
    pub command: Option<PathBuf>,
    scratch: PathBuf,
    fixture: OnceCell<Result<Fixture>>,
}

impl Run {
    pub fn new(arguments: &Arguments) -> Result<Self> {
        let peers = if arguments.alone { &[] } else { PEERS };
        let trace = match &arguments.trace {
            Some(path) => Some(Trace::load(path)?),
            None => arguments.tiny.then(|| Trace::made_up(100)).transpose()?,
        };
        Ok(Self {
            tiny: arguments.tiny,
            sizes: if arguments.tiny { TINY } else { FULL },
            libraries: [&[&Melda::USUAL as &dyn Library], peers].concat(),
            abridge: if arguments.unabridged { 1 } else { 10 },
            trace,
            command: arguments.command.as_deref().map(std::path::absolute).transpose()?,
            scratch: std::path::absolute(arguments.scratch.as_deref().unwrap_or(&std::env::temp_dir()))?,
            fixture: OnceCell::new(),
        })
    }

    /// The board as each library stored it, made on first use.
    pub fn fixture(&self) -> Result<&Fixture> {
        self.fixture.get_or_init(|| Fixture::new(self)).as_ref().map_err(|error| anyhow!("{error:#}"))
    }

    /// The libraries, with Melda set up as `ours`.
    pub fn with(&self, ours: &'static Melda) -> Vec<&'static dyn Library> {
        [&[ours as &dyn Library], &self.libraries[1..]].concat()
    }

    /// The median of repeated samples.
    pub fn median(&self, mut sample: impl FnMut() -> Result<Duration>) -> Result<Duration> {
        Ok(self.medians(|| Ok([sample()?]))?[0])
    }

    /// The median of each of the times that one sample takes.
    pub fn medians<const N: usize>(&self, mut sample: impl FnMut() -> Result<[Duration; N]>) -> Result<[Duration; N]> {
        let start = Instant::now();
        let mut samples = vec![sample()?];
        // The median of two is no steadier than one, so there is an odd number.
        while !self.tiny && samples.len() < REPEATS && start.elapsed() < PATIENCE {
            samples.extend([sample()?, sample()?]);
        }
        Ok(std::array::from_fn(|part| median(samples.iter().map(|sample| sample[part]).collect())))
    }

    pub fn scratch(&self) -> Result<TempDir> {
        let folder = &self.scratch;
        TempDir::with_prefix_in("melda-bench-", folder).with_context(|| format!("cannot use {}", folder.display()))
    }
}

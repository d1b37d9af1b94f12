//! A place where a document is kept: its disks, and the layers through which they are reached.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use fastrand::Rng;
use melda::CommitId;
use melda_adapter::{Side, Store};
use melda_cache::Cache;
use melda_encrypt::{Encrypt, SecretKey};
use melda_mirror::{Mirror, Require};
use melda_zstd::Zstd;

use crate::disk::{Disk, Files};

pub struct Site {
    /// More than one make a mirror.
    pub parts: Vec<Part>,
    pub require: Require,
    /// Whether it is one copy of a synced folder, where files go before their replacements come.
    pub synced: bool,
    /// Commits that this site has reported as stored. Their ancestors count too.
    pub acknowledged: RefCell<BTreeSet<CommitId>>,
}

#[derive(Clone, Debug)]
pub struct Part {
    pub disk: Disk,
    zstd: bool,
    encrypt: bool,
    cache: Option<PathBuf>,
}

impl Part {
    fn new(random: &mut Rng, cache: Option<PathBuf>) -> Self {
        Self { disk: Disk::with(Files::new()), zstd: random.u8(..4) == 0, encrypt: random.u8(..4) == 0, cache }
    }

    fn stack(&self, mut store: Store) -> Store {
        if let Some(dir) = &self.cache {
            store = Arc::new(Cache::new(store, dir));
        }
        if self.encrypt {
            let keys = SecretKey::parse_list(&format!("melda-key-{}", "5a".repeat(32))).unwrap();
            store = Arc::new(Encrypt::new(store, keys).unwrap());
        }
        if self.zstd { Arc::new(Zstd::new(store)) } else { store }
    }
}

impl Site {
    fn of(parts: Vec<Part>, require: Require, synced: bool) -> Self {
        Self { parts, require, synced, acknowledged: RefCell::default() }
    }

    /// A plain store, a mirror, or the copies of a synced folder. With a `cache`, never a mirror.
    pub fn random(random: &mut Rng, cache: Option<PathBuf>) -> Vec<Self> {
        let first = Part::new(random, cache.clone());
        match random.u8(..if cache.is_some() { 2 } else { 3 }) {
            0 => vec![Self::of(vec![first], Require::All, false)],
            1 => {
                let other = Part { disk: first.disk.synced_copy(), ..first.clone() };
                [first, other].map(|part| Self::of(vec![part], Require::All, true)).into()
            }
            _ => {
                let parts = (0..random.u8(2..=3)).map(|_| Part::new(random, None)).collect();
                vec![Self::of(parts, if random.bool() { Require::All } else { Require::First }, false)]
            }
        }
    }

    /// The whole stack, with each disk behind what `reach` puts in front of it.
    pub fn store_through(&self, mut reach: impl FnMut(Disk) -> Store) -> Store {
        let side = |(n, part): (usize, &Part)| Side::new(n.to_string(), part.stack(reach(part.disk.clone())));
        let mut sides: Vec<_> = self.parts.iter().enumerate().map(side).collect();
        if sides.len() == 1 { sides.remove(0).store } else { Arc::new(Mirror::new(sides, self.require).unwrap()) }
    }

    pub fn store(&self) -> Store {
        self.store_through(|disk| Arc::new(disk))
    }

    /// Whether nothing may ever seem to be missing from it.
    ///
    /// On a mirror, a commit that was never acknowledged can have its parent on a side that has just failed.
    pub fn is_solid(&self) -> bool {
        !self.synced && self.parts.len() == 1
    }

    /// The parts that must each hold every acknowledged commit alone.
    pub fn required(&self) -> &[Part] {
        if self.require == Require::All { &self.parts } else { &self.parts[..1] }
    }
}

impl Part {
    /// A store with these layers over other files, to look at without disturbing the run.
    pub fn over(&self, disk: &Disk) -> Store {
        Self { cache: None, ..self.clone() }.stack(Arc::new(disk.clone()))
    }

    pub fn snapshot(&self) -> Store {
        self.over(&Disk::with(self.disk.files()))
    }
}

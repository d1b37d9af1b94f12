//! One run: the sites, the people, and the scheduler that interleaves them at every await.
//!
//! Nothing here waits. Futures are polled by hand in an order that the seed picks, and the clock stands still.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use fastrand::Rng;
use melda::{Conflict, Options, Replica, Version};
use melda_adapter::Key;
use melda_testkit::Faults;
use serde_json::Value;

use crate::actor::Actor;
use crate::planted::Plant;
use crate::site::Site;
use crate::{Checked, checks};

/// Far more polls than any run takes, so that a call that never ends is reported.
const MAX_POLLS: usize = 1_000_000;

pub struct World {
    pub sites: Vec<Site>,
    pub faults: Faults,
    pub plant: Option<Plant>,
    /// The message of every commit that was acknowledged.
    pub messages: RefCell<Vec<String>>,
    /// What the first replica to reach each version showed there.
    shown: RefCell<HashMap<Version, (Value, Vec<Conflict>)>>,
    events: RefCell<BTreeMap<&'static str, u64>>,
    seeds: RefCell<Rng>,
    verbose: bool,
}

/// What happened in a run, and what it left in the stores.
#[derive(Debug, PartialEq)]
pub struct Run {
    pub events: BTreeMap<&'static str, u64>,
    keys: Vec<Key>,
}

impl World {
    /// Options with a seed that no other replica has.
    pub fn options(&self) -> Options {
        Options::new().simulated(self.seeds.borrow_mut().u64(..))
    }

    pub fn note(&self, actor: Option<usize>, event: &'static str) {
        *self.events.borrow_mut().entry(event).or_default() += 1;
        if self.verbose {
            println!("{}{event}", "\t\t".repeat(actor.map_or(0, |actor| actor + 1)));
        }
    }

    /// Checks that a replica shows what every other did at its version.
    pub fn compare(&self, replica: &Replica) -> Checked {
        if replica.has_content() && !replica.has_staged() {
            let own = (replica.read()?, replica.conflicts());
            let mut shown = self.shown.borrow_mut();
            let first = shown.entry(replica.version()).or_insert_with(|| own.clone());
            ensure!(*first == own, "two replicas differ at one version:\n{first:?}\n{own:?}");
        }
        Ok(())
    }
}

pub fn simulate(seed: u64, plant: Option<Plant>, verbose: bool) -> Checked<Run> {
    let mut random = Rng::with_seed(seed);
    // A mirror needs a runtime's clock, and a cache would use its threads, so a run has one or the other.
    let cache = (random.u8(..16) == 0).then(|| tempfile::tempdir().unwrap());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let _entered = cache.is_none().then(|| runtime.enter());

    let cache = cache.as_ref().map(|dir| dir.path().to_owned());
    let sites = (0..random.u8(1..=2)).flat_map(|_| Site::random(&mut random, cache.clone())).collect();
    let rate = random.choice([0.0, 0.01, 0.03, 0.1]).unwrap();
    let world = World {
        sites,
        faults: Faults::HARMLESS.with_max_yields(random.u32(1..=3)).with_failures(rate).with_lost_acks(2.0 * rate),
        plant,
        messages: RefCell::default(),
        shown: RefCell::default(),
        events: RefCell::default(),
        seeds: RefCell::new(random.fork()),
        verbose,
    };
    if verbose {
        world.sites.iter().for_each(|site| println!("{:?} {:?}", site.require, site.parts));
    }
    let replicas = interleave(&world, &mut random)?;
    finish(checks::at_rest(&world, replicas, &mut random))?;
    let keys = world.sites.iter().flat_map(|site| &site.parts).flat_map(|part| part.disk.files().into_keys()).collect();
    Ok(Run { events: world.events.take(), keys })
}

/// Lets the people act, with deliveries and inspections between any two of their steps.
fn interleave(world: &World, random: &mut Rng) -> Checked<Vec<Replica>> {
    let actor = |name: usize| {
        let actor = Actor::new(world, name, &world.sites[name % world.sites.len()], random.fork());
        Box::pin(actor.live(random.usize(8..36)))
    };
    let mut actors: Vec<_> = (0..3.max(world.sites.len())).map(actor).collect();
    let (mut replicas, lag, mut polls) = (Vec::new(), 2 << random.u32(..4), 0);
    while !actors.is_empty() {
        // In bursts, so that one can fall far behind in the middle of a call.
        let (turn, burst) = (random.usize(..actors.len()), 1 << random.u32(..6));
        for _ in 0..burst {
            polls += 1;
            ensure!(polls < MAX_POLLS, "the run does not end");
            if let Poll::Ready(replica) = actors[turn].as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                replicas.extend(replica?);
                drop(actors.remove(turn));
                break;
            }
            let site = random.choice(&world.sites).unwrap();
            if random.u32(..lag) == 0 {
                site.parts[0].disk.deliver(random).into_iter().for_each(|event| world.note(None, event));
            }
            match random.u32(..400) {
                0..=2 => finish(checks::survives_a_crash(world, site))?,
                3 => finish(checks::deletions_first(world, site, random))?,
                _ => {}
            }
        }
    }
    Ok(replicas)
}

fn finish(check: impl Future<Output = Checked>) -> Checked {
    let mut check = pin!(check);
    for _ in 0..MAX_POLLS {
        if let Poll::Ready(outcome) = check.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return outcome;
        }
    }
    Err(crate::Violation("a call does not end".into()))
}

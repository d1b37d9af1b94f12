//! Seeded property tests. `MELDA_SEEDS` sets how many seeds each one runs.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use melda::{Choice, ConflictKind, Json, Options};
use melda_adapter::Adapter;
use melda_memory::Memory;
use serde_json::{Value, json};

use crate::support::*;

fn for_each_seed(test: impl Fn(&mut Rng) + std::panic::RefUnwindSafe) {
    for seed in 0..std::env::var("MELDA_SEEDS").map_or(150, |seeds| seeds.parse().unwrap()) {
        assert!(std::panic::catch_unwind(|| test(&mut Rng::with_seed(seed))).is_ok(), "seed {seed}");
    }
}

const KEYS: [&str; 5] = ["a♭", "b♭", "c♭", "p", "q"];

fn any_value(random: &mut Rng, depth: u32) -> Value {
    match random.u8(0..if depth == 0 { 3 } else { 9 }) {
        0 => json!(random.u8(0..3)),
        1 => json!(["x", "y"][random.usize(0..2)]),
        2 => json!({"_id": random.u8(0..12)}),
        3 | 4 => Value::from_iter((0..random.u8(0..4)).map(|_| any_value(random, depth - 1))),
        kind => {
            let mut object = Value::from_iter(
                (0..random.u8(0..4)).map(|_| (KEYS[random.usize(0..5)], any_value(random, depth - 1))),
            );
            if kind > 6 {
                object["_id"] = json!(random.u8(0..12));
            }
            object
        }
    }
}

/// The paths of all values, with those of free spots if `spots`.
fn paths(value: &Value, path: &str, spots: bool, found: &mut Vec<String>) {
    found.push(path.to_owned());
    match value {
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(n, item)| paths(item, &format!("{path}/{n}"), spots, found));
            found.extend(["-", "0", "-"].iter().filter(|_| spots).map(|spot| format!("{path}/{spot}")));
        }
        Value::Object(members) => {
            members
                .iter()
                .filter(|(key, _)| *key != "_id")
                .for_each(|(key, member)| paths(member, &format!("{path}/{key}"), spots, found));
            found.extend(KEYS[..4].iter().filter(|_| spots).map(|key| format!("{path}/{key}")));
        }
        _ => {}
    }
}

fn any_operation(random: &mut Rng, document: &Value) -> Value {
    let [from, to] = [false, true].map(|spots| {
        let mut found = Vec::new();
        paths(document, "", spots, &mut found);
        found.sort();
        let below_top = found.len() > 1 && random.u8(..) > 3;
        found.swap_remove(random.usize(usize::from(below_top)..found.len()))
    });
    match random.u8(0..20) {
        0..=5 => json!({"op": "add", "path": to, "value": any_value(random, 2)}),
        6..=13 => json!({"op": "move", "from": from, "path": to}),
        14 | 15 => json!({"op": "remove", "path": from}),
        16 => json!({"op": "copy", "from": from, "path": to}),
        17 => json!({"op": "add", "path": format!("{from}/_id"), "value": random.u8(0..12)}),
        _ => json!({"op": "replace", "path": from, "value": any_value(random, 1)}),
    }
}

fn tracked_ids<'a>(value: &'a Value, found: &mut Vec<&'a Value>) {
    let members =
        value.as_object().into_iter().flatten().filter(|(key, _)| key.ends_with('♭')).map(|(_, member)| member);
    for inner in value.as_array().into_iter().flatten().chain(members) {
        found.extend(inner.get("_id"));
        tracked_ids(inner, found);
    }
}

fn repeats_an_id(document: &Value) -> bool {
    let mut ids = Vec::new();
    tracked_ids(document, &mut ids);
    ids.len() > BTreeSet::from_iter(ids.iter().map(|id| id.to_string())).len()
}

/// Makes some edits, as patches or as a whole document, and checks them against another implementation of RFC 6902.
fn edit(peer: &mut Peer, random: &mut Rng) {
    let (mut document, whole) = (peer.value(), random.bool());
    for _ in 0..random.u8(1..5) {
        let patch = json!([any_operation(random, &document)]);
        let mut next = document.clone();
        let valid =
            json_patch::patch(&mut next, &serde_json::from_value::<json_patch::Patch>(patch.clone()).unwrap()).is_ok();
        let valid = valid && !repeats_an_id(&next);
        if !whole && patch[0]["from"] != "" {
            assert_eq!(peer.patch(&patch).is_ok(), valid, "{patch} on {document}");
        } else if !whole {
            continue;
        }
        document = if valid { next } else { document };
        assert!(whole || peer.value() == document, "{patch} gave {}, not {document}", peer.value());
    }
    if whole {
        peer.update(&document).unwrap();
    }
    peer.store_staged();
    assert_eq!(peer.value(), document);
}

fn resolve_one(peer: &mut Peer, random: &mut Rng) {
    let (conflicts, before) = (peer.conflicts(), peer.value());
    let Some(conflict) = random.choice(&conflicts) else { return };
    let choice = match conflict.kind {
        _ if random.bool() => Choice::Keep,
        ConflictKind::Hidden => Choice::Restore,
        _ if conflict.places.get(1).is_some_and(|place| !place.possible) => Choice::Keep,
        _ => Choice::Pick(1),
    };
    if let Err(error) = peer.resolve(conflict.conflict, choice) {
        return assert!(error.to_string().contains("inside each other"), "{error}");
    }
    peer.store_staged();
    assert!(peer.conflicts().iter().all(|left| left.conflict != conflict.conflict), "{choice:?} left {conflict:?}");
    match (choice, &conflict.id) {
        (Choice::Keep, _) => assert_eq!(peer.value(), before, "keeping {conflict:?}"),
        (Choice::Restore, Some(id)) => assert_eq!(peer.get(id).unwrap().as_ref(), conflict.values.first()),
        _ => {}
    }
}

fn tangled_peers(random: &mut Rng, options: impl Fn(u64) -> Options) -> Vec<Peer> {
    let mut peers: Vec<_> = (0..random.u64(3..6)).map(|n| Peer::with(&options(n), Memory::new())).collect();
    let apart = random.u8(0..4) == 0;
    for (n, peer) in peers.iter_mut().enumerate() {
        peer.save(&json!({"a♭": [{"_id": 0, "b♭": []}, {"_id": 1}, "x"], "b♭": [{"_id": 2, "a♭": []}], "p": n * usize::from(apart)}));
    }
    for _ in 0..60 {
        let count = peers.len();
        let at = random.usize(..count);
        let [peer, other] = peers.get_disjoint_mut([at, (at + random.usize(1..count)) % count]).unwrap();
        match random.u8(0..10) {
            0..=2 => {
                let before = peer.value();
                let changes = peer.pull(other);
                assert!(!repeats_an_id(&peer.value()));
                assert!(!changes.is_empty() || peer.value() == before, "{before} became {} unreported", peer.value());
                let fresh = peer.reopen();
                assert_eq!((fresh.value(), fresh.conflicts()), (peer.value(), peer.conflicts()));
            }
            3 => resolve_one(peer, random),
            _ => edit(peer, random),
        }
    }
    peers
}

#[test]
fn any_edits_round_trip_and_converge_also_through_checkpoints() {
    for_each_seed(|random| {
        let mut peers = tangled_peers(random, |n| Options::new().simulated(n));
        converge(&mut peers);
        assert_eq!(now(peers[0].reopen().log()).unwrap(), now(peers[1].log()).unwrap());
    });
}

#[test]
fn commits_may_arrive_late_twice_or_out_of_order() {
    for_each_seed(|random| {
        let mut peers = tangled_peers(random, |_| Options::new().auto_compact(false));
        let mut packs: Vec<_> = peers.iter().flat_map(Peer::packs).collect();
        converge(&mut peers);
        random.shuffle(&mut packs);
        let mut late = Peer::new();
        for (key, bytes) in packs {
            now(late.store.write(&key, bytes)).unwrap();
            if random.bool() {
                now(late.refresh()).unwrap();
            }
        }
        now(late.refresh()).unwrap();
        assert_eq!((late.faults(), late.value(), late.conflicts()), (&[][..], peers[0].value(), peers[0].conflicts()));
    });
}

/// Each object of an outline: its parent and its field.
type Objects = BTreeMap<u64, (u64, u64)>;

const TOP: u64 = 999;

fn grow(objects: &Objects, parent: u64) -> Value {
    let children = objects.iter().filter(|(_, (above, _))| *above == parent);
    children.map(|(id, (_, n))| json!({"_id": id, "n": n, "in♭": grow(objects, *id)})).collect()
}

fn harvest(items: &Value, parent: u64, objects: &mut Objects) {
    for item in items.as_array().unwrap() {
        let id = item["_id"].as_u64().unwrap();
        assert!(objects.insert(id, (parent, item["n"].as_u64().unwrap())).is_none());
        harvest(&item["in♭"], id, objects);
    }
}

#[test]
fn every_move_and_edit_either_shows_or_is_listed() {
    for_each_seed(|random| {
        let base: Objects =
            (0..10).map(|id| (id, (if id > 0 && random.bool() { random.u64(..id) } else { TOP }, 0))).collect();
        let start = Peer::holding(&grow(&base, TOP));
        let (mut peers, mut sides) = (Vec::new(), Vec::new());
        for side in 1..=random.u64(3..5) {
            let mut objects = base.clone();
            for _ in 0..3 {
                let (id, other) = (random.u64(0..10), random.u64(0..10));
                let inside = std::iter::successors(Some(other), |up| Some(objects.get(up)?.0)).any(|up| up == id);
                match (random.u8(0..6), objects.contains_key(&other), objects.get_mut(&id)) {
                    (0, ..) => _ = objects.remove(&id),
                    (1 | 2, _, Some(object)) => object.1 = side,
                    (_, true, Some(object)) if !inside => object.0 = other,
                    _ => {}
                }
            }
            peers.push(start.fork());
            peers.last_mut().unwrap().save(&grow(&objects, TOP));
            sides.push(Objects::new());
            harvest(&grow(&objects, TOP), TOP, sides.last_mut().unwrap());
        }
        converge(&mut peers);
        let (mut merged, conflicts) = (Objects::new(), peers[0].conflicts());
        harvest(&peers[0].value(), TOP, &mut merged);
        let carried = serde_json::to_string(&conflicts).unwrap();
        for (id, (parent, n)) in sides.iter().flatten().filter(|(id, object)| base[id] != **object) {
            let listed =
                |kind| conflicts.iter().any(|conflict| conflict.kind == kind && conflict.id == Json::new(id).ok());
            match merged.get(id) {
                None => assert!(carried.contains(&format!("\"_id\":{id},")), "{id} is lost"),
                Some(shown) => {
                    assert!(
                        *parent == base[id].0 || shown.0 == *parent || listed(ConflictKind::Move),
                        "the move of {id} is lost"
                    );
                    assert!(*n == 0 || shown.1 == *n || listed(ConflictKind::Field), "the edit of {id} is lost");
                }
            }
        }
        assert!(sides.iter().any(|side| side.len() < 10) || merged.len() == 10);
    });
}

//! The paper's figures and its evaluation.

use melda::{Cause, ConflictKind};
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn concurrent_insertions_are_merged_into_one_array() {
    check_outlines("A B C", &["A B C D", "A E B C"], "A E B C D", clean);
}

#[test]
fn a_deletion_beside_a_reordering_keeps_both() {
    check_outlines("A B C", &["B C", "D C B A"], "D C B", clean);
}

#[test]
fn unordered_children_merge_key_by_key() {
    let fields = |ids: &str| Value::from_iter(ids.chars().map(|id| (format!("{id}♭"), json!({"_id": id}))));
    check(fields("ABC"), &[&[fields("BC")], &[fields("ABCD")]], &[fields("BCD")], clean);
}

#[test]
fn objects_moved_into_each_other_are_not_duplicated() {
    check_outlines("A(C) B", &["A(B C)", "B(A(C))"], "B(A(C))", one(ConflictKind::Move, Cause::Cycle, "B"));
}

#[test]
fn a_move_beside_a_deletion_holds() {
    check_outlines("A B C", &["B C", "A B(C)"], "B(C)", clean);
}

#[test]
fn an_object_moves_from_an_array_to_a_field() {
    let b = json!({"_id": "B", "C♭": {"_id": "C"}});
    let to_field = json!({"in♭": [{"_id": "A"}, b]});
    let both = json!({"in♭": [{"_id": "A", "in♭": [b]}]});
    check(outline("A(C) B"), &[&[outline("A(B C)")], &[to_field]], &[both], clean);
}

#[test]
fn ten_clients_that_move_objects_a_hundred_times_lose_and_duplicate_none() {
    let objects = |ids: std::ops::Range<u32>| Value::from_iter(ids.map(|id| json!({"_id": id})));
    let mut hub = Peer::holding(&json!({"alpha♭": objects(0..51), "beta♭": objects(51..102)}));
    let mut clients: Vec<_> = (0..10).map(|_| hub.fork()).collect();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..100 {
        for client in &mut clients {
            let mut document = client.value();
            for _ in 0..random.usize(2..=5) {
                let [from, to] = if random.bool() { ["alpha♭", "beta♭"] } else { ["beta♭", "alpha♭"] };
                let source = document[from].as_array_mut().unwrap();
                let Some(at) = random.choice(0..source.len()) else { continue };
                let (object, target) = (source.remove(at), document[to].as_array_mut().unwrap());
                target.insert(random.usize(..=target.len()), object);
            }
            client.save(&document);
            hub.pull(client);
        }
        let merged = hub.value();
        let all = ["alpha♭", "beta♭"].into_iter().flat_map(|key| merged[key].as_array().unwrap());
        let mut ids: Vec<_> = all.map(|object| object["_id"].as_u64().unwrap()).collect();
        ids.sort_unstable();
        assert_eq!(ids, Vec::from_iter(0..102));
    }
    clients.push(hub);
    converge(&mut clients);
}

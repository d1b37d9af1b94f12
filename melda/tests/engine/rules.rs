//! The merge rules of `docs/merging.md`, in their order.

use melda::Cause::{ContainerGone, Crowded, Cycle, Deleted, Outvoted};
use melda::ConflictKind::{Field, Hidden, Move};
use melda::Options;
use melda_memory::Memory;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn any_document_reads_back_whatever_came_before() {
    let documents = [
        json!(null),
        json!([[1, 1], {"_id": 1, "a♭": {"_id": null}}, "x"]),
        json!({"_id": 1, "a♭": {"_id": 1, "b♭": []}, "": {"♭": [{}]}}),
        json!({"_id": 2, "a♭": 7}),
        json!("text"),
        json!({"a♭": [{"_id": 1}, {"_id": 1.0}, {"_id": "1"}, {"_id": [1]}]}),
    ];
    let mut peer = Peer::new();
    for (first, second) in documents.iter().flat_map(|first| documents.iter().map(move |second| (first, second))) {
        peer.save(first);
        peer.save(second);
        assert_eq!(peer.reopen().value(), *second);
    }
    clean(&peer.conflicts());
}

#[test]
fn the_same_change_is_one_commit_with_both_notes() {
    let mut peers = ["Ann", "Bo"].map(|author| Peer::with(&Options::new().author(author), Memory::new()));
    for peer in &mut peers {
        peer.save(&outline("a b"));
    }
    peers[0].update(&outline("b a+1")).unwrap();
    peers[1].update(&outline("b a+1")).unwrap();
    assert_eq!(now(peers[0].commit("one")).unwrap(), now(peers[1].commit("two")).unwrap());
    converge(&mut peers);
    let log = now(peers[0].log()).unwrap();
    let mut notes: Vec<_> = log[0].notes.iter().map(|note| (&*note.author, &*note.message)).collect();
    notes.sort_unstable();
    assert_eq!((log.len(), notes), (2, vec![("Ann", "one"), ("Bo", "two")]));
}

#[test]
fn replicas_that_start_apart_share_their_common_objects() {
    check_outlines("apart", &["a x", "a y"], "a x y; a y x", clean);
    check_outlines("apart", &["x a", "y a"], "x y a; y x a", clean);
    check_outlines("apart", &["a b x c", "a y b c", "a c z"], "a y b x c z", clean);
}

#[test]
fn an_array_that_was_joined_takes_further_edits_in_place() {
    let edits: [&[Value]; 2] = [&[outline("a b x c")], &[outline("a y b c")]];
    for salt in 0..8 {
        let mut peers = merged(&Value::Null, &edits, salt);
        peers[0].save(&outline("a p y b x c"));
        peers[1].save(&outline("a y b x q c"));
        converge(&mut peers);
        assert_eq!(peers[0].value(), outline("a p y b x q c"));
    }
}

#[test]
fn a_move_holds_whoever_else_touches_the_array_that_it_left() {
    check_outlines("p(x y) q()", &["p(y) q(x)", "p(z x y) q()"], "p(z y) q(x)", clean);
    check_outlines("p(x y z) q()", &["p(y z) q(x)", "p(y z x) q()"], "p(y z) q(x)", clean);
}

#[test]
fn a_move_carries_its_subtree_and_everybodys_edits() {
    check_outlines("p(x(y)) q()", &["p() q(x(y))", "p(x+1(y+2 z)) q()"], "p() q(x+1(y+2 z))", clean);
}

#[test]
fn of_several_moves_one_holds_and_the_other_is_listed() {
    check_outlines(
        "p(x) q() r()",
        &["p() q(x) r()", "p() q() r(x)"],
        "p() q(x) r(); p() q() r(x)",
        one(Move, Outvoted, "x"),
    );
}

#[test]
fn a_move_stores_a_reference_and_not_the_subtree() {
    let many = Value::from_iter((0..5_000).map(|id| json!({"_id": id})));
    let mut peer = Peer::holding(&json!({"a♭": [{"_id": "big", "in♭": many}], "b♭": []}));
    peer.save(&json!({"a♭": [], "b♭": [{"_id": "big", "in♭": many}]}));
    peer.apply(json!([{"op": "move", "from": "/b♭/0", "path": "/c♭"}]));
    assert_eq!(peer.packs().iter().filter(|(_, bytes)| bytes.len() < 100).count(), 2);
}

#[test]
fn in_a_cycle_the_newest_move_is_undone_or_else_that_of_the_greater_id() {
    check_outlines("p(x()) q(y())", &["p() q(y(x()))", "p(x(y())) q()"], "p() q(y(x()))", one(Move, Cycle, "y"));
    check_outlines("x() y()", &["x() y+1(); y+1(x())", "x(y())"], "x(y+1())", one(Move, Cycle, "x"));
}

#[test]
fn ids_in_a_cycle_are_compared_as_the_format_spells_them() {
    for (lesser, greater) in [("\u{7f}", "a"), ("\n", "\u{8}"), ("\u{9b}", "z"), ("a!", "a")] {
        let inside = |outer: &str, inner: &str| json!([{"_id": outer, "in♭": {"_id": inner}}]);
        let sides = [inside(greater, lesser), inside(lesser, greater)];
        check(
            json!([{"_id": lesser}, {"_id": greater}]),
            &[&sides[..1], &sides[1..]],
            &sides[..1],
            one(Move, Cycle, greater),
        );
    }
}

#[test]
fn many_fields_of_a_wide_object_merge_like_a_few() {
    let wide = |value: fn(u32) -> u32| Value::from_iter((0..900).map(|n| (format!("k{n}"), json!(value(n)))));
    let sides = [wide(|n| u32::from(n % 3 == 1)), wide(|n| 2 * u32::from(n % 3 == 2))];
    check(wide(|_| 0), &[&sides[..1], &sides[1..]], &[wide(|n| n % 3)], clean);
}

#[test]
fn a_move_into_a_deleted_container_returns_to_its_old_neighbours() {
    check_outlines("p(w x y) q()", &["p(w x y)", "p(w y) q(x)"], "p(w x y)", one(Move, ContainerGone, "x"));
}

#[test]
fn an_object_that_loses_a_key_returns() {
    let with = |id: &str, rest: &str| json!({"in♭": [{"_id": rest}], "pick♭": {"_id": id}});
    let sides = [with("a", "b"), with("b", "a")];
    check(outline("a b"), &[&sides[..1], &sides[1..]], &sides, |conflicts| {
        assert_eq!(Vec::from_iter(conflicts.iter().map(|conflict| (conflict.kind, conflict.cause))), [(Move, Crowded)]);
    });
}

#[test]
fn an_undone_move_stays_undone_when_its_obstacle_goes() {
    let mut peers = merged(&outline("x() y()"), &[&[outline("y(x())")], &[outline("x(y())")]], 0);
    peers[0].save(&outline("y() x()"));
    converge(&mut peers);
    assert_eq!(peers[1].value(), outline("y() x()"));
}

#[test]
fn deletion_beats_a_move_or_an_edit() {
    check_outlines("p(x) q()", &["p() q()", "p() q(x)"], "p() q()", one(Hidden, Deleted, "x"));
    check_outlines("x y", &["y", "x+5 y"], "y", |conflicts| {
        assert_eq!(conflicts[0].values, [exact(r#"{"_id":"x","n":5}"#)])
    });
    check_outlines("x y z", &["y z", "y"], "y", clean);
}

#[test]
fn what_only_went_with_its_container_survives_a_move_out() {
    check_outlines("p(x(y) z) q()", &["q()", "p(z) q(x(y))"], "q(x(y))", clean);
}

#[test]
fn an_old_move_does_not_bring_an_object_out_of_a_deleted_container() {
    check_outlines("p(x) q()", &["p() q(x); p()", "p+1(x) q()"], "p+1()", clean);
}

#[test]
fn an_object_that_is_made_again_starts_empty() {
    check_outlines("x+1(y) z", &["z; x z", "x+1(y) z w"], "x z w", clean);
}

#[test]
fn fields_merge_one_by_one_and_writing_beats_removing() {
    let base = json!({"o♭": {"a": 0, "b": 0, "c": 0, "d": 0}});
    let sides = [json!({"o♭": {"a": 1, "b": 0}}), json!({"o♭": {"a": 0, "b": 2, "c": 0, "d": 3}})];
    check(base, &[&sides[..1], &sides[1..]], &[json!({"o♭": {"a": 1, "b": 2, "d": 3}})], clean);
}

#[test]
fn the_later_of_two_values_shows_and_both_are_listed() {
    check_outlines("x+0", &["x+1", "x+2; x+3"], "x+3", |conflicts| {
        one(Field, Outvoted, "x")(conflicts);
        assert_eq!((&*conflicts[0].path, &conflicts[0].values), ("/in♭/0/n", &vec![exact("3"), exact("1")]));
    });
}

#[test]
fn removing_an_arrays_key_keeps_what_others_put_into_it() {
    let mut peers = merged(&outline("p(x)"), &[&[outline("p")], &[outline("p(x y)")]], 0);
    assert_eq!(peers[0].value()["in♭"], outline("p(y)")["in♭"]);
    peers[0].save(&outline("p()"));
}

#[test]
fn insertions_follow_their_predecessors_and_runs_do_not_interleave() {
    check_outlines("a z", &["a b z; a b c z; a b c d z", "a u v w z"], "a b c d u v w z; a u v w b c d z", clean);
    check_outlines("a z", &["a d z; a c d z; a b c d z", "a w z; a v w z"], "a b c d v w z; a v w b c d z", clean);
    check_outlines("a b c", &["a t c", "a b s c"], "a t s c", clean);
}

#[test]
fn a_reordering_survives_other_peoples_changes() {
    check_outlines("a b c d e", &["e a b c d", "a b x c e"], "e a b x c", clean);
    check_outlines("a b c d e f g h", &["b c d a e f g h", "a b c d e h f g"], "b c d a e h f g", clean);
}

#[test]
fn work_in_a_deleted_container_is_listed_with_its_data() {
    check_outlines("p q()", &["p", "p q(new+7(inner+8))"], "p", |conflicts| {
        one(Hidden, ContainerGone, "new")(conflicts);
        assert_eq!(conflicts[0].values[0].to_value().unwrap(), outline("new+7(inner+8)")["in♭"][0]);
    });
}

#[test]
fn hidden_work_stays_listed_through_later_saves() {
    let mut peers = merged(&outline("p q()"), &[&[outline("p")], &[outline("p q(new+7)")]], 0);
    let listed = peers[0].conflicts();
    peers[0].save(&outline("p+1"));
    peers[0].save(&outline("p+1 q()"));
    assert_eq!((listed.len(), &peers[0].conflicts()[0].values), (1, &listed[0].values));
}

#[test]
fn items_without_ids_are_recognised_by_content_fields_or_the_ids_inside() {
    let list = |items: Value| json!({"l♭": items});
    let (base, left, right) = (json!(["a", 1, 1]), json!([1, 1, null]), json!(["a", "b", 1, 1]));
    check(list(base), &[&[list(left)], &[list(right)]], &[list(json!(["b", 1, 1, null]))], clean);

    let row = |a: u32, b: u32| list(json!([{"name": "row", "kind": 1, "a": a, "b": b}]));
    check(row(0, 0), &[&[row(1, 0)], &[row(0, 2)]], &[row(1, 2)], clean);

    let column = |name: &str, cards: &str| list(json!([{"name": name, "in♭": outline(cards)["in♭"]}]));
    check(column("old", "x"), &[&[column("new", "x")], &[column("old", "x y")]], &[column("new", "x y")], clean);
}

#[test]
fn in_doubt_an_item_is_new_and_is_not_mixed_with_another() {
    let task = |text: &str, done: bool| json!({"text": text, "done": done});
    let (call, paid) = (task("call", false), task("pay", true));
    check(
        json!([task("pay", false)]),
        &[&[json!([call])], &[json!([paid])]],
        &[json!([call, paid]), json!([paid, call])],
        clean,
    );
}

#[test]
fn the_same_insertion_on_two_replicas_is_one_item() {
    let list = |items: &str| json!({"l♭": Vec::from_iter(items.chars())});
    check(list("a"), &[&[list("abc")], &[list("abd")]], &[list("abcd"), list("abdc")], clean);
    check(list("axa"), &[&[list("abxa")], &[list("axab")]], &[list("abxab")], clean);
}

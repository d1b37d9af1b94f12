//! Resolving conflicts.

use melda::{Choice, ErrorKind};
use serde_json::{Value, json};

use crate::support::*;

fn disputed(base: &str, left: &str, right: &str) -> Vec<Peer> {
    merged(&outline(base), &[&[outline(left)], &[outline(right)]], 0)
}

fn resolve(peer: &mut Peer, choice: Choice) {
    let conflict = peer.conflicts()[0].conflict;
    peer.resolve(conflict, choice).unwrap();
    peer.store_staged();
}

/// What both replicas show once the first has resolved their conflict.
fn resolved(mut peers: Vec<Peer>, choice: Choice) -> Value {
    resolve(&mut peers[0], choice);
    converge(&mut peers);
    clean(&peers[1].conflicts());
    json!({"in♭": peers[1].value()["in♭"]})
}

#[test]
fn a_field_keeps_its_value_or_takes_the_other() {
    let peers = || disputed("x+0", "x+1", "x+2");
    let values = peers()[0].conflicts().remove(0).values;
    for (choice, value) in [Choice::Keep, Choice::Pick(1)].into_iter().zip(values) {
        assert_eq!(resolved(peers(), choice), outline(&format!("x+{value}")));
    }
}

#[test]
fn writing_the_field_again_resolves_it() {
    let mut peers = disputed("x+0", "x+1", "x+2");
    peers[0].apply(json!([{"op": "add", "path": "/other", "value": 0}]));
    assert_eq!(peers[0].conflicts(), peers[1].conflicts());
    peers[0].save(&outline("x+3"));
    clean(&peers[0].conflicts());
}

#[test]
fn a_plain_value_can_be_picked_over_the_array_that_hides_it() {
    let mut peers = merged(&json!({}), &[&[json!({"k♭": "plain"})], &[json!({"k♭": [1]})]], 0);
    assert_eq!(peers[0].conflicts()[0].values, [exact("[1]"), exact("\"plain\"")]);
    resolve(&mut peers[0], Choice::Pick(1));
    assert_eq!((&peers[0].value()["k♭"], peers[0].conflicts()), (&json!("plain"), vec![]));
}

#[test]
fn an_object_stays_or_goes_to_the_other_place() {
    let peers = || disputed("p(x) q(a b) r()", "p() q(a x b) r()", "p() q(a b) r(x)");
    let both = [resolved(peers(), Choice::Keep), resolved(peers(), Choice::Pick(1))];
    assert!(both.contains(&outline("p() q(a x b) r()")) && both.contains(&outline("p() q(a b) r(x)")));
}

#[test]
fn a_hidden_object_is_restored_with_its_subtree_or_let_go() {
    let peers = || disputed("a x(y(z)) b", "a b", "a x+1(y(z new)) b");
    assert_eq!(resolved(peers(), Choice::Restore), outline("a x+1(y(z new)) b"));
    assert_eq!(resolved(peers(), Choice::Keep), outline("a b"));
}

#[test]
fn restoring_brings_back_the_containers_but_not_their_other_content() {
    assert_eq!(
        resolved(disputed("p+5(q(old)) r", "r", "p+5(q(old new)) r"), Choice::Restore),
        outline("p+5(q(new)) r")
    );
}

#[test]
fn hidden_objects_that_stand_inside_each_other_can_be_restored() {
    let sides = [[outline("x(y())"), outline("")], [outline("y(x())"), outline("y(x(new))")]];
    let mut peers = merged(&outline("x() y()"), &[&sides[0], &sides[1]], 0);
    let conflict = peers[0].conflicts().remove(0);
    resolve(&mut peers[0], Choice::Restore);
    assert!(peers[0].get(&conflict.id).unwrap().is_some() && peers[0].get("new").unwrap().is_some());
}

#[test]
fn a_container_that_comes_back_keeps_its_shape() {
    let board = |cards: Value| json!([{"_id": "p", "cards♭": cards, "tags♭": ["old"], "look♭": {"dark": true}}]);
    let mut peers = merged(&board(json!([])), &[&[json!([])], &[board(json!([{"_id": "new"}]))]], 0);
    resolve(&mut peers[0], Choice::Restore);
    assert_eq!(
        peers[0].value(),
        json!([{"_id": "p", "cards♭": [{"_id": "new"}], "tags♭": [], "look♭": {"dark": true}}])
    );
}

#[test]
fn an_object_that_two_replicas_made_is_carried_whole_when_one_deletes_it() {
    let peers = merged(&Value::Null, &[&[outline("x+2(y()) z"), outline("")], &[outline("x+2(y())")]], 0);
    assert_eq!(peers[0].conflicts()[0].values[0].to_value().unwrap(), outline("x+2(y())")["in♭"][0]);
}

#[test]
fn two_people_who_resolve_at_once_converge() {
    let cases = [
        ("x+0", "x+1", "x+2", Choice::Pick(1)),
        ("x y", "y", "x+1 y", Choice::Restore),
        ("x p() q()", "p(x) q()", "p() q(x)", Choice::Pick(1)),
    ];
    for (base, left, right, other) in cases {
        for second in [other, Choice::Keep] {
            let mut peers = disputed(base, left, right);
            resolve(&mut peers[0], other);
            resolve(&mut peers[1], second);
            converge(&mut peers);
            assert!(second != other || (peers[0].conflicts().is_empty() && peers[0].version().heads().len() == 1));
        }
    }
}

#[test]
fn a_choice_that_does_not_fit_is_refused() {
    let mut peers = disputed("x() y()", "y(x())", "x(y())");
    let conflict = peers[0].conflicts().remove(0);
    assert!(!conflict.places[1].possible);
    for choice in [Choice::Pick(1), Choice::Pick(2), Choice::Restore] {
        assert_eq!(peers[0].resolve(conflict.conflict, choice).unwrap_err().kind(), ErrorKind::NotFound);
    }
    assert_eq!(
        peers[0].resolve("0123456789ab".parse().unwrap(), Choice::Keep).unwrap_err().kind(),
        ErrorKind::NotFound
    );
    assert!(!peers[0].has_staged());
}

//! Ordinary JSON: settings, their merge, and hints.

use melda::{Choice, ConflictKind, ErrorKind, Settings};
use serde_json::{Value, json};

use crate::support::*;

fn with(settings: Settings) -> Peer {
    let mut peer = Peer::new();
    peer.set_settings(settings).unwrap();
    peer.store_staged();
    peer
}

fn cards(key: &str, ids: &[u32]) -> Value {
    json!({"cards": Value::from_iter(ids.iter().map(|id| json!({key: id})))})
}

#[test]
fn settings_travel_with_a_meld_and_are_no_content() {
    let settings = Settings::new().with_id_key("id").with_tracked(["cards"]);
    let mut first = with(settings.clone());
    assert_eq!((first.fork().settings(), first.has_content()), (&settings, false));
    assert_eq!(first.read().unwrap_err().kind(), ErrorKind::NoContent);
    first.save(&cards("id", &[1, 2]));
    let mut peers = [first.fork(), first];
    peers[0].save(&cards("id", &[2, 1]));
    peers[1].save(&cards("id", &[1, 2, 3]));
    converge(&mut peers);
    clean(&peers[0].conflicts());
    assert_eq!(peers[0].value()["cards"].as_array().unwrap().len(), 3);
}

#[test]
fn tracking_everything_merges_at_any_depth() {
    let mut first = with(Settings::new().with_all_tracked());
    first.save(&json!({"a": {"b": {"c": 0, "d": [1]}}}));
    let mut peers = [first.fork(), first];
    peers[0].save(&json!({"a": {"b": {"c": 5, "d": [0, 1]}}}));
    peers[1].save(&json!({"a": {"b": {"c": 0, "d": [1, 2]}}}));
    converge(&mut peers);
    assert_eq!(peers[0].value(), json!({"a": {"b": {"c": 5, "d": [0, 1, 2]}}}));
}

#[test]
fn new_settings_apply_to_what_is_already_there() {
    let mut peer = Peer::holding(&cards("id", &[1, 2]));
    peer.set_settings(Settings::new().with_id_key("id").with_tracked(["cards"])).unwrap();
    assert_eq!((peer.value(), peer.get(&2).unwrap()), (cards("id", &[1, 2]), Some(exact(r#"{"id":2}"#))));
    let mut repeats = Peer::holding(&cards("id", &[1, 1]));
    assert_eq!(repeats.set_settings(peer.settings().clone()).unwrap_err().kind(), ErrorKind::DuplicateId);
}

#[test]
fn new_settings_keep_a_conflict_or_are_refused() {
    let tracked = Settings::new().with_id_key("id").with_tracked(["cards"]);
    let mut peers = merged(&cards("id", &[1]), &[&[cards("id", &[1, 2])], &[cards("id", &[1, 3])]], 0);
    peers[0].set_settings(tracked.clone()).unwrap();
    assert_eq!(peers[0].conflicts()[0].values, peers[1].conflicts()[0].values);

    let mut peers = merged(&outline("x+0"), &[&[outline("x+1")], &[outline("x+2")]], 0);
    assert!(peers[0].set_settings(tracked).unwrap_err().to_string().ends_with("resolve the conflicts first"));
}

#[test]
fn a_copy_from_before_new_settings_saves_without_a_conflict() {
    let mut peer = Peer::new();
    let base = peer.save(&cards("id", &[1, 2]));
    peer.set_settings(Settings::new().with_tracked(["cards"])).unwrap();
    peer.set_settings(Settings::new().with_tracked(["cards"]).with_id_key("id")).unwrap();
    peer.save(&cards("id", &[0, 1, 2]));
    now(peer.update_from(&base, &cards("id", &[1, 2, 3]))).unwrap();
    assert_eq!((peer.value(), peer.conflicts()), (cards("id", &[0, 1, 2, 3]), vec![]));
}

#[test]
fn different_tracked_keys_are_all_tracked_and_what_they_hide_is_listed() {
    let mut peers = [with(Settings::new().with_tracked(["cards"])), with(Settings::new().with_tracked(["tags"]))];
    peers[0].save(&cards("_id", &[1]));
    peers[1].save(&cards("_id", &[2]));
    converge(&mut peers);
    assert_eq!(Vec::from_iter(peers[0].settings().tracked()), ["cards", "tags"]);
    let conflicts = peers[0].conflicts();
    assert_eq!((conflicts.len(), &conflicts[0].values), (1, &vec![exact(r#"[{"_id":1}]"#), exact(r#"[{"_id":2}]"#)]));
}

#[test]
fn different_id_keys_are_a_conflict_that_loses_no_object() {
    let mut peers = ["id", "key"].map(|key| {
        let mut peer = with(Settings::new().with_id_key(key).with_tracked(["cards"]));
        peer.save(&cards(key, &[1, 2]));
        peer
    });
    converge(&mut peers);
    let (before, conflict) = (peers[0].value(), peers[0].conflicts().remove(0));
    assert_eq!((before["cards"].as_array().unwrap().len(), conflict.kind), (4, ConflictKind::Settings));
    let winner = peers[0].settings().id_key().to_owned();
    peers[0].resolve(conflict.conflict, Choice::Pick(1)).unwrap();
    peers[0].store_staged();
    converge(&mut peers);
    assert!(peers[1].settings().id_key() != winner && peers[1].value() == before && peers[1].conflicts().is_empty());
}

#[test]
fn hints_say_what_to_track() {
    let hints = |document: Value| Vec::from_iter(Peer::holding(&document).hints().iter().map(ToString::to_string));
    let found = hints(json!({"board": cards("id", &[1]), "meta": {"list♭": []}, "labels": ["a"]}));
    assert!(found.len() == 2 && found[0].ends_with("`melda init STORE --id-key id --track board,cards`"), "{found:?}");
    assert!(found[1].starts_with("/meta is not tracked, so the ♭ keys inside it have no effect"));
    let nested = hints(json!({"lists": [{"id": 1, "cards": [{"id": 2}]}]}));
    assert!(nested[0].ends_with("--track lists,cards`"), "{nested:?}");

    let references = hints(json!({"shapes": [{"id": 1, "links": [{"id": 2}]}, {"id": 2}], "todo": [{"id": 3}]}));
    assert!(references[0].ends_with("--track shapes,todo`"), "{references:?}");
    assert!(hints(json!({"l♭": [{"id": 1}]}))[0].ends_with("`melda init STORE --id-key id`"));
    assert!(hints(json!({"l♭": [{"_id": 1, "links": [{"id": 2}]}]}))[0].ends_with("--id-key _id --track links`"));

    let peers = merged(&cards("id", &[1]), &[&[cards("id", &[1, 2])], &[cards("id", &[1, 3])]], 0);
    assert_eq!(peers[0].conflicts()[0].hint.as_ref().unwrap().track, ["cards"]);
}

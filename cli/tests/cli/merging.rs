//! The main job: edit on two replicas and merge, with `♭` keys and with ordinary JSON.

use serde_json::{Value, json};

use crate::support::{Sandbox, assert_has, board, mv, set, two_replicas};

fn merged_board() -> Value {
    json!({
        "title": "Sprint",
        "todo♭": [{"_id": "c2", "text": "Build"}],
        "doing♭": [],
        "done♭": [{"_id": "c1", "text": "Plan well"}],
    })
}

#[test]
fn a_card_that_one_moved_and_another_edited_keeps_both() {
    let sandbox = two_replicas();
    let (mut moved, mut edited) = (merged_board(), board());
    moved["done♭"][0]["text"] = "Plan".into();
    edited["todo♭"][0]["text"] = "Plan well".into();
    sandbox.update("a", &moved);
    sandbox.update("b", &edited);
    assert_eq!(sandbox.merge(), merged_board());
    assert_eq!(sandbox.ok("melda conflicts b --json").out, "[]\n");
}

#[test]
fn diverged_folders_that_are_copied_over_each_other_read_as_their_merge() {
    let sandbox = Sandbox::new();
    sandbox.update("a", &board());
    sandbox.ok("cp -r a b");
    sandbox.patch("a", mv("/todo♭/0", "/done♭/0"));
    sandbox.patch("b", set("/todo♭/0/text", "Plan well"));
    sandbox.ok("melda compact a; cp -r a/. b; cp -r b/. a; touch a/.DS_Store a/doc-main/.DS_Store");
    assert_eq!([sandbox.read("a"), sandbox.read("b")], [merged_board(), merged_board()]);
}

#[test]
fn saving_or_melding_the_same_again_writes_nothing() {
    let sandbox = two_replicas();
    let (files, version) = (sandbox.files("a b"), sandbox.commits("a").remove(0));
    let again = sandbox.ok("melda read a | melda update a; melda meld a b");
    assert_eq!((again.out.trim(), &*again.err), (&*version, "nothing changed\nmain: nothing to copy\n"));
    assert_eq!(sandbox.files("a b"), files);
}

#[test]
fn meld_takes_every_document_unless_one_is_named() {
    let sandbox = Sandbox::new();
    sandbox.update("a --doc one", &json!(1));
    sandbox.update("a --doc two", &json!(2));
    assert_eq!(sandbox.ok("melda meld a b --doc two").err, "two: copied 1 commit\n");
    assert_has(&sandbox.error("melda read b --doc one"), &["no document one", "it has two"]);
    assert_has(&sandbox.error("melda log b"), &["no document main", "--doc"]);
    sandbox.ok("melda meld a b");
    assert_eq!(sandbox.json("melda --doc one read b"), 1);
}

/// Sets up both replicas by `init`, applies one patch on each, and merges.
fn merge_ordinary(settings: &str, document: Value, ours: Value, theirs: Value) -> Value {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("melda init a {settings}"));
    assert_has(&sandbox.error("melda read a"), &["no content"]);
    sandbox.write("document.json", document.to_string());
    assert_eq!(sandbox.ok("melda update a document.json").err, "");
    sandbox.ok("melda meld a b");
    sandbox.patch("a", ours);
    sandbox.patch("b", theirs);
    let merged = sandbox.merge();
    assert_eq!(sandbox.json("melda conflicts a --json"), json!([]));
    merged
}

#[test]
fn the_cells_of_a_notebook_merge() {
    let cell = |id, source| json!({"id": id, "cell_type": "code", "metadata": {}, "outputs": [], "source": [source]});
    let notebook = |cells| json!({"nbformat": 4, "metadata": {}, "cells": cells});
    let start = notebook([cell("k1", "x = 1"), cell("k2", "print(x)")]);
    let edit = set("/cells/0/source", ["x = 2"]);
    let merged = merge_ordinary("--id-key id --track cells", start, mv("/cells/0", "/cells/1"), edit);
    assert_eq!(merged, notebook([cell("k2", "print(x)"), cell("k1", "x = 2")]));
}

#[test]
fn the_elements_of_a_drawing_merge_field_by_field() {
    let drawing = |x, colour| json!({"elements": [{"id": "box", "x": x, "stroke": colour, "points": [[0, 0]]}]});
    let (ours, theirs) = (set("/elements/0/x", 7.5), set("/elements/0/stroke", "red"));
    assert_eq!(
        merge_ordinary("--id-key id --track elements", drawing(0.5, "black"), ours, theirs),
        drawing(7.5, "red")
    );
}

#[test]
fn a_bookmark_follows_its_folder() {
    let folder = |guid: &str, children: Vec<Value>| json!({"guid": guid, "children": children});
    let link = json!({"guid": "link", "url": "about:blank"});
    for settings in ["--id-key guid --track children", "--id-key guid --track-all"] {
        let start = folder("root", vec![folder("work", vec![]), folder("rust", vec![])]);
        let (ours, theirs) = (mv("/children/1", "/children/0/children/-"), set("/children/1/children/-", link.clone()));
        let expected = folder("root", vec![folder("work", vec![folder("rust", vec![link.clone()])])]);
        assert_eq!(merge_ordinary(settings, start, ours, theirs), expected);
    }
}

#[test]
fn following_the_hint_tracks_a_nested_document() {
    let sandbox = Sandbox::new();
    sandbox.write("board.json", r#"{"my lists": [{"id": 1, "cards": [{"id": 2}]}]}"#);
    let hint = sandbox.ok("melda update 'my store' board.json --doc work").err;
    assert!(hint.starts_with("hint: /my lists") && hint.lines().count() == 1, "{hint}");
    let settings = sandbox.ok(hint.split('`').nth(1).unwrap()).err;
    assert_eq!(settings, "work: the id key is id; tracks cards, my lists and keys that end in ♭\n");
    assert_eq!(sandbox.json("melda read 'my store' --doc work --id 2"), json!({"id": 2}));
}

#[test]
fn a_file_that_is_edited_after_following_its_hint_saves_cleanly() {
    let sandbox = Sandbox::new();
    let hint = sandbox.ok(r#"echo '{"c": [{"id": 1, "t": "old"}]}' > f.json && melda sync a f.json"#).err;
    sandbox.ok(hint.split('`').nth(1).unwrap());
    let after = sandbox.ok(r#"echo '{"c": [{"id": 1, "t": "new"}]}' > f.json && melda sync a f.json && cat f.json"#);
    assert_has(&after.out, &["new"]);
    assert_eq!(sandbox.ok("melda conflicts a --json").out.trim(), "[]");
}

#[test]
fn likely_slips_get_a_warning() {
    let sandbox = Sandbox::new();
    let init = sandbox.ok(r#"printf '[stores.safe]\nurl = "x"\n' > melda.toml && melda init safe --track 'a, /b'"#);
    assert_has(&init.err, &["write @safe", r#""/b" is taken as one key"#]);
}

#[test]
fn a_hint_comes_only_with_a_save_that_changed_something() {
    let sandbox = Sandbox::new();
    sandbox.write("in.json", r#"{"outer": {"inner♭": []}}"#);
    assert_has(&sandbox.ok("melda update a in.json").err, &["hint: /outer is not tracked", "init a --track outer`"]);
    assert_eq!(sandbox.ok("melda update a in.json").err, "nothing changed\n");
}

#[test]
fn init_creates_a_store_and_can_go_back_to_the_defaults() {
    let sandbox = Sandbox::new();
    sandbox.ok("melda init a");
    assert_eq!(sandbox.json("melda log a --json"), json!([]));
    sandbox.ok("melda init a --id-key id --track-all");
    sandbox.update("a", &board());
    sandbox.ok("melda init a --reset --track x,y");
    let settings = json!({"id_key": "_id", "track": ["x", "y"], "track_all": false});
    assert_eq!(sandbox.json("melda status a --json")["documents"][0]["settings"], settings);
    assert_eq!(sandbox.read("a"), board());
}

#[test]
fn replicas_that_track_different_keys_come_to_track_both() {
    let sandbox = Sandbox::new();
    sandbox.update("a", &json!({"x": [{"id": 1}], "y": [{"id": 2}]}));
    sandbox.ok("melda meld a b; melda init a --id-key id --track x; melda init b --id-key id --track y");
    sandbox.patch("a", set("/x/0/n", 1));
    sandbox.patch("b", set("/y/0/n", 2));
    assert_eq!(sandbox.merge(), json!({"x": [{"id": 1, "n": 1}], "y": [{"id": 2, "n": 2}]}));
    assert_eq!(sandbox.json("melda status b --json")["documents"][0]["settings"]["track"], json!(["x", "y"]));
}

#[test]
fn different_id_keys_are_a_conflict_and_lose_no_item() {
    let sandbox = Sandbox::new();
    sandbox.ok("melda init a --id-key id --track items; melda init b --id-key uuid --track items");
    sandbox.update("a", &json!({"items": [{"id": 1}]}));
    sandbox.update("b", &json!({"items": [{"uuid": 2}]}));
    let merged = sandbox.merge();
    assert_has(&merged.to_string(), &[r#"{"id":1}"#, r#"{"uuid":2}"#]);
    let listed = sandbox.ok("melda conflicts a").out;
    assert_has(&listed, &["the settings: replicas chose different id keys"]);
    sandbox.ok(listed.lines().last().unwrap());
    assert_eq!((sandbox.merge(), sandbox.json("melda conflicts b --json")), (merged, json!([])));
}

//! RFC 6902 patches. `random.rs` compares them with another implementation.

use melda::ErrorKind;
use serde_json::json;

use crate::support::*;

#[test]
fn a_patch_that_fails_names_the_operation_and_changes_nothing() {
    let mut peer = Peer::holding(&outline("a b"));
    peer.patch(&json!([{"op": "add", "path": "/in♭/0/n", "value": 1}])).unwrap();
    let cases = [
        (
            json!({"op": "remove", "path": "/in♭/7"}),
            "(remove \"/in♭/7\"): /in♭ is an array of length 1, which has no index",
        ),
        (json!({"op": "replace", "path": "/x", "value": 0}), "the document has no key \"x\""),
        (json!({"op": "test", "path": "/in♭/0/_id", "value": "a"}), "the value there is \"b\""),
        (json!({"op": "move", "from": "/in♭", "path": "/in♭/0/x"}), "cannot be moved into itself"),
        (json!({"op": "add", "path": "in♭", "value": 0}), "not a JSON Pointer"),
        (json!({"op": "add", "path": "/x"}), "needs a \"value\""),
        (json!({"op": "swap", "path": ""}), "must be add, remove"),
        (json!(7), "needs a string under \"op\""),
    ];
    for (operation, cause) in cases {
        let error = peer.patch(&json!([{"op": "remove", "path": "/in♭/0"}, operation])).unwrap_err();
        let message = error.to_string();
        assert!(
            error.kind() == ErrorKind::Patch && message.starts_with("operation 2 of 2") && message.contains(cause),
            "{message}"
        );
        assert_eq!(peer.value(), outline("a+1 b"));
    }
    peer.store_staged();
    assert_eq!(peer.reopen().value(), outline("a+1 b"));
}

#[test]
fn a_patch_that_repeats_an_id_is_refused_unless_it_removes_the_other() {
    let mut peer = Peer::holding(&outline("a(b) c"));
    let copy = json!({"op": "copy", "from": "/in♭/0/in♭/0", "path": "/in♭/-"});
    assert_eq!(peer.patch(&json!([copy])).unwrap_err().kind(), ErrorKind::DuplicateId);
    peer.apply(json!([copy, {"op": "remove", "path": "/in♭/0"}]));
    assert_eq!(peer.value(), outline("c b"));
}

#[test]
fn an_id_that_a_staged_patch_wrote_cannot_be_added_again() {
    let mut peer = Peer::holding(&outline("a"));
    peer.patch(&json!([{"op": "replace", "path": "/in♭/0/_id", "value": "b"}])).unwrap();
    let error = peer.patch(&json!([{"op": "add", "path": "/in♭/-", "value": {"_id": "b"}}])).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::DuplicateId);
}

#[test]
fn a_patch_and_a_whole_document_make_the_same_commit() {
    let start = Peer::holding(&outline("p(a b c) q(d)"));
    let patch = json!([
        {"op": "move", "from": "/in♭/0/in♭/1", "path": "/in♭/1/in♭/0"},
        {"op": "add", "path": "/in♭/1/in♭/0/n", "value": 4},
        {"op": "remove", "path": "/in♭/0/in♭/0"},
    ]);
    assert_eq!(start.fork().apply(patch), start.fork().save(&outline("p(c) q(b+4 d)")));
}

#[test]
fn a_patch_that_changes_nothing_writes_nothing() {
    let mut peer = Peer::holding(&outline("a+1 b"));
    let there_and_back =
        json!([{"op": "move", "from": "/in♭/0", "path": "/in♭/1"}, {"op": "move", "from": "/in♭/1", "path": "/in♭/0"}]);
    for patch in [json!([]), json!([{"op": "test", "path": "/in♭/0/n", "value": 1.0}]), there_and_back] {
        peer.apply(patch);
        assert_eq!(peer.packs().len(), 1);
    }
}

#[test]
fn only_a_whole_value_can_be_patched_into_an_empty_document() {
    let mut peer = Peer::new();
    assert_eq!(peer.patch(&json!([{"op": "add", "path": "/a", "value": 1}])).unwrap_err().kind(), ErrorKind::NoContent);
    assert!(!peer.has_content());
    peer.apply(json!([{"op": "add", "path": "", "value": {}}, {"op": "add", "path": "/a~1~0", "value": 1}]));
    assert_eq!(peer.value(), json!({"a/~": 1}));
}

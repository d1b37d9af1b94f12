//! Nesting and size. Each test runs on a test thread's small stack.

use melda::{ErrorKind, Json};
use serde_json::{Value, json};

use crate::support::*;

fn nested(open: &str, levels: usize, close: &str) -> Json {
    exact(&format!("{}0{}", open.repeat(levels), close.repeat(levels)))
}

#[test]
fn a_thousand_levels_are_saved_and_one_more_is_refused() {
    for (open, close) in [("[", "]"), ("{\"a♭\":", "}"), ("{\"plain\":", "}")] {
        let mut peer = Peer::holding(&nested(open, 1000, close));
        let read = peer.reopen().value();
        peer.update(&read).unwrap();
        assert!(!peer.has_staged());
        assert_eq!(peer.update(&nested(open, 1001, close)).unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(Json::new(&peer.read_as::<Value>().unwrap()).unwrap(), nested(open, 1000, close));
    }
}

#[test]
fn a_patch_cannot_pass_the_limit_on_nesting() {
    let mut peer = Peer::holding(&exact(&format!("{{\"a\":{},\"b\":{{}}}}", nested("[", 999, "]"))));
    for op in ["move", "copy"] {
        assert_eq!(
            peer.patch(&json!([{"op": op, "from": "/a", "path": "/b/a"}])).unwrap_err().kind(),
            ErrorKind::Limit
        );
    }
}

#[test]
fn endless_nesting_is_refused_without_overflowing_the_stack() {
    assert_eq!("[".repeat(5_000_000).parse::<Json>().unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(Peer::new().update(&nested("[", 90_000, "]")).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_merge_deeper_than_any_edit_still_reads_and_takes_edits() {
    const CHAINS: usize = 8;
    let chain = |n: usize| {
        (0..400).map(|level| format!("{{\"_id\":\"{n}.{level}\",\"in♭\":")).collect::<String>()
            + "{}"
            + &"}".repeat(400)
    };
    let start = Peer::holding(&exact(&format!("[{}]", Vec::from_iter((0..CHAINS).map(chain)).join(","))));
    let mut all = start.fork();
    for n in 1..CHAINS {
        let mut mover = start.fork();
        mover.apply(
            json!([{"op": "move", "from": format!("/{n}"), "path": format!("/{}{}/next♭", n - 1, "/in♭".repeat(399))}]),
        );
        all.pull(&mover);
    }
    let text = all.reopen().read_json().unwrap().to_string();
    assert!(text.contains("\"7.399\"") && all.read().unwrap_err().to_string().contains("use read_json"));
    all.save(&exact(&text.replace("\"7.399\"", "\"7.399\",\"n\":1")));
    all.apply(json!([{"op": "remove", "path": "/0"}]));
    assert_eq!((all.value(), all.conflicts()), (json!([]), vec![]));
}

#[test]
fn copies_cannot_blow_a_small_patch_up_past_the_limit_on_size() {
    let mut peer = Peer::holding(&json!(["x".repeat(1 << 20)]));
    let doubling = Value::from_iter((0..40).map(|_| json!({"op": "copy", "from": "", "path": "/-"})));
    assert_eq!(peer.patch(&doubling).unwrap_err().kind(), ErrorKind::Limit);
    assert!(!peer.has_staged());
}

#[test]
fn text_past_the_limit_on_size_is_refused_unread() {
    assert_eq!(Json::from_bytes(&vec![0; melda::MAX_DOCUMENT_BYTES + 1]).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_message_that_could_not_be_read_back_is_refused_and_the_change_stays_staged() {
    let mut peer = Peer::new();
    peer.update(&1).unwrap();
    assert_eq!(now(peer.commit(&"m".repeat(2 << 20))).unwrap_err().kind(), ErrorKind::Limit);
    peer.store_staged();
    assert_eq!(peer.reopen().value(), json!(1));
}

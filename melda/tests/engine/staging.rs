//! Staged changes, stale copies, and the report of what came in.

use melda::ChangeKind::{Added, Changed, Deleted, Moved};
use serde_json::json;

use crate::support::*;

#[test]
fn staged_changes_show_at_once_and_are_stored_only_by_a_commit() {
    let mut peer = Peer::holding(&outline("a"));
    peer.update(&outline("a(b+2)")).unwrap();
    assert_eq!(peer.get("b").unwrap(), Some(exact(r#"{"_id":"b","n":2}"#)));
    assert_eq!(peer.reopen().value(), outline("a"));
    peer.discard().unwrap();
    assert_eq!((peer.value(), peer.get("b").unwrap(), peer.has_staged()), (outline("a"), None, false));
}

#[test]
fn staged_changes_survive_a_refresh_and_can_still_be_discarded() {
    for keep in [true, false] {
        let mut peer = Peer::holding(&outline("a b"));
        peer.update(&outline("a+1 b")).unwrap();
        peer.reopen().save(&outline("b a c"));
        now(peer.refresh()).unwrap();
        assert_eq!(peer.value(), outline("b a+1 c"));
        if !keep {
            peer.discard().unwrap();
        }
        peer.store_staged();
        assert_eq!(
            [peer.value(), peer.reopen().value()],
            [(); 2].map(|()| outline(if keep { "b a+1 c" } else { "b a c" }))
        );
    }
}

#[test]
fn a_stale_copy_that_names_its_base_undoes_nothing() {
    let mut peer = Peer::new();
    let base = peer.save(&outline("a b"));
    peer.save(&outline("a b+2 c"));
    assert_eq!(now(peer.update_from(&base, &outline("a b"))).unwrap(), base);
    let next = now(peer.update_from(&base, &outline("a+1 b"))).unwrap();
    now(peer.update_from(&next, &outline("d a+1 b"))).unwrap();
    peer.store_staged();
    assert_eq!(peer.reopen().value(), outline("d a+1 b+2 c"));
    assert_eq!(now(peer.read_at(&next)).unwrap().to_value().unwrap(), outline("a+1 b"));
}

#[test]
fn a_meld_reports_what_changed_and_nothing_else() {
    let mut peer = Peer::holding(&outline("p(a b(x)) q(c) r+0"));
    let mut other = Peer::new();
    assert_eq!(Vec::from_iter(other.pull(&peer).iter().map(|change| (change.kind, &*change.path))), [(Added, "")]);
    peer.save(&outline("p() q(c a new(inner)) r+1"));
    let changes = other.pull(&peer);
    let found =
        changes.iter().map(|change| (change.kind, change.id.clone().unwrap().to_value().unwrap(), &*change.path));
    let expected = [
        (Deleted, json!("b"), "/in♭/0/in♭/-"),
        (Moved, json!("a"), "/in♭/1/in♭/1"),
        (Added, json!("new"), "/in♭/1/in♭/2"),
        (Changed, json!("r"), "/in♭/2/n"),
    ];
    assert_eq!(Vec::from_iter(found), expected);
    assert_eq!(other.pull(&peer), []);
}

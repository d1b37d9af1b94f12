//! The log, past versions and revision trees.

use melda::ChangeKind::{Added, Changed, Deleted, Moved};
use melda::{ErrorKind, Json, Options};
use melda_memory::Memory;
use serde_json::json;

use crate::support::*;

#[test]
fn the_log_says_what_each_commit_did_newest_first() {
    let mut peer = Peer::new();
    let first = peer.save(&outline("p(a b(c)) q()"));
    peer.save(&outline("p() q(a+1 new(inner))"));
    let log = now(peer.log()).unwrap();
    assert_eq!((log[0].parents.as_slice(), log[1].changes.len()), (first.heads(), 1));
    let effects: Vec<_> = log[0]
        .changes
        .iter()
        .map(|effect| (effect.kind, effect.id.clone().unwrap().to_string(), effect.fields.join(",")))
        .collect();
    let expected = [(Moved, "a", ""), (Added, "new", ""), (Deleted, "b", ""), (Changed, "a", "n")];
    assert_eq!(effects, expected.map(|(kind, id, fields)| (kind, format!("{id:?}"), fields.to_owned())));

    let of = |id: &str| {
        Vec::from_iter(now(peer.log_of(&Json::new(id).unwrap())).unwrap().iter().map(|entry| entry.changes[0].kind))
    };
    assert_eq!((of("c"), of("q")), (vec![Deleted, Added], vec![Added]));
    assert_eq!(now(peer.log_of(&exact("7"))).unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn every_past_version_reads_also_from_a_checkpoint() {
    let mut peer = Peer::with(&Options::new().simulated(1), Memory::new());
    let versions: Vec<_> = (0..60).map(|n| peer.save(&json!({"n": n, "l♭": [n % 3, n % 5]}))).collect();
    assert!(peer.packs().iter().any(|(key, _)| key.name().ends_with(".checkpoint")));
    for (n, version) in versions.iter().enumerate() {
        assert_eq!(
            now(peer.reopen().read_at(version)).unwrap().to_value().unwrap(),
            json!({"n": n, "l♭": [n % 3, n % 5]})
        );
    }
}

#[test]
fn a_version_is_found_by_unique_prefixes() {
    let peers = merged(&json!({}), &[&[json!({"a": 1})], &[json!({"b": 2})]], 0);
    let version = peers[0].version();
    assert_eq!(peers[0].find_version(&format!("{version:.7}").to_uppercase()).unwrap(), version);
    assert_eq!(version.to_string().parse::<melda::Version>().unwrap(), version);
    for (text, kind) in [("", ErrorKind::Invalid), ("xyz", ErrorKind::Invalid), ("0000000000", ErrorKind::NotFound)] {
        assert_eq!(peers[0].find_version(text).unwrap_err().kind(), kind);
    }
}

#[test]
fn an_objects_revisions_form_a_tree_with_one_winner_and_end_in_a_tombstone() {
    let with = |a: u8, b: u8| json!([{"_id": "x", "a": a, "b": b}, {"_id": "twin", "a": 0, "b": 0}]);
    let mut peers = merged(&with(0, 0), &[&[with(1, 0)], &[with(0, 2), with(0, 3)]], 0);
    let revisions = |peer: &Peer, id: &str| now(peer.revisions(&Json::new(id).unwrap())).unwrap();
    let tree = revisions(&peers[0], "x");
    assert_eq!(tree, revisions(&peers[1], "x"));
    assert_eq!(tree.iter().filter(|revision| revision.leaf).count(), 2);
    assert_eq!(
        Vec::from_iter(tree.iter().filter(|revision| revision.winner).map(|winner| &winner.content)),
        [&exact(r#"{"a":0,"b":3}"#)]
    );
    assert_eq!(tree[0].digest, revisions(&peers[0], "twin")[0].digest, "the digest leaves out the id");

    peers[0].save(&json!([]));
    let tombstone = revisions(&peers[0], "x").pop().unwrap();
    assert_eq!((tombstone.kind, tombstone.parents.len(), tombstone.content), (Deleted, 2, exact(r#"{"a":1,"b":3}"#)));
}

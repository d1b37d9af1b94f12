//! Packs that match their names and are written by hand, as `docs/format.md` describes them.

use melda::{FaultKind, Version};
use melda_adapter::{Adapter, Key};
use serde_json::json;

use crate::support::*;

fn plant(peer: &Peer, kind: &str, pack: Vec<u8>) {
    now(peer.store.write(&Key::for_content("doc-main", kind, &pack).unwrap(), pack.into())).unwrap();
}

fn pack(parents: &Version, changes: &[u8]) -> Vec<u8> {
    let mut pack = [&b"\x89MLD\x01d"[..], &[0; 12], &[1, parents.heads().len() as u8]].concat();
    for parent in parents.heads() {
        pack.push(0);
        pack.extend(hex::decode(parent.to_string()).unwrap());
    }
    [&pack, &[changes.len() as u8][..], changes, &[1, 2, 0, 0]].concat()
}

/// Its places, all of time 1: 0 the top object, 1 the array, 2 the object `a`, 3 the number.
fn start() -> Peer {
    Peer::holding(&json!({"l♭": [{"_id": "a"}, 5]}))
}

#[test]
fn a_pack_written_from_the_specification_is_read() {
    let peer = start();
    // One key, `n`; the string `x` after `a`; the number deleted; `n` of `a` set to true.
    let changes = [1, 1, b'n', 1, 0x13, 3, 0, 2, 4, 1, b'x', 0, 1, 2, 0, 1, 3, 0, 2, 1, 2, 0, 0];
    plant(&peer, "delta", pack(&peer.version(), &changes));
    assert_eq!(peer.reopen().value(), json!({"l♭": [{"_id": "a", "n": true}, "x"]}));
}

#[test]
fn an_impossible_commit_is_rejected_everywhere_and_blocks_nothing() {
    let cases: [(&[u8], &str); 10] = [
        (&[0, 0, 0, 1, 3, 0, 2, 0, 0], "has no field"),
        (&[0, 0, 1, 2, 3, 0, 9, 0, 0], "had not seen"),
        (&[0, 0, 1, 2, 4, 0, 0, 0, 0], "had not seen"),
        (&[0, 0, 1, 2, 1, 0, 0], "claims the root"),
        (&[0, 1, 0x14, 3, 0, 2, 3, 0, 1, 0, 0, 0], "cannot move"),
        (&[0, 1, 0x33, 3, 0, 2, 0, 0, 0, 0, 0], "not an array"),
        (&[1, 1, b'n', 0, 0, 1, 3, 0, 1, 1, 2, 0, 0], "not an object"),
        (&[1, 3, b'_', b'i', b'd', 0, 0, 1, 3, 0, 2, 1, 2, 0, 0], "changes an id"),
        (&[1, 1, b'n', 0, 0, 1, 3, 0, 2, 1, 4, 1, 0xff, 0, 0], "not UTF-8"),
        (&[0, 0, 0, 0, 0, 0], "bytes follow"),
    ];
    for (changes, cause) in cases {
        let mut running = start();
        plant(&running, "delta", pack(&running.version(), changes));
        now(running.refresh()).unwrap();
        running.save(&json!({"l♭": [5]}));
        let fresh = running.reopen();
        assert_eq!((fresh.faults(), fresh.version()), (running.faults(), running.version()));
        assert!(
            matches!(fresh.faults(), [fault] if fault.kind == FaultKind::Rejected && fault.cause.contains(cause)),
            "{:?}",
            fresh.faults()
        );
        assert_eq!(fresh.fork().faults(), [], "a meld does not pass it on");
    }
}

#[test]
fn no_changed_byte_in_a_pack_or_checkpoint_causes_a_panic() {
    let mut peer = Peer::with(&melda::Options::new().simulated(0), melda_memory::Memory::new());
    for document in ["a(b c) d", "d(a(c)) b+1", "b+2 e", "e(b) a(c)", "a(e(b)) c+3", "c a(b)", "c(a) b", "b c"]
        .iter()
        .cycle()
        .take(16)
    {
        peer.save(&outline(document));
    }
    let (packs, mut random, mut accepted) = (peer.packs(), fastrand::Rng::with_seed(0), 0);
    assert!(packs.iter().any(|(key, _)| key.name().ends_with("checkpoint")));
    for _ in 0..1500 {
        let (store, victim) = (Peer::new(), random.usize(..packs.len()));
        for (n, (key, bytes)) in
            packs.iter().enumerate().filter(|(n, (key, _))| *n == victim || key.name().ends_with("delta"))
        {
            let mut bytes = bytes.to_vec();
            let at = random.usize(18..bytes.len());
            bytes[at] = if n == victim { random.u8(..8) } else { bytes[at] };
            plant(&store, key.name().split_once('.').unwrap().1, bytes);
        }
        let mut opened = store.reopen();
        opened.conflicts();
        if opened.is_complete() && opened.read().is_ok() {
            opened.update(&outline("c(b) f")).unwrap();
            opened.store_staged();
            // A checkpoint can lie about its commits, which only `Verify` finds out.
            assert!(opened.value() == outline("c(b) f") || packs[victim].0.name().ends_with("checkpoint"));
            accepted += 1;
        }
    }
    assert!(accepted > 100, "only {accepted} mutations got past the checks");
}

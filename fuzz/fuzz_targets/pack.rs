//! The pack reader, behind the hash check. Whatever is stored, replicas agree and can go on saving.
//!
//! The first byte says what the rest is: a delta pack, a checkpoint, or the changes of several
//! commits. Those are given valid parents, which a fuzzer could not find through the hash.

#![no_main]

use melda::{Choice, CommitId, Json, Replica};
use melda_adapter::{Adapter, Key};
use melda_fuzz::{DOCUMENT, now, open, start};
use melda_memory::Memory;

fn plant(store: &Memory, kind: &str, body: &[u8]) {
    let pack = [b"\x89MLD\x01", &kind.as_bytes()[..1], &[0; 12], body].concat();
    now(store.write(&Key::for_content("doc-main", kind, &pack).unwrap(), pack.into())).unwrap();
}

/// Each commit is a byte that picks its parents from those accepted so far, a length, and its changes.
fn plant_commits(store: &Memory, replica: &mut Replica, mut input: &[u8]) {
    let mut accepted: Vec<CommitId> = replica.version().heads().to_vec();
    while let [picks, length, rest @ ..] = input
        && accepted.len() < 8
    {
        let changes;
        (changes, input) = rest.split_at(usize::from(length & 0x7f).min(rest.len()));
        let mut parents: Vec<_> =
            accepted.iter().enumerate().filter(|(n, _)| picks >> n & 1 == 1).map(|(_, id)| id.to_string()).collect();
        parents.sort();
        let mut body = vec![1, parents.len() as u8];
        for parent in parents {
            body.push(0);
            body.extend((0..40).step_by(2).map(|at| u8::from_str_radix(&parent[at..at + 2], 16).unwrap()));
        }
        plant(store, "delta", &[&body, &[changes.len() as u8][..], changes, &[1, 2, 0, 0]].concat());
        now(replica.refresh()).unwrap();
        let new: Vec<_> = replica.version().heads().iter().filter(|head| !accepted.contains(head)).copied().collect();
        accepted.extend(new);
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((mode, body)) = input.split_first() else { return };
    let (store, mut running) = start();
    match mode % 4 {
        0 => plant(&store, "checkpoint", body),
        1 => plant(&store, "delta", body),
        _ => plant_commits(&store, &mut running, body),
    }
    now(running.refresh()).unwrap();
    let mut fresh = open(&store).unwrap();
    let conflicts = fresh.conflicts();
    // A checkpoint can lie about its commits, which only `Verify` finds out.
    if mode % 4 != 0 {
        assert_eq!(
            (fresh.version(), fresh.read_json().ok(), &conflicts),
            (running.version(), running.read_json().ok(), &running.conflicts())
        );
    }
    let _ = (fresh.read(), fresh.hints(), now(fresh.log()), now(fresh.revisions(&Json::new(&1).unwrap())));
    now(melda::Verify::new().run(store.clone())).unwrap();
    if let Some(conflict) = conflicts.first() {
        let _ = fresh
            .resolve(conflict.conflict, Choice::Restore)
            .or_else(|_| fresh.resolve(conflict.conflict, Choice::Pick(1)));
    }
    let document: Json = DOCUMENT.parse().unwrap();
    if fresh.update(&document).is_ok() {
        now(fresh.commit("")).unwrap();
        assert!(fresh.read_json().unwrap() == document || mode % 4 == 0);
    }
});

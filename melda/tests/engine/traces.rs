//! Real typing, from a folder of shared data that `MELDA_SHARED` names.

use std::collections::BTreeSet;
use std::io::Read;

use melda_adapter::{Adapter, Bytes, Key, Prefix};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::*;

#[derive(Deserialize)]
struct Trace {
    #[serde(rename = "endContent")]
    end: String,
    txns: Vec<Transaction>,
}

#[derive(Deserialize)]
struct Transaction {
    agent: usize,
    parents: Vec<usize>,
    patches: Vec<(usize, usize, String)>,
}

#[test]
#[ignore = "needs MELDA_SHARED"]
fn two_people_typing_at_once_end_on_exactly_their_text() {
    let file = std::fs::read(std::env::var("MELDA_SHARED").unwrap() + "/data/traces/friendsforever.json.gz").unwrap();
    let mut text = String::new();
    flate2::read::GzDecoder::new(&file[..]).read_to_string(&mut text).unwrap();
    let trace: Trace = serde_json::from_str(&text).unwrap();

    let mut peers = [Peer::new(), Peer::new()];
    peers.iter_mut().for_each(|peer| _ = peer.save(&json!({"text♭": []})));
    let mut packs: Vec<(Key, Bytes)> = Vec::new();
    let mut delivered = [BTreeSet::new(), BTreeSet::new()];
    let mut ids = 0..;
    for (n, transaction) in trace.txns.iter().enumerate() {
        let (peer, known) = (&mut peers[transaction.agent], &mut delivered[transaction.agent]);
        // The typist gets exactly the packs that the transaction had seen.
        let mut wanted = transaction.parents.clone();
        while let Some(earlier) = wanted.pop() {
            if known.insert(earlier) {
                now(peer.store.write(&packs[earlier].0, packs[earlier].1.clone())).unwrap();
                wanted.extend(&trace.txns[earlier].parents);
            }
        }
        now(peer.refresh()).unwrap();
        let mut patch = Vec::new();
        for (at, deleted, inserted) in &transaction.patches {
            patch.extend((0..*deleted).map(|_| json!({"op": "remove", "path": format!("/text♭/{at}")})));
            let add =
                |(at, c)| json!({"op": "add", "path": format!("/text♭/{at}"), "value": {"_id": ids.next(), "c": c}});
            patch.extend((*at..).zip(inserted.chars()).map(add));
        }
        let before = now(peer.store.list(&Prefix::all())).unwrap();
        peer.apply(Value::Array(patch));
        // Compaction leaves the newest pack alone, and whatever it writes is larger.
        let new = now(peer.store.list(&Prefix::all())).unwrap().into_iter().filter(|entry| !before.contains(entry));
        let key = new.min_by_key(|entry| entry.size).unwrap().key;
        packs.push((key.clone(), now(peer.store.read(&key)).unwrap()));
        known.insert(n);
    }
    converge(&mut peers);
    let merged = peers[0].value();
    let typed: String = merged["text♭"].as_array().unwrap().iter().map(|item| item["c"].as_str().unwrap()).collect();
    assert!(typed == trace.end, "the text differs");
    clean(&peers[0].conflicts());
}

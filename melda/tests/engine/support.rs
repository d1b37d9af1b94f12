//! Replicas that need no runtime, and a short way to write documents.

use std::ops::{Deref, DerefMut};

use futures_util::FutureExt;
use melda::{Change, Conflict, Json, Options, Replica, Version};
use melda_adapter::{Adapter, Bytes, Key, Prefix};
use melda_memory::Memory;
use serde::Serialize;
use serde_json::{Value, json};

/// A store in memory never waits.
pub fn now<T>(future: impl Future<Output = T>) -> T {
    future.now_or_never().unwrap()
}

pub fn exact(text: &str) -> Json {
    text.parse().unwrap()
}

pub struct Peer {
    pub replica: Replica,
    pub store: Memory,
}

impl Deref for Peer {
    type Target = Replica;

    fn deref(&self) -> &Replica {
        &self.replica
    }
}

impl DerefMut for Peer {
    fn deref_mut(&mut self) -> &mut Replica {
        &mut self.replica
    }
}

impl Peer {
    pub fn new() -> Self {
        Self::with(&Options::new(), Memory::new())
    }

    pub fn with(options: &Options, store: Memory) -> Self {
        Self { replica: now(options.open(store.clone())).unwrap(), store }
    }

    pub fn holding(document: &impl Serialize) -> Self {
        let mut peer = Self::new();
        peer.save(document);
        peer
    }

    pub fn fork(&self) -> Self {
        let mut peer = Self::new();
        peer.pull(self);
        peer
    }

    pub fn reopen(&self) -> Self {
        Self::with(&Options::new(), self.store.clone())
    }

    /// Saves a document, and checks that it reads back.
    pub fn save(&mut self, document: &impl Serialize) -> Version {
        self.update(document).unwrap();
        let version = self.store_staged();
        assert_eq!(self.read_json().unwrap(), Json::new(document).unwrap(), "the round trip");
        version
    }

    pub fn apply(&mut self, patch: Value) -> Version {
        self.patch(&patch).unwrap();
        self.store_staged()
    }

    pub fn store_staged(&mut self) -> Version {
        now(self.commit("")).unwrap()
    }

    pub fn pull(&mut self, other: &Self) -> Vec<Change> {
        now(self.replica.meld(other)).unwrap()
    }

    pub fn value(&self) -> Value {
        self.read().unwrap()
    }

    pub fn packs(&self) -> Vec<(Key, Bytes)> {
        let mut keys: Vec<_> =
            now(self.store.list(&Prefix::all())).unwrap().into_iter().map(|entry| entry.key).collect();
        keys.sort();
        keys.into_iter().map(|key| (key.clone(), now(self.store.read(&key)).unwrap())).collect()
    }
}

/// Melds everything everywhere, and checks that all agree and that saving the result writes nothing.
pub fn converge(peers: &mut [Peer]) {
    for _ in 0..2 {
        for (to, from) in (0..peers.len()).map(|n| (n, (n + 1) % peers.len())).rev().collect::<Vec<_>>() {
            if let Ok([to, from]) = peers.get_disjoint_mut([to, from]) {
                to.pull(from);
            }
        }
    }
    let fresh = peers[0].reopen();
    for peer in peers {
        assert_eq!(peer.version(), fresh.version());
        assert_eq!(peer.read_json().unwrap(), fresh.read_json().unwrap());
        assert_eq!(peer.conflicts(), fresh.conflicts());
        peer.update(&fresh.value()).unwrap();
        assert!(!peer.has_staged(), "saving what was read changes {}", fresh.value());
    }
}

/// Replicas that start from `base` (apart, if that is null), save their own documents in turn, and merge.
pub fn merged(base: &Value, sides: &[&[Value]], salt: usize) -> Vec<Peer> {
    let salted = |document: &Value| {
        let mut document = document.clone();
        document.as_object_mut().and_then(|top| top.insert("salt".into(), salt.into()));
        document
    };
    let start = if base.is_null() { Peer::new() } else { Peer::holding(&salted(base)) };
    let mut peers: Vec<_> = sides.iter().map(|_| start.fork()).collect();
    for (peer, saves) in peers.iter_mut().zip(sides) {
        saves.iter().for_each(|document| _ = peer.save(&salted(document)));
    }
    converge(&mut peers);
    peers
}

/// Checks a merge under several salts, so that it holds whichever commit has the greater id.
#[track_caller]
pub fn check(base: Value, sides: &[&[Value]], allowed: &[Value], conflicts: impl Fn(&[Conflict])) {
    for salt in 0..8 {
        let peers = merged(&base, sides, salt);
        let mut document = peers[0].value();
        document.as_object_mut().and_then(|top| top.remove("salt"));
        assert!(allowed.contains(&document), "merged {document}, not {}", allowed[0]);
        conflicts(&peers[0].conflicts());
    }
}

pub fn clean(conflicts: &[Conflict]) {
    assert_eq!(conflicts, []);
}

/// `outline("a(b c) d+1")`: `a` holds `b` and `c` under `in♭`, and `d` has the field `n: 1`.
pub fn outline(text: &str) -> Value {
    json!({"in♭": outline_items(&mut &*text)})
}

fn outline_items(rest: &mut &str) -> Value {
    let mut items = Vec::new();
    loop {
        *rest = rest.trim_start();
        let (word, after) = rest.split_at(rest.find([' ', '(', ')']).unwrap_or(rest.len()));
        if word.is_empty() {
            *rest = after.strip_prefix(')').unwrap_or(after);
            return items.into();
        }
        let mut item = match word.split_once('+') {
            Some((id, n)) => json!({"_id": id, "n": n.parse::<u32>().unwrap()}),
            None => json!({"_id": word}),
        };
        *rest = after.strip_prefix('(').unwrap_or(after);
        if after.starts_with('(') {
            item["in♭"] = outline_items(rest);
        }
        items.push(item);
    }
}

/// [`check`] for outlines. A side's saves are separated by `;`, and so are the allowed merges.
#[track_caller]
pub fn check_outlines(base: &str, sides: &[&str], allowed: &str, conflicts: impl Fn(&[Conflict])) {
    let all = |text: &str| text.split(';').map(outline).collect::<Vec<_>>();
    let sides: Vec<_> = sides.iter().map(|saves| all(saves)).collect();
    let base = if base == "apart" { Value::Null } else { outline(base) };
    check(base, &sides.iter().map(Vec::as_slice).collect::<Vec<_>>(), &all(allowed), conflicts);
}

/// Expects exactly one conflict.
pub fn one(kind: melda::ConflictKind, cause: melda::Cause, id: &str) -> impl Fn(&[Conflict]) {
    move |conflicts| {
        let found: Vec<_> =
            conflicts.iter().map(|conflict| (conflict.kind, conflict.cause, conflict.id.clone())).collect();
        assert_eq!(found, [(kind, cause, Json::new(id).ok())]);
    }
}

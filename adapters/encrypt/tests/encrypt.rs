//! What the encryption layer promises: secrecy, authenticity, plain refusals, and retiring keys.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use melda_adapter::{Adapter, Bytes, ErrorKind, Key, Prefix, Side, Store, Stray, read_verified, refuse_marks};
use melda_cache::Cache;
use melda_encrypt::{Encrypt, SecretKey};
use melda_memory::Memory;
use melda_testkit::{Awkward, Counting, Faults, conformance_shared};

const TEXT: &str = "the plan for the sprint";

fn keys<const N: usize>() -> [SecretKey; N] {
    std::array::from_fn(|_| SecretKey::generate().unwrap())
}

fn layer(backend: &(impl Adapter + Clone), keys: &[&SecretKey]) -> Encrypt {
    Encrypt::new(backend.clone(), keys.iter().copied().cloned()).unwrap()
}

fn pack(number: u32) -> (Key, Bytes) {
    let bytes = Bytes::from(format!("{TEXT} {number}"));
    (Key::for_content("doc-main", "delta", &bytes).unwrap(), bytes)
}

async fn put(store: &impl Adapter, number: u32) -> Key {
    let (key, bytes) = pack(number);
    store.write(&key, bytes).await.unwrap();
    key
}

async fn contents(store: &impl Adapter) -> Vec<(Key, Bytes)> {
    let mut contents = Vec::new();
    for entry in store.list(&Prefix::all()).await.unwrap() {
        contents.push((entry.key.clone(), store.read(&entry.key).await.unwrap()));
    }
    contents
}

fn mark(key: &SecretKey) -> Key {
    Key::mark(&format!("encrypted-1-{}", key.id())).unwrap()
}

/// Every kind of call fails with `words`, each on a new handle, and changes nothing.
async fn assert_refused(backend: &Memory, keys: &[&SecretKey], words: &str) {
    let before = contents(backend).await;
    let (old, new) = (pack(1).0, Key::new("doc-new/a").unwrap());
    let errors = [
        refuse_marks(&layer(backend, keys)).await.unwrap_err(),
        layer(backend, keys).list(&Prefix::new("doc-new").unwrap()).await.unwrap_err(),
        layer(backend, keys).list(&Prefix::all()).await.unwrap_err(),
        layer(backend, keys).write(&new, TEXT.into()).await.unwrap_err(),
        layer(backend, keys).delete(&old).await.unwrap_err(),
        layer(backend, keys).retire(&[old], &new).await.unwrap_err(),
        layer(backend, keys).rekey().await.unwrap_err(),
    ];
    for error in errors {
        assert!(error.kind() == ErrorKind::Incompatible && error.message().contains(words), "{error}");
    }
    assert_eq!(contents(backend).await, before);
}

#[tokio::test]
async fn it_passes_the_conformance_suite() {
    let (backend, [key]) = (Awkward::new(Memory::new(), 1).with_faults(Faults::HARMLESS), keys());
    conformance_shared(layer(&backend, &[&key]), layer(&backend, &[&key])).await;
}

#[tokio::test]
async fn neither_the_store_nor_its_cache_holds_the_text_or_the_key() {
    let (backend, [key], dir) = (Memory::new(), keys(), tempfile::tempdir().unwrap());
    put(&layer(&Cache::new(backend.clone(), dir.path()), &[&key]), 1).await;
    let mut stored: Vec<_> = contents(&backend).await.into_iter().map(|(_, bytes)| bytes.to_vec()).collect();
    stored.extend(dir.path().read_dir().unwrap().map(|file| std::fs::read(file.unwrap().path()).unwrap()));
    assert_eq!(stored.len(), 3, "a mark, a pack and its copy");
    for bytes in stored {
        assert!(!String::from_utf8_lossy(&bytes).contains("sprint"));
        assert!(!hex::encode(bytes).contains(&key.reveal()["melda-key-".len()..]));
    }
}

#[tokio::test]
async fn equal_values_are_never_stored_alike() {
    let (backend, [key]) = (Memory::new(), keys());
    let store = layer(&backend, &[&key]);
    let first = backend.read(&put(&store, 1).await).await.unwrap();
    assert_ne!(backend.read(&put(&store, 1).await).await.unwrap(), first);
}

/// The bytes were made with libsodium, from the description of the format alone.
#[tokio::test]
async fn format_1_stays_readable() {
    let key: SecretKey = format!("melda-key-{}", hex::encode(Vec::from_iter(0..32))).parse().unwrap();
    assert_eq!(key.id(), "13e39764e3d32961");
    let stored = "4d4c44450113e39764e3d32961404142434445464748494a4b4c4d4e4f5051525354555657\
                  bc5c691cbf1aef4897cbed9c958f95845ba26d5418";
    let (backend, name) = (Memory::new(), Key::new("notes/first").unwrap());
    backend.write(&mark(&key), Bytes::new()).await.unwrap();
    backend.write(&name, hex::decode(stored).unwrap().into()).await.unwrap();
    assert_eq!(contents(&layer(&backend, &[&key])).await, [(name, "hello".into())]);
}

#[tokio::test]
async fn a_changed_cut_swapped_or_planted_pack_is_damaged() {
    let (backend, elsewhere, [key, other]) = (Memory::new(), Memory::new(), keys());
    let store = layer(&backend, &[&key]);
    let name = put(&store, 1).await;
    let good = backend.read(&name).await.unwrap();

    let flipped = |at| Bytes::from_iter(good.iter().enumerate().map(|(i, byte)| byte ^ u8::from(i == at)));
    let mut bad: Vec<_> = (0..good.len()).flat_map(|at| [flipped(at), good.slice(..at)]).collect();
    bad.extend([vec![0; good.len()].into(), [&good[..], b"x"].concat().into(), pack(1).1]);
    bad.push(backend.read(&put(&store, 2).await).await.unwrap());
    bad.push(elsewhere.read(&put(&layer(&elsewhere, &[&other]), 1).await).await.unwrap());
    for bytes in bad {
        backend.write(&name, bytes).await.unwrap();
        for store in [&store, &layer(&backend, &[&key])] {
            let error = store.read(&name).await.unwrap_err();
            assert_eq!((error.kind(), error.key()), (ErrorKind::Damaged, Some(&name)), "{error}");
        }
    }
}

#[tokio::test]
async fn a_wrong_key_says_so_and_writes_nothing() {
    let (backend, [right, wrong]) = (Memory::new(), keys());
    let name = put(&layer(&backend, &[&right]), 1).await;
    assert_refused(&backend, &[&wrong], "wrong key").await;
    assert!(layer(&backend, &[&wrong]).read(&name).await.unwrap_err().message().starts_with("wrong key"));
}

#[tokio::test]
async fn a_stack_without_the_layer_is_told_that_it_needs_a_key() {
    let (backend, [key]) = (Memory::new(), keys());
    put(&layer(&backend, &[&key]), 1).await;
    assert!(refuse_marks(&backend).await.unwrap_err().message().contains("no key was given"));
    refuse_marks(&layer(&backend, &[&key])).await.unwrap();
}

#[tokio::test]
async fn a_store_with_plain_packs_is_never_marked() {
    let (backend, [key]) = (Memory::new(), keys());
    let opened_while_empty = layer(&backend, &[&key]);
    refuse_marks(&opened_while_empty).await.unwrap();
    put(&backend, 1).await;
    assert_refused(&backend, &[&key], "not encrypted").await;
    assert!(opened_while_empty.write(&pack(2).0, pack(2).1).await.is_err());
    assert_eq!(contents(&backend).await, [pack(1)]);
}

#[tokio::test]
async fn a_newer_format_is_refused() {
    let (backend, [key]) = (Memory::new(), keys());
    put(&layer(&backend, &[&key]), 1).await;
    backend.write(&Key::mark("encrypted-2-0123").unwrap(), Bytes::new()).await.unwrap();
    assert_refused(&backend, &[&key], "upgrade").await;
}

#[tokio::test]
async fn a_lost_mark_still_keeps_a_wrong_key_out_and_comes_back() {
    let (backend, [right, wrong]) = (Memory::new(), keys());
    put(&layer(&backend, &[&right]), 1).await;
    backend.write(&pack(9).0, vec![0; 5].into()).await.unwrap();
    backend.delete(&mark(&right)).await.unwrap();
    assert_refused(&backend, &[&wrong], "wrong key").await;
    put(&layer(&backend, &[&right]), 2).await;
    assert!(backend.read(&mark(&right)).await.is_ok());
}

#[tokio::test]
async fn no_pack_is_ever_stored_before_its_mark() {
    let [key] = keys();
    for seed in 0..200 {
        let backend = Memory::new();
        let store = layer(&Awkward::new(backend.clone(), seed), &[&key]);
        for (name, bytes) in (0..3).map(pack) {
            let _ = store.write(&name, bytes).await;
            assert!(backend.read(&name).await.is_err() || backend.read(&mark(&key)).await.is_ok(), "seed {seed}");
        }
    }
}

#[tokio::test]
async fn opening_is_two_lists_a_refresh_one_and_a_commit_one_write() {
    let (backend, [key], folder) = (Counting::new(Memory::new()), keys(), Prefix::new("doc-main").unwrap());
    put(&layer(&backend, &[&key]), 1).await;
    let requests = || {
        let counts = backend.take_counts();
        (counts.lists, counts.reads, counts.writes)
    };
    requests();
    let store = layer(&backend, &[&key]);
    refuse_marks(&store).await.unwrap();
    store.list(&folder).await.unwrap();
    assert_eq!(requests(), (2, 0, 0));
    store.list(&folder).await.unwrap();
    assert_eq!(requests(), (1, 0, 0));
    put(&store, 2).await;
    assert_eq!(requests(), (0, 0, 1));
}

#[tokio::test]
async fn the_first_key_encrypts_and_all_decrypt() {
    let (backend, [old, new]) = (Memory::new(), keys());
    let running = layer(&backend, &[&old]);
    put(&running, 1).await;
    let name = put(&layer(&backend, &[&new, &old]), 2).await;
    assert_eq!(contents(&layer(&backend, &[&old, &new])).await.len(), 2);

    assert!(running.read(&name).await.unwrap_err().message().contains(&new.id()));
    assert!(running.write(&pack(3).0, pack(3).1).await.is_err());
    assert_refused(&backend, &[&new], "a key is missing").await;
}

#[tokio::test]
async fn rekeying_retires_the_old_key_even_for_a_cache_that_remembers_it() {
    let (backend, [old, new], dir) = (Memory::new(), keys(), tempfile::tempdir().unwrap());
    let cached = || Cache::new(backend.clone(), dir.path());
    for number in 0..20 {
        put(&layer(&cached(), &[&old]), number).await;
    }
    let both = layer(&cached(), &[&new, &old]);
    assert_eq!((both.rekey().await.unwrap(), both.rekey().await.unwrap()), (20, 0));

    let store = layer(&cached(), &[&new]);
    assert_eq!(store.list(&Prefix::all()).await.unwrap().len(), 20);
    for (name, bytes) in (0..20).map(pack) {
        assert_eq!(read_verified(&store, &name).await.unwrap(), bytes);
    }
    assert_refused(&backend, &[&old], "wrong key").await;
}

#[tokio::test]
async fn interrupted_rekeying_asks_for_the_old_key_until_it_is_done() {
    let [old, new] = keys();
    for seed in 0..30 {
        let backend = Memory::new();
        for number in 0..5 {
            put(&layer(&backend, &[&old]), number).await;
        }
        let awkward = Awkward::new(backend.clone(), seed);
        while layer(&awkward, &[&new, &old]).rekey().await.is_err() {
            let done = refuse_marks(&layer(&backend, &[&new])).await.is_ok();
            let keys: &[_] = if done { &[&new] } else { &[&new, &old] };
            assert_eq!(contents(&layer(&backend, keys)).await.len(), 5);
        }
        assert_eq!(contents(&layer(&backend, &[&new])).await.len(), 5);
    }
}

#[tokio::test]
async fn a_damaged_pack_keeps_the_old_key_in_use() {
    let (backend, [old, new]) = (Memory::new(), keys());
    let name = put(&layer(&backend, &[&old]), 1).await;
    backend.write(&name, backend.read(&name).await.unwrap().slice(..40)).await.unwrap();
    let error = layer(&backend, &[&new, &old]).rekey().await.unwrap_err();
    assert_eq!((error.kind(), error.key()), (ErrorKind::Damaged, Some(&name)));
    assert_refused(&backend, &[&new], "a key is missing").await;
}

#[tokio::test]
async fn a_side_keeps_the_encryption_and_loses_the_cache() {
    let (backend, [key], dir) = (Counting::new(Memory::new()), keys(), tempfile::tempdir().unwrap());
    let store: Store = Arc::new(layer(&Cache::new(backend.clone(), dir.path()), &[&key]));
    let name = put(&store, 1).await;
    assert_eq!(Side::all(&store)[0].store.read(&name).await.unwrap(), pack(1).1);
    assert_eq!(backend.counts().reads, 1);
}

#[tokio::test]
async fn a_stray_decrypts_only_as_the_key_that_it_was_written_under() {
    let (dir, [key]) = (tempfile::tempdir().unwrap(), keys());
    let store = layer(&melda_fs::Folder::new(dir.path()), &[&key]);
    let name = put(&store, 1).await;
    std::fs::rename(dir.path().join(name.as_str()), dir.path().join("doc-main/conflicted copy")).unwrap();
    let stray = Stray::new("doc-main/conflicted copy");
    assert_eq!(store.read_stray(&stray, &name).await.unwrap(), pack(1).1);
    assert_eq!(store.read_stray(&stray, &pack(2).0).await.unwrap_err().kind(), ErrorKind::Damaged);
}

#[tokio::test]
async fn the_layers_own_marks_cannot_be_changed_through_it() {
    let (backend, [key]) = (Memory::new(), keys());
    let store = layer(&backend, &[&key]);
    put(&store, 1).await;
    assert_eq!(store.delete(&mark(&key)).await.unwrap_err().kind(), ErrorKind::Invalid);
    assert!(Encrypt::new(store, keys::<1>()).unwrap().write(&pack(2).0, pack(2).1).await.is_err());
}

#[test]
fn keys_are_read_back_from_a_list_with_comments() {
    let [a, b, c] = keys().map(|key| key.reveal());
    assert!(a != b && a.len() == 74);
    let parsed = SecretKey::parse_list(&format!("# newest first\r\n{a} # 2026\r\n\n {b},{c}\n")).unwrap();
    assert_eq!(parsed.iter().map(SecretKey::reveal).collect::<Vec<_>>(), [a, b, c]);
}

#[test]
fn no_debug_output_or_error_shows_a_key() {
    let [key] = keys();
    let text = key.reveal();
    let mut shown = vec![format!("{key:?}"), format!("{:#?}", layer(&Memory::new(), &[&key]))];
    for bad in ["", "# none", &text[..73], &text[10..], &format!("{text}0"), &format!("{text} {}é", &text[..72])] {
        let error = SecretKey::parse_list(bad).unwrap_err();
        assert!(error.kind() == ErrorKind::Invalid && error.message().contains("melda keygen"), "{error}");
        shown.push(format!("{error:?}"));
    }
    assert!(shown.iter().all(|shown| !shown.contains(&text[20..40])), "{shown:?}");
    assert!(Encrypt::new(Memory::new(), []).is_err());
}

//! The awkward and the counting store.

use melda_adapter::{Adapter, Bytes, Key, Prefix, Result};
use melda_memory::Memory;
use melda_testkit::{Awkward, Counting, Faults, conformance};

fn key(number: u32) -> Result<Key> {
    Key::new(&format!("doc/{number:03}"))
}

/// Which of 100 writes reported success, which took effect, and the order of a listing.
async fn run(seed: u64) -> Result<(Vec<bool>, Vec<bool>, Vec<Key>)> {
    let memory = Memory::new();
    let store = Awkward::new(memory.clone(), seed);
    let (mut reported, mut applied) = (Vec::new(), Vec::new());
    for number in 0..100 {
        reported.push(store.write(&key(number)?, Bytes::new()).await.is_ok());
        applied.push(memory.read(&key(number)?).await.is_ok());
    }
    store.set_faults(Faults::HARMLESS);
    Ok((reported, applied, store.list(&Prefix::all()).await?.into_iter().map(|entry| entry.key).collect()))
}

#[tokio::test]
async fn both_conform() {
    conformance(Counting::new(Memory::new())).await;
    conformance(Awkward::new(Memory::new(), 1).with_faults(Faults::HARMLESS)).await;
}

#[tokio::test]
async fn a_seed_fixes_the_run() {
    assert_eq!(run(7).await.unwrap(), run(7).await.unwrap());
    assert_ne!(run(7).await.unwrap(), run(8).await.unwrap());
}

#[tokio::test]
async fn a_failed_write_may_be_applied_and_a_reported_one_always_is() {
    let (reported, applied, listing) = run(7).await.unwrap();
    let outcomes: Vec<_> = reported.into_iter().zip(applied).collect();
    assert!(outcomes.contains(&(false, false)) && outcomes.contains(&(false, true)));
    assert!(!outcomes.contains(&(true, false)));
    assert!(!listing.is_sorted());
}

#[tokio::test]
async fn faults_can_be_switched_on_and_off() {
    let store = Awkward::new(Memory::new(), 1).with_faults(Faults::DOWN);
    assert!(store.list(&Prefix::all()).await.unwrap_err().is_retryable());
    store.clone().set_faults(Faults::NONE);
    assert_eq!(store.list(&Prefix::all()).await.unwrap(), []);
}

#[tokio::test]
async fn each_kind_of_call_is_counted() -> Result<()> {
    let store = Counting::new(Memory::new());
    store.write(&key(1)?, "abc".into()).await?;
    store.read(&key(1)?).await?;
    store.read(&key(2)?).await.unwrap_err();
    store.retire(&[key(2)?, key(3)?, key(4)?], &key(1)?).await?;
    let counts = store.take_counts();
    assert_eq!((counts.writes, counts.reads, counts.deletes, counts.lists), (1, 2, 3, 0));
    assert_eq!((counts.bytes_written, counts.bytes_read, store.counts().total()), (3, 3, 0));
    Ok(())
}

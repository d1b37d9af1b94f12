//! The suite catches adapters that are broken on purpose, each by the check that names the fault.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Stray, async_trait};
use melda_memory::Memory;
use melda_testkit::{conformance, conformance_shared, violations};
use tokio::task::yield_now;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bug {
    StopsAtOnePage,
    MatchesPrefixAsText,
    ListsTwice,
    ListsNoSizes,
    ListsByOffset,
    MissingIsEmpty,
    MissingIsOther,
    DropsEmptyValues,
    CutsLargeValues,
    CutsLongNames,
    NeverReplaces,
    WritesInPlace,
    DeletesThenWrites,
    RewritesAnIndex,
    WriteCreates,
    DeleteNeedsTheKey,
    DeletesByPrefix,
    CreateWipes,
    RetireDoesNothing,
    RejectDeletes,
    KeysAreStrays,
    Panics,
}

#[derive(Debug)]
struct Buggy {
    bug: Option<Bug>,
    memory: Memory,
    created: AtomicBool,
}

impl Buggy {
    fn new(bug: Option<Bug>) -> Self {
        Self { bug, memory: Memory::new(), created: AtomicBool::new(false) }
    }

    fn has(&self, bug: Bug) -> bool {
        self.bug == Some(bug)
    }

    fn exists(&self) -> Result<()> {
        if self.created.load(SeqCst) { Ok(()) } else { Err(Error::new(ErrorKind::NoStore, "no store")) }
    }

    fn place(&self, key: &Key) -> Result<Key> {
        let cut = self.has(Bug::CutsLongNames) && key.name().len() == 80;
        Key::new(&key.as_str()[..key.as_str().len() - usize::from(cut)])
    }

    async fn delete_where(&self, condition: impl Fn(&Key) -> bool) -> Result<()> {
        for entry in self.memory.list(&Prefix::all()).await? {
            if condition(&entry.key) {
                self.memory.delete(&entry.key).await?;
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Adapter for Buggy {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        self.exists()?;
        let mut entries = self.memory.list(prefix).await?;
        match self.bug {
            Some(Bug::StopsAtOnePage) => entries.truncate(1000),
            Some(Bug::ListsTwice) => entries.extend(entries.first().cloned()),
            Some(Bug::ListsNoSizes) => entries.iter_mut().for_each(|entry| entry.size = 0),
            Some(Bug::MatchesPrefixAsText) => {
                entries = self.memory.list(&Prefix::all()).await?;
                entries.retain(|entry| entry.key.as_str().starts_with(prefix.folder().unwrap_or("")));
            }
            Some(Bug::ListsByOffset) => {
                entries.truncate(6);
                yield_now().await;
                let rest = self.memory.list(prefix).await?.into_iter().skip(6);
                entries.extend(rest);
                entries.dedup();
            }
            _ => {}
        }
        Ok(entries)
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        match self.memory.read(&self.place(key)?).await {
            Err(_) if self.has(Bug::MissingIsEmpty) => Ok(Bytes::new()),
            Err(_) if self.has(Bug::MissingIsOther) => Err(Error::new(ErrorKind::Other, "404")),
            result => result,
        }
    }

    async fn write(&self, key: &Key, mut bytes: Bytes) -> Result<()> {
        self.created.fetch_or(self.has(Bug::WriteCreates), SeqCst);
        self.exists()?;
        match self.bug {
            Some(Bug::DropsEmptyValues) if bytes.is_empty() => return Ok(()),
            Some(Bug::NeverReplaces) if self.memory.read(key).await.is_ok() => return Ok(()),
            Some(Bug::CutsLargeValues) => bytes.truncate(1 << 20),
            Some(Bug::Panics) => assert!(!bytes.is_empty()),
            Some(Bug::WritesInPlace) => {
                self.memory.write(key, bytes.slice(..bytes.len() / 2)).await?;
                yield_now().await;
            }
            Some(Bug::DeletesThenWrites) => {
                self.memory.delete(key).await?;
                yield_now().await;
                yield_now().await;
            }
            Some(Bug::RewritesAnIndex) => {
                let index = self.memory.list(&Prefix::all()).await?;
                yield_now().await;
                self.delete_where(|key| index.binary_search_by(|entry| entry.key.cmp(key)).is_err()).await?;
            }
            _ => {}
        }
        self.memory.write(&self.place(key)?, bytes).await
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        if self.has(Bug::DeleteNeedsTheKey) {
            self.memory.read(key).await?;
        }
        if self.has(Bug::DeletesByPrefix) {
            self.delete_where(|other| other.as_str().starts_with(key.as_str())).await?;
        }
        self.memory.delete(key).await
    }

    async fn create(&self) -> Result<()> {
        self.created.store(true, SeqCst);
        self.delete_where(|_| self.has(Bug::CreateWipes)).await
    }

    async fn retire(&self, old: &[Key], _replacement: &Key) -> Result<()> {
        self.delete_where(|key| old.contains(key) && !self.has(Bug::RetireDoesNothing)).await
    }

    async fn reject(&self, key: &Key) -> bool {
        self.has(Bug::RejectDeletes) && self.memory.delete(key).await.is_ok()
    }

    async fn strays(&self) -> Result<Vec<Stray>> {
        let entries = self.memory.list(&Prefix::all()).await?.into_iter();
        Ok(entries.filter(|_| self.has(Bug::KeysAreStrays)).map(|entry| Stray::new(entry.key.as_str())).collect())
    }
}

#[tokio::test]
async fn the_adapter_passes_without_its_bugs() {
    conformance(Buggy::new(None)).await;
}

#[tokio::test]
async fn each_bug_is_caught_by_the_check_for_it() {
    for (bug, check) in [
        (Bug::StopsAtOnePage, "a_long_listing_is_whole"),
        (Bug::MatchesPrefixAsText, "a_prefix_lists_exactly_its_folder"),
        (Bug::ListsTwice, "the_whole_store_lists_its_keys_and_nothing_else"),
        (Bug::ListsNoSizes, "a_backend_lists_true_sizes"),
        (Bug::ListsByOffset, "a_listing_is_whole_while_others_write_and_delete"),
        (Bug::MissingIsEmpty, "a_missing_key_is_not_found"),
        (Bug::MissingIsOther, "a_missing_key_is_not_found"),
        (Bug::DropsEmptyValues, "a_value_reads_back_exactly"),
        (Bug::CutsLargeValues, "a_value_reads_back_exactly"),
        (Bug::CutsLongNames, "every_valid_key_works"),
        (Bug::NeverReplaces, "writing_again_replaces"),
        (Bug::WritesInPlace, "a_reader_never_sees_part_of_a_write"),
        (Bug::WritesInPlace, "a_cancelled_write_is_all_or_nothing"),
        (Bug::DeletesThenWrites, "a_reader_never_sees_part_of_a_write"),
        (Bug::RewritesAnIndex, "concurrent_writers_lose_nothing"),
        (Bug::WriteCreates, "a_new_store_is_empty_and_only_create_makes_it"),
        (Bug::DeleteNeedsTheKey, "delete_removes_one_key_and_a_missing_one_is_fine"),
        (Bug::DeletesByPrefix, "delete_removes_one_key_and_a_missing_one_is_fine"),
        (Bug::CreateWipes, "create_leaves_an_existing_store_untouched"),
        (Bug::RetireDoesNothing, "retire_deletes_the_old_keys_and_no_other"),
        (Bug::RejectDeletes, "reject_deletes_no_real_copy"),
        (Bug::KeysAreStrays, "keys_are_not_strays"),
        (Bug::Panics, "a_value_reads_back_exactly"),
    ] {
        let found = violations(Buggy::new(Some(bug))).await;
        assert!(found.iter().any(|violation| violation.check == check), "{bug:?} gave {found:#?}");
    }
}

#[tokio::test]
#[should_panic(expected = "another_handle_sees_each_change")]
async fn writes_that_stay_in_one_handle_are_caught() {
    conformance_shared(Memory::new(), Memory::new()).await;
}

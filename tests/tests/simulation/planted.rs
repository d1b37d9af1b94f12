//! Faults that are put in on purpose, to show that the simulation notices them.

use melda_adapter::{Adapter, Bytes, Entry, Key, Prefix, Result, Store, async_trait};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Plant {
    /// A compaction's replacement is stored only after the old packs have gone.
    DeleteBeforeWriting,
    /// One write in sixteen reports success and does nothing.
    AcknowledgeWithoutWriting,
    /// A compaction also deletes a pack that it has not merged.
    RetireAnother,
    /// One pack in sixteen is left out of listings.
    ShortListing,
}

#[derive(Debug)]
pub struct Planted(pub Store, pub Plant);

impl Planted {
    fn strikes(&self, plant: Plant, key: &Key) -> bool {
        self.1 == plant && key.name().starts_with('0')
    }
}

#[async_trait]
impl Adapter for Planted {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let mut entries = self.0.list(prefix).await?;
        entries.retain(|entry| !self.strikes(Plant::ShortListing, &entry.key));
        Ok(entries)
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.0.read(key).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        if self.strikes(Plant::AcknowledgeWithoutWriting, key) { Ok(()) } else { self.0.write(key, bytes).await }
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        self.0.delete(key).await
    }

    fn inner(&self) -> Option<&dyn Adapter> {
        Some(&*self.0)
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        match self.1 {
            Plant::DeleteBeforeWriting => {
                let Ok(bytes) = self.0.read(replacement).await else { return Ok(()) };
                for key in [replacement].into_iter().chain(old) {
                    self.0.delete(key).await?;
                }
                self.0.write(replacement, bytes).await
            }
            Plant::RetireAnother => {
                let listed = self.0.list(&Prefix::new(replacement.folder())?).await?.into_iter().map(|entry| entry.key);
                let other = listed.filter(|key| key != replacement && !old.contains(key)).min();
                self.0.retire(&old.iter().cloned().chain(other).collect::<Vec<_>>(), replacement).await
            }
            _ => self.0.retire(old, replacement).await,
        }
    }
}

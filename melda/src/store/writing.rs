//! Writes packs, and the markers that set damaged ones aside.

use bytes::Bytes;
use melda_adapter::{Key, refuse_marks};

use super::archive::Archive;
use super::pack::{self, Kind, Noted};
use crate::Result;
use crate::limits::{MAX_PACK_ENTRIES, PACK_TARGET_BYTES};

impl Archive {
    /// Fails if the store has turned out to be one that cannot be understood.
    pub fn check_writable(&self) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), Err)
    }

    /// Creates the store if it did not exist when it was opened.
    pub async fn create(&mut self) -> Result<()> {
        self.check_writable()?;
        if self.unborn {
            self.store.create().await?;
            // Somebody else may have made it in the meantime, and differently.
            refuse_marks(&*self.store).await?;
            self.unborn = false;
        }
        Ok(())
    }

    pub(super) async fn put(&mut self, kind: Kind, bytes: Bytes) -> Result<Key> {
        self.create().await?;
        let key = Key::for_content(&self.folder, kind.extension(), &bytes)?;
        self.store.write(&key, bytes).await?;
        Ok(key)
    }

    /// Writes commits, parents first: in one pack, unless they are very many.
    ///
    /// Commits whose packs have gone from the store without a replacement go along, since the new
    /// ones may build on them.
    pub async fn save(&mut self, mut commits: Vec<Noted>) -> Result<()> {
        if self.has_orphans && self.orphans().next().is_some() {
            // A pack that the checkpoint stands in for may hold them.
            self.read_history().await?;
            commits.splice(..0, self.gather(self.orphans()));
        }
        while !commits.is_empty() {
            let (mut bytes, mut entries) = (0, 0);
            let fits = |commit: &&Noted| {
                (bytes, entries) = (bytes + pack::size_of(commit), entries + commit.1.len());
                bytes <= PACK_TARGET_BYTES && entries <= MAX_PACK_ENTRIES
            };
            let rest = commits.split_off(commits.iter().take_while(fits).count().max(1));
            let pack = pack::encode(&commits, &mut self.nonces);
            let size = pack.len();
            let key = self.put(Kind::Delta, pack).await?;
            self.hold(key, size, std::mem::replace(&mut commits, rest));
        }
        self.has_orphans = false;
        Ok(())
    }

    fn orphans(&self) -> impl Iterator<Item = u32> {
        (0..self.entries.len() as u32).filter(|entry| self.entries[*entry as usize].holders == 0)
    }

    /// The damaged delta packs that keep the document incomplete.
    pub fn damaged_packs(&self) -> Vec<Key> {
        self.damaged.keys().filter(|key| Kind::of(key) == Some(Kind::Delta) && !self.is_aside(key)).cloned().collect()
    }

    /// Replaces a pack by an intact copy.
    pub async fn restore(&mut self, key: Key, bytes: Bytes) -> Result<()> {
        self.store.write(&key, bytes.clone()).await?;
        self.damaged.remove(&key);
        if Kind::of(&key) == Some(Kind::Delta) {
            self.take(key, &bytes);
        }
        Ok(())
    }

    /// Sets aside the damaged packs whose commits have come back in packs of other names.
    ///
    /// What a damaged pack held cannot be known. The evidence is that commits came and no gap is left.
    pub async fn set_aside_made_up(&mut self) -> Result<()> {
        for key in self.damaged_packs() {
            if self.made_up_for.contains(&key) {
                self.set_aside(&key).await?;
                tracing::warn!("the damaged pack {key} is set aside; any commit that only it held is lost");
            }
        }
        Ok(())
    }

    /// Marks a damaged pack as one that no longer counts. The pack itself is kept.
    pub async fn set_aside(&mut self, pack: &Key) -> Result<()> {
        if let Some(marker) = Self::marker(pack) {
            self.store.write(&marker, Bytes::from(pack.name().to_owned())).await?;
            self.aside.insert(marker);
        }
        Ok(())
    }
}

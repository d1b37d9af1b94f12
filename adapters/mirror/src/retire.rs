//! Compaction across sides: a side loses a pack only once it holds a good replacement.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use melda_adapter::{ErrorKind, Key, Prefix, Result};

use crate::Mirror;
use crate::member::Member;
use crate::note::Note;
use crate::survey::{Listing, Survey};

impl Mirror {
    pub(crate) async fn retire_everywhere(&self, old: &[Key], replacement: &Key) -> Result<()> {
        let old: Vec<_> = old.iter().filter(|key| *key != replacement).cloned().collect();
        let folder = Prefix::new(replacement.folder())?;
        let listings = self.listings(self.check_sides(false).await?, &folder).await?;
        self.accept(&listings, true).await?;
        let survey = self.survey(listings, &folder).await?;
        // What earlier compactions had to leave behind is in the replacement too.
        let mut earlier = survey.lineage().ancestors(old.iter().chain([replacement]));
        earlier.retain(|key| *key != replacement && !old.contains(key));

        let _shared = self.changes.read().await;
        let sides = self.members.iter().zip(&survey.listings);
        let work = sides.map(|(member, listing)| self.replace_on(member, listing, &old, &earlier, replacement));
        let cleared: Vec<_> = join_all(work).await.into_iter().collect::<Result<_>>()?;
        if cleared.contains(&false) { self.write_note(&survey, &old, replacement).await } else { Ok(()) }
    }

    /// Returns whether `member` is now rid of `old` and `earlier`.
    async fn replace_on(
        &self,
        member: &Member,
        listing: &Result<Listing>,
        old: &[Key],
        earlier: &BTreeSet<&Key>,
        replacement: &Key,
    ) -> Result<bool> {
        let Ok(listing) = listing else { return Ok(false) };
        match self.provide(member, replacement).await {
            Ok(true) => {}
            // Another compactor has replaced it in turn, or it was lost. Keeping `old` suits both.
            Ok(false) => return Ok(false),
            Err(error) => return member.excuse(error).map(|()| false),
        }
        let earlier: Vec<_> = earlier.iter().copied().filter(|key| listing.contains_key(key)).cloned().collect();
        // Two calls, so that a side that refuses the first is spared a list that only ever grows.
        Ok(self.retire_on(member, old, replacement).await? && self.retire_on(member, &earlier, replacement).await?)
    }

    /// Makes sure that `member` has a good copy of `key`, and returns whether that was possible.
    async fn provide(&self, member: &Member, key: &Key) -> Result<bool> {
        if member.holds(key).await? {
            return Ok(true);
        }
        member.check_again().await?;
        self.copy(key, member).await
    }

    /// Deletes `old` on a side that holds `replacement`, and returns whether it let them go.
    pub(crate) async fn retire_on(&self, member: &Member, old: &[Key], replacement: &Key) -> Result<bool> {
        if old.is_empty() {
            return Ok(true);
        }
        match member.call(member.store().retire(old, replacement)).await {
            Ok(()) => return Ok(true),
            Err(error) if error.kind() == ErrorKind::Denied => member.refused_delete(),
            Err(error) => member.excuse(error)?,
        }
        Ok(false)
    }

    /// Records the compaction on every side that takes it. One is enough.
    async fn write_note(&self, survey: &Survey, old: &[Key], replacement: &Key) -> Result<()> {
        let folder = replacement.folder();
        let noted = survey.lineage().ancestors([replacement]);
        let news = old.iter().filter(|key| key.folder() == folder && !noted.contains(key));
        let mut note =
            Note { replaced: news.map(|key| (key.clone(), replacement.clone())).collect(), ..Note::default() };
        if note.replaced.is_empty() {
            return Ok(());
        }
        note.absorb_smaller(survey.notes.iter().map(|(key, note)| (key, &**note)));
        let (key, bytes) = note.encode(folder)?;

        let reached = self.members.iter().zip(&survey.listings).filter(|(_, listing)| listing.is_ok());
        let writes: Vec<_> = reached.map(|(member, _)| member.write(&key, bytes.clone())).collect();
        let results = join_all(writes).await;
        if results.iter().all(Result::is_err) {
            return results.into_iter().collect();
        }
        self.delete_notes(survey, &note.absorbed.iter().collect()).await;
        Ok(())
    }

    /// Deletes what it can of `notes`. One that stays is harmless, and is tried again later.
    pub(crate) async fn delete_notes(&self, survey: &Survey, notes: &BTreeSet<&Key>) {
        for (member, listing) in self.members.iter().zip(&survey.listings) {
            let Ok(listing) = listing else { continue };
            for note in notes.iter().filter(|note| listing.contains_key(note) && !member.refuses_deletes()) {
                match member.call(member.store().delete(note)).await {
                    Ok(()) => {}
                    Err(error) if error.kind() == ErrorKind::Denied => member.refused_delete(),
                    Err(_) => break,
                }
            }
        }
    }
}

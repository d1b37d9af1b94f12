//! Listing a mirror, which also brings each side that is behind up to date.
//!
//! Catching up only copies, and only good copies, so a side's loss or damage cannot spread. The
//! one deletion here follows the copying of a replacement, as it would have in the compaction.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;
use melda_adapter::{Entry, Error, ErrorKind, Key, Prefix, Result, refuse_samples};

use crate::member::{Member, is_misconfigured};
use crate::note::is_note;
use crate::survey::{Listing, Survey};
use crate::{Mirror, Require};

const AT_ONCE: usize = 8;

impl Mirror {
    /// Returns the listing, and why a required side is still behind, if one is.
    pub(crate) async fn list_and_catch_up(&self, prefix: &Prefix) -> Result<(Vec<Entry>, Option<Error>)> {
        let checks = self.check_sides(false).await?;
        // A side that is new to this handle, or was away, may be behind in any folder.
        let is_new = |(member, check): (&Member, &Result<()>)| check.is_ok() && !member.is_compared();
        let is_owing = self.memo().is_owing;
        let whole = is_owing || self.members.iter().zip(&checks).any(is_new);
        let scope = if whole { Prefix::all() } else { prefix.clone() };
        let listings = self.listings(checks, &scope).await?;
        let found = listings.iter().flatten().flatten().any(|(key, _)| prefix.contains(key));
        self.accept(&listings, found).await?;

        let survey = self.survey(listings, &scope).await?;
        let mut live = survey.union();
        let leftovers = self.leftovers(&survey, &live).await?;
        for key in leftovers.values().flatten() {
            live.remove(key);
        }
        self.memo().readable.retain(|key| !scope.contains(key) || leftovers.contains_key(key));

        self.check_before_filling(&survey, &live).await?;

        let mut behind = None;
        for (member, listing) in self.members.iter().zip(&survey.listings) {
            let failure = match listing {
                Ok(listing) => self.catch_up(member, listing, &live, &leftovers).await?,
                Err(error) => Some(error.clone()),
            };
            let wiped = listing.as_ref().is_ok_and(|listing| listing.is_empty() && !live.is_empty());
            // A backup that refuses a write is not asked for all its folders at every listing.
            let failure = failure.filter(|error| !member.optional || error.is_retryable() || listing.is_err());
            if whole || failure.is_some() || wiped {
                // One that was wiped probably was not in this folder alone.
                member.set_compared(whole && failure.is_none());
            }
            behind = behind.or(failure.filter(|_| !member.optional));
        }
        let unheard = survey.listings.iter().find_map(|listing| listing.as_ref().err());
        let behind = behind.or_else(|| unheard.filter(|_| is_owing).cloned());
        self.memo().is_owing = behind.is_some();
        self.drop_spent_notes(&survey).await;
        self.memo().has_listed = true;
        let listed = live.into_iter().filter(|(key, _)| prefix.contains(key));
        Ok((listed.map(|(key, size)| Entry::new(key, size)).collect(), behind))
    }

    /// Catches up the required sides before a write, which may build on anything that this handle has listed.
    ///
    /// A side would otherwise get a commit without its parents, and be of no use alone.
    pub(crate) async fn prepare_to_write(&self, key: &Key) -> Result<()> {
        let may_lack = self.members.iter().any(|member| !member.optional && !member.is_compared());
        let is_owing = self.memo().is_owing;
        if !(may_lack || is_owing) || !self.memo().has_listed {
            return Ok(());
        }
        self.list_and_catch_up(&Prefix::new(key.folder())?).await?.1.map_or(Ok(()), Err)
    }

    /// Marks do not show a newer format or a missing zstd layer, so sides that differ are sampled.
    async fn check_before_filling(&self, survey: &Survey, live: &Listing) -> Result<()> {
        let everywhere = |key: &Key| survey.listings.iter().flatten().all(|listing| listing.contains_key(key));
        if live.keys().all(everywhere) {
            return Ok(());
        }
        for (member, listing) in self.members.iter().zip(&survey.listings) {
            let entries = listing.iter().flatten().filter(|(key, _)| live.contains_key(key));
            let (shared, own): (Vec<_>, _) =
                entries.map(|(key, size)| Entry::new(key.clone(), *size)).partition(|entry| everywhere(&entry.key));
            match member.call(refuse_samples(member.store(), if own.is_empty() { shared } else { own })).await {
                Err(error) if is_misconfigured(&error) => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// Gives `member` what it lacks of `live`, and returns the failure that kept some of it away.
    async fn catch_up(
        &self,
        member: &Member,
        listing: &Listing,
        live: &Listing,
        leftovers: &BTreeMap<Key, Vec<Key>>,
    ) -> Result<Option<Error>> {
        let lacking: Vec<_> = live.keys().filter(|key| !listing.contains_key(key)).collect();
        match self.fill(member, &lacking).await {
            Ok(copied) => self.clear(member, &copied, leftovers, |key| listing.contains_key(key)).await.map(|()| None),
            Err(error) => member.excuse(error.clone()).map(|()| Some(error)),
        }
    }

    /// Fails unless the sides that answered can speak for the mirror, and reports the others.
    ///
    /// `found` says that there is evidence for the answer, other than that all who spoke were empty.
    pub(crate) async fn accept<T>(&self, answers: &[Result<T>], found: bool) -> Result<()> {
        self.refuse_new(answers).await?;
        let failures = || self.members.iter().zip(answers).filter_map(|(m, answer)| Some((m, answer.as_ref().err()?)));
        for (member, error) in failures().filter(|(_, error)| error.kind() != ErrorKind::NoStore) {
            let needed = match self.require {
                // Only the first side is sure to have every commit, and it will be back.
                Require::First => !member.optional && (error.is_retryable() || !found),
                // Any side has every commit, unless it was wiped.
                Require::All => !found,
            };
            if needed || answers.iter().all(Result::is_err) {
                return Err(error.clone());
            }
        }
        if answers.iter().all(Result::is_err) {
            return Err(self.no_store());
        }
        failures().try_for_each(|(member, error)| member.excuse(error.clone()))
    }

    /// Copies `keys` to `member`, and returns those of which there was a good copy.
    async fn fill<'k>(&self, member: &Member, keys: &[&'k Key]) -> Result<Vec<&'k Key>> {
        let mut copied = Vec::new();
        if !keys.is_empty() {
            member.check_again().await?;
        }
        for keys in keys.chunks(AT_ONCE) {
            let _alone = self.changes.write().await;
            for (key, result) in keys.iter().zip(join_all(keys.iter().map(|key| self.copy(key, member))).await) {
                if result? {
                    copied.push(*key);
                }
            }
        }
        Ok(copied)
    }

    /// Writes a good copy of `key` to `member`, and returns whether there was one.
    pub(crate) async fn copy(&self, key: &Key, member: &Member) -> Result<bool> {
        match self.fetch(key).await {
            Ok(bytes) => member.write(key, bytes).await.map(|()| true),
            Err(error) if error.is_retryable() || is_misconfigured(&error) => Err(error),
            Err(_) => Ok(false),
        }
    }

    /// Finishes on `member` the compactions whose replacements it has just been given.
    async fn clear(
        &self,
        member: &Member,
        copied: &[&Key],
        leftovers: &BTreeMap<Key, Vec<Key>>,
        holds: impl Fn(&Key) -> bool,
    ) -> Result<()> {
        for heir in copied {
            let old: Vec<_> = leftovers.get(heir).into_iter().flatten().filter(|key| holds(key)).cloned().collect();
            self.retire_on(member, &old, heir).await?;
        }
        Ok(())
    }

    /// Deletes a folder's notes once every side is seen to be rid of all that they name.
    async fn drop_spent_notes(&self, survey: &Survey) {
        if survey.notes.is_empty() || survey.listings.iter().any(Result::is_err) {
            return;
        }
        let union = survey.union();
        let named = survey.notes.values().flat_map(|note| &note.replaced).map(|(old, _)| old);
        let in_use: BTreeSet<_> = named.filter(|old| union.contains_key(old)).map(Key::folder).collect();
        // A note that could not be read may be a newer Melda's, so it stays.
        let known = survey.notes.iter().flat_map(|(key, note)| note.absorbed.iter().chain([key]));
        let spent: BTreeSet<_> = known.filter(|key| is_note(key) && !in_use.contains(key.folder())).collect();
        self.delete_notes(survey, &spent).await;
    }
}

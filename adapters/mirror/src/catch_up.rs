//! Listing a mirror, which also brings each side that is behind up to date.
//!
//! Catching up only copies, and only good copies, so a side's loss or damage cannot spread. The
//! one deletion here follows the copying of a replacement, as it would have in the compaction.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;
use melda_adapter::{Entry, ErrorKind, Key, Prefix, Result};

use crate::member::Member;
use crate::note::is_note;
use crate::survey::Survey;
use crate::{Mirror, Require};

const AT_ONCE: usize = 8;

impl Mirror {
    pub(crate) async fn list_and_catch_up(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let checks = self.check_sides(false).await?;
        // A side that is new to this handle, or was away, may be behind in any folder.
        let whole = self.members.iter().zip(&checks).any(|(member, check)| check.is_ok() && !member.is_compared());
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

        for (member, listing) in self.members.iter().zip(&survey.listings) {
            let Ok(listing) = listing else { continue };
            let lacking: Vec<_> = live.keys().filter(|key| !listing.contains_key(key)).collect();
            let result = self.fill(member, &lacking).await;
            if whole {
                member.set_compared(!result.as_ref().is_err_and(|error| error.is_retryable()));
            } else if listing.is_empty() && !lacking.is_empty() {
                // It was wiped, and probably not in this folder alone.
                member.set_compared(false);
            }
            match result {
                Ok(copied) => self.clear(member, &copied, &leftovers, |key| listing.contains_key(key)).await?,
                Err(error) => member.excuse(error)?,
            }
        }
        self.drop_spent_notes(&survey).await;
        Ok(live.into_iter().filter(|(key, _)| prefix.contains(key)).map(|(key, size)| Entry::new(key, size)).collect())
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
        match self.try_fetch(key).await? {
            Some(bytes) => member.write(key, bytes).await.map(|()| true),
            None => Ok(false),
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

//! Listing the sides, and working out which of their keys are left over from a compaction.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::future::join_all;
use melda_adapter::{ErrorKind, Key, Prefix, Result};

use crate::Mirror;
use crate::member::{Member, is_misconfigured};
use crate::note::{Lineage, Note, is_note};

/// The keys of one side, with their sizes.
pub(crate) type Listing = BTreeMap<Key, u64>;

/// What the sides hold.
pub(crate) struct Survey {
    /// Each side's listing, in the order of the sides.
    pub(crate) listings: Vec<Result<Listing>>,
    /// The notes that no other has absorbed.
    pub(crate) notes: BTreeMap<Key, Arc<Note>>,
}

impl Survey {
    /// Every key that some side has, except notes, with its size on the first such side.
    pub(crate) fn union(&self) -> Listing {
        let entries = self.listings.iter().rev().flatten().flatten();
        entries.filter(|(key, _)| !is_note(key)).map(|(key, size)| (key.clone(), *size)).collect()
    }

    pub(crate) fn lineage(&self) -> Lineage<'_> {
        Lineage::new(self.notes.values().map(Arc::as_ref))
    }
}

impl Mirror {
    /// Checks every side, or `again` even those that were found in order before.
    pub(crate) async fn check_sides(&self, again: bool) -> Result<Vec<Result<()>>> {
        let check = |member| async move {
            self.worth_asking(member)?;
            if again { member.check_again().await } else { member.check().await }
        };
        refuse_misconfigured(join_all(self.members.iter().map(check)).await)
    }

    /// Lists `prefix` on the sides whose `checks` passed.
    pub(crate) async fn listings(&self, checks: Vec<Result<()>>, prefix: &Prefix) -> Result<Vec<Result<Listing>>> {
        let list = async |(member, check): (&Member, Result<()>)| {
            check?;
            let entries = member.call(member.store().list(prefix)).await?;
            Ok(entries.into_iter().map(|entry| (entry.key, entry.size)).collect())
        };
        let lists: Vec<_> = self.members.iter().zip(checks).map(list).collect();
        refuse_misconfigured(join_all(lists).await)
    }

    /// Reads the notes that `listings` of `prefix` show.
    pub(crate) async fn survey(&self, listings: Vec<Result<Listing>>, prefix: &Prefix) -> Result<Survey> {
        // A note is larger than those that it absorbed, so in this order they are never read.
        let mut order = Vec::new();
        for (side, listing) in listings.iter().enumerate() {
            let notes = listing.iter().flatten().filter(|(key, _)| is_note(key));
            order.extend(notes.map(|(key, size)| (side, Reverse(*size), key.clone())));
        }
        order.sort();
        let (mut notes, mut absorbed) = (BTreeMap::new(), BTreeSet::new());
        for (_, _, key) in order {
            if !absorbed.contains(&key)
                && !notes.contains_key(&key)
                && let Some(note) = self.read_note(&key).await?
            {
                absorbed.extend(note.absorbed.iter().cloned());
                notes.insert(key, note);
            }
        }
        notes.retain(|key, _| !absorbed.contains(key));
        let known = &mut self.memo().notes;
        known.retain(|key, _| !prefix.contains(key));
        known.extend(notes.clone());
        Ok(Survey { listings, notes })
    }

    async fn read_note(&self, key: &Key) -> Result<Option<Arc<Note>>> {
        if let Some(note) = self.memo().notes.get(key) {
            return Ok(Some(note.clone()));
        }
        // Without its note a compacted pack is copied back, which wastes space and loses nothing.
        Ok(self.try_fetch(key).await?.and_then(|bytes| Note::parse(key, &bytes)).map(Arc::new))
    }

    /// The keys of `union` that are needless, by the readable key that holds what they held.
    ///
    /// If a replacement is lost or damaged, what it replaced counts again and so refills the sides.
    pub(crate) async fn leftovers(&self, survey: &Survey, union: &Listing) -> Result<BTreeMap<Key, Vec<Key>>> {
        let lineage = survey.lineage();
        let mut usable: BTreeSet<_> = union.keys().collect();
        let (mut leftovers, mut tried) = (BTreeMap::new(), BTreeSet::new());
        loop {
            // A key that is replaced itself is no heir, so notes that form a circle hide nothing.
            let replaced = lineage.ancestors(usable.iter().copied());
            let heirs: Vec<_> = usable.iter().copied().filter(|key| !replaced.contains(key)).collect();
            let before = usable.len();
            for heir in heirs {
                let listed = lineage.ancestors([heir]).into_iter().filter(|key| union.contains_key(key));
                let old: Vec<_> = listed.cloned().collect();
                if old.is_empty() || !tried.insert(heir) {
                    continue;
                }
                if self.is_readable(heir).await? {
                    leftovers.insert(heir.clone(), old);
                } else {
                    usable.remove(heir);
                }
            }
            if usable.len() == before {
                return Ok(leftovers);
            }
        }
    }

    async fn is_readable(&self, key: &Key) -> Result<bool> {
        if self.memo().readable.contains(key) {
            return Ok(true);
        }
        let readable = self.try_fetch(key).await?.is_some();
        if readable {
            self.memo().readable.insert(key.clone());
        }
        Ok(readable)
    }

    /// Whether some side does not exist while no other holds anything, or could.
    pub(crate) async fn is_new<T>(&self, answers: &[Result<T>]) -> bool {
        let missing = answers.iter().filter(|answer| is_missing(answer)).count();
        if missing == 0 || answers.iter().any(|answer| answer.is_err() && !is_missing(answer)) {
            return false;
        }
        // A bucket prefix always exists, so for it new can only mean empty.
        for (member, answer) in self.members.iter().zip(answers) {
            if answer.is_ok() && !member.call(member.store().list(&Prefix::all())).await.is_ok_and(|all| all.is_empty())
            {
                return false;
            }
        }
        true
    }
}

fn refuse_misconfigured<T>(answers: Vec<Result<T>>) -> Result<Vec<Result<T>>> {
    match answers.iter().filter_map(|answer| answer.as_ref().err()).find(|error| is_misconfigured(error)) {
        Some(error) => Err(error.clone()),
        None => Ok(answers),
    }
}

fn is_missing<T>(answer: &Result<T>) -> bool {
    answer.as_ref().is_err_and(|error| error.kind() == ErrorKind::NoStore)
}

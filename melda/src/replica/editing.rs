//! Stages edits, and turns them into commits.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::reading::typed;
use super::{Replica, Staged};
use crate::crdt::inbox::Inbox;
use crate::crdt::{Commit, Sight, State};
use crate::edit::carry_over::carry_over;
use crate::edit::{Draft, flatten, reflatten, resolve};
use crate::json::{Fidelity, encode, too_deep, too_large};
use crate::limits::{MAX_DEPTH, MAX_DOCUMENT_BYTES};
use crate::{Choice, ConflictId, Error, ErrorKind, Json, Result, Settings, Version};

impl Replica {
    /// Stages `document` in place of what shows now. If it is the same, nothing is staged.
    ///
    /// Whatever `document` lacks is deleted. If it was read before the last [`refresh`](Self::refresh)
    /// or [`meld`](Self::meld), use [`update_from`](Self::update_from), or it undoes what those brought.
    ///
    /// A number that [`read`](Self::read) had to round stays exact as long as it is not changed.
    /// A [`Json`] is taken to the digit.
    pub fn update<T: Serialize + ?Sized>(&mut self, document: &T) -> Result<()> {
        self.check_complete()?;
        let (document, fidelity) = encode(document, self.state.weight.min(8 << 20))?;
        let may_have_rounded = fidelity == Fidelity::Lossy && (self.state.inexact || self.staged.is_some());
        let shown = may_have_rounded.then(|| self.read_json().ok()).flatten();
        self.stage(unrounded(&self.state, shown, document))
    }

    /// Stages the changes that `document` has over what [`read_as`](Self::read_as) gives for its type.
    ///
    /// Fields that the type does not know, such as those of a newer program, are kept.
    pub fn update_as<T: Serialize + DeserializeOwned>(&mut self, document: &T) -> Result<()> {
        if !self.has_content() {
            return self.update(document);
        }
        self.edit_json(|_: &mut T| Json::new(document))
    }

    /// Reads the document as `T`, lets `change` edit it, and stages that as [`update_as`](Self::update_as) does.
    pub fn edit<T: Serialize + DeserializeOwned>(&mut self, change: impl FnOnce(&mut T)) -> Result<()> {
        self.edit_json(|document: &mut T| {
            change(document);
            Json::new(document)
        })
    }

    fn edit_json<T: Serialize + DeserializeOwned>(
        &mut self,
        change: impl FnOnce(&mut T) -> Result<Json>,
    ) -> Result<()> {
        self.check_complete()?;
        let actual = self.read_json()?;
        let mut document: T = typed(actual.to_value()?)?;
        let (seen, new) = (Json::new(&document)?, change(&mut document)?);
        self.stage(carry_over(self.settings(), actual.raw(), seen.raw(), new.raw()))
    }

    fn stage(&mut self, document: Json) -> Result<()> {
        self.staged = draft(&self.state, document)?;
        Ok(())
    }

    /// Stages the changes that `document` has over the version `base`, merged with all that came since.
    ///
    /// Returns the version at which the document is exactly `document`: the base for the copy's next save.
    pub fn update_from<T: Serialize + ?Sized>(
        &mut self,
        base: &Version,
        document: &T,
    ) -> impl Future<Output = Result<Version>> + Send {
        let (encoded, base) = (encode(document, 0), base.clone());
        async move {
            let (document, fidelity) = encoded?;
            let past = self.state_for_edit(&base).await?;
            let state = past.as_ref().unwrap_or(&self.state);
            let shown = state.document().filter(|_| fidelity == Fidelity::Lossy && state.inexact);
            let document = unrounded(state, shown.map(|shown| state.to_json(shown, Sight::Shown)), document);
            let Some(commit) = draft(state, document)?.and_then(|staged| staged.commit) else { return Ok(base) };
            let version = commit.id.into();
            self.seal()?;
            self.adopt(Some(commit)).map(|()| version)
        }
    }

    /// The state at `base`, or at a later choice of settings that has the same document.
    ///
    /// New settings store the document anew, so an edit of the older form would be in conflict with them.
    async fn state_for_edit(&self, base: &Version) -> Result<Option<State>> {
        let Some(past) = self.state_at(base).await? else { return Ok(None) };
        let graph = &self.state.graph;
        let shown = |state: &State| state.document().map(|document| state.to_json(document, Sight::Shown));
        for (choice, _) in &self.state.choices {
            let id = graph.commits[*choice].id;
            let follows = base.heads().iter().filter_map(|head| graph.find(head)).all(|head| graph.sees(*choice, head));
            if follows && past.graph.find(&id).is_none() {
                let later = self.state_at(&id.into()).await?;
                if shown(later.as_ref().unwrap_or(&self.state)) == shown(&past) {
                    return Ok(later);
                }
            }
        }
        Ok(Some(past))
    }

    /// Stages an RFC 6902 patch: an array of operations. If one fails, none has any effect.
    ///
    /// Its cost follows what it changes, not the size of the document.
    pub fn patch<T: Serialize + ?Sized>(&mut self, operations: &T) -> Result<()> {
        self.check_complete()?;
        let (patch, state) = (encode(operations, 256)?.0, &self.state);
        let was_staged = self.staged.is_some();
        let staged = self.staged.get_or_insert_with(|| Staged { draft: Draft::new(None), commit: None });
        let mut commit = None;
        let applied = staged.draft.patch(state, patch, |draft| {
            let large = state.weight.saturating_add(draft.added) > MAX_DOCUMENT_BYTES;
            if large && draft.added > 0 && draft.document(state).is_some_and(|all| all.0.len() > MAX_DOCUMENT_BYTES) {
                return Err(too_large());
            }
            flatten(state, draft).map(|checked| commit = checked)
        });
        if applied.is_ok() {
            staged.commit = commit;
        }
        if !was_staged && (applied.is_err() || staged.draft.is_empty()) {
            self.staged = None;
        }
        applied
    }

    /// Stages new settings. What the document already holds is tracked by them from then on.
    pub fn set_settings(&mut self, settings: Settings) -> Result<()> {
        self.check_complete()?;
        self.seal()?;
        if self.state.choices.len() <= 1 && settings == self.state.settings {
            return Ok(());
        }
        self.adopt(reflatten(&self.state, self.read_json().ok(), Some(&settings))?)
    }

    /// Stages the resolution of a conflict. Once committed, it reaches other replicas like any edit.
    pub fn resolve(&mut self, conflict: ConflictId, choice: Choice) -> Result<()> {
        self.check_complete()?;
        self.seal()?;
        self.adopt(resolve(&self.state, conflict, choice)?)
    }

    /// Whether anything is staged, or was left by a commit that failed.
    pub fn has_staged(&self) -> bool {
        self.staged.is_some() || !self.unsaved.is_empty()
    }

    /// Drops everything that is staged.
    ///
    /// A commit that failed may have reached the store all the same; the next refresh then brings it back.
    pub fn discard(&mut self) -> Result<()> {
        self.staged = None;
        if !self.unsaved.is_empty() {
            self.state = self.state.replay(true, |_| None)?;
            (self.inbox, self.received, self.attempted) = (Inbox::default(), 0, None);
            self.unsaved.clear();
            self.receive();
        }
        Ok(())
    }

    fn check_complete(&self) -> Result<()> {
        let refusal =
            (!self.options.force).then(|| self.incomplete("; to save anyway, name a base or force it")).flatten();
        refusal.map_or(Ok(()), Err)
    }

    /// Turns the draft into a commit that is in the state but not yet in the store.
    pub(super) fn seal(&mut self) -> Result<()> {
        let Some(staged) = &mut self.staged else { return Ok(()) };
        let commit = match staged.commit.take() {
            Some(commit) => Some(commit),
            None => flatten(&self.state, &staged.draft)?,
        };
        self.adopt(commit)?;
        self.staged = None;
        Ok(())
    }

    fn adopt(&mut self, commit: Option<Commit>) -> Result<()> {
        let Some(commit) = commit else { return Ok(()) };
        self.inbox.receive(&mut self.state, [commit.clone()]);
        if let Some(cause) = self.inbox.rejected.remove(&commit.id) {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("the change could not be read back ({cause}), so it is not saved"),
            ));
        }
        if self.unsaved.iter().all(|unsaved| unsaved.id != commit.id) {
            self.unsaved.push(commit);
        }
        Ok(())
    }
}

/// `document` with the exact numbers of `shown` wherever it has just their rounded values.
fn unrounded(state: &State, shown: Option<Json>, document: Json) -> Json {
    let rounded = shown.as_ref().and_then(|shown| Json::new(&shown.to_value().ok()?).ok());
    match shown.zip(rounded).filter(|(shown, rounded)| shown != rounded) {
        Some((shown, rounded)) => carry_over(&state.settings, shown.raw(), rounded.raw(), document.raw()),
        None => document,
    }
}

/// The draft of a whole document, unless `state` shows just that.
fn draft(state: &State, document: Json) -> Result<Option<Staged>> {
    // A merge can be deeper than any one edit may be, and must still be editable.
    let allowed = || state.document().map_or(0, |shown| state.to_json(shown, Sight::Shown).raw().depth());
    if document.raw().is_deeper_than(MAX_DEPTH) && document.raw().is_deeper_than(allowed()) {
        return Err(too_deep());
    }
    let draft = Draft::new(Some(document));
    Ok(flatten(state, &draft)?.map(|commit| Staged { draft, commit: Some(commit) }))
}

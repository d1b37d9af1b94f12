//! The difference between two versions: a list for people, and a patch for programs.
//!
//! Both are worked out from the two JSON values alone, so they do not depend on the way that
//! history took from one to the other.

mod changes;
pub(crate) mod pairing;
mod patch;
mod slots;

use serde::Serialize;

use self::pairing::Pairing;
use crate::json::Raw;
use crate::{Change, ChangeKind, ErrorKind, Json, Replica, Result, Settings, Version};

/// What differs between two versions of a document.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diff {
    /// What was added, changed and moved, in the order of the second version, and then what was deleted.
    ///
    /// What only came, moved or went with its container is left out, and so is a mere shift of index.
    pub changes: Vec<Change>,
    /// An RFC 6902 patch from the first version to the second, with `move` for what moved.
    ///
    /// A version without content stands in it as `null`.
    pub patch: Json,
}

impl Replica {
    /// What leads from the version `from` to the version `to`, by the document's present settings.
    ///
    /// Either may be the older one. A version without content counts as nothing.
    ///
    /// ```
    /// # use {melda::Replica, melda_memory::Memory, serde_json::json};
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let mut replica = Replica::open(Memory::new()).await?;
    /// replica.update(&json!({"todo♭": [{"_id": 1}], "done♭": []}))?;
    /// let before = replica.commit("Start").await?;
    /// replica.update(&json!({"todo♭": [], "done♭": [{"_id": 1}]}))?;
    /// let after = replica.commit("Finish").await?;
    ///
    /// let diff = replica.diff(&before, &after).await?;
    /// assert_eq!(diff.patch.to_value()?, json!([{"op": "move", "from": "/todo♭/0", "path": "/done♭/0"}]));
    /// # Ok::<(), melda::Error>(()) }).unwrap();
    /// ```
    pub async fn diff(&self, from: &Version, to: &Version) -> Result<Diff> {
        let (old, new) = (self.content_at(from).await?, self.content_at(to).await?);
        let [before, after] = [&old, &new].map(|side| side.as_ref().map_or(Raw::NULL, Json::raw));
        let pairing = Pairing::new(self.settings(), before, after);
        let patch = patch::between(&pairing);
        let whole = |kind| Change { old: old.clone(), new: new.clone(), ..Change::new(kind, None, String::new()) };
        let changes = match (&old, &new) {
            (Some(old), Some(new)) => changes::list(&pairing, old, new),
            (None, Some(_)) => vec![whole(ChangeKind::Added)],
            (Some(_), None) => vec![whole(ChangeKind::Deleted)],
            (None, None) => Vec::new(),
        };
        Ok(Diff { changes, patch })
    }

    /// The document at `version`, if it had content then.
    pub(crate) async fn content_at(&self, version: &Version) -> Result<Option<Json>> {
        match self.read_at(version).await {
            Err(error) if error.kind() == ErrorKind::NoContent => Ok(None),
            read => read.map(Some),
        }
    }
}

/// The changes from one value to another.
pub(crate) fn changes(settings: &Settings, old: &Json, new: &Json) -> Vec<Change> {
    changes::list(&Pairing::new(settings, old.raw(), new.raw()), old, new)
}

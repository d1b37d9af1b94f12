//! Notices a file that an editor saved from a copy older than the last merge written into it.
//!
//! Such a file looks as if its author had taken back all that the merge brought. It is judged to
//! come from an earlier version if it is nearer to that, shows nothing of what came since, and has
//! edits of its own. Without edits of its own it is a deliberate undo.

use foldhash::HashSet;

use crate::diff::changes;
use crate::{Change, ChangeKind, Json, Replica, Result, Version};

/// The one of `earlier` that `file` was edited from, unless that is `base`.
pub(super) async fn origin(
    replica: &Replica,
    base: &Version,
    earlier: &[Version],
    file: &Json,
) -> Result<Option<Version>> {
    if earlier.is_empty() {
        return Ok(None);
    }
    let Some(written) = replica.content_at(base).await? else { return Ok(None) };
    let between = |old: &Json, new: &Json| changes(replica.settings(), old, new);
    let apparent = between(&written, file);
    // It takes one change to undo something, and another to be an edit.
    if apparent.len() < 2 {
        return Ok(None);
    }
    let (mut fewest, mut origin, apparent) = (apparent.len(), None, gists(&apparent));
    for version in earlier.iter().rev().filter(|version| super::knows(replica, version)) {
        let Some(older) = replica.content_at(version).await? else { continue };
        let edits = between(&older, file);
        if edits.is_empty() {
            return Ok(None);
        }
        if edits.len() < fewest {
            let repeats_none = gists(&between(&older, &written)).is_disjoint(&gists(&edits));
            // An item without an id that was added since, and then edited, repeats nothing but is still there.
            let is_gone = |undo: &Change| undo.kind != ChangeKind::Deleted || apparent.contains(&gist(undo));
            let keeps_none = between(&written, &older).iter().all(is_gone);
            (fewest, origin) = (edits.len(), (repeats_none && keeps_none).then(|| version.clone()));
        }
    }
    Ok(origin)
}

/// What two changes share if they are the same one, whatever other edits did to their paths.
type Gist<'a> = (ChangeKind, Option<&'a Json>, Option<&'a str>, Option<&'a Json>);

fn gists(changes: &[Change]) -> HashSet<Gist<'_>> {
    changes.iter().map(gist).collect()
}

fn gist(change: &Change) -> Gist<'_> {
    let is_field = change.kind == ChangeKind::Changed;
    let value = change.new.as_ref().or(change.old.as_ref()).filter(|_| is_field || change.id.is_none());
    (change.kind, change.id.as_ref(), change.path.rsplit('/').next().filter(|_| is_field), value)
}

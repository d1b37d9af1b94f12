//! Lists what was added, changed, moved and deleted between two paired documents.

use super::pairing::{Pairing, TOP, Tree};
use crate::json::Shape;
use crate::{Change, ChangeKind, Json};

/// `before` and `after` are the paired documents. The changes share their memory.
pub(super) fn list(Pairing { old, new }: &Pairing<'_>, before: &Json, after: &Json) -> Vec<Change> {
    let (old_value, new_value) = (|at: usize| before.part(old[at].value), |at: usize| after.part(new[at].value));
    if new[TOP].partner.is_none() {
        let change = Change::new(ChangeKind::Changed, None, String::new());
        return vec![Change { old: Some(before.clone()), new: Some(after.clone()), ..change }];
    }
    let mut changes = Vec::new();
    for at in new.in_order() {
        let (node, change) = (&new[at], |kind| describe(new, after, at, kind));
        changes.push(match node.partner {
            None if new[node.parent].partner.is_none() => continue,
            None => Change { new: Some(new_value(at)), ..change(ChangeKind::Added) },
            Some(was) if !node.stays => Change { from: Some(old.path(was)), ..change(ChangeKind::Moved) },
            Some(was) if node.shape == Shape::Scalar && node.value != old[was].value => {
                Change { old: Some(old_value(was)), new: Some(new_value(at)), ..change(ChangeKind::Changed) }
            }
            Some(_) => continue,
        });
    }
    for at in old.in_order().filter(|at| old[*at].partner.is_none()) {
        let Some(container) = old[old[at].parent].partner else { continue };
        let mut change = Change { old: Some(old_value(at)), ..describe(old, before, at, ChangeKind::Deleted) };
        if change.kind == ChangeKind::Changed {
            change.path = old[at].step.after(&new.path(container));
        }
        changes.push(change);
    }
    changes
}

/// Whatever happens to a plain field is a change of the object that has it.
fn describe(tree: &Tree<'_>, document: &Json, at: usize, kind: ChangeKind) -> Change {
    let node = &tree[at];
    let is_field = node.shape == Shape::Scalar && node.key().is_some();
    let (kind, id) = if is_field { (ChangeKind::Changed, tree[node.parent].id) } else { (kind, node.id) };
    Change::new(kind, id.map(|id| document.part(id)), tree.path(at))
}

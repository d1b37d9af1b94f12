//! Counts what a merge damaged, from the edits that were made and without any library's help.
//!
//! Where several writers set one field or moved one item, any of their results is right. An item
//! that somebody deleted is owed nothing, and a duplicated item is right if any of its copies is.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use serde_json::Value;

use crate::workload::{Action, History, Workload, id, items};

#[derive(Debug, Default, PartialEq)]
pub struct Damage {
    /// Items that appear more than once.
    pub duplicated: usize,
    /// Items that nobody deleted and that are gone.
    pub vanished: usize,
    /// Fields that show no value that a writer left in them.
    pub lost_edits: usize,
    /// Items that are in no array where a writer left them.
    pub undone_moves: usize,
    /// Deleted items that are there. Some libraries intend this when a move meets a deletion.
    pub revived: usize,
}

/// Every copy of every item, by id, with the array that holds it.
type Copies<'a> = HashMap<&'a str, Vec<(&'a str, &'a Value)>>;

/// What one writer did, and how it left the items.
struct Side<'a> {
    last: Copies<'a>,
    set: HashSet<(&'a str, &'a str)>,
    placed: HashSet<&'a str>,
    removed: HashSet<&'a str>,
}

impl<'a> Side<'a> {
    fn new(history: &'a History, arrays: &'a [String]) -> Result<Self> {
        let last = copies(&history.last, arrays)?;
        let mut side = Self { last, set: HashSet::new(), placed: HashSet::new(), removed: HashSet::new() };
        for edit in history.saves.iter().flat_map(|save| &save.edits) {
            match edit.action {
                Action::Set { field, .. } => side.set.insert((&edit.id, field)),
                Action::Move { .. } | Action::Insert(_) => side.placed.insert(&edit.id),
                Action::Remove => side.removed.insert(&edit.id),
            };
        }
        Ok(side)
    }
}

impl Damage {
    /// Judges `merged`, which took in every history of `workload`. Its items are in `arrays`.
    pub fn of(workload: &Workload, arrays: &[String], merged: &Value) -> Result<Self> {
        let sides = workload.histories.iter().map(|history| Side::new(history, arrays)).collect::<Result<Vec<_>>>()?;
        let merged = copies(merged, arrays)?;
        let removed: HashSet<_> = sides.iter().flat_map(|side| &side.removed).collect();
        let kept: HashSet<_> =
            sides.iter().flat_map(|side| side.last.keys()).filter(|id| !removed.contains(id)).collect();
        let mut damage = Self {
            duplicated: merged.values().filter(|copies| copies.len() > 1).count(),
            revived: removed.iter().filter(|id| merged.contains_key(**id)).count(),
            ..Self::default()
        };
        for &id in kept {
            let Some(found) = merged.get(id) else {
                damage.vanished += 1;
                continue;
            };
            let places = allowed(&sides, id, |side| side.placed.contains(id));
            if !found.iter().any(|(array, _)| places.iter().any(|(allowed, _)| allowed == array)) {
                damage.undone_moves += 1;
            }
            for field in places[0].1.as_object().into_iter().flat_map(|item| item.keys()) {
                let values = allowed(&sides, id, |side| side.set.contains(&(id, field)));
                if !found.iter().any(|(_, item)| values.iter().any(|(_, allowed)| allowed[field] == item[field])) {
                    damage.lost_edits += 1;
                }
            }
        }
        Ok(damage)
    }
}

/// The item as the sides that `changed` it left it, or as every side has it if none did.
fn allowed<'a>(sides: &[Side<'a>], id: &str, changed: impl Fn(&Side<'a>) -> bool) -> Vec<(&'a str, &'a Value)> {
    let untouched = !sides.iter().any(&changed);
    let sides = sides.iter().filter(|side| untouched || changed(side));
    sides.filter_map(|side| side.last.get(id)).flatten().copied().collect()
}

pub fn copies<'a>(document: &'a Value, arrays: &'a [String]) -> Result<Copies<'a>> {
    let mut copies = Copies::new();
    for array in arrays {
        for item in items(document, array)? {
            copies.entry(id(item)?).or_default().push((array, item));
        }
    }
    Ok(copies)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::workload::{Edit, Save, Slot};

    /// One side moves `x` and deletes `y`. The other edits `x`.
    fn judge(merged: Value) -> Damage {
        let first = json!({"a": [{"_id": "x", "n": 0}, {"_id": "y"}], "b": []});
        let slot = |array: &str, index| Slot { array: array.to_owned(), index };
        let history = |edits: Vec<Result<Edit>>| {
            let (save, mut last) = (Save::new(edits.into_iter().map(Result::unwrap).collect()), first.clone());
            save.apply(&mut last).unwrap();
            History { saves: vec![save], last }
        };
        let histories = vec![
            history(vec![
                Edit::of(&first, slot("/a", 1), Action::Remove),
                Edit::moving(&first, slot("/a", 0), slot("/b", 0)),
            ]),
            history(vec![Edit::of(&first, slot("/a", 0), Action::Set { field: "n", value: 1.into() })]),
        ];
        Damage::of(&Workload { first, histories }, &["/a".to_owned(), "/b".to_owned()], &merged).unwrap()
    }

    #[test]
    fn each_kind_of_damage_is_counted_alone() {
        let (new, old, none) = (json!({"_id": "x", "n": 1}), json!({"_id": "x", "n": 0}), Damage::default());
        assert_eq!(judge(json!({"a": [], "b": [new]})), none);
        assert_eq!(judge(json!({"a": [new], "b": [old]})), Damage { duplicated: 1, ..none });
        assert_eq!(judge(json!({"a": [], "b": []})), Damage { vanished: 1, ..none });
        assert_eq!(judge(json!({"a": [], "b": [old]})), Damage { lost_edits: 1, ..none });
        assert_eq!(judge(json!({"a": [new], "b": []})), Damage { undone_moves: 1, ..none });
        assert_eq!(judge(json!({"a": [{"_id": "y"}], "b": [new]})), Damage { revived: 1, ..none });
    }
}

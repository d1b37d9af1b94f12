//! `Replica::diff`: what it lists, and that another implementation of RFC 6902 applies its patch.

#![expect(clippy::unwrap_used, clippy::panic, reason = "test helpers fail by panicking")]

use fastrand::Rng;
use melda::{Diff, ErrorKind, Json, Replica, Settings, Version};
use melda_memory::Memory;
use serde_json::{Value, json};

async fn diff_with(settings: Settings, old: &Value, new: &Value) -> Diff {
    let mut replica = Replica::open(Memory::new()).await.unwrap();
    replica.set_settings(settings).unwrap();
    replica.update(old).unwrap();
    let from = replica.commit("").await.unwrap();
    replica.update(new).unwrap();
    let to = replica.commit("").await.unwrap();
    assert_applies(&replica.diff(&to, &from).await.unwrap(), new, old);
    let diff = replica.diff(&from, &to).await.unwrap();
    assert_applies(&diff, old, new);
    diff
}

async fn diff(old: Value, new: Value) -> Diff {
    diff_with(Settings::new(), &old, &new).await
}

fn assert_applies(diff: &Diff, old: &Value, new: &Value) {
    let (patch, mut patched) = (serde_json::from_value::<json_patch::Patch>(json!(diff.patch)).unwrap(), old.clone());
    json_patch::patch(&mut patched, &patch).unwrap_or_else(|error| panic!("{error}\n{old}\n{new}\n{}", diff.patch));
    assert_eq!(patched, *new, "from {old} by {}", diff.patch);
    assert_eq!(diff.changes.is_empty(), old == new);
}

#[tokio::test]
async fn each_kind_of_change_is_listed_by_id_and_path() {
    let diff = diff(
        json!({"a♭": [{"_id": 1}, {"_id": 2, "t": "x", "u": 0}, {"_id": 3}], "b♭": []}),
        json!({"a♭": [{"_id": 2, "t": "y"}], "b♭": [{"_id": 4}, {"_id": 3}], "n": 1}),
    );
    assert_eq!(
        json!(diff.await.changes),
        json!([
            {"kind": "changed", "id": 2, "path": "/a♭/0/t", "old": "x", "new": "y"},
            {"kind": "added", "id": 4, "path": "/b♭/0", "new": {"_id": 4}},
            {"kind": "moved", "id": 3, "path": "/b♭/1", "from": "/a♭/2"},
            {"kind": "changed", "id": null, "path": "/n", "new": 1},
            {"kind": "deleted", "id": 1, "path": "/a♭/0", "old": {"_id": 1}},
            {"kind": "changed", "id": 2, "path": "/a♭/0/u", "old": 0},
        ])
    );
}

#[tokio::test]
async fn what_goes_with_its_container_is_not_listed() {
    let tree = |id: u8| json!({"_id": id, "c♭": [{"_id": id + 1, "c♭": [{"_id": id + 2}]}]});
    let diff = diff(json!({"a♭": [tree(10), tree(20)]}), json!({"a♭": [tree(30)], "b♭": tree(20)})).await;
    let listed: Vec<_> = diff.changes.iter().map(|change| json!([change.kind, change.id])).collect();
    assert_eq!(json!(listed), json!([["added", 30], ["moved", 20], ["deleted", 10]]));
}

#[tokio::test]
async fn a_rotation_is_one_move() {
    let diff = diff(json!([{"_id": 1}, "a", [2], {"_id": 3}]), json!(["a", [2], {"_id": 3}, {"_id": 1}])).await;
    assert_eq!(json!(diff.patch), json!([{"op": "move", "from": "/0", "path": "/3"}]));
    assert_eq!(diff.changes.len(), 1);
}

#[tokio::test]
async fn an_item_moves_into_its_next_sibling_in_two_steps() {
    let diff = diff(json!([{"_id": 1}, {"_id": 2, "c♭": []}]), json!([{"_id": 2, "c♭": [{"_id": 1}]}])).await;
    let steps = json!([{"op": "move", "from": "/0", "path": "/1"}, {"op": "move", "from": "/1", "path": "/0/c♭/0"}]);
    assert_eq!((json!(diff.patch), diff.changes.len()), (steps, 1));
}

#[tokio::test]
async fn objects_trade_keys_without_touching_any_other_key() {
    let old = json!({"a♭": {"_id": 1}, "b♭": {"_id": 2}, "moving-1": 0});
    let diff = diff(old, json!({"a♭": {"_id": 2}, "b♭": {"_id": 1}, "moving-1": 0})).await;
    assert!(json!(diff.patch).as_array().unwrap().iter().all(|operation| operation["op"] == "move"));
}

#[tokio::test]
async fn an_item_without_an_id_is_recognised_by_its_fields() {
    let diff = diff(json!([{"a": 1, "b": 2, "c": 3}]), json!([0, {"a": 1, "b": 2, "c": 4}])).await;
    let patch = json!([{"op": "add", "path": "/0", "value": 0}, {"op": "replace", "path": "/1/c", "value": 4}]);
    assert_eq!(json!(diff.patch), patch);
}

#[tokio::test]
async fn the_settings_decide_what_is_one_piece() {
    let (old, new) = (json!({"l": [{"id": 1}, {"id": 2}]}), json!({"l": [{"id": 2}, {"id": 1}]}));
    assert_eq!(json!(diff_with(Settings::new(), &old, &new).await.patch)[0]["op"], "replace");
    let settings = Settings::new().with_id_key("id").with_tracked(["l"]);
    assert_eq!(json!(diff_with(settings, &old, &new).await.patch)[0]["op"], "move");
}

#[tokio::test]
async fn the_top_may_be_any_value() {
    let tops = [json!(null), json!(1), json!("1"), json!([{"_id": 1}]), json!({"_id": 1}), json!({"_id": 2})];
    for old in &tops {
        for new in &tops {
            assert_eq!(diff(old.clone(), new.clone()).await.changes.len(), usize::from(old != new));
        }
    }
}

#[tokio::test]
async fn a_version_without_content_is_nothing_and_an_unknown_one_is_an_error() {
    let mut replica = Replica::open(Memory::new()).await.unwrap();
    replica.update(&json!({"a": 1})).unwrap();
    let (none, some) = (Version::default(), replica.commit("").await.unwrap());
    let added = replica.diff(&none, &some).await.unwrap();
    assert_eq!(json!(added.changes), json!([{"kind": "added", "id": null, "path": "", "new": {"a": 1}}]));
    assert_applies(&added, &Value::Null, &json!({"a": 1}));
    assert_eq!(json!(replica.diff(&some, &none).await.unwrap().changes)[0]["kind"], "deleted");
    assert_applies(&replica.diff(&none, &none).await.unwrap(), &Value::Null, &Value::Null);
    let unknown = "0".repeat(40).parse().unwrap();
    assert_eq!(replica.diff(&unknown, &some).await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test]
async fn an_id_that_was_repeated_before_it_was_tracked_does_no_harm() {
    let (old, new) = (json!({"l": [{"_id": 1}, {"_id": 1, "n": 2}]}), json!({"l": [{"_id": 2}, {"_id": 1, "n": 2}]}));
    let mut replica = Replica::open(Memory::new()).await.unwrap();
    replica.update(&old).unwrap();
    let from = replica.commit("").await.unwrap();
    replica.update(&new).unwrap();
    replica.set_settings(Settings::new().with_all_tracked()).unwrap();
    let to = replica.commit("").await.unwrap();
    assert_applies(&replica.diff(&from, &to).await.unwrap(), &old, &new);
}

#[tokio::test]
async fn numbers_stay_exact_at_any_depth() {
    let deep = |number| format!("{}{number}{}", r#"{"k♭":"#.repeat(999), "}".repeat(999)).parse::<Json>().unwrap();
    let mut replica = Replica::open(Memory::new()).await.unwrap();
    replica.update(&json!({})).unwrap();
    let empty = replica.commit("").await.unwrap();
    replica.update(&deep("18446744073709551617")).unwrap();
    let from = replica.commit("").await.unwrap();
    replica.update(&deep("18446744073709551618")).unwrap();
    let to = replica.commit("").await.unwrap();
    for base in [empty, from] {
        assert!(replica.diff(&base, &to).await.unwrap().patch.to_string().contains("18446744073709551618"));
    }
}

#[tokio::test]
async fn a_long_shuffled_array_takes_only_moves() {
    let old: Vec<_> = (0..10_000).map(|id| json!({"_id": id})).collect();
    let mut new = old.clone();
    Rng::with_seed(1).shuffle(&mut new);
    let patch = json!(diff(json!(old), json!(new)).await.patch);
    assert!(patch.as_array().unwrap().iter().all(|operation| operation["op"] == "move"));
}

/// A random tree that takes its ids from `ids`, so that two of them share objects in any arrangement.
fn grow(rng: &mut Rng, ids: &mut Vec<u8>, depth: u8) -> Value {
    match rng.u8(..if depth == 0 { 1 } else { 7 }) {
        0 => json!(rng.u8(..3)),
        1 | 2 => (0..rng.u8(..5)).map(|_| grow(rng, ids, depth - 1)).collect(),
        kind => {
            let mut object = json!({"plain": [rng.bool()], "x": rng.u8(..2), "y": 0});
            if let Some(id) = ids.pop_if(|_| kind > 3) {
                object["_id"] = json!(id);
            }
            for key in ["a♭", "~/♭", "0♭"] {
                if rng.bool() {
                    object[key] = grow(rng, ids, depth - 1);
                }
            }
            object
        }
    }
}

fn ids_in(value: &Value) -> Vec<&Value> {
    let inside = value.as_array().into_iter().flatten().chain(value.as_object().into_iter().flat_map(|o| o.values()));
    value.get("_id").into_iter().chain(inside.flat_map(ids_in)).collect()
}

#[tokio::test]
async fn random_rearrangements_apply_and_never_write_a_surviving_object_again() {
    for seed in 0..600 {
        let rng = &mut Rng::with_seed(seed);
        let [old, new] = [(); 2].map(|()| {
            let mut ids: Vec<_> = (0..10).collect();
            rng.shuffle(&mut ids);
            json!({"a♭": grow(rng, &mut ids, 4), "b♭": [grow(rng, &mut ids, 3), grow(rng, &mut ids, 3)]})
        });
        let (patch, known) = (json!(diff_with(Settings::new(), &old, &new).await.patch), ids_in(&old));
        assert!(ids_in(&patch).iter().all(|id| !known.contains(id)), "seed {seed}: {patch}");
    }
}

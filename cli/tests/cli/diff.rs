//! `melda diff`, for people and as a patch.

use serde_json::json;

use crate::support::{Sandbox, assert_has, board, set};

#[test]
fn each_change_is_a_line_with_its_id_and_path() {
    let sandbox = Sandbox::new();
    let from = sandbox.update("a", &board());
    let done = json!([{"_id": "c1", "text": "Plan it"}]);
    sandbox.update("a", &json!({"todo♭": [{"_id": 3}], "doing♭": [], "done♭": done}));
    let lines = r#"moved   "c1" from /todo♭/0 to /done♭/0
changed "c1" at /done♭/0/text: "Plan" → "Plan it"
added   3 at /todo♭/0: {"_id":3}
changed /title: "Sprint" → (none)
deleted "c2" at /todo♭/1: {"_id":"c2","text":"Build"}
"#;
    assert_eq!(sandbox.ok(&format!("melda diff a {from:.8}")).out, lines);
}

#[test]
fn the_patch_uses_move_and_another_implementation_applies_it_either_way_after_compaction() {
    let sandbox = Sandbox::new();
    let old = json!({"tree♭": {"_id": 1, "kids♭": [{"_id": 2, "kids♭": []}, {"_id": 3}]}});
    let new = json!({"tree♭": {"_id": 2, "kids♭": [{"_id": 3}, {"_id": 1, "kids♭": [], "n": 1}]}});
    let versions = [&old, &new, &board()].map(|document| sandbox.update("a", document));
    sandbox.ok("melda compact a");
    for (from, to, mut document, expected) in [(0, 1, old.clone(), &new), (1, 0, new.clone(), &old)] {
        let patch = sandbox.json(&format!("melda diff a {} {} --json", versions[from], versions[to]));
        assert_has(&patch.to_string(), &[r#""op":"move""#]);
        json_patch::patch(&mut document, &serde_json::from_value::<json_patch::Patch>(patch).unwrap()).unwrap();
        assert_eq!(document, *expected);
    }
}

#[test]
fn equal_versions_give_no_data_and_an_unknown_one_is_an_error() {
    let sandbox = Sandbox::new();
    let version = sandbox.update("a", &board());
    let run = sandbox.ok(&format!("melda diff a {version}"));
    assert_eq!((run.out.as_str(), run.err.as_str()), ("", "no differences\n"));
    assert_eq!(sandbox.json(&format!("melda diff a {version} --json")), json!([]));
    assert_has(&sandbox.error("melda diff a 0000000000"), &["there is no commit"]);
    assert_has(&sandbox.error("melda diff missing 00"), &["does not exist"]);
}

#[test]
fn control_characters_in_a_diff_are_escaped() {
    let sandbox = Sandbox::new();
    let version = sandbox.update("a", &board());
    sandbox.patch("a", set("/\u{1b}[2J", "\u{9b}"));
    assert_eq!(sandbox.ok(&format!("melda diff a {version}")).out, "changed /\\u001b[2J: (none) → \"\\u009b\"\n");
}

//! Conflicts as people read them, resolved by the very commands that are printed.

use serde_json::{Value, json};

use crate::support::{Sandbox, assert_has, board, mv, remove, set, two_replicas};

fn in_conflict(ours: Value, theirs: Value) -> Sandbox {
    let sandbox = two_replicas();
    sandbox.patch("a", ours);
    sandbox.patch("b", theirs);
    sandbox.merge();
    sandbox
}

fn commands(listing: &str) -> impl Iterator<Item = &str> {
    listing.lines().map(str::trim_start).filter(|line| line.starts_with("melda resolve "))
}

/// The document that each printed command leads to, on both replicas and with no conflict left.
fn outcomes(sandbox: &Sandbox) -> Vec<Value> {
    let listing = sandbox.ok("cp -r a before; melda conflicts a").out;
    let outcome = |command| {
        sandbox.ok(&format!("rm -r a b; cp -r before a; cp -r before b; {command}"));
        let merged = sandbox.merge();
        assert_eq!(sandbox.ok("melda conflicts b").err, "no conflicts\n");
        merged
    };
    commands(&listing).map(outcome).collect()
}

#[test]
fn either_value_of_a_field_can_be_chosen() {
    let sandbox = in_conflict(set("/todo♭/0/text", "Ours"), set("/todo♭/0/text", "Theirs"));
    let (conflict, shown) = (&sandbox.json("melda conflicts a --json")[0], sandbox.read("a"));
    assert_eq!([&conflict["kind"], &conflict["id"], &conflict["path"]], ["field", "c1", "/todo♭/0/text"]);
    let values = &conflict["values"];
    let (now, other) = (format!("shows now {}", values[0]), format!("or        {}", values[1]));
    assert_has(&sandbox.ok("melda conflicts a").out, &["/todo♭/0/text (id \"c1\")", "different values", &now, &other]);
    let outcomes = outcomes(&sandbox);
    assert_eq!((outcomes.len(), &outcomes[0], &outcomes[1]["todo♭"][0]["text"]), (2, &shown, &values[1]));
}

#[test]
fn either_place_of_a_move_can_be_chosen() {
    let sandbox = in_conflict(mv("/todo♭/0", "/doing♭/0"), mv("/todo♭/0", "/done♭/0"));
    assert_has(&sandbox.ok("melda conflicts a").out, &["different places", "at /doing♭/", "at /done♭/"]);
    let outcomes = outcomes(&sandbox);
    for list in ["doing♭", "done♭"] {
        assert_eq!(outcomes.iter().filter(|board| board[list][0]["_id"] == "c1").count(), 1, "{outcomes:?}");
    }
}

#[test]
fn a_hidden_object_is_let_go_or_restored_with_its_subtree() {
    let sandbox = in_conflict(remove("/todo♭/0"), set("/todo♭/0/steps♭", json!([{"_id": "s1"}])));
    assert_has(&sandbox.ok("melda conflicts a").out, &["shows now nothing", "\"s1\"", " restore\n"]);
    let shown = sandbox.read("a");
    let outcomes = outcomes(&sandbox);
    assert_eq!(outcomes[0], shown);
    assert_eq!(outcomes[1]["todo♭"][0], json!({"_id": "c1", "text": "Plan", "steps♭": [{"_id": "s1"}]}));
}

#[test]
fn a_place_that_would_make_a_cycle_is_not_offered() {
    let sandbox = Sandbox::new();
    sandbox.update("a", &json!([{"_id": 1, "in♭": []}, {"_id": 2, "in♭": []}]));
    sandbox.ok("melda meld a b");
    sandbox.update("a", &json!([{"_id": 2, "in♭": [{"_id": 1, "in♭": []}]}]));
    sandbox.patch("b", mv("/1", "/0/in♭/0"));
    let merged = sandbox.merge();
    assert_has(&sandbox.ok("melda conflicts a").out, &["inside itself", "not possible"]);
    assert_eq!(outcomes(&sandbox), [merged]);
}

#[test]
fn printed_commands_work_for_any_store_name_document_and_configuration() {
    let sandbox = Sandbox::new();
    sandbox.write("a\u{1b}[31m\n%.toml", "[stores.mine]\nurl = 'named'");
    let names = [r#""it's a \$HOME; *""#, "'./-\u{202e}'", "@mine --config 'a\u{1b}[31m\n%.toml'"];
    for store in names {
        sandbox.update(&format!("{store} --doc work"), &json!({"x": 1}));
        sandbox.update("other --doc work", &json!({"x": 2}));
        let advice = sandbox.ok(&format!("melda meld other {store}")).err;
        let listing = sandbox.ok(advice.split('`').nth(1).unwrap()).out;
        sandbox.ok(commands(&listing).last().unwrap());
        assert_eq!(sandbox.json(&format!("melda conflicts {store} --doc work --json")), json!([]));
    }
}

#[test]
fn a_conflict_over_an_untracked_array_comes_with_its_hint() {
    let sandbox = in_conflict(set("/tags", json!([{"id": 1}])), set("/tags", json!([{"id": 2}])));
    assert_has(&sandbox.ok("melda conflicts a").out, &["hint: /tags", "`melda init a --id-key _id --track tags`"]);
}

#[test]
fn a_unique_prefix_names_a_conflict_and_keep_is_the_default() {
    let sandbox = Sandbox::new();
    // Seventeen names cannot all start with different digits.
    let fields = |value: u8| (0..17).map(|n| (format!("f{n}"), json!(value))).collect();
    sandbox.update("a", &Value::Object(fields(1)));
    sandbox.update("b", &Value::Object(fields(2)));
    let (shown, listed) = (sandbox.merge(), sandbox.json("melda conflicts a --json"));
    let mut names: Vec<_> =
        listed.as_array().unwrap().iter().map(|entry| entry["conflict"].as_str().unwrap()).collect();
    names.sort_unstable();
    let name = names.windows(2).find(|pair| pair[0][..1] == pair[1][..1]).unwrap()[0];
    assert_has(&sandbox.error(&format!("melda resolve a {}", &name[..1])), &["more digits"]);
    assert_has(&sandbox.error("melda resolve a ''"), &["no conflict"]);
    for choice in ["2", "restore"] {
        assert_has(&sandbox.error(&format!("melda resolve a {name} {choice}")), &["no such choice"]);
    }
    assert_eq!(sandbox.run(&format!("melda resolve a {name} mine")).code, Some(2));
    sandbox.ok(&format!("melda resolve a {}", name[..9].to_uppercase()));
    assert_has(&sandbox.error(&format!("melda resolve a {name}")), &["no conflict", "`melda conflicts a`"]);
    assert_eq!(sandbox.read("a"), shown);
}

#[test]
fn two_people_who_resolve_at_once_converge() {
    let sandbox = in_conflict(set("/title", "Ours"), set("/title", "Theirs"));
    let name = sandbox.ok("melda conflicts a").out[..12].to_owned();
    sandbox.ok(&format!("melda resolve a {name} keep; melda resolve b {name} 1"));
    assert_eq!(sandbox.merge()["todo♭"], board()["todo♭"]);
    assert_eq!(sandbox.json("melda conflicts a --json"), sandbox.json("melda conflicts b --json"));
}

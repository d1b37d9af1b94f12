//! The log, past versions, and saving against one.

use serde_json::json;

use crate::support::{Sandbox, assert_has, board, mv, remove, set, two_replicas};

#[test]
fn the_log_draws_forks_and_merges_and_says_who_changed_what() {
    let sandbox = two_replicas();
    let ours = sandbox.patch("a -m Finish --author alice", mv("/todo♭/0", "/done♭/0"));
    let theirs = sandbox.patch("b -m Rename --author bob", set("/todo♭/0/text", "Plan well"));
    sandbox.merge();
    let merge = sandbox.patch("a -m Drop", remove("/todo♭/0"));
    let log = sandbox.ok("melda log a").out;
    assert_has(&log, &["alice  Finish", "moved \"c1\"", "bob  Rename", "changed \"c1\" (text)", "deleted \"c2\""]);
    assert_has(&log, &["├─╮", "├─╯", "merges ", &ours[..8], &theirs[..8]]);
    let first: Vec<_> = log.lines().next().unwrap().split_whitespace().collect();
    assert_eq!([first[0], first[1], first[4], first[5]], ["o", &merge[..8], "tester", "Drop"]);
    assert!(chrono::NaiveDateTime::parse_from_str(&first[2..4].join(" "), "%Y-%m-%d %H:%M").is_ok(), "{log}");
    let mut parents = [ours, theirs];
    parents.sort();
    assert_eq!(sandbox.json("melda log a --json")[0]["parents"], json!(parents));
    assert_eq!(sandbox.commits("a -n 1"), [merge]);
}

#[test]
fn the_author_is_the_flag_then_the_variable_then_the_user() {
    let sandbox = Sandbox::new();
    let author = |n: usize, command: &str| {
        sandbox.json(&format!("echo {n} | {command} >/dev/null; melda log a --json"))[0]["notes"][0]["author"].clone()
    };
    assert_eq!(author(1, "MELDA_AUTHOR=env melda update a --author flag"), "flag");
    assert_eq!(author(2, "MELDA_AUTHOR=env melda update a"), "env");
    assert_eq!(author(3, "MELDA_AUTHOR= melda update a"), "tester");
    assert_eq!(author(4, "USER= melda update a"), whoami::username().unwrap_or_default());
}

#[test]
fn the_same_commit_by_two_people_shows_both_notes() {
    let sandbox = two_replicas();
    assert_eq!(sandbox.patch("a --author alice", set("/x", 1)), sandbox.patch("b --author bob", set("/x", 1)));
    sandbox.merge();
    assert_has(&sandbox.ok("melda log b -n 1").out, &["alice", "and also", "bob"]);
}

#[test]
fn an_id_is_json_if_that_names_an_object_and_otherwise_a_string() {
    let sandbox = Sandbox::new();
    let first = sandbox.update("a", &json!([{"_id": 7}, {"_id": "7"}, {"_id": "8"}, {"_id": -1}, {"_id": "a b"}]));
    for (argument, id) in [("7", json!(7)), ("'\"7\"'", json!("7")), ("8", json!("8")), ("-1", json!(-1))] {
        assert_eq!(sandbox.json(&format!("melda read a --id {argument}")), json!({"_id": id}));
        assert_eq!(sandbox.json(&format!("melda log a --json --id {argument}"))[0]["changes"][0]["id"], id);
    }
    sandbox.patch("a", set("/0/x", 1));
    let deletion = sandbox.patch("a", remove("/4"));
    assert_eq!(sandbox.commits("a --id 'a b'"), [deletion, first]);
    assert_has(&sandbox.error("melda read a --id 'a b'"), &["no tracked object has the _id a b"]);
    assert_has(&sandbox.error("melda log a --id 9"), &["no tracked object"]);
}

#[test]
fn any_past_version_reads_also_after_compaction() {
    let sandbox = Sandbox::new();
    let versions: Vec<_> = (0..5).map(|n| sandbox.update("a", &json!({"n": n}))).collect();
    assert_has(&sandbox.ok("melda compact a").err, &["from 5 files", "to 2 files"]);
    for (n, version) in versions.iter().enumerate() {
        assert_eq!(sandbox.read(&format!("a --at {}", &version[..10])), json!({"n": n}));
    }
    assert_has(&sandbox.error("melda read a --at 0000000000"), &["no commit 0000000000"]);
    assert_has(&sandbox.error("melda read a --at yesterday"), &["not a version"]);
}

#[test]
fn going_back_is_a_new_commit() {
    let sandbox = two_replicas();
    let first = sandbox.commits("a").remove(0);
    sandbox.patch("a", remove("/todo♭/0"));
    sandbox.ok(&format!("melda read a --at {first} | melda update a"));
    assert_eq!((sandbox.read("a"), sandbox.commits("a").len()), (board(), 3));
}

#[test]
fn a_stale_file_saved_against_its_base_undoes_nothing_time_after_time() {
    let sandbox = two_replicas();
    let (mut base, mut file) = (sandbox.commits("a").remove(0), board());
    sandbox.patch("a", set("/owner", "bob"));
    for title in ["One", "Two"] {
        file["title"] = title.into();
        base = sandbox.update(&format!("a --base {base}"), &file);
        let merged = sandbox.read("a");
        assert_eq!([&merged["title"], &merged["owner"]], [title, "bob"]);
        assert_eq!(sandbox.read(&format!("a --at {base}")), file);
    }
    assert_has(&sandbox.error("melda update a input.json --base 0000000000"), &["no commit"]);
}

//! Damage and its repair, encryption, and mirrors.

use serde_json::json;

use crate::support::{Run, Sandbox, assert_has, board, set, two_replicas};

const STORES: &str = "
[stores.plain]
url = 'a'
[stores.secret]
url = 'vault'
compress = false
encrypt = { key_env = 'KEY' }
[stores.filed]
url = 'vault'
encrypt = { key_file = 'key.txt' }
[stores.all]
mirror = ['plain', 'secret']
[stores.first]
mirror = ['plain', 'secret']
require = 'first'
";

fn configured() -> Sandbox {
    let mut sandbox = Sandbox::new();
    sandbox.write("melda.toml", STORES);
    let key = sandbox.ok("melda keygen").out;
    sandbox.env.push(("KEY", key.trim().to_owned()));
    sandbox
}

/// Three commits in `a` and in `b`, and the pack in `a` of the middle one.
fn three_commits() -> (Sandbox, String) {
    let sandbox = two_replicas();
    let middle = sandbox.new_pack("a", || sandbox.patch("a", set("/x", 1)));
    sandbox.patch("a", set("/y", 2));
    sandbox.ok("melda meld a b");
    (sandbox, middle)
}

#[track_caller]
fn not_whole(sandbox: &Sandbox, script: &str) -> Run {
    let run = sandbox.run(script);
    assert!(run.code == Some(1) && run.err.contains("error: the store is not whole"), "{run:#?}");
    run
}

#[test]
fn an_incomplete_replica_reads_with_a_warning_and_saves_only_when_told_how() {
    let (sandbox, middle) = three_commits();
    sandbox.write(&middle, "damaged");
    for command in ["read", "log", "conflicts --json", "status", "compact"] {
        assert_has(&sandbox.ok(&format!("melda {command} a")).err, &["warning: ", "is incomplete", &middle[2..]]);
    }
    assert_eq!(sandbox.read("a"), board());
    for command in ["update a", "patch a", "patch a --lines", "init a --track x"] {
        assert_has(&sandbox.error(&format!("echo [] | melda {command}")), &["incomplete", "--force"]);
    }
    let base = sandbox.commits("a").remove(0);
    assert_has(&sandbox.ok(&format!("echo 1 | melda update a --base {base}")).err, &["warning: "]);
    assert_has(&sandbox.ok("echo 2 | melda update a --force").err, &["warning: "]);
    assert_eq!(sandbox.read("a"), 2);
}

#[test]
fn a_replica_with_nothing_readable_fails() {
    let sandbox = two_replicas();
    sandbox.write(&sandbox.files("a")[0], "");
    for command in ["read", "log --json", "conflicts --json"] {
        assert_has(&sandbox.error(&format!("melda {command} a")), &["incomplete"]);
    }
}

#[test]
fn verify_names_the_damage_and_a_meld_brings_the_commit_back() {
    let (sandbox, middle) = three_commits();
    assert_eq!(sandbox.ok("melda verify a").out, "whole: checked 3 packs of 1 document\n");
    sandbox.write(&middle, [0; 100]);
    let checked = not_whole(&sandbox, "melda verify a");
    assert_has(&checked.out, &[&middle[2..], &sandbox.commits("b")[1]]);
    assert_has(&checked.err, &["1 damaged pack, 1 missing commit", "`melda verify a --repair`"]);
    assert_has(&not_whole(&sandbox, "melda verify a --repair").err, &["melding from another replica"]);
    assert!(sandbox.path(&middle).exists());
    // The library's own warning, as one plain line.
    assert!(sandbox.ok("melda meld b a").err.starts_with("warning: the damaged pack "));
    assert_has(&sandbox.ok("melda verify a").out, &["set aside", "whole: "]);
    assert_eq!(sandbox.ok("melda read a").err, "");
    assert_eq!(sandbox.read("a"), sandbox.read("b"));
}

#[test]
fn repair_takes_a_conflicted_copy() {
    let (sandbox, middle) = three_commits();
    sandbox.ok(&format!("cp {middle} '{}'; : > {middle}", middle.replace(".delta", " (conflicted copy).delta")));
    assert_has(&sandbox.ok("melda verify a --repair").out, &["repaired: ", "whole: "]);
    assert_eq!(sandbox.read("a"), sandbox.read("b"));
}

#[test]
fn discard_deletes_what_is_still_damaged_and_says_so() {
    let (sandbox, middle) = three_commits();
    sandbox.write(&middle, "damaged");
    assert_eq!(sandbox.run("melda verify a --discard --doc other").code, Some(2));
    let run = sandbox.ok("melda verify a --discard");
    assert_has(&run.out, &["discarded: ", &middle[2..], "whole: "]);
    assert_has(&run.err, &["is deleted"]);
    assert!(!run.out.contains("repaired") && !sandbox.path(&middle).exists(), "{run:#?}");
    assert_eq!(sandbox.read("a"), board());
}

#[test]
fn much_damage_takes_few_lines() {
    let sandbox = two_replicas();
    (0..500).for_each(|n| sandbox.write(&format!("a/doc-main/{n:064x}.delta"), "damaged"));
    let run = not_whole(&sandbox, "melda verify a");
    assert!(run.out.lines().count() == 11 && run.out.contains("490 more"), "{run:#?}");
    assert_eq!(not_whole(&sandbox, "melda verify a -v").out.lines().count(), 500);
    assert_has(&sandbox.ok("melda read a").err, &["and 497 more"]);
}

#[test]
fn keygen_prints_a_new_key_each_time() {
    let keys = Sandbox::new().ok("melda keygen; melda keygen").out;
    let keys: Vec<_> = keys.lines().collect();
    assert!(keys[0] != keys[1] && keys.iter().all(|key| key.starts_with("melda-key-") && key.len() == 74));
}

#[test]
fn an_encrypted_store_shows_no_text_and_takes_no_write_without_its_key() {
    let sandbox = configured();
    sandbox.update("@secret", &board());
    assert_eq!(sandbox.run("grep -r Sprint vault").code, Some(1));
    let (files, key) = (sandbox.files("vault"), &sandbox.env[0].1);
    assert_has(&sandbox.error("unset KEY; melda read @secret"), &["KEY is not set"]);
    assert_has(&sandbox.error("echo 1 | KEY=$(melda keygen) melda update @secret --doc new"), &["key"]);
    assert_has(&sandbox.error("echo 1 | melda update vault --doc new"), &["encrypted"]);
    assert_eq!(sandbox.files("vault"), files);
    let wide: Vec<_> = format!("\u{feff}{key}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    sandbox.write("key.txt", wide);
    assert_eq!(sandbox.read("@filed"), board());
    assert!(!format!("{:?}", sandbox.ok("melda -vv status @secret")).contains(&key[10..]));
}

#[test]
fn rekey_retires_the_old_key_of_a_mirrors_side() {
    let sandbox = configured();
    sandbox.update("@all", &board());
    let rekeyed = sandbox.ok("melda keygen > key.txt; KEY=$(cat key.txt),$KEY melda rekey @all");
    assert_has(&rekeyed.err, &["encrypted 1 pack again"]);
    assert_eq!(sandbox.read("@filed"), board());
    assert_has(&sandbox.error("melda read @secret"), &["key"]);
    assert_has(&sandbox.error("melda rekey a"), &["no keys"]);
}

#[test]
fn a_mirror_works_on_while_its_backup_is_away_and_catches_it_up() {
    let sandbox = configured();
    sandbox.update("@all", &board());
    sandbox.ok("mv vault unmounted");
    assert_eq!(sandbox.run("echo 1 | melda update @all").code, Some(1));
    let saved = sandbox.ok("echo 2 | melda update @first").err;
    assert!(saved.starts_with("warning: ") && saved.lines().count() == 1, "{saved}");
    assert_has(&sandbox.ok("melda status @first").out, &["side plain: up to date", "side secret: out of reach"]);
    assert_has(&not_whole(&sandbox, "melda verify @first").out, &["out of reach: secret"]);
    assert_has(&sandbox.ok("mv unmounted vault; melda status @first").out, &["side secret: ", " behind"]);
    sandbox.read("@first");
    assert_eq!(sandbox.read("@secret"), json!(2));
}

#[test]
fn repair_mends_and_recreates_one_side_from_the_other() {
    let sandbox = configured();
    sandbox.update("@all", &board());
    sandbox.write(&sandbox.files("vault/doc-main")[0], "damaged");
    assert_has(&not_whole(&sandbox, "melda verify @all").out, &["found: secret: main: the pack"]);
    assert_has(&sandbox.ok("melda verify @all --repair").out, &["repaired: secret"]);
    assert_has(&sandbox.ok("rm -r a; melda verify @all --repair").out, &["created: plain", "whole: "]);
    assert_eq!(sandbox.read("a"), board());
}

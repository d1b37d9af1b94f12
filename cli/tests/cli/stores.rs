//! Every way to name a store, what creates one, and `status`.

use serde_json::json;

use crate::support::{Sandbox, assert_has, board, set, two_replicas};

#[test]
fn every_form_of_store_saves_and_reads() {
    let sandbox = Sandbox::new();
    sandbox.write("melda.toml", "[stores.named]\nurl = 'by name'");
    let url = format!("file://{}", sandbox.path("by%20url").display());
    let forms = [
        ("plain", "plain"),
        ("'./a b #1 100% доска'", "a b #1 100% доска"),
        ("'~/home'", "home"),
        (&url, "by url"),
        ("'sqlite:my #1.db'", "my #1.db"),
        ("@named", "by name"),
    ];
    for (store, place) in forms {
        sandbox.update(store, &board());
        assert_eq!(sandbox.read(store), board());
        assert!(sandbox.path(place).exists(), "{store}");
    }
    assert_eq!(sandbox.update("memory:", &board()), sandbox.commits("plain")[0]);
    assert_has(&sandbox.error("melda read memory:"), &["no content"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_path_need_not_be_unicode() {
    let sandbox = Sandbox::new();
    let script = "name=$(printf 'caf\\351'); echo 1 > $name.json; melda update $name $name.json >&2; melda read $name";
    assert_eq!(sandbox.json(script), 1);
}

#[test]
fn only_update_init_and_the_target_of_meld_create_a_store() {
    let sandbox = Sandbox::new();
    for store in ["absent", "sqlite:absent.db"] {
        for command in ["read", "log", "conflicts", "status", "verify", "verify --repair", "compact", "patch"] {
            assert_has(&sandbox.error(&format!("echo [] | melda {command} {store}")), &["absent", "does not exist"]);
        }
        sandbox.error(&format!("melda resolve {store} abc"));
        sandbox.error(&format!("melda meld {store} target"));
        sandbox.error(&format!("echo 1 | melda update {store} --base abc"));
    }
    for command in ["echo 1 | melda update no/parent", "melda init no/parent", "melda init sqlite:no/parent.db"] {
        assert_has(&sandbox.error(command), &["no/parent"]);
    }
    assert_eq!(sandbox.ok("ls -A").out, "");
    assert_eq!(sandbox.ok("melda init a; melda meld a b; melda init sqlite:c; ls -A").out, "a\nb\nc\n");
}

#[test]
fn a_wrong_scheme_name_or_setting_suggests_the_nearest() {
    let sandbox = Sandbox::new();
    assert_has(&sandbox.error("melda read sqlit:a.db"), &["sqlite"]);
    assert_has(&sandbox.error("melda read @laptop"), &["melda.toml", "does not exist"]);
    sandbox.write("melda.toml", "[stores.laptop]\nurl = 'a'");
    assert_has(&sandbox.error("melda read @labtop"), &["laptop"]);
    sandbox.write("melda.toml", "[stores.laptop]\nurl = 'a'\nencript = 1");
    assert_has(&sandbox.error("melda read @laptop"), &["line 3", "encrypt"]);
}

#[test]
fn a_bucket_without_credentials_says_how_to_give_them() {
    let mut sandbox = Sandbox::new();
    let (server, _runtime) = sandbox.s3();
    sandbox.env.clear();
    assert_has(&sandbox.error(&format!("melda read '{}'", server.url("team"))), &["AWS_ACCESS_KEY_ID"]);
}

#[test]
fn the_configuration_is_the_flag_then_the_variable_then_melda_toml() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir etc");
    for (file, place) in [("melda.toml", "usual"), ("etc/env.toml", "env"), ("etc/flag.toml", "flag")] {
        sandbox.write(file, format!("\u{feff}[stores.s]\r\nurl = './{place}'\r\n"));
    }
    sandbox
        .ok("export MELDA_CONFIG=etc/env.toml; melda init @s --config etc/flag.toml; test -d etc/flag -a ! -e etc/env");
    sandbox.ok("MELDA_CONFIG=etc/env.toml melda init @s; test -d etc/env -a ! -e usual");
    sandbox.ok("MELDA_CONFIG= melda init @s");
    assert!(sandbox.path("usual").is_dir());
}

#[test]
fn a_document_is_the_same_after_a_trip_through_every_backend() {
    let (mut sandbox, all) = (two_replicas(), "melda read $s; melda log $s --json; melda conflicts $s --json");
    let (server, _runtime) = sandbox.s3();
    sandbox.patch("a", set("/title", "Ours"));
    sandbox.patch("b", set("/title", "Theirs"));
    sandbox.merge();
    let bucket = server.url("team");
    sandbox.ok(&format!("melda meld a sqlite:x.db; melda meld sqlite:x.db '{bucket}'; melda meld '{bucket}' back"));
    assert_eq!(sandbox.ok(&format!("s=back; {all}")).out, sandbox.ok(&format!("s=a; {all}")).out);
}

#[test]
fn a_database_is_one_file_after_each_command_and_another_file_is_left_alone() {
    let sandbox = Sandbox::new();
    for command in ["update", "read", "log", "status", "verify", "compact"] {
        sandbox.ok(&format!("echo 1 | melda {command} sqlite:a.db"));
        assert_eq!(sandbox.files("."), ["./a.db"], "{command}");
    }
    let text = "This file is long enough to hold a header, and is no database. ".repeat(20);
    sandbox.write("notes.txt", &text);
    assert_has(&sandbox.error("echo 1 | melda update sqlite:notes.txt"), &["notes.txt", "database"]);
    assert_eq!(sandbox.ok("cat notes.txt").out, text);
}

#[test]
fn status_gives_the_stack_and_each_document() {
    let sandbox = Sandbox::new();
    sandbox.update("a --doc notes", &json!(1));
    sandbox.update("a", &board());
    let version = sandbox.patch("a", set("/x", 1));
    let text = sandbox.ok("melda status a").out;
    assert_has(&text, &["zstd > folder", "document main", &version[..8], "2 commits in 2 packs", "document notes"]);
    let documents = &sandbox.json("melda status a --json --doc main")["documents"];
    assert_eq!(
        (&documents[0]["version"], &documents[0]["packs"], documents.get(1)),
        (&json!(version), &json!(2), None)
    );
    assert_has(&sandbox.error("melda compact a --doc other"), &["it has main, notes"]);
}

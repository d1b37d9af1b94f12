//! Documents and patches as people save them, good and bad.

use serde_json::json;

use crate::support::{Sandbox, assert_has, board, set, two_replicas};

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(unit).collect()
}

/// `text` in each encoding and with each line end.
fn spellings(text: &str) -> Vec<Vec<u8>> {
    let (windows, mac) = (text.replace('\n', "\r\n"), text.replace('\n', "\r"));
    let wide = [utf16(&windows, u16::to_le_bytes), utf16(text, u16::to_be_bytes)];
    [format!("\u{feff}{text}"), windows, mac].map(String::into_bytes).into_iter().chain(wide).collect()
}

#[test]
fn any_encoding_and_line_end_gives_the_same_commits() {
    let sandbox = Sandbox::new();
    let (document, patch) = (format!("{:#}\n", board()), format!("{:#}\n", set("/title", "Café 🎼")));
    let lines = format!("{}\n\n{}\n", set("/x", "é"), set("/y", 2));
    let save = "rm -rf a; melda update a document; melda patch a - < patch; melda patch a lines --lines";
    let files = [("document", document), ("patch", patch), ("lines", lines)];
    files.iter().for_each(|(name, text)| sandbox.write(name, text));
    let versions = sandbox.ok(save).out;
    for n in 0..spellings("").len() {
        files.iter().for_each(|(name, text)| sandbox.write(name, &spellings(text)[n]));
        assert_eq!(sandbox.ok(save).out, versions, "spelling {n}");
    }
    assert_eq!(sandbox.commits("a").len(), 4);
}

#[test]
fn what_is_not_json_gets_its_cause_and_position_and_creates_nothing() {
    let sandbox = Sandbox::new();
    let cases: [(&[u8], &str, &str); 10] = [
        (b"", "line 1, column 1", "empty"),
        (b"{\n  \"a\": 1,\n}", "line 2, column 9", "trailing comma"),
        (b"{\n  // why\n}", "line 2, column 3", "comments"),
        (b"[NaN]", "line 1, column 2", "NaN"),
        (b"```json\n{}\n```", "line 1, column 1", "Markdown"),
        (b"{}\n{}\n", "line 2, column 1", "JSON Lines"),
        (b"\"caf\xe9\"", "line 1, column 5", "legacy code page"),
        (b"{'a': 1}", "line 1, column 2", "double quotes"),
        (b"{\"a\": [1, 2", "line 1, column 12", "cut off"),
        (b"\xff\xfe1\0\n", "line 1, column 2", "cut short"),
    ];
    for (bytes, position, cause) in cases {
        sandbox.write("bad.json", bytes);
        assert_has(&sandbox.error("melda update a bad.json"), &["error: bad.json: ", position, cause]);
    }
    assert_has(&sandbox.error("melda update sqlite:a.db < bad.json"), &["standard input: line 1"]);
    assert_has(&sandbox.error("melda update a absent.json"), &["absent.json", "does not exist"]);
    assert_has(&sandbox.error("melda update a ."), &["is a folder"]);
    assert_eq!(sandbox.ok("ls").out, "bad.json\n");
}

#[test]
fn a_repeated_id_gets_both_paths_and_creates_nothing() {
    let sandbox = Sandbox::new();
    let error = sandbox.error(r#"echo '{"x♭": [{"_id": 1}], "y♭": [{}, {"_id": 1}]}' | melda update a"#);
    assert_has(&error, &["/x♭/0", "/y♭/1"]);
    assert!(!sandbox.path("a").exists());
}

#[test]
fn a_repeated_key_gets_a_warning() {
    let sandbox = Sandbox::new();
    let warning = sandbox.ok(r#"echo '{"k": 1, "k": 2}' | melda update a"#).err;
    assert_has(&warning, &["warning: standard input: line 1, column 10", "\"k\" is repeated"]);
    assert_eq!(sandbox.read("a"), json!({"k": 2}));
    sandbox.write("lines", "[]\n[{\"op\": \"add\", \"path\": \"/k\", \"value\": 3, \"value\": 4}]");
    assert_has(&sandbox.ok("melda patch a lines --lines").err, &["warning: lines: line 2, column 42"]);
}

#[test]
fn input_past_a_limit_is_refused() {
    let sandbox = Sandbox::new();
    let sparse = std::fs::File::create(sandbox.path("huge.json")).unwrap();
    sparse.set_len(melda::MAX_DOCUMENT_BYTES as u64 + 1).unwrap();
    for script in ["melda update a huge.json", "melda patch a huge.json --lines", "melda update a < /dev/zero"] {
        assert_has(&sandbox.error(script), &["limit of 512 MiB"]);
    }
    for depth in [2_000, 1_000_000] {
        sandbox.write("deep.json", "[".repeat(depth) + &"]".repeat(depth));
        assert_has(&sandbox.error("melda update a deep.json"), &["deep.json: ", "1000"]);
    }
    assert!(!sandbox.path("a").exists());
    let deep = "[".repeat(900) + &"]".repeat(900) + "\n";
    sandbox.write("deep.json", &deep);
    assert_eq!(sandbox.ok("melda update a deep.json >/dev/null; melda read a --compact").out, deep);
}

#[test]
fn numbers_keep_their_exact_value_in_every_output() {
    let sandbox = Sandbox::new();
    let numbers = "[18446744073709551617,0.1000000000000000055,1e400,1.0,1]";
    sandbox.write("in.json", format!(r#"[{{"_id": 18446744073709551617, "n": {numbers}}}]"#));
    sandbox.ok("melda update a in.json; melda meld a b");
    for script in ["melda read b --compact", "melda read b --compact --id 18446744073709551617"] {
        assert_has(&sandbox.ok(script).out.to_lowercase(), &[numbers]);
    }
    let patch = |value| format!(r#"echo '[{{"op": "add", "path": "/0/n", "value": {value}}}]' | melda patch"#);
    sandbox.ok(&format!("{} a; {} b --lines", patch("18446744073709551618"), patch("18446744073709551619")));
    sandbox.ok("melda meld a b");
    for script in ["melda conflicts b", "melda conflicts b --json"] {
        assert_has(&sandbox.ok(script).out, &["18446744073709551617", "18446744073709551618", "18446744073709551619"]);
    }
    assert_has(&sandbox.ok("melda log b --json").out, &["\"id\": 18446744073709551617"]);
}

#[test]
fn a_patch_that_fails_names_the_operation_and_changes_nothing() {
    let sandbox = two_replicas();
    sandbox.write("p.json", r#"[{"op": "remove", "path": "/title"}, {"op": "remove", "path": "/absent"}]"#);
    assert_has(&sandbox.error("melda patch a p.json"), &["p.json: operation 2 of 2", "/absent"]);
    assert_has(&sandbox.error("echo '{}' | melda patch a"), &["array of operations"]);
    assert_has(&sandbox.error("printf '[]\\n[]\\n' | melda patch a"), &["line 2", "--lines"]);
    assert_eq!((sandbox.read("a"), sandbox.commits("a").len()), (board(), 1));
}

#[test]
fn a_bad_line_is_named_with_the_number_that_were_saved() {
    let sandbox = two_replicas();
    sandbox.write("lines", format!("{}\n\n{}\n[1,]\n{}\n", set("/x", 1), set("/y", 2), set("/z", 3)));
    assert_has(&sandbox.error("melda patch a lines --lines"), &["lines: line 4, column 3", "saved the 2 lines"]);
    assert_eq!(sandbox.commits("a").len(), 3);
    sandbox.write("lines", format!("\n{}\n", set("/absent/x", 1)));
    assert_has(&sandbox.error("melda patch a lines --lines"), &["line 2: operation 1", "nothing was saved"]);
    assert_has(&sandbox.error("echo | melda patch a --lines"), &["empty"]);
    sandbox.write("indented", format!("{:#}", set("/x", 1)));
    assert_has(&sandbox.error("melda patch a indented --lines"), &["leave out --lines"]);
}

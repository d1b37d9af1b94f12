//! `melda sync`: single runs, killed runs, and `--watch`.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Child;
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::crashes::Killer;
use crate::support::{MELDA, Sandbox, assert_has, board, mv, set};

impl Sandbox {
    fn text_of(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Null while the file is missing or half written.
    fn value_of(&self, name: &str) -> Value {
        serde_json::from_str(&self.text_of(name)).unwrap_or_default()
    }

    /// Edits a file as editors do that put a new one in its place.
    fn edit(&self, name: &str, change: impl FnOnce(&mut Value)) {
        let mut document = self.value_of(name);
        change(&mut document);
        self.write("editor.tmp", format!("{document:#}"));
        fs::rename(self.path("editor.tmp"), self.path(name)).unwrap();
    }

    fn hidden(&self) -> String {
        self.ok("find . -maxdepth 1 -name '.?*' | sort").out.replace("./", "").replace('\n', " ")
    }
}

/// A sandbox whose `f.json` holds the board and is in step with the store `s`.
fn synced() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("f.json", board().to_string());
    sandbox.ok("melda sync s f.json");
    sandbox
}

#[test]
fn a_first_run_fills_whichever_side_is_empty() {
    let sandbox = Sandbox::new();
    assert_has(&sandbox.error("melda sync s f.json"), &["f.json does not exist", "no content"]);
    sandbox.write("f.json", "{");
    sandbox.error("melda sync s f.json");
    assert!(!sandbox.path("s").exists() && sandbox.hidden().is_empty());
    sandbox.write("f.json", board().to_string());
    assert_has(&sandbox.error("melda sync no/s f.json"), &["parent"]);
    let version = sandbox.ok("melda sync s f.json -m Start --author ann").out;
    assert_eq!((sandbox.read("s"), sandbox.commits("s")), (board(), vec![version.trim().to_owned()]));
    assert_has(&sandbox.ok("melda log s").out, &["ann  Start"]);
    assert_eq!(sandbox.ok("melda sync s g.json").out, version);
    assert_eq!(sandbox.value_of("g.json"), board());
    assert_eq!(
        sandbox.json("melda init t --track-all >&2; cp f.json h.json; melda sync t h.json >&2; melda read t"),
        board()
    );
}

#[test]
fn a_first_run_with_two_documents_names_the_flags_and_changes_nothing() {
    let sandbox = synced();
    sandbox.ok("echo '[1]' > g.json; echo 'not JSON' > h.json");
    let before = sandbox.files(".");
    for watch in ["", "--watch"] {
        assert_has(&sandbox.error(&format!("melda sync s g.json {watch}")), &["--prefer file", "--prefer store"]);
    }
    assert_eq!((sandbox.files("."), sandbox.value_of("g.json")), (before, json!([1])));
    sandbox.ok("melda sync s h.json --prefer store; melda sync s g.json --prefer file");
    assert_eq!((sandbox.value_of("h.json"), sandbox.read("s")), (board(), json!([1])));
}

#[test]
fn a_stale_file_undoes_nobodys_work() {
    let sandbox = synced();
    sandbox.patch("s", mv("/todo♭/0", "/done♭/0"));
    sandbox.edit("f.json", |board| board["todo♭"][0]["text"] = json!("Plan it"));
    sandbox.ok("cp f.json buffer; melda sync s f.json");
    assert_eq!(sandbox.value_of("f.json")["done♭"], json!([{"_id": "c1", "text": "Plan it"}]));
    assert_has(&sandbox.ok("sed s/Sprint/Run/ buffer > f.json; melda sync s f.json").err, &["older copy"]);
    let merged = sandbox.read("s");
    assert!(merged == sandbox.value_of("f.json") && merged["title"] == "Run" && merged["done♭"][0]["_id"] == "c1");
}

#[test]
fn the_file_keeps_its_style_encoding_and_permissions_and_is_untouched_if_nothing_changed() {
    let sandbox = Sandbox::new();
    let utf16 = |number: u8| {
        let text = format!("\u{feff}{{\r\n\t\"z\":  1.50,\r\n\t\"a\":  {number}\r\n}}");
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    sandbox.write("f.json", utf16(1));
    sandbox.ok("chmod 640 f.json; touch -t 200001010000 f.json");
    let stamp = || fs::metadata(sandbox.path("f.json")).map(|file| (file.ino(), file.mtime())).unwrap();
    let before = stamp();
    assert_has(&sandbox.ok("melda sync s f.json; melda sync s f.json").err, &["f.json is in step"]);
    assert_eq!((stamp(), sandbox.commits("s").len()), (before, 1));
    sandbox.patch("s", set("/a", 2));
    sandbox.ok("melda sync s f.json");
    assert_eq!(fs::read(sandbox.path("f.json")).unwrap(), utf16(2));
    assert_ne!(stamp().0, before.0, "it is replaced, not written in place");
    for name in ["f.json", ".f.json.melda"] {
        assert_eq!(fs::metadata(sandbox.path(name)).unwrap().permissions().mode() & 0o777, 0o640);
    }
}

#[test]
fn a_broken_file_is_named_with_its_cause_and_deletes_nothing() {
    let sandbox = synced();
    let cases: [(&[u8], _); 8] = [
        (b"", "empty"),
        (b"{\"title\": \"Spr", "half written"),
        (b"[\"caf\xe9\"]", "code page"),
        (b"// note\n{}", "comments"),
        (b"[1,]", "trailing comma"),
        (b"[NaN]", "NaN"),
        (b"```json\n{}\n```", "Markdown"),
        (b"{}\n{}", "JSON Lines"),
    ];
    for (bytes, cause) in cases {
        sandbox.write("f.json", bytes);
        assert_has(&sandbox.error("melda sync s f.json"), &["f.json: line ", cause]);
        assert_eq!(fs::read(sandbox.path("f.json")).unwrap(), bytes);
    }
    assert_eq!(sandbox.read("s"), board());
    sandbox.write("f.json", r#"{"a": 1, "a": 2}"#);
    assert_has(&sandbox.ok("melda sync s f.json").err, &["warning: f.json: line 1", "repeated"]);
}

#[test]
fn a_vanished_store_is_neither_a_deletion_nor_made_anew() {
    let sandbox = synced();
    sandbox.edit("f.json", |board| board["title"] = json!("Offline"));
    assert_has(&sandbox.error("mv s away; melda sync s f.json"), &["does not exist"]);
    assert_has(&sandbox.error("mkdir s; melda sync s f.json"), &["this store lacks", ".f.json.melda"]);
    sandbox.ok("rmdir s; mv away s; melda sync s f.json");
    assert_eq!(sandbox.read("s")["title"], "Offline");
}

#[test]
fn conflicts_and_untracked_arrays_are_pointed_out() {
    let sandbox = synced();
    sandbox.patch("s", set("/title", "Theirs"));
    sandbox.edit("f.json", |board| (board["title"], board["cells"]) = (json!("Mine"), json!([{"id": 1}])));
    assert_has(&sandbox.ok("melda sync s f.json").err, &["1 conflict; see `melda conflicts s`", "--track cells"]);
}

#[test]
fn wrong_calls_are_refused() {
    let sandbox = synced();
    for rest in ["-", "f.json --force", "f.json --interval 1", "f.json --watch --interval nan", "f.json --prefer x"] {
        assert_eq!(sandbox.run(&format!("melda sync s {rest}")).code, Some(2), "{rest}");
    }
    assert_has(&sandbox.error("melda sync t s"), &["not a plain file"]);
    assert_has(&sandbox.error("melda sync s no/f.json"), &["create its folder"]);
    assert_has(&sandbox.error("melda sync s f.json --doc other"), &["the document main"]);
}

#[test]
fn killed_runs_lose_no_edit_repeat_none_and_leave_nothing_behind() {
    for store in ["stores/s", "sqlite:stores/s.db"] {
        let (mut killer, mut items) = (Killer::new(), 0);
        killer.sandbox.write("f.json", "[]");
        while killer.kills < 60 {
            // Without ids, an item whose edit counted twice would show twice.
            killer.sandbox.edit("f.json", |list| list.as_array_mut().unwrap().push(json!(items)));
            items += 1;
            killer.run(&["sync", store, "f.json"]);
            if killer.sandbox.run(&format!("melda read {store}")).code == Some(0) {
                killer.sandbox.patch(store, set("/0", items));
                items += 1;
            }
        }
        let sandbox = killer.sandbox;
        sandbox.ok(&format!("melda sync {store} f.json; melda verify {store}"));
        let mut found: Vec<u32> = serde_json::from_value(sandbox.read(store)).unwrap();
        assert_eq!(json!(found), sandbox.value_of("f.json"));
        found.sort_unstable();
        assert_eq!((found, sandbox.hidden().as_str()), (Vec::from_iter(0..items), ".f.json.melda "));
    }
}

#[test]
fn a_full_disk_leaves_the_file_whole() {
    let sandbox = synced();
    sandbox.patch("s", set("/long", "x".repeat(10_000)));
    assert_has(&sandbox.error("trap '' XFSZ; ulimit -f 4; melda sync s f.json"), &["cannot write"]);
    assert_eq!((sandbox.value_of("f.json"), sandbox.hidden().as_str()), (board(), ".f.json.melda "));
    sandbox.ok("melda sync s f.json");
    assert_eq!(sandbox.value_of("f.json"), sandbox.read("s"));
}

/// A `sync --watch` of the store `s`, whose remarks go to `FILE.log`.
struct Watcher(Child);

impl Watcher {
    fn start(sandbox: &Sandbox, file: &str, interval: &str) -> Self {
        let (mut command, log) = (sandbox.command(MELDA), format!("{file}.log"));
        command.args(["sync", "s", file, "--watch", "--interval", interval]);
        let watcher = Self(command.stderr(File::create(sandbox.path(&log)).unwrap()).spawn().unwrap());
        eventually("the first run", || sandbox.text_of(&log).contains(file));
        watcher
    }

    fn stop(mut self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
        assert_eq!(self.0.wait().unwrap().code(), Some(0));
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[track_caller]
fn eventually(what: &str, mut done: impl FnMut() -> bool) {
    let mut tries = (0..3000).inspect(|_| thread::sleep(Duration::from_millis(20)));
    assert!(tries.any(|_| done()), "{what} never came");
}

#[test]
fn a_watch_reacts_to_the_file_without_polling_and_saves_the_last_edit_on_ctrl_c() {
    let sandbox = synced();
    let watcher = Watcher::start(&sandbox, "f.json", "86400");
    for n in 0..2 {
        sandbox.write("f.json", json!({"in place": n}).to_string());
        eventually("an edit in place", || sandbox.read("s") == json!({"in place": n}));
        sandbox.edit("f.json", |document| *document = json!({"replaced": n}));
        eventually("a replaced file", || sandbox.read("s") == json!({"replaced": n}));
    }
    assert_has(&sandbox.error("melda sync s f.json"), &["another sync of f.json is running"]);
    sandbox.write("f.json", "\"last\"");
    watcher.stop(Signal::INT);
    assert_eq!((sandbox.read("s"), sandbox.hidden().as_str()), (json!("last"), ".f.json.melda "));
}

#[test]
fn a_watch_rides_out_a_broken_file_a_deleted_one_and_an_outage() {
    let sandbox = synced();
    let watcher = Watcher::start(&sandbox, "f.json", "0.05");
    let logged = |words: &str| eventually(words, || sandbox.text_of("f.json.log").contains(words));
    sandbox.write("f.json", "{\"title\": ");
    logged("half written");
    sandbox.patch("s", set("/theirs", 1));
    sandbox.write("f.json", r#"{"title": "Mended"}"#);
    eventually("the merge", || sandbox.value_of("f.json") == json!({"title": "Mended", "theirs": 1}));
    sandbox.ok("rm f.json");
    eventually("the file", || sandbox.value_of("f.json") == sandbox.read("s"));

    sandbox.ok("mv s away");
    logged("does not exist");
    sandbox.edit("f.json", |document| document["title"] = json!("Offline"));
    sandbox.patch("away", set("/theirs", 2));
    sandbox.ok("test ! -e s; mv away s");
    let merged = json!({"title": "Offline", "theirs": 2});
    eventually("the merge", || sandbox.value_of("f.json") == merged && sandbox.read("s") == merged);
    watcher.stop(Signal::TERM);
    assert_eq!(sandbox.text_of("f.json.log").matches("half written").count(), 1);
}

#[test]
fn a_watch_saves_nothing_into_the_empty_folder_of_an_unmounted_store() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir mounted empty; ln -s mounted s; echo '[]' > f.json");
    let watcher = Watcher::start(&sandbox, "f.json", "0.05");
    sandbox.ok("ln -sfn empty s; echo '[1]' > f.json");
    eventually("a warning", || sandbox.text_of("f.json.log").contains("this store lacks"));
    assert_eq!(sandbox.files("empty"), [""; 0]);
    sandbox.ok("ln -sfn mounted s");
    eventually("the edit", || sandbox.read("s") == json!([1]));
    watcher.stop(Signal::INT);
}

#[test]
fn two_watches_converge_while_both_files_are_being_edited() {
    const EDITS: usize = 60;
    let (sandbox, mut random) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    sandbox.write("a.json", r#"{"cards♭": [], "notes♭": []}"#);
    let files = ["a.json", "b.json"];
    let watchers = files.map(|file| Watcher::start(&sandbox, file, "0.02"));
    for n in 0..EDITS {
        sandbox.edit(files[n % 2], |document| {
            document["cards♭"].as_array_mut().unwrap().push(json!({"_id": n}));
            document["notes♭"].as_array_mut().unwrap().push(json!(n));
            // The pause lets merges arrive while the editor holds the file.
            thread::sleep(Duration::from_millis(random.u64(..40)));
        });
        thread::sleep(Duration::from_millis(random.u64(..60)));
    }
    eventually("agreement", || files.iter().all(|file| sandbox.value_of(file) == sandbox.read("s")));
    watchers.into_iter().for_each(|watcher| watcher.stop(Signal::INT));
    let merged = sandbox.read("s");
    let counts = ["cards♭", "notes♭"].map(|key| merged[key].as_array().unwrap().len());
    assert_eq!(counts, [EDITS; 2], "{merged}\n{}", sandbox.text_of("a.json.log"));
    assert_eq!(sandbox.json("melda conflicts s --json"), json!([]));
}

//! The command is killed at random moments, runs out of space, or may not write, and loses nothing.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{MELDA, Run, Sandbox, assert_has, board, set};

/// Each backend as a STORE that is called `{}`, in the folder `stores`.
const FOLDER: &str = "stores/{}";
const SQLITE: &str = "sqlite:stores/{}.db";

/// How often each test kills a command that is still running.
const KILLS: usize = 40;

pub struct Killer {
    pub sandbox: Sandbox,
    random: fastrand::Rng,
    /// About how long the command runs. It adapts, so that the kills cover the run on any machine.
    span: Duration,
    pub kills: usize,
}

impl Killer {
    pub fn new() -> Self {
        Self { sandbox: sandbox(), random: fastrand::Rng::with_seed(1), span: Duration::from_millis(30), kills: 0 }
    }

    /// Returns what the command had printed when it ended or was killed.
    pub fn run(&mut self, arguments: &[&str]) -> String {
        let mut command = self.sandbox.command(MELDA);
        let mut child = command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The root favours the end of the run, where the writes are.
        thread::sleep(self.span.mul_f64(self.random.f64().sqrt()));
        child.kill().unwrap();
        let run = Run::from(child.wait_with_output().unwrap());
        assert!(matches!(run.code, None | Some(0)), "{arguments:?}: {run:#?}");
        self.kills += usize::from(run.code.is_none());
        self.span = self.span.mul_f64(if run.code.is_none() { 1.08 } else { 0.8 });
        run.out
    }
}

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir stores");
    sandbox
}

#[track_caller]
fn assert_tidy(sandbox: &Sandbox) {
    let mut leftovers = sandbox.files("stores");
    leftovers.retain(|file| ![".delta", ".checkpoint", ".db"].iter().any(|end| file.ends_with(end)));
    assert_eq!(leftovers, [""; 0]);
}

/// A document of about `bytes` that compresses badly.
fn noise(seed: usize, bytes: usize) -> Value {
    let mut random = fastrand::Rng::with_seed(seed as u64);
    json!({"round": seed, "noise": (0..bytes).map(|_| random.alphanumeric()).collect::<String>()})
}

fn kill_update(backend: &str) {
    let (mut killer, store) = (Killer::new(), &backend.replace("{}", "a"));
    let mut reported = vec![killer.sandbox.update(store, &noise(0, 2_000))];
    while killer.kills < KILLS {
        let (old, new) = (noise(reported.len() - 1, 2_000), noise(reported.len(), 2_000));
        killer.sandbox.write("new.json", new.to_string());
        let printed = killer.run(&["update", store, "new.json"]);
        let shown = killer.sandbox.read(store);
        assert!(shown == new || shown == old && printed.is_empty(), "{printed} {shown}");
        let version = killer.sandbox.update(store, &new);
        assert!(version.starts_with(printed.trim()), "{printed} {version}");
        reported.insert(0, version);
    }
    assert_eq!(killer.sandbox.commits(store), reported);
    killer.sandbox.update(store, &board());
    killer.sandbox.ok(&format!("melda verify {store}"));
    assert_tidy(&killer.sandbox);
}

fn kill_compact(backend: &str) {
    let (mut killer, store) = (Killer::new(), &backend.replace("{}", "a"));
    killer.sandbox.update(store, &board());
    let mut commits = 1;
    while killer.kills < KILLS {
        let lines: Vec<_> = (commits..commits + 3).map(|n| set("/n", n).to_string()).collect();
        killer.sandbox.write("lines", lines.join("\n"));
        killer.sandbox.ok(&format!("melda patch {store} lines --lines"));
        commits += 3;
        killer.run(&["compact", store]);
        assert_eq!(killer.sandbox.commits(store).len(), commits);
        let status = killer.sandbox.json(&format!("melda compact {store}; melda status {store} --json"));
        let document = &status["documents"][0];
        assert!(document["commits"] == commits && document["packs"].as_u64().unwrap() <= 3, "{status}");
    }
    killer.sandbox.update(store, &board());
    killer.sandbox.ok(&format!("melda verify {store}"));
    assert_tidy(&killer.sandbox);
}

fn kill_meld(backend: &str) {
    let (mut killer, store) = (Killer::new(), &backend.replace("{}", "a"));
    killer.sandbox.update("source --doc other", &board());
    for round in 0.. {
        let version = killer.sandbox.update("source", &noise(round, 500));
        // Every other target is new, to be caught while it is created.
        if round % 2 == 0 {
            killer.sandbox.ok("rm -rf stores/*");
        }
        killer.run(&["meld", "source", store]);
        let checked = killer.sandbox.run(&format!("melda verify {store}"));
        let not_yet_made = ["does not exist", "holds no Melda store"].iter().any(|cause| checked.err.contains(cause));
        assert!(checked.code == Some(0) || not_yet_made && round % 2 == 0, "{checked:#?}");
        let status = killer.sandbox.json(&format!("melda meld source {store}; melda status {store} --json"));
        let documents = &status["documents"];
        assert!(documents[0]["version"] == version && documents[1]["commits"] == 1, "{status}");
        if round % 2 == 1 {
            // A meld that was killed after its last copy has nothing to write, and it is a write that tidies.
            killer.sandbox.update(store, &board());
            assert_tidy(&killer.sandbox);
        }
        if killer.kills == KILLS {
            break;
        }
    }
}

/// A store of four large packs, and a script for each command that would write to it.
fn with_writes_to_make(backend: &str) -> (Sandbox, String, Vec<String>) {
    let (sandbox, store) = (sandbox(), backend.replace("{}", "a"));
    for n in 0..4 {
        sandbox.update(&store, &noise(n, 200_000));
    }
    sandbox.update("source --doc other", &noise(4, 200_000));
    sandbox.write("new.json", noise(5, 200_000).to_string());
    let commands = ["update STORE new.json", "compact STORE", "meld source STORE"];
    (sandbox, store.clone(), commands.map(|command| command.replace("STORE", &store)).into())
}

/// Checks that the refused `commands` left the store as it was, and that they now succeed.
fn assert_recovers(sandbox: &Sandbox, store: &str, commands: &[String]) {
    assert_eq!((sandbox.read(store), sandbox.commits(store).len()), (noise(3, 200_000), 4));
    assert_tidy(sandbox);
    commands.iter().for_each(|command| drop(sandbox.ok(&format!("melda {command}; melda verify {store}"))));
    assert_eq!(sandbox.read(store), noise(5, 200_000));
    assert_eq!(sandbox.read(&format!("{store} --doc other")), noise(4, 200_000));
}

fn fill_disk(backend: &str) {
    let (sandbox, store, commands) = with_writes_to_make(backend);
    for command in &commands {
        // With the signal ignored, a write past the limit fails as it does on a full disk.
        assert_has(&sandbox.error(&format!("trap '' XFSZ; ulimit -f 100; melda {command}")), &["space"]);
    }
    assert_recovers(&sandbox, &store, &commands);
}

fn forbid_writing(backend: &str) {
    let (sandbox, store, commands) = with_writes_to_make(backend);
    // A copy, as the build folder may be closed to others.
    sandbox.ok(&format!("cp '{MELDA}' melda; chmod -R a+rX .; chmod -R a-w stores"));
    let unprivileged = |arguments: &str| -> Run {
        let mut command = sandbox.shell(&format!("./melda {arguments}"));
        if rustix::process::geteuid().is_root() {
            const NOBODY: u32 = 65_534;
            command.uid(NOBODY).gid(NOBODY);
        }
        command.output().unwrap().into()
    };
    let (writes, read): (Vec<_>, _) =
        (commands.iter().map(|command| unprivileged(command)).collect(), unprivileged(&format!("read {store}")));
    let read_as_usual = sandbox.ok(&format!("chmod -R u+w stores; melda read {store}"));
    for run in writes {
        assert!(run.code == Some(1) && run.err.lines().count() == 1 && run.err.contains("permission"), "{run:#?}");
    }
    assert!(read.out == read_as_usual.out, "{}", read.err);
    assert_recovers(&sandbox, &store, &commands);
}

macro_rules! on_both_backends {
    ($($name:ident => $test:ident,)*) => {$(
        mod $name {
            #[test]
            fn in_a_folder() {
                super::$test(super::FOLDER);
            }

            #[test]
            fn in_sqlite() {
                super::$test(super::SQLITE);
            }
        }
    )*};
}

on_both_backends! {
    a_killed_update_loses_no_reported_commit => kill_update,
    a_killed_compaction_loses_nothing_and_can_be_finished => kill_compact,
    a_killed_meld_can_be_finished => kill_meld,
    a_full_disk_leaves_the_old_state => fill_disk,
    a_read_only_store_reads_and_refuses_writes => forbid_writing,
}

//! A temporary folder to run commands in, and checks on what they print.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use melda_testkit::S3Server;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

pub const MELDA: &str = env!("CARGO_BIN_EXE_melda");

pub struct Sandbox {
    dir: TempDir,
    pub env: Vec<(&'static str, String)>,
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Run {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        Self { code: status.code(), out: String::from_utf8(stdout).unwrap(), err: String::from_utf8(stderr).unwrap() }
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self { dir: TempDir::new().unwrap(), env: Vec::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// `program`, in this folder, with `melda` on its path and nothing else inherited.
    pub fn command(&self, program: &str) -> Command {
        let path = format!("{}:{}", Path::new(MELDA).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new(program);
        command.current_dir(&self.dir).stdin(Stdio::null()).env_clear();
        command.env("PATH", path).env("HOME", self.dir.path()).env("TZ", "UTC").env("USER", "tester");
        command.envs(self.env.iter().cloned());
        command
    }

    /// A script that stops at its first failure.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = self.command("sh");
        command.args(["-ec", script]);
        command
    }

    pub fn run(&self, script: &str) -> Run {
        self.shell(script).output().unwrap().into()
    }

    #[track_caller]
    pub fn ok(&self, script: &str) -> Run {
        let run = self.run(script);
        assert_eq!(run.code, Some(0), "{script}: {run:#?}");
        run
    }

    /// The error of a script that must exit with 1, print no data, and say why in one line.
    #[track_caller]
    pub fn error(&self, script: &str) -> String {
        let run = self.run(script);
        let one_line = run.err.starts_with("error: ") && run.err.lines().count() == 1;
        assert!(run.code == Some(1) && run.out.is_empty() && one_line, "{script}: {run:#?}");
        run.err
    }

    #[track_caller]
    pub fn json(&self, script: &str) -> Value {
        serde_json::from_str(&self.ok(script).out).unwrap()
    }

    #[track_caller]
    pub fn read(&self, store: &str) -> Value {
        self.json(&format!("melda read {store}"))
    }

    /// Saves `document`, and returns the version. Options may follow the store.
    #[track_caller]
    pub fn update(&self, store: &str, document: &Value) -> String {
        self.write("input.json", document.to_string());
        self.ok(&format!("melda update {store} input.json")).out.trim().to_owned()
    }

    #[track_caller]
    pub fn patch(&self, store: &str, operations: Value) -> String {
        self.write("input.json", operations.to_string());
        self.ok(&format!("melda patch {store} input.json")).out.trim().to_owned()
    }

    /// The ids of the commits, newest first.
    #[track_caller]
    pub fn commits(&self, store: &str) -> Vec<String> {
        let log = self.json(&format!("melda log {store} --json"));
        log.as_array().unwrap().iter().map(|entry| entry["id"].as_str().unwrap().to_owned()).collect()
    }

    /// Melds the stores `a` and `b` both ways, and returns the document that they must then share.
    #[track_caller]
    pub fn merge(&self) -> Value {
        self.ok("melda meld a b; melda meld b a");
        let merged = self.read("a");
        assert_eq!(merged, self.read("b"));
        merged
    }

    /// The files under `folder`, in order, by their paths from the sandbox.
    pub fn files(&self, folder: &str) -> Vec<String> {
        self.ok(&format!("find {folder} -type f | sort")).out.lines().map(str::to_owned).collect()
    }

    /// Runs `save`, and returns the one file that it added to `folder`.
    pub fn new_pack<T>(&self, folder: &str, save: impl FnOnce() -> T) -> String {
        let before = self.files(folder);
        save();
        let mut new = self.files(folder);
        new.retain(|file| !before.contains(file));
        assert_eq!(new.len(), 1, "{new:?}");
        new.remove(0)
    }

    /// Starts an S3 server and takes its credentials. It serves as long as both results live.
    pub fn s3(&mut self) -> (S3Server, Runtime) {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let server = runtime.block_on(S3Server::start()).unwrap();
        self.env.extend(server.env().map(|(name, value)| (name, value.to_owned())));
        (server, runtime)
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

pub fn board() -> Value {
    json!({
        "title": "Sprint",
        "todo♭": [{"_id": "c1", "text": "Plan"}, {"_id": "c2", "text": "Build"}],
        "doing♭": [],
        "done♭": [],
    })
}

pub fn set(path: &str, value: impl Into<Value>) -> Value {
    json!([{"op": "add", "path": path, "value": value.into()}])
}

pub fn mv(from: &str, path: &str) -> Value {
    json!([{"op": "move", "from": from, "path": path}])
}

pub fn remove(path: &str) -> Value {
    json!([{"op": "remove", "path": path}])
}

/// A sandbox whose stores `a` and `b` both hold the board.
pub fn two_replicas() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.update("a", &board());
    sandbox.ok("melda meld a b");
    sandbox
}

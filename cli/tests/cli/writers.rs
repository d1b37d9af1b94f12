//! Eight processes commit to one document at once, compacting as they go.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::support::{Sandbox, set};

const WRITERS: usize = 8;
const ROUNDS: usize = 3;
const LINES: usize = 6;

fn assert_nothing_is_lost(sandbox: &Sandbox, store: &str) {
    sandbox.update(store, &json!({"items♭": []}));
    let write = |writer: usize| {
        let round = |round: usize| {
            let (file, first) = (format!("lines-{writer}"), (writer * ROUNDS + round) * LINES);
            let lines: Vec<_> =
                (first..first + LINES).map(|id| set("/items♭/-", json!({"_id": id})).to_string()).collect();
            sandbox.write(&file, lines.join("\n"));
            let run = sandbox.ok(&format!("melda patch {store} {file} --lines; melda compact {store}"));
            assert!(!run.err.contains("warning"), "{run:#?}");
            run.out.trim().to_owned()
        };
        (0..ROUNDS).map(round).collect::<Vec<_>>()
    };
    let reported: Vec<_> = thread::scope(|scope| {
        let writers: Vec<_> = (0..WRITERS).map(|writer| scope.spawn(move || write(writer))).collect();
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    });
    let (document, commits) = (sandbox.read(store), sandbox.commits(store));
    let mut ids: Vec<_> =
        document["items♭"].as_array().unwrap().iter().map(|item| item["_id"].as_u64().unwrap()).collect();
    ids.sort_unstable();
    assert_eq!(ids, Vec::from_iter(0..(WRITERS * ROUNDS * LINES) as u64));
    assert_eq!(commits.len(), 1 + ids.len());
    assert!(reported.iter().all(|version| commits.contains(version)), "{reported:?}");
    sandbox.ok(&format!("melda verify {store}"));
}

#[test]
fn eight_writers_lose_nothing_in_a_folder() {
    assert_nothing_is_lost(&Sandbox::new(), "store");
}

#[test]
fn eight_writers_lose_nothing_in_sqlite() {
    assert_nothing_is_lost(&Sandbox::new(), "sqlite:store.db");
}

#[test]
fn eight_writers_lose_nothing_in_a_bucket() {
    let mut sandbox = Sandbox::new();
    let (server, _runtime) = sandbox.s3();
    assert_nothing_is_lost(&sandbox, &format!("'{}'", server.url("team")));
}

struct Moto(Child);

impl Drop for Moto {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs moto_server on PATH: pip install 'moto[server]'"]
fn eight_writers_lose_nothing_on_moto() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut command = std::process::Command::new("moto_server");
    // Python may need the rest of the environment to find itself.
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("AWS_")) {
        command.env_remove(name);
    }
    command.args(["-H", "127.0.0.1", "-p", &address.port().to_string()]).env("AWS_EC2_METADATA_DISABLED", "true");
    let mut moto = Moto(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("moto_server is on PATH"));
    let connect = |_| {
        assert!(moto.0.try_wait().unwrap().is_none(), "moto_server has exited");
        thread::sleep(Duration::from_millis(100));
        TcpStream::connect(address).ok()
    };
    let mut stream = (0..1200).find_map(connect).expect("moto_server listens");
    // Moto checks no signature, so a bare request makes the bucket.
    write!(stream, "PUT /melda HTTP/1.1\r\nhost: {address}\r\ncontent-length: 0\r\n\r\n").unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");

    let mut sandbox = Sandbox::new();
    sandbox.env.extend([("AWS_ACCESS_KEY_ID", "id".into()), ("AWS_SECRET_ACCESS_KEY", "secret".into())]);
    assert_nothing_is_lost(&sandbox, &format!("'s3://melda/team?endpoint=http://{address}&region=us-east-1'"));
}

//! How the command behaves in a shell: help, exit codes, pipes, terminals and hostile text.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::json;

use crate::support::{Run, Sandbox, assert_has, set, two_replicas};

const HOSTILE: &str = "x\u{1b}]0;title\u{7}\u{7f}\u{9b}31m\r\u{202e}\u{2066}y";

/// All that `script` puts on a terminal.
fn on_terminal(sandbox: &Sandbox, script: &str) -> String {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let name = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
    let no_control = OpenptFlags::NOCTTY.bits() as i32;
    let slave = File::options().read(true).write(true).custom_flags(no_control).open(name).unwrap();
    let mut child =
        sandbox.shell(script).env("TERM", "xterm").stdout(slave.try_clone().unwrap()).stderr(slave).spawn().unwrap();
    let mut screen = Vec::new();
    // Linux reports the end as an error.
    let _ = File::from(master).read_to_end(&mut screen);
    child.wait().unwrap();
    String::from_utf8(screen).unwrap().replace("\r\n", "\n")
}

fn commands(sandbox: &Sandbox) -> Vec<String> {
    let help = sandbox.ok("melda --help").out;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help");
    names.map(str::to_owned).collect()
}

#[test]
fn every_command_has_an_example_a_completion_and_a_line_in_the_reference() {
    let sandbox = Sandbox::new();
    let commands = commands(&sandbox);
    assert!(commands.len() >= 14, "{commands:?}");
    let scripts = ["bash", "zsh", "fish", "powershell"].map(|shell| sandbox.ok(&format!("melda completions {shell}")));
    let reference = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/command.md")).unwrap();
    for command in &commands {
        let (help, call) = (sandbox.ok(&format!("melda {command} --help")).out, format!("melda {command}"));
        assert_has(help.split_once("Example").expect(command).1, &[&call]);
        scripts.iter().for_each(|script| assert_has(&script.out, &[command]));
        assert_has(&reference, &[&call]);
    }
}

#[test]
fn a_wrong_call_exits_with_2() {
    let sandbox = Sandbox::new();
    for arguments in ["", "reed a", "read", "read a --nope", "log a -n x", "init a --track x --track-all"] {
        let run = sandbox.run(&format!("melda {arguments}"));
        assert!(run.code == Some(2) && run.out.is_empty() && !run.err.is_empty(), "{arguments}: {run:#?}");
    }
    let run = sandbox.run("melda init a --doc 'My Board'");
    assert!(run.code == Some(2) && run.err.contains("my-board"), "{run:#?}");
    assert_eq!(sandbox.ok("ls; melda --version").out, concat!("melda ", env!("CARGO_PKG_VERSION"), "\n"));
}

#[test]
fn a_document_is_indented_unless_compact_and_tracing_stays_out_of_it() {
    let sandbox = Sandbox::new();
    sandbox.update("a", &json!({"k": [1]}));
    let (plain, traced) = (sandbox.ok("melda read a"), sandbox.ok("melda read a -v --compact"));
    assert_eq!((&*plain.out, &*plain.err), ("{\n  \"k\": [\n    1\n  ]\n}\n", ""));
    assert!(traced.out == "{\"k\":[1]}\n" && traced.err.starts_with("trace: "), "{traced:#?}");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let sandbox = two_replicas();
    let into_closed_pipe = |arguments: &str, both: bool| -> Run {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = sandbox.shell(&format!("echo 1 | melda {arguments} {}", if both { "2>&1" } else { "" }));
        command.stdout(writer).output().unwrap().into()
    };
    for arguments in ["read a", "log a", "log a --json", "status a", "keygen", "completions bash", "--help", "update a"]
    {
        let run = into_closed_pipe(arguments, false);
        assert!(run.code == Some(0) && run.err.is_empty(), "{arguments}: {run:#?}");
    }
    assert_eq!(into_closed_pipe("-v meld a b", true).code, Some(0));
    assert_eq!(sandbox.read("b"), 1);
    sandbox.write(&sandbox.files("a")[0], "damaged");
    assert_eq!(into_closed_pipe("verify a", true).code, Some(1));
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_an_error() {
    assert_has(&two_replicas().error("melda read a > /dev/full"), &["cannot write to standard output"]);
}

#[test]
fn colour_is_for_a_terminal_and_yields_to_no_color() {
    let sandbox = two_replicas();
    let script = "melda log a; melda status a; melda read absent";
    assert_has(&on_terminal(&sandbox, script), &["\u{1b}[33m", "\u{1b}[31merror: "]);
    let plain = on_terminal(&sandbox, &format!("export NO_COLOR=1; {script}"));
    assert!(plain.contains("error: ") && !has_colour(&plain), "{plain:?}");
    let piped = sandbox.run(&format!("export TERM=xterm; {script}"));
    assert!(!(piped.out + &piped.err).contains('\u{1b}'));
    assert_eq!(on_terminal(&sandbox, "melda read a"), sandbox.ok("melda read a").out);
}

fn has_colour(screen: &str) -> bool {
    screen.split('\u{1b}').skip(1).any(|sequence| sequence.chars().find(char::is_ascii_alphabetic) == Some('m'))
}

#[test]
fn progress_is_for_a_terminal_and_is_cleared() {
    let sandbox = two_replicas();
    sandbox.write("lines", format!("{}\n{}\n", set("/x", 1), set("/x", 2)));
    let screen = on_terminal(&sandbox, "melda patch a lines --lines; melda verify a");
    assert_has(&screen, &["saving [", "/2 patches", "verifying [", "/3 packs"]);
    assert!(!screen.rsplit_once("\u{1b}[2K").unwrap().1.contains("verifying"), "{screen:?}");
    assert_eq!(sandbox.ok("export TERM=xterm; melda patch b lines --lines; melda verify a").err, "");
}

#[test]
fn a_long_wait_shows_a_spinner() {
    let mut sandbox = Sandbox::new();
    sandbox.env.extend([("AWS_ACCESS_KEY_ID", "id".into()), ("AWS_SECRET_ACCESS_KEY", "secret".into())]);
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let store = format!("s3://team/x?endpoint=http://{}&region=us-east-1&timeout=2", silent.local_addr().unwrap());
    assert_has(&on_terminal(&sandbox, &format!("melda read '{store}'")), &["opening (", "error: "]);
}

#[test]
fn hostile_text_never_reaches_the_terminal_raw() {
    let mut sandbox = Sandbox::new();
    sandbox.env.extend([("H", HOSTILE.to_owned()), ("MELDA_AUTHOR", HOSTILE.to_owned())]);
    // A STORE with a control character is refused, but the path that it stands in can have any.
    let inside = r#"cd "in$H"; "#;
    sandbox.ok(r#"mkdir "in$H""#);
    for (store, n) in [("a", 1), ("b", 2)] {
        let items = json!([{"_id": HOSTILE, HOSTILE: [HOSTILE, n]}]);
        sandbox.write(&format!("in{HOSTILE}/{HOSTILE}"), json!({"list♭": items, HOSTILE: [{"id": n}]}).to_string());
        sandbox.ok(&format!("{inside}melda update {store} \"$H\" -m \"$H\""));
    }
    let on_store = ["read", "log", "log --json", "conflicts", "conflicts --json", "status", "status --json", "-v read"];
    let others = [
        r#"meld a b --config "$H""#,
        "read absent",
        r#"update c "$H""#,
        r#"patch c "$H""#,
        r#"update c "absent$H""#,
        r#"read @name --config "$H""#,
        r#"read c --id "$H""#,
        r#"read c --at "$H""#,
        r#"read c --doc "$H""#,
        r#"read c "--$H""#,
        r#"resolve c "$H""#,
        r#"resolve c 1 "$H""#,
        r#"init c --track "$H""#,
        r#""$H""#,
    ];
    let all = others.map(str::to_owned).into_iter().chain(on_store.map(|command| format!("{command} b")));
    for arguments in all {
        let screen = on_terminal(&sandbox, &format!("{inside}NO_COLOR=1 TERM=dumb melda {arguments}"));
        let raw = screen.contains(|c: char| c != '\n' && c.is_control() || "\u{202e}\u{2066}".contains(c));
        assert!(!raw && screen.contains("title"), "{arguments}: {screen:?}");
    }
    let coloured = on_terminal(&sandbox, r#"cd in*; melda log b; melda conflicts b; melda "$H""#);
    assert!(!coloured.contains("\u{1b}]") && !coloured.contains(['\u{7}', '\u{9b}', '\u{202e}']), "{coloured:?}");
    assert_eq!(sandbox.json("cd in*; melda log b --json")[0]["notes"][0]["message"], HOSTILE);
    assert_eq!(sandbox.json("cd in*; melda read c")["list♭"][0]["_id"], HOSTILE);
}

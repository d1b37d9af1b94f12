//! Runs the `console` blocks of the README and the pages under `docs/`.
//!
//! A page runs in one fresh folder and one shell, so variables carry over. `$ ` starts a command and
//! `> ` continues it. The other lines are its output, where `…` matches anything within a line and a
//! line of just `…` any lines. A command must fail if that has a line starting `error:`, and succeed
//! otherwise. A block whose info string has `file=NAME` is written to that file.

use std::fs;
use std::path::Path;

use crate::support::Sandbox;

/// Parts the outputs of the commands, and stands on both sides of each exit status.
const MARK: char = '\u{1}';

#[derive(Default)]
struct Step {
    line: usize,
    command: String,
    expected: Vec<String>,
}

/// Each fenced block's info string and numbered lines.
fn blocks(page: &str) -> Vec<(&str, Vec<(usize, &str)>)> {
    let (mut lines, mut blocks) = ((1..).zip(page.lines()), Vec::new());
    while let Some((_, opening)) = lines.find(|(_, line)| line.trim_start().starts_with("```")) {
        let info = opening.trim_start().trim_start_matches('`');
        let (fence, indent) = (&opening[..opening.len() - info.len()], opening.len() - opening.trim_start().len());
        let inside = lines.by_ref().take_while(|(_, line)| line.trim_end() != fence);
        blocks.push((info, inside.map(|(number, line)| (number, line.get(indent..).unwrap_or_default())).collect()));
    }
    blocks
}

fn steps(page: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    for (info, lines) in blocks(page) {
        let mut words = info.split([' ', ',']);
        if let Some(name) = words.clone().find_map(|word| word.strip_prefix("file=")) {
            let content: String = lines.iter().map(|(_, line)| format!("{line}\n")).collect();
            let command =
                format!("mkdir -p \"$(dirname '{name}')\" && cat > '{name}' <<'END OF FILE'\n{content}END OF FILE");
            steps.push(Step { command, ..Step::default() });
        } else if words.next() == Some("console") {
            assert!(lines.first().is_some_and(|(_, line)| line.starts_with("$ ")), "no command starts {lines:?}");
            for (number, line) in lines {
                match (line.strip_prefix("$ "), steps.last_mut()) {
                    (None, Some(step)) if step.expected.is_empty() && (line == ">" || line.starts_with("> ")) => {
                        step.command += &format!("\n{}", line.get(2..).unwrap_or_default());
                    }
                    (None, Some(step)) => step.expected.push(line.trim_end().to_owned()),
                    (command, _) => {
                        steps.push(Step { line: number, command: command.unwrap().into(), ..Step::default() })
                    }
                }
            }
        }
    }
    steps
}

fn line_matches(pattern: &str, line: &str) -> bool {
    let Some((start, more)) = pattern.split_once('…') else { return pattern == line };
    let Some(rest) = line.strip_prefix(start) else { return false };
    (0..=rest.len()).filter_map(|at| rest.get(at..)).any(|rest| line_matches(more, rest))
}

fn lines_match(patterns: &[String], lines: &[&str]) -> bool {
    match patterns {
        [] => lines.is_empty(),
        [any, more @ ..] if any == "…" => (0..=lines.len()).any(|at| lines_match(more, &lines[at..])),
        [first, more @ ..] => !lines.is_empty() && line_matches(first, lines[0]) && lines_match(more, &lines[1..]),
    }
}

/// How many commands the page has, or the first that does not do what the page says.
fn check(page: &str) -> Result<usize, String> {
    let steps = steps(page);
    // The status is handed on, for a page that shows `echo $?`.
    let report = format!("melda_status=$?; printf '{MARK}%s{MARK}' $melda_status; (exit $melda_status)");
    let script: String = steps.iter().map(|step| format!("{}\n{report}\n", step.command)).collect();
    let run = Sandbox::new().run(&format!("set +e; exec 2>&1\n{script}"));
    let mut parts = run.out.split(MARK);
    for Step { line, command, expected } in &steps {
        let (output, status) = (parts.next().unwrap_or_default(), parts.next().unwrap_or("nothing"));
        let lines: Vec<_> = output.lines().map(str::trim_end).collect();
        let must_fail = expected.iter().any(|line| line.starts_with("error:"));
        // A blank line before the next command is layout.
        let end = expected.iter().rposition(|line| !line.is_empty()).map_or(0, |last| last + 1);
        if must_fail == (status == "0") || !lines_match(&expected[..end], &lines) {
            let expected = expected.join("\n");
            return Err(format!(
                "line {line}: $ {command}\nexpected:\n{expected}\nexited with {status} after:\n{output}"
            ));
        }
    }
    Ok(steps.len())
}

#[test]
fn every_console_block_does_what_its_page_says() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let inside = |folder: &Path| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let docs = inside(&root.join("docs")).filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let (mut commands, mut faults) = (0, Vec::new());
    for page in inside(root).filter(|path| path.ends_with("README.md")).chain(docs) {
        match check(&fs::read_to_string(&page).unwrap()) {
            Ok(count) => commands += count,
            Err(fault) => faults.push(format!("{}, {fault}", page.display())),
        }
    }
    assert!(faults.is_empty() && commands > 0, "{}", faults.join("\n"));
}

#[test]
fn a_page_that_says_something_false_is_caught() {
    let console = |lines: &str| check(&format!("```json file=a/b.txt\none\ntwo\n```\n\n```console\n{lines}\n```\n"));
    assert_eq!(console("$ export F=a/b.txt\n$ cat \\\n> $F\no…e\n…\n$ melda read x\nerror: …\n$ echo $?\n1"), Ok(5));
    for lines in ["$ cat a/b.txt\none", "$ cat a/b.txt\no…\nt…x", "$ false", "$ echo error: x\nerror: x", "$ exit 0"]
    {
        assert!(console(lines).is_err(), "{lines}");
    }
}

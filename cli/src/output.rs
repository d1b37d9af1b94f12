//! All that is printed: data to standard output and remarks to standard error, each escaped.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use anstyle::{AnsiColor, Style};
use melda::Json;
use serde::Serialize;

use crate::failure::{Failure, Result};
use crate::{progress, text};

pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const RED: Style = AnsiColor::Red.on_default();
pub const GREEN: Style = AnsiColor::Green.on_default();
pub const YELLOW: Style = AnsiColor::Yellow.on_default();
pub const CYAN: Style = AnsiColor::Cyan.on_default();

/// Text for people. Whatever is added is escaped, so the only controls in it are its own.
#[derive(Default)]
pub struct Page(String);

impl Page {
    pub fn add(&mut self, style: Style, words: impl Display) -> &mut Self {
        self.0.push_str(&format!("{style}{}{style:#}", text::escape(&words.to_string())));
        self
    }

    /// Adds `words` and ends the line.
    pub fn line(&mut self, words: impl Display) -> &mut Self {
        self.add(PLAIN, words).0.push('\n');
        self
    }

    /// Lets `arrange` lay out the finished text.
    pub fn arranged(self, arrange: impl FnOnce(String) -> String) -> Self {
        Self(arrange(self.0))
    }

    pub fn append(&mut self, other: &Self) {
        self.0.push_str(&other.0);
    }

    /// Prints it, in colour if standard output is a terminal and `NO_COLOR` is not set.
    pub fn print(&self) -> Result<()> {
        if anstream::AutoStream::choice(&io::stdout()) == anstream::ColorChoice::Never {
            // Stripped in one go, as the stream would make a write of every line.
            return bytes(anstream::adapter::strip_str(&self.0).to_string().as_bytes());
        }
        write(anstream::stdout(), self.0.as_bytes())
    }
}

/// Prints one line of data.
pub fn line(words: impl Display) -> Result<()> {
    Page::default().line(words).print()
}

/// Prints a document, with every number exact.
pub fn document(document: &Json, compact: bool) -> Result<()> {
    let print = |out: &mut dyn Write| if compact { writeln!(out, "{document}") } else { writeln!(out, "{document:#}") };
    // The library has escaped the controls. Only a terminal is worth a second pass, for bidi overrides.
    if io::stdout().is_terminal() {
        let mut json = Vec::new();
        checked(print(&mut json))?;
        return bytes(text::escape_json(&String::from_utf8_lossy(&json)).as_bytes());
    }
    let mut stdout = io::stdout().lock();
    checked(print(&mut stdout).and_then(|()| stdout.flush()))
}

/// Prints what `--json` asks for.
pub fn json(value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(value).map_err(Failure::new)? + "\n";
    bytes(text::escape_json(&json).as_bytes())
}

/// Prints bytes that are known to be safe, in one write.
pub fn bytes(bytes: &[u8]) -> Result<()> {
    write(io::stdout(), bytes)
}

fn write(mut stream: impl Write, bytes: &[u8]) -> Result<()> {
    checked(progress::suspend(|| stream.write_all(bytes).and_then(|()| stream.flush())))
}

fn checked(written: io::Result<()>) -> Result<()> {
    written.map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        _ => Failure::new(format!("cannot write to standard output: {error}")),
    })
}

pub fn error(message: impl Display) {
    remark(RED.bold(), "error: ", message);
}

pub fn warning(message: impl Display) {
    remark(YELLOW.bold(), "warning: ", message);
}

pub fn hint(message: impl Display) {
    remark(CYAN.bold(), "hint: ", message);
}

/// Says what was done, on standard error.
pub fn note(message: impl Display) {
    remark(PLAIN, "", message);
}

pub fn remark(style: Style, label: &str, message: impl Display) {
    let mut page = Page::default();
    page.add(style, label).line(message);
    // If standard error is gone, there is nowhere to say so.
    let _ = write(anstream::stderr(), page.0.as_bytes());
}

//! `melda patch`: applies RFC 6902 patches.

use melda::{ErrorKind, Json, Replica};
use melda_adapter::text::{decode, normalize_line_ends};

use crate::context::{Context, StoreArg};
use crate::failure::{Failure, Result};
use crate::input::Input;
use crate::progress::Progress;
use crate::saving::{Saving, refusal};
use crate::{output, text};

/// Apply a JSON Patch (RFC 6902), and print the version
///
/// If one operation fails, the patch changes nothing.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    echo '[{\"op\": \"move\", \"from\": \"/todo/0\", \"path\": \"/done/-\"}]' | melda patch boards -m Finish")]
pub struct Args {
    #[command(flatten)]
    store: StoreArg,
    /// The patch, or - for standard input
    #[arg(default_value = "-", value_parser = Input::parser())]
    file: Input,
    /// Take a patch from each line, and make a commit of each
    #[arg(long)]
    lines: bool,
    #[command(flatten)]
    saving: Saving,
}

impl Args {
    pub async fn run(self, context: &Context) -> Result<()> {
        let (replica, changed) = if self.lines { self.each_line(context).await? } else { self.whole(context).await? };
        output::line(replica.version())?;
        if changed {
            context.hint(&replica, &self.store);
        }
        Ok(())
    }

    async fn whole(&self, context: &Context) -> Result<(Replica, bool)> {
        let patch = self.file.json().map_err(|failure| match failure {
            Failure::Message(message) if message.contains("JSON Lines") => {
                Failure::new(format_args!("{message}, or give --lines"))
            }
            other => other,
        })?;
        let mut replica = self.saving.open(context, &self.store, false).await?;
        let before = replica.version();
        replica.patch(&patch).map_err(|error| match error.kind() {
            ErrorKind::Incomplete => refusal(error),
            _ => self.file.fault(error),
        })?;
        let changed = self.saving.commit(&mut replica).await? != before;
        Ok((replica, changed))
    }

    async fn each_line(&self, context: &Context) -> Result<(Replica, bool)> {
        let bytes = self.file.bytes()?;
        let (decoded, _) = decode(&bytes).map_err(|error| self.file.fault(format_args!("{error} {}", saved(0))))?;
        let content = normalize_line_ends(&decoded);
        let patches = || (1..).zip(content.lines()).filter(|(_, line)| !line.trim_ascii().is_empty());
        let total = patches().count();
        if total == 0 {
            return Err(self.file.fault("the input is empty; give one patch on each line"));
        }
        if total > 1 && content.parse::<Json>().is_ok() {
            return Err(self.file.fault("it is one JSON value on several lines; leave out --lines"));
        }
        let mut replica = self.saving.open(context, &self.store, false).await?;
        let before = replica.version();
        let progress = Progress::bar("saving", "patches");
        let advance = progress.counter();
        for (done, (number, line)) in patches().enumerate() {
            advance(done, total);
            self.save_line(&mut replica, number, line).await.map_err(|error| match error.kind() {
                ErrorKind::Incomplete => refusal(error),
                _ => self.file.fault(format_args!("{} {}", on_line(number, &error.to_string()), saved(done))),
            })?;
        }
        let changed = replica.version() != before;
        Ok((replica, changed))
    }

    async fn save_line(&self, replica: &mut Replica, number: usize, line: &str) -> melda::Result<()> {
        let (patch, repeats) = Json::from_bytes(line.as_bytes())?;
        for repeat in repeats {
            output::warning(format_args!("{}: {}", self.file, on_line(number, &repeat.to_string())));
        }
        replica.patch(&patch)?;
        replica.commit(self.saving.message()).await.map(drop)
    }
}

/// Places a message on its line of the input. The parser saw that line alone, and calls it line 1.
fn on_line(number: usize, message: &str) -> String {
    match message.strip_prefix("line 1, ") {
        Some(rest) => format!("line {number}, {rest}"),
        None => format!("line {number}: {message}"),
    }
}

fn saved(lines: usize) -> String {
    match lines {
        0 => "(nothing was saved)".to_owned(),
        _ => format!("(saved the {} before it; go on from this one)", text::count(lines, "line")),
    }
}

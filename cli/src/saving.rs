//! What the commands that make a commit have in common.

use std::ffi::OsStr;

use melda::{ErrorKind, Options, Replica, Version};

use crate::context::{self, Context};
use crate::failure::{Failure, Result};
use crate::{output, progress};

#[derive(clap::Args)]
pub struct Saving {
    /// The message for the log
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    message: Option<String>,
    /// The author for the log [default: your user name]
    #[arg(long, value_name = "NAME", env = "MELDA_AUTHOR", hide_env_values = true)]
    author: Option<String>,
    /// Save although packs are damaged or commits are missing, which can undo work
    #[arg(long)]
    pub force: bool,
}

impl Saving {
    /// The options for the chosen document and author. They create no store.
    pub fn options(&self, context: &Context) -> Options {
        let author = self.author.clone().filter(|author| !author.is_empty()).unwrap_or_else(user_name);
        context.options().author(author).force(self.force)
    }

    /// Opens the document to edit it. With `create`, a store that does not exist is made at the commit.
    pub async fn open(&self, context: &Context, store: &OsStr, create: bool) -> Result<Replica> {
        let replica = context::open(&self.options(context).create(create), &context.store(store).await?).await?;
        // Otherwise the edit is refused, and its error names the faults.
        if self.force || replica.is_complete() {
            context::warn_of_faults("the document", replica.faults());
        }
        Ok(replica)
    }

    pub fn message(&self) -> &str {
        self.message.as_deref().unwrap_or_default()
    }

    /// Commits what is staged, or says that nothing is.
    pub async fn commit(&self, replica: &mut Replica) -> Result<Version> {
        if !replica.has_staged() {
            output::note("nothing changed");
        }
        let version = progress::during("saving", replica.commit(self.message())).await?;
        tracing::debug!("the store is at version {version:.8}");
        Ok(version)
    }
}

/// Why an edit was refused, with the flag that overrules that if there is one.
pub fn refusal(error: melda::Error) -> Failure {
    if error.kind() == ErrorKind::Incomplete {
        Failure::new(format_args!("{error} with --force"))
    } else {
        error.into()
    }
}

fn user_name() -> String {
    let mut named = ["USER", "USERNAME"].into_iter().filter_map(|variable| std::env::var(variable).ok());
    named.find(|name| !name.is_empty()).or_else(|| whoami::username().ok()).unwrap_or_default()
}

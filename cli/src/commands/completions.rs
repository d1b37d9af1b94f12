//! `melda completions`: a completion script for a shell.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::context::Context;
use crate::failure::Result;
use crate::{Cli, output};

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  melda completions bash > ~/.local/share/bash-completion/completions/melda")]
pub struct Args {
    /// The shell
    shell: Shell,
}

impl Args {
    pub async fn run(self, _: &Context) -> Result<()> {
        // Into memory first, as the generator panics on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "melda", &mut script);
        output::bytes(&script)
    }
}

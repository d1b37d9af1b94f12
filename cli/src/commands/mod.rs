//! The commands. Each is one file, with an `Args` that documents it and an `Args::run`.

mod compact;
mod completions;
mod conflicts;
mod diff;
mod init;
mod keygen;
mod log;
mod meld;
mod patch;
mod read;
mod rekey;
mod resolve;
mod status;
mod sync;
mod update;
mod verify;

use crate::context::Context;
use crate::failure::Result;

macro_rules! commands {
    ($($name:ident => $module:ident,)*) => {
        #[derive(clap::Subcommand)]
        pub enum Command {
            $($name($module::Args),)*
        }

        impl Command {
            pub async fn run(self, context: &Context) -> Result<()> {
                match self {
                    $(Self::$name(args) => Box::pin(args.run(context)).await,)*
                }
            }
        }
    };
}

// In the order of `melda --help`.
commands! {
    Init => init,
    Update => update,
    Patch => patch,
    Read => read,
    Sync => sync,
    Meld => meld,
    Conflicts => conflicts,
    Resolve => resolve,
    Log => log,
    Diff => diff,
    Status => status,
    Verify => verify,
    Compact => compact,
    Keygen => keygen,
    Rekey => rekey,
    Completions => completions,
}

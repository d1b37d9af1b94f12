//! `melda keygen`: makes an encryption key.

use melda_encrypt::SecretKey;

use crate::context::Context;
use crate::failure::Result;
use crate::output;

/// Print a new random key for an encrypted store
///
/// Give it through `key_env` or `key_file` in melda.toml, and keep a copy apart from the store:
/// nothing can be read without it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  (umask 077; melda keygen > melda.key)")]
pub struct Args {}

impl Args {
    pub async fn run(self, _: &Context) -> Result<()> {
        output::line(SecretKey::generate()?.reveal())
    }
}

//! The S3 store against servers that these tests start on loopback.
//!
//! The endpoint, the region and the key are always given, so nothing is taken from the environment.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod moto;
mod scripted;
mod server;

use melda_adapter::Key;
use melda_s3::{AccessKey, Credentials, S3Options};
use melda_testkit::S3Server;

fn options(endpoint: &str, prefix: &str) -> S3Options {
    let mut options = S3Options::new(S3Server::BUCKET, prefix);
    options.endpoint = Some(endpoint.into());
    options.region = Some(S3Server::REGION.into());
    options.credentials = Credentials::Key(AccessKey::new(S3Server::ACCESS_KEY_ID, S3Server::SECRET_ACCESS_KEY));
    options
}

fn key(name: impl std::fmt::Display) -> Key {
    Key::new(&format!("doc/{name}")).unwrap()
}

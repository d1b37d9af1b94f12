//! The same application code over a folder, SQLite and S3. Only its configuration file differs.

use std::path::Path;

use melda::Replica;
use melda_config::{Opener, StoreConfig};
use melda_testkit::S3Server;
use serde_json::json;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The application's own settings, of which the store is one.
#[derive(serde::Deserialize)]
struct Settings {
    team: String,
    store: StoreConfig,
}

/// The application. It counts how often it was started, and names no backend.
async fn start(config: &str, dir: &Path) -> Result {
    let settings: Settings = toml::from_str(config)?;
    let store = Opener::new().open_config(&settings.store.relative_to(dir)).await?;
    let mut replica = Replica::open(store.clone()).await?;
    let earlier = if replica.has_content() { replica.read()?["starts"].as_u64().unwrap_or(0) } else { 0 };
    replica.update(&json!({"team": settings.team, "starts": earlier + 1}))?;
    replica.commit("Start").await?;
    println!("{}, start {}, in {}", settings.team, earlier + 1, store.describe());
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn main() -> Result {
    let (dir, server) = (tempfile::tempdir()?, S3Server::start().await?);
    let s3 = include_str!("config/s3.toml").replace("ENDPOINT", &server.endpoint());
    for config in [include_str!("config/folder.toml"), include_str!("config/sqlite.toml"), &s3] {
        start(config, dir.path()).await?;
        start(config, dir.path()).await?;
    }
    Ok(())
}

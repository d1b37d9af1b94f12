//! The backup drill: a folder, SQLite and an encrypted bucket mirror one document, and any one is enough.

use std::fs;
use std::path::{Path, PathBuf};

use melda::{Replica, Store, Verify};
use melda_config::Opener;
use melda_encrypt::SecretKey;
use melda_testkit::S3Server;
use serde_json::json;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn main() -> Result {
    let (temporary, mut server) = (tempfile::tempdir()?, S3Server::start().await?);
    let dir = temporary.path();
    fs::write(dir.join("melda.toml"), include_str!("config/backup.toml").replace("ENDPOINT", &server.endpoint()))?;
    fs::write(dir.join("melda.key"), SecretKey::generate()?.reveal())?;
    fs::create_dir(dir.join("disk"))?;
    let opener = Opener::new().with_config_file(dir.join("melda.toml"));
    let sides =
        [("laptop", dir.join("laptop")), ("disk", dir.join("disk")), ("cloud", server.bucket_path().join("cloud"))];

    println!("1. Commit to all three sides.");
    let mut replica = Replica::open(opener.open("@safe").await?).await?;
    replica.update(&json!({"plan": "launch on Monday"}))?;
    replica.commit("Plan").await?;

    println!("2. Commit twice while S3 is down.");
    server.stop().await;
    for plan in ["launch on Tuesday", "launch on Friday"] {
        replica.update(&json!({"plan": plan}))?;
        replica.commit("Postpone").await?;
    }
    drop(replica);
    server.restart().await?;
    show_status(opener.open("@safe").await?).await?;

    println!("3. Compact. Opening the mirror catches the bucket up.");
    Replica::open(opener.open("@safe").await?).await?.compact().await?;
    show_status(opener.open("@safe").await?).await?;

    println!("4. Truncate a pack on the laptop, zero-fill another in the bucket, and repair.");
    let (truncated, zeroed) = (&files(&sides[0].1.join("doc-main"))?[0], &files(&sides[2].1.join("doc-main"))?[1]);
    fs::write(truncated, &fs::read(truncated)?[..20])?;
    fs::write(zeroed, vec![0; fs::read(zeroed)?.len()])?;
    let report = Verify::new().repair(true).run(opener.open("@safe").await?).await?;
    for finding in &report.repaired {
        println!("   repaired on {}: {}", finding.side, finding.fault);
    }
    println!("   whole: {}", report.is_whole());

    println!("5. Destroy two sides, read the third alone, and rebuild the others from it.");
    for (survivor, _) in &sides {
        for (_, path) in sides.iter().filter(|(name, _)| name != survivor) {
            fs::remove_dir_all(path)?;
        }
        let replica = Replica::open(opener.open(&format!("@{survivor}")).await?).await?;
        println!("   {survivor} has {} and {} commits", replica.read()?, replica.log().await?.len());
        fs::create_dir_all(dir.join("disk"))?;
        Verify::new().repair(true).run(opener.open("@safe").await?).await?;
    }

    let mut readable = 0;
    for file in [files(&sides[2].1)?, files(&dir.join("cache"))?].concat() {
        readable += usize::from(String::from_utf8_lossy(&fs::read(file)?).contains("launch"));
    }
    println!("6. Files in the bucket or the cache that show the plan: {readable}");
    Ok(())
}

async fn show_status(store: Store) -> Result {
    for side in melda::status(store).await?.sides {
        match side.behind {
            Some(behind) => println!("   {} is {behind} commits behind", side.name),
            None => println!("   {} cannot be reached", side.name),
        }
    }
    Ok(())
}

/// Every file under `dir`, in order of name.
fn files(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        found.extend(if path.is_dir() { files(&path)? } else { vec![path] });
    }
    found.sort();
    Ok(found)
}

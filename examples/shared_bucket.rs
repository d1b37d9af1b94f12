//! Three replicas write to one S3 bucket at the same time, with no lock and no server of their own.

use melda::{Options, Replica};
use melda_config::{Opener, StoreConfig};
use melda_testkit::S3Server;
use serde_json::json;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

async fn join(bucket: &StoreConfig, name: &str) -> Result<Replica> {
    Ok(Options::new().author(name).open(Opener::new().open_config(bucket).await?).await?)
}

async fn sign_up(replica: &mut Replica, name: &str) -> Result {
    replica.patch(&json!([{"op": "add", "path": "/guests♭/-", "value": {"_id": name}}]))?;
    replica.commit("Sign up").await?;
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn main() -> Result {
    // With a real bucket this is just "s3://team/party", and the credentials are the usual ones.
    let server = S3Server::start().await?;
    let bucket: StoreConfig = serde_json::from_value(json!({
        "url": server.url("party"),
        "credentials": {"access_key_id": S3Server::ACCESS_KEY_ID, "secret_access_key": S3Server::SECRET_ACCESS_KEY},
    }))?;

    let mut ann = join(&bucket, "Ann").await?;
    ann.update(&json!({"guests♭": []}))?;
    ann.commit("Start the list").await?;
    let (mut bo, mut cy) = (join(&bucket, "Bo").await?, join(&bucket, "Cy").await?);

    server.take_counts();
    tokio::try_join!(sign_up(&mut ann, "Ann"), sign_up(&mut bo, "Bo"), sign_up(&mut cy, "Cy"))?;
    println!("Three commits at once took {} requests.", server.take_counts().total());

    for (name, replica) in [("Ann", &mut ann), ("Bo", &mut bo), ("Cy", &mut cy)] {
        let changes = replica.refresh().await?;
        println!("{name} takes in {} changes and reads {}", changes.len(), replica.read()?);
    }
    server.take_counts();
    ann.refresh().await?;
    println!("A refresh that finds nothing took {} request.", server.take_counts().total());
    Ok(())
}

//! A backend of one's own: four methods, checked by the conformance suite and then opened by URL.

use std::collections::HashMap;

use melda_adapter::{Adapter, Bytes, Entry, Error, Key, Prefix, Result, async_trait};
use tokio::sync::RwLock;

/// Stands for your storage system.
#[derive(Debug, Default)]
struct Shelves(RwLock<HashMap<String, HashMap<Key, Bytes>>>);

#[async_trait]
impl Adapter for Shelves {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        let shelves = self.0.read().await;
        let wanted = shelves.iter().filter(|(folder, _)| prefix.folder().is_none_or(|wanted| wanted == *folder));
        let values = wanted.flat_map(|(_, shelf)| shelf);
        Ok(values.map(|(key, bytes)| Entry::new(key.clone(), bytes.len() as u64)).collect())
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        let shelves = self.0.read().await;
        let bytes = shelves.get(key.folder()).and_then(|shelf| shelf.get(key));
        bytes.cloned().ok_or_else(|| Error::not_found(key))
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.0.write().await.entry(key.folder().to_owned()).or_default().insert(key.clone(), bytes);
        Ok(())
    }

    async fn delete(&self, key: &Key) -> Result<()> {
        if let Some(shelf) = self.0.write().await.get_mut(key.folder()) {
            shelf.remove(key);
        }
        Ok(())
    }

    fn describe(&self) -> String {
        "shelves".to_owned()
    }
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // This panics, with a line for each promise that the backend breaks.
    melda_testkit::conformance(Shelves::default()).await;
    println!("The backend passes the conformance suite.");

    let opener = melda_config::Opener::new().with_scheme("shelves", |_url| async { Ok(Shelves::default()) });
    let store = opener.open("shelves:").await?;
    let mut replica = melda::Replica::open(store.clone()).await?;
    replica.update(&serde_json::json!({"hello": "shelves"}))?;
    replica.commit("Try it").await?;
    println!("{} holds {}", store.describe(), melda::Replica::open(store.clone()).await?.read()?);
    Ok(())
}

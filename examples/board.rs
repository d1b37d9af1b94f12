//! Two people edit one board offline, each in a folder of their own, and then merge.

use melda::Replica;
use melda_fs::Folder;
use serde_json::{Value, json};

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let mut alice = Replica::open(Folder::new(dir.path().join("alice"))).await?;
    let mut bob = Replica::open(Folder::new(dir.path().join("bob"))).await?;

    // Melda looks inside a key that ends in ♭, and follows an object by its _id.
    alice.update(&json!({
        "todo♭": [{"_id": 1, "title": "Write docs"}, {"_id": 2, "title": "Fix login"}],
        "done♭": [],
    }))?;
    alice.commit("Start the board").await?;
    bob.meld(&alice).await?;
    show("Both start from", &bob.read()?);

    // Alice hands over the whole document, and Melda works out that a card has moved.
    alice.update(&json!({
        "todo♭": [{"_id": 1, "title": "Write the guide"}],
        "done♭": [{"_id": 2, "title": "Fix login"}],
    }))?;
    alice.commit("Finish the login").await?;
    show("Alice, offline, finishes one card and renames the other", &alice.read()?);

    // Bob uses a JSON Patch.
    bob.patch(&json!([
        {"op": "replace", "path": "/todo♭/1/title", "value": "Fix login on Safari"},
        {"op": "add", "path": "/todo♭/-", "value": {"_id": 3, "title": "Release"}},
    ]))?;
    bob.commit("Plan the release").await?;
    show("Bob, offline, renames the card that she finished and adds one", &bob.read()?);

    alice.meld(&bob).await?;
    bob.meld(&alice).await?;
    show("After the merge, Alice has", &alice.read()?);
    show("and Bob has", &bob.read()?);
    println!("Conflicts: {}", alice.conflicts().len());
    Ok(())
}

fn show(heading: &str, board: &Value) {
    println!("{heading}:");
    for list in ["todo", "done"] {
        let cards = board[format!("{list}♭")].as_array().into_iter().flatten();
        let titles: Vec<_> = cards.filter_map(|card| card["title"].as_str()).collect();
        println!("  {list}: [{}]", titles.join(", "));
    }
}

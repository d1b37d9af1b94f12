//! An application keeps a typed model in step with a store that a newer version of it also writes to.

use melda::Replica;
use melda_fs::Folder;
use serde::{Deserialize, Serialize};
use serde_json::json;

#[derive(Serialize, Deserialize)]
struct List {
    #[serde(rename = "tasks♭")]
    tasks: Vec<Task>,
}

#[derive(Serialize, Deserialize)]
struct Task {
    #[serde(rename = "_id")]
    id: String,
    done: bool,
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let mut app = Replica::open(Folder::new(dir.path())).await?;
    let mut model = List { tasks: ["milk", "bread"].map(|id| Task { id: id.into(), done: false }).into() };
    app.update_as(&model)?;
    app.commit("Start the list").await?;

    // The newer program knows a field that `Task` does not have.
    let mut newer = Replica::open(Folder::new(dir.path())).await?;
    newer.patch(&json!([
        {"op": "add", "path": "/tasks♭/0/due", "value": "Friday"},
        {"op": "add", "path": "/tasks♭/-", "value": {"_id": "eggs", "done": false}},
    ]))?;
    newer.commit("Add a date and a task").await?;

    // Stage the model before a refresh and read it again afterwards, so that it is never a stale copy.
    model.tasks[1].done = true;
    app.update_as(&model)?;
    for change in app.refresh().await? {
        println!("Redraw {}: {:?}", change.path, change.kind);
    }
    model = app.read_as()?;
    for task in &model.tasks {
        println!("[{}] {}", if task.done { 'x' } else { ' ' }, task.id);
    }

    // `edit` reads, changes and stages in one call.
    app.edit(|list: &mut List| list.tasks[0].done = true)?;
    app.commit("Tick two tasks").await?;
    println!("An idle refresh reports {} changes.", app.refresh().await?.len());

    newer.refresh().await?;
    let milk = &newer.read()?["tasks♭"][0];
    println!("The newer program sees milk with done = {} and due = {}.", milk["done"], milk["due"]);
    Ok(())
}

//! Documents as an application's own types.

use melda::ErrorKind;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::support::*;

#[derive(Debug, Serialize, Deserialize)]
struct Board {
    #[serde(rename = "todo♭")]
    todo: Vec<Card>,
    #[serde(rename = "done♭", default)]
    done: Vec<Card>,
    #[serde(default)]
    owner: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Card {
    #[serde(rename = "_id")]
    id: u32,
    title: String,
    #[serde(default)]
    steps: Vec<Step>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Step {
    text: String,
}

#[test]
fn a_value_that_does_not_fit_is_named_by_its_path() {
    let error = Peer::holding(&json!({"todo♭": [{"_id": 1, "title": 5}]})).read_as::<Board>().unwrap_err();
    assert!(error.kind() == ErrorKind::Type && error.to_string().starts_with("/todo♭/0/title does not fit"), "{error}");
}

#[test]
fn an_older_program_keeps_the_fields_that_it_does_not_know() {
    let steps = |text: &str| json!([{"text": "a", "due": 1}, {"text": text, "due": 2}]);
    let card = |title: &str, text: &str| json!({"_id": 1, "title": title, "colour": "red", "steps": steps(text), "files♭": [{"_id": 9}]});
    let mut peer = Peer::holding(
        &json!({"theme": "dark", "todo♭": [card("old", "b"), {"_id": 2, "title": "gone", "colour": "blue"}]}),
    );
    let mut board: Board = peer.read_as().unwrap();
    peer.update_as(&board).unwrap();
    assert!(!peer.has_staged(), "defaults that the struct fills in are no change");

    board.done.push(board.todo.remove(0));
    board.done[0].title = "new".into();
    board.done[0].steps[1].text = "c".into();
    board.todo.clear();
    peer.update_as(&board).unwrap();
    peer.edit(|board: &mut Board| board.owner = Some("Ann".into())).unwrap();
    assert_eq!(peer.value(), json!({"theme": "dark", "owner": "Ann", "todo♭": [], "done♭": [card("new", "c")]}));
}

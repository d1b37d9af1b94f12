//! Random edits to a small tree of cards, few enough that people often touch the same ones.

use fastrand::Rng;
use serde_json::{Value, json};

/// What everybody starts from, so that several make the same first commit.
pub fn start() -> Value {
    json!({"cards♭": [card("a"), card("b"), card("c")]})
}

fn card(id: &str) -> Value {
    json!({"_id": id, "cards♭": []})
}

/// The pointer of every card, after that of the document.
fn objects(document: &Value) -> Vec<String> {
    let mut found = vec![String::new()];
    let mut next = 0;
    while let Some(path) = found.get(next).cloned() {
        let cards = document.pointer(&path).unwrap()["cards♭"].as_array().map_or(0, Vec::len);
        found.extend((0..cards).map(|n| format!("{path}/cards♭/{n}")));
        next += 1;
    }
    found
}

fn cards<'a>(document: &'a mut Value, path: &str) -> &'a mut Vec<Value> {
    document.pointer_mut(path).unwrap()["cards♭"].as_array_mut().unwrap()
}

fn take(document: &mut Value, random: &mut Rng) -> Option<(String, Value)> {
    let path = random.choice(&objects(document)[1..])?.clone();
    let (parent, index) = path.rsplit_once("/cards♭/")?;
    let card = cards(document, parent).remove(index.parse().ok()?);
    Some((path, card))
}

fn put(document: &mut Value, card: Value, random: &mut Rng) -> String {
    let parent = random.choice(objects(document)).unwrap();
    let cards = cards(document, &parent);
    let index = random.usize(..=cards.len());
    cards.insert(index, card);
    format!("{parent}/cards♭/{index}")
}

/// Changes `document`, always to something new, and returns the patch that does the same.
pub fn edit(document: &mut Value, random: &mut Rng) -> Value {
    let mut patch = Vec::new();
    match random.u8(..8) {
        0 => {
            let card = card(&format!("{:x}", random.u64(..)));
            patch.push(json!({"op": "add", "path": put(document, card.clone(), random), "value": card}));
        }
        1 => patch.extend(take(document, random).map(|(path, _)| json!({"op": "remove", "path": path}))),
        2..=4 => {
            if let Some((from, card)) = take(document, random) {
                let path = put(document, card.clone(), random);
                // A move may not name a path below its source, even where that is another card by then.
                if path.starts_with(&format!("{from}/")) {
                    patch.push(json!({"op": "remove", "path": from}));
                    patch.push(json!({"op": "add", "path": path, "value": card}));
                } else {
                    patch.push(json!({"op": "move", "from": from, "path": path}));
                }
            }
        }
        _ => {}
    }
    let (path, text) = (random.choice(objects(document)).unwrap(), format!("{:032x}", random.u128(..)));
    patch.push(json!({"op": "add", "path": format!("{path}/text"), "value": text}));
    document.pointer_mut(&path).unwrap()["text"] = text.into();
    patch.into()
}

//! The evaluation in Brocco's paper: clients move objects between two arrays of 51, all at once.

use anyhow::Result;
use fastrand::Rng;
use serde_json::{Value, json};

use super::{Edit, Workload, any_item, elsewhere, record};

pub fn arrays() -> Vec<String> {
    vec!["/alpha♭".to_owned(), "/beta♭".to_owned()]
}

pub fn generate(clients: usize, edits: usize) -> Result<Workload> {
    let objects = |from: usize, last: &str| -> Value {
        let ids = (from..from + 50).map(|number| format!("O{number:03}")).chain([last.to_owned()]);
        ids.map(|id| json!({"_id": id})).collect()
    };
    let first = json!({"alpha♭": objects(1, "OZA"), "beta♭": objects(51, "OZB")});
    let (arrays, rng) = (arrays(), &mut Rng::with_seed(1));
    let draw = |document: &Value, rng: &mut Rng| {
        let from = any_item(document, &arrays, rng)?;
        let to = elsewhere(document, &arrays, &[&from.array], rng)?;
        Edit::moving(document, from, to)
    };
    // The paper gives no number for the objects that one edit moves.
    let histories = (0..clients).map(|_| record(&first, edits, rng, 2..=5, draw)).collect::<Result<_>>()?;
    Ok(Workload { first, histories })
}

//! yrs: a shared map for each tracked object and a shared array for each tracked array.
//!
//! Any other value is one `Any`. It has no move, so a moved item is deleted and inserted again.

use std::collections::HashMap;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;
use serde_json::Value;
use yrs::types::ToJson;
use yrs::updates::decoder::Decode;
use yrs::{Any, Array, ArrayRef, Doc, GetString, In, Map, MapRef, Out, ReadTxn, StateVector, Text as _, TextRef};
use yrs::{Transact, Update};

use super::updates::{self, Log};
use super::{Files, Library, Opener, Replica, Stored, Text, same_library};
use crate::workload::typing::Transaction;
use crate::workload::{Action, Save};

pub struct Yrs;

struct Document {
    doc: Doc,
    root: MapRef,
    text: TextRef,
    arrays: HashMap<String, ArrayRef>,
    log: Log,
}

impl Library for Yrs {
    fn name(&self) -> &'static str {
        "yrs"
    }

    fn takes_documents(&self) -> bool {
        false
    }

    fn create(&self, document: &mut Value) -> Result<Box<dyn Replica>> {
        let mut new = Document::new();
        let mut txn = new.doc.transact_mut();
        for (key, value) in document.as_object().context("the document is not an object")? {
            new.root.insert(&mut txn, key.as_str(), field(key, value)?);
        }
        new.log.push(txn.encode_update_v1());
        drop(txn);
        Ok(new)
    }

    fn stage<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Replica>> {
        Ok(Box::new(|| Ok(Document::open(files)?)))
    }

    fn create_text(&self) -> Result<Box<dyn Text>> {
        Ok(Document::new())
    }

    fn stage_text<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Text>> {
        Ok(Box::new(|| Ok(Document::open(files)?)))
    }
}

impl Document {
    fn new() -> Box<Self> {
        let doc = Doc::new();
        let (root, text) = (doc.get_or_insert_map("root"), doc.get_or_insert_text("text"));
        Box::new(Self { doc, root, text, arrays: HashMap::new(), log: Log::default() })
    }

    fn open(files: &Files) -> Result<Box<Self>> {
        let new = Self::new();
        new.doc.transact_mut().apply_update(Update::decode_v2(updates::snapshot(files)?)?)?;
        Ok(new)
    }
}

impl Replica for Document {
    fn read(&mut self) -> Result<Value> {
        Ok(serde_json::to_value(self.root.to_json(&self.doc.transact()))?)
    }

    fn prepare(&mut self) -> Result<()> {
        find_arrays(&self.doc.transact(), &self.root, "", &mut self.arrays);
        Ok(())
    }

    fn save(&mut self, save: &Save) -> Result<()> {
        let mut txn = self.doc.transact_mut();
        for edit in &save.edits {
            let (array, index) = (&self.arrays[&edit.at.array], edit.at.index as u32);
            match &edit.action {
                Action::Set { field: key, value } => {
                    let Some(Out::YMap(item)) = array.get(&txn, index) else {
                        bail!("there is no item at {}", edit.at.pointer());
                    };
                    item.insert(&mut txn, *key, field(key, value)?);
                }
                Action::Move { to, item } => {
                    array.remove(&mut txn, index);
                    self.arrays[&to.array].insert(&mut txn, to.index as u32, tracked(item)?);
                }
                Action::Insert(item) => drop(array.insert(&mut txn, index, tracked(item)?)),
                Action::Remove => array.remove(&mut txn, index),
            }
        }
        self.log.push(txn.encode_update_v1());
        Ok(())
    }

    fn update_for(&mut self, other: &mut dyn Replica) -> Result<Vec<u8>> {
        let seen = same_library::<Self>(other)?.doc.transact().state_vector();
        Ok(self.doc.transact().encode_diff_v1(&seen))
    }

    fn take_in(&mut self, _other: &dyn Replica, update: &[u8]) -> Result<()> {
        Ok(self.doc.transact_mut().apply_update(Update::decode_v1(update)?)?)
    }
}

impl Text for Document {
    fn text(&mut self) -> Result<String> {
        Ok(self.text.get_string(&self.doc.transact()))
    }

    fn type_in(&mut self, transaction: &Transaction) -> Result<()> {
        let mut txn = self.doc.transact_mut();
        for splice in &transaction.splices {
            if !splice.bytes.is_empty() {
                self.text.remove_range(&mut txn, splice.bytes.start as u32, splice.bytes.len() as u32);
            }
            self.text.insert(&mut txn, splice.bytes.start as u32, &splice.text);
        }
        self.log.push(txn.encode_update_v1());
        Ok(())
    }
}

impl Stored for Document {
    fn files(&mut self) -> Result<Files> {
        Ok(updates::to_files(self.doc.transact().encode_state_as_update_v2(&StateVector::default())))
    }

    fn saved_bytes(&mut self) -> Result<usize> {
        self.log.compressed_size()
    }

    fn bytes_at_rest(&mut self) -> Result<usize> {
        let (txn, nothing) = (self.doc.transact(), StateVector::default());
        let first = updates::compressed_size(&txn.encode_state_as_update_v1(&nothing))?;
        Ok(first.min(updates::compressed_size(&txn.encode_state_as_update_v2(&nothing))?))
    }
}

fn field(key: &str, value: &Value) -> Result<In> {
    if key.ends_with('♭') { tracked(value) } else { plain(value) }
}

fn plain(value: &Value) -> Result<In> {
    Any::deserialize(value).map(In::Any).map_err(|error| anyhow!(error))
}

fn tracked(value: &Value) -> Result<In> {
    match value {
        Value::Array(items) => items.iter().map(tracked).collect::<Result<_>>().map(In::Array),
        Value::Object(fields) => {
            fields.iter().map(|(key, value)| Ok((key.as_str(), field(key, value)?))).collect::<Result<_>>().map(In::Map)
        }
        _ => plain(value),
    }
}

fn find_arrays(txn: &impl ReadTxn, object: &MapRef, pointer: &str, found: &mut HashMap<String, ArrayRef>) {
    for (key, value) in object.iter(txn) {
        let Out::YArray(array) = value else { continue };
        for (index, item) in array.iter(txn).enumerate() {
            if let Out::YMap(item) = item {
                find_arrays(txn, &item, &format!("{pointer}/{key}/{index}"), found);
            }
        }
        found.insert(format!("{pointer}/{key}"), array);
    }
}

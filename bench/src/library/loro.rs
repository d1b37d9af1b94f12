//! Loro: the document as a movable tree, so that a move keeps an item's identity.
//!
//! An object is a node whose map holds its plain fields. Each of its tracked arrays is a child
//! node, and the items are that node's children.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use loro::{ExportMode, LoroDoc, LoroText, LoroTree, LoroValue, TreeID, VersionVector};
use serde_json::Value;

use super::updates::{self, Log};
use super::{Files, Library, Opener, Replica, Stored, Text, same_library};
use crate::workload::typing::Transaction;
use crate::workload::{Action, Save};

/// The field of an array's node that holds the array's key.
const KEY: &str = "key";

pub struct Loro;

struct Document {
    doc: LoroDoc,
    tree: LoroTree,
    text: LoroText,
    /// The node of each array by its pointer, and of each item by its id.
    nodes: HashMap<String, TreeID>,
    saved: VersionVector,
    log: Log,
}

impl Library for Loro {
    fn name(&self) -> &'static str {
        "Loro"
    }

    fn takes_documents(&self) -> bool {
        false
    }

    fn create(&self, document: &mut Value) -> Result<Box<dyn Replica>> {
        let mut new = Document::new(LoroDoc::new());
        new.fill(new.tree.create(None)?, document)?;
        new.commit()?;
        Ok(new)
    }

    fn stage<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Replica>> {
        Ok(Box::new(|| Ok(Document::new(LoroDoc::from_snapshot(updates::snapshot(files)?)?))))
    }

    fn create_text(&self) -> Result<Box<dyn Text>> {
        Ok(Document::new(LoroDoc::new()))
    }

    fn stage_text<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Text>> {
        Ok(Box::new(|| Ok(Document::new(LoroDoc::from_snapshot(updates::snapshot(files)?)?))))
    }
}

impl Document {
    fn new(doc: LoroDoc) -> Box<Self> {
        let (tree, text, saved) = (doc.get_tree("tree"), doc.get_text("text"), doc.oplog_vv());
        tree.enable_fractional_index(0);
        Box::new(Self { doc, tree, text, nodes: HashMap::new(), saved, log: Log::default() })
    }

    fn commit(&mut self) -> Result<()> {
        self.doc.commit();
        self.log.push(self.doc.export(ExportMode::updates(&self.saved))?);
        self.saved = self.doc.oplog_vv();
        Ok(())
    }

    fn fill(&self, node: TreeID, object: &Value) -> Result<()> {
        let fields = self.tree.get_meta(node)?;
        for (key, value) in object.as_object().context("a tracked item is not an object")? {
            match value {
                Value::Array(items) if key.ends_with('♭') => {
                    let array = self.tree.create(node)?;
                    self.tree.get_meta(array)?.insert(KEY, key.as_str())?;
                    items.iter().try_for_each(|item| self.fill(self.tree.create(array)?, item))?;
                }
                _ => fields.insert(key, plain(value))?,
            }
        }
        Ok(())
    }

    fn root(&self) -> Result<TreeID> {
        self.tree.roots().pop().context("the tree is empty")
    }

    fn children(&self, node: TreeID) -> Vec<TreeID> {
        self.tree.children(node).unwrap_or_default()
    }

    fn string(&self, node: TreeID, field: &str) -> Result<Option<String>> {
        let value = self.tree.get_meta(node)?.get(field).map(|value| value.get_deep_value());
        Ok(value.and_then(|value| value.as_string().map(|text| text.to_string())))
    }

    fn key(&self, array: TreeID) -> Result<String> {
        self.string(array, KEY)?.context("an array has no key")
    }

    fn object(&self, node: TreeID) -> Result<Value> {
        let mut object = Value::from(self.tree.get_meta(node)?.get_value());
        for array in self.children(node) {
            let items = self.children(array).into_iter().map(|item| self.object(item));
            object[self.key(array)?] = items.collect::<Result<_>>()?;
        }
        Ok(object)
    }

    fn find_nodes(&mut self, node: TreeID, pointer: &str) -> Result<()> {
        self.nodes.extend(self.string(node, "_id")?.map(|id| (id, node)));
        for array in self.children(node) {
            let pointer = format!("{pointer}/{}", self.key(array)?);
            for (index, item) in self.children(array).into_iter().enumerate() {
                self.find_nodes(item, &format!("{pointer}/{index}"))?;
            }
            self.nodes.insert(pointer, array);
        }
        Ok(())
    }
}

impl Replica for Document {
    fn read(&mut self) -> Result<Value> {
        self.object(self.root()?)
    }

    fn prepare(&mut self) -> Result<()> {
        self.find_nodes(self.root()?, "")
    }

    fn save(&mut self, save: &Save) -> Result<()> {
        for edit in &save.edits {
            match &edit.action {
                Action::Set { field, value } => {
                    self.tree.get_meta(self.nodes[&edit.id])?.insert(field, plain(value))?
                }
                Action::Move { to, .. } => self.tree.mov_to(self.nodes[&edit.id], self.nodes[&to.array], to.index)?,
                Action::Insert(item) => {
                    let node = self.tree.create_at(self.nodes[&edit.at.array], edit.at.index)?;
                    self.nodes.insert(edit.id.clone(), node);
                    self.fill(node, item)?;
                }
                Action::Remove => self.tree.delete(self.nodes[&edit.id])?,
            }
        }
        self.commit()
    }

    fn update_for(&mut self, other: &mut dyn Replica) -> Result<Vec<u8>> {
        Ok(self.doc.export(ExportMode::updates(&same_library::<Self>(other)?.doc.oplog_vv()))?)
    }

    fn take_in(&mut self, _other: &dyn Replica, update: &[u8]) -> Result<()> {
        ensure!(self.doc.import(update)?.pending.is_none(), "an update waits for others");
        Ok(())
    }
}

impl Text for Document {
    fn text(&mut self) -> Result<String> {
        Ok(self.text.to_string())
    }

    fn type_in(&mut self, transaction: &Transaction) -> Result<()> {
        for splice in &transaction.splices {
            self.text.delete(splice.characters.start, splice.characters.len())?;
            self.text.insert(splice.characters.start, &splice.text)?;
        }
        self.commit()
    }
}

impl Stored for Document {
    fn files(&mut self) -> Result<Files> {
        Ok(updates::to_files(self.doc.export(ExportMode::Snapshot)?))
    }

    fn saved_bytes(&mut self) -> Result<usize> {
        self.log.compressed_size()
    }

    fn bytes_at_rest(&mut self) -> Result<usize> {
        let snapshot = updates::compressed_size(&self.doc.export(ExportMode::Snapshot)?)?;
        Ok(snapshot.min(updates::compressed_size(&self.doc.export(ExportMode::all_updates())?)?))
    }
}

fn plain(value: &Value) -> LoroValue {
    match value {
        // Loro's own conversion needs an owned value, which would copy each text twice.
        Value::String(text) => text.as_str().into(),
        _ => value.clone().into(),
    }
}

//! Automerge: maps and lists with strings as scalars, built through its batch calls.
//!
//! It has no move, so a moved item is deleted and inserted again. A whole document is saved with
//! autosurgeon, which matches the items of a list by their ids.

use std::any::Any;
use std::borrow::Cow;
use std::collections::HashMap;

use anyhow::{Context, Result, bail};
use automerge::iter::DocItem;
use automerge::transaction::Transactable;
use automerge::{AutoCommit, ObjId, ObjType, ROOT, ReadDoc, ScalarValue, ScalarValueRef, ValueRef, hydrate};
use autosurgeon::reconcile::{LoadKey, MapReconciler, NoKey};
use autosurgeon::{Prop, Reconcile, ReconcileError, Reconciler};
use serde_json::Value;

use super::updates::{self, Log};
use super::{Files, Library, Opener, Replica, Stored, Text};
use crate::workload::typing::Transaction;
use crate::workload::{Action, Save};

const TEXT: &str = "text";

pub struct Automerge;

struct Document {
    doc: AutoCommit,
    arrays: HashMap<String, ObjId>,
    log: Log,
}

impl Library for Automerge {
    fn name(&self) -> &'static str {
        "Automerge"
    }

    fn create(&self, document: &mut Value) -> Result<Box<dyn Replica>> {
        let mut new = Document::new(AutoCommit::new());
        new.doc.init_root_from_hydrate(hydrated(document).as_map().context("the document is not an object")?)?;
        new.commit();
        Ok(new)
    }

    fn stage<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Replica>> {
        Ok(Box::new(|| Ok(Document::new(AutoCommit::load(updates::snapshot(files)?)?))))
    }

    fn create_text(&self) -> Result<Box<dyn Text>> {
        let mut new = Document::new(AutoCommit::new());
        new.doc.put_object(ROOT, TEXT, ObjType::Text)?;
        new.commit();
        Ok(new)
    }

    fn stage_text<'a>(&self, files: &'a Files) -> Result<Opener<'a, dyn Text>> {
        Ok(Box::new(|| Ok(Document::new(AutoCommit::load(updates::snapshot(files)?)?))))
    }
}

impl Document {
    fn new(doc: AutoCommit) -> Box<Self> {
        Box::new(Self { doc, arrays: HashMap::new(), log: Log::default() })
    }

    fn commit(&mut self) {
        if self.doc.commit().is_some()
            && let Some(change) = self.doc.get_last_local_change()
        {
            self.log.push(change.raw_bytes().to_vec());
        }
    }

    fn child(&self, parent: &ObjId, at: impl Into<automerge::Prop>) -> Result<ObjId> {
        Ok(self.doc.get(parent, at)?.context("an object is missing")?.1)
    }

    fn find_arrays(&mut self, object: &ObjId, pointer: &str) -> Result<()> {
        let keys: Vec<_> = self.doc.keys(object).filter(|key| key.ends_with('♭')).collect();
        for key in keys {
            let array = self.child(object, &key)?;
            let items: Vec<_> = self.doc.list_range(&array, ..).map(|item| item.id()).collect();
            for (index, item) in items.iter().enumerate() {
                self.find_arrays(item, &format!("{pointer}/{key}/{index}"))?;
            }
            self.arrays.insert(format!("{pointer}/{key}"), array);
        }
        Ok(())
    }
}

impl Replica for Document {
    /// One pass of the document's iterator, which is faster than a look-up for each object.
    fn read(&mut self) -> Result<Value> {
        let mut contents = Contents::new();
        let mut current = (ROOT, Vec::new());
        for entry in self.doc.iter() {
            if *entry.obj != current.0 {
                contents.extend([std::mem::replace(&mut current, ((*entry.obj).clone(), Vec::new()))]);
            }
            current.1.push(match &entry.item {
                DocItem::Map(field) => (field.key.to_string(), Child::new(&field.value, || field.id())?),
                DocItem::List(item) => (String::new(), Child::new(&item.value, || item.id())?),
                DocItem::Text(_) => bail!("the document holds a text object"),
            });
        }
        contents.extend([current]);
        Ok(Child::Object(ObjType::Map, ROOT).assemble(&mut contents))
    }

    fn prepare(&mut self) -> Result<()> {
        self.find_arrays(&ROOT, "")
    }

    fn save(&mut self, save: &Save) -> Result<()> {
        for edit in &save.edits {
            let (array, index) = (&self.arrays[&edit.at.array], edit.at.index);
            match &edit.action {
                Action::Set { field, value } => {
                    let item = self.child(array, index)?;
                    match hydrated(value) {
                        hydrate::Value::Scalar(scalar) => self.doc.put(item, *field, scalar)?,
                        object => drop(self.doc.batch_create_object(item, *field, &object, false)?),
                    }
                }
                Action::Move { to, item } => {
                    self.doc.delete(array, index)?;
                    self.doc.batch_create_object(&self.arrays[&to.array], to.index, &hydrated(item), true)?;
                }
                Action::Insert(item) => drop(self.doc.batch_create_object(array, index, &hydrated(item), true)?),
                Action::Remove => self.doc.delete(array, index)?,
            }
        }
        self.commit();
        Ok(())
    }

    fn save_document(&mut self, document: &mut Value) -> Result<()> {
        autosurgeon::reconcile(&mut self.doc, Json(document))?;
        self.commit();
        Ok(())
    }

    fn update_for(&mut self, other: &mut dyn Replica) -> Result<Vec<u8>> {
        let other: &mut Self = (other as &mut dyn Any).downcast_mut().context("the replicas are of two libraries")?;
        let changes = other.doc.get_changes_added(&mut self.doc);
        Ok(changes.iter().flat_map(|change| change.raw_bytes()).copied().collect())
    }

    fn take_in(&mut self, _other: &dyn Replica, update: &[u8]) -> Result<()> {
        self.doc.load_incremental(update)?;
        Ok(())
    }
}

impl Text for Document {
    fn text(&mut self) -> Result<String> {
        Ok(self.doc.text(self.child(&ROOT, TEXT)?)?)
    }

    fn type_in(&mut self, transaction: &Transaction) -> Result<()> {
        let text = self.child(&ROOT, TEXT)?;
        for splice in &transaction.splices {
            self.doc.splice_text(&text, splice.characters.start, splice.characters.len() as isize, &splice.text)?;
        }
        self.commit();
        Ok(())
    }
}

impl Stored for Document {
    fn files(&mut self) -> Result<Files> {
        Ok(updates::to_files(self.doc.save_nocompress()))
    }

    fn saved_bytes(&mut self) -> Result<usize> {
        self.log.compressed_size()
    }

    fn bytes_at_rest(&mut self) -> Result<usize> {
        Ok(updates::compressed_size(&self.doc.save())?.min(updates::compressed_size(&self.doc.save_nocompress())?))
    }
}

/// What each object holds. The items of a list have empty keys.
type Contents = HashMap<ObjId, Vec<(String, Child)>>;

enum Child {
    Scalar(Value),
    Object(ObjType, ObjId),
}

impl Child {
    fn new(value: &ValueRef<'_>, id: impl FnOnce() -> ObjId) -> Result<Self> {
        Ok(match value {
            ValueRef::Object(kind) => Self::Object(*kind, id()),
            ValueRef::Scalar(ScalarValueRef::Str(text)) => Self::Scalar(text.as_ref().into()),
            ValueRef::Scalar(ScalarValueRef::Int(number)) => Self::Scalar((*number).into()),
            ValueRef::Scalar(ScalarValueRef::Boolean(truth)) => Self::Scalar((*truth).into()),
            ValueRef::Scalar(other) => bail!("no workload holds {other:?}"),
        })
    }

    fn assemble(self, contents: &mut Contents) -> Value {
        match self {
            Self::Scalar(value) => value,
            Self::Object(kind, id) => {
                let children = contents.remove(&id).unwrap_or_default().into_iter();
                let children = children.map(|(key, child)| (key, child.assemble(contents)));
                if kind == ObjType::List { children.map(|(_, item)| item).collect() } else { children.collect() }
            }
        }
    }
}

fn hydrated(value: &Value) -> hydrate::Value {
    match value {
        Value::Null => ScalarValue::Null.into(),
        Value::Bool(truth) => ScalarValue::Boolean(*truth).into(),
        Value::Number(number) => number.as_i64().map_or(ScalarValue::Null, ScalarValue::Int).into(),
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => items.iter().map(hydrated).collect::<Vec<_>>().into(),
        Value::Object(fields) => {
            fields.iter().map(|(key, value)| (key.as_str(), hydrated(value))).collect::<HashMap<_, _>>().into()
        }
    }
}

/// Reconciles as derived structs do. No workload removes a field.
struct Json<'a>(&'a Value);

/// An item of a tracked array, which reconciles as a struct with `#[key]` on its id does.
struct Item<'a> {
    /// Looked up once, since the list's diff asks for it with every pair of items.
    id: Option<&'a str>,
    value: &'a Value,
}

impl<'a> Item<'a> {
    fn new(value: &'a Value) -> Self {
        Self { id: value["_id"].as_str(), value }
    }
}

impl Reconcile for Json<'_> {
    type Key<'k> = NoKey;

    fn reconcile<R: Reconciler>(&self, mut reconciler: R) -> Result<(), R::Error> {
        match self.0 {
            Value::Null => reconciler.none(),
            Value::Bool(truth) => reconciler.boolean(*truth),
            Value::Number(number) => number.as_i64().reconcile(reconciler),
            Value::String(text) => reconciler.str(text),
            Value::Array(items) => items.iter().map(Json).collect::<Vec<_>>().reconcile(reconciler),
            Value::Object(fields) => {
                let mut map = reconciler.map()?;
                fields.iter().try_for_each(|(key, value)| match value {
                    Value::Array(items) if key.ends_with('♭') => {
                        map.put(key, items.iter().map(Item::new).collect::<Vec<_>>())
                    }
                    _ => map.put(key, Json(value)),
                })
            }
        }
    }
}

impl Reconcile for Item<'_> {
    type Key<'k> = Cow<'k, str>;

    fn reconcile<R: Reconciler>(&self, reconciler: R) -> Result<(), R::Error> {
        Json(self.value).reconcile(reconciler)
    }

    fn hydrate_key<'k, D: autosurgeon::ReadDoc>(
        doc: &D,
        parent: &ObjId,
        at: Prop<'_>,
    ) -> Result<LoadKey<Self::Key<'k>>, ReconcileError> {
        Ok(autosurgeon::hydrate_key::<_, String>(doc, parent, at, "_id".into())?.map(Cow::Owned))
    }

    fn key(&self) -> LoadKey<Self::Key<'_>> {
        self.id.map_or(LoadKey::NoKey, |id| LoadKey::Found(id.into()))
    }
}

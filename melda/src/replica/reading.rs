//! Reads the document as it shows now, staged changes included.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use super::Replica;
use crate::crdt::{Member, Sight};
use crate::json::Builder;
use crate::json::pointer::{self, Step};
use crate::{Conflict, Error, ErrorKind, Hint, Json, Result};

impl Replica {
    /// The document. A number that a `Value` cannot hold comes as the nearest that it can.
    pub fn read(&self) -> Result<Value> {
        match self.state.document() {
            Some(document) if self.staged.is_none() => self.state.to_value(document, 0),
            _ => self.read_json()?.to_value(),
        }
    }

    /// The document, with every number exact and at any depth.
    pub fn read_json(&self) -> Result<Json> {
        let document = match &self.staged {
            Some(staged) => staged.draft.document(&self.state),
            None => self.state.document().map(|document| {
                let mut out = Builder::with_capacity(self.state.weight.min(8 << 20));
                self.state.unflatten(document, Sight::Shown, &mut out);
                out.finish()
            }),
        };
        let empty = || {
            Error::new(
                ErrorKind::NoContent,
                format!("the document {} has no content yet; save one with `update`", self.name()),
            )
        };
        document.ok_or_else(|| self.incomplete("").unwrap_or_else(empty))
    }

    /// The document as a type of your own. An error gives the path of the value that does not fit.
    ///
    /// If the type may not know every field, save it with [`update_as`](Self::update_as).
    pub fn read_as<T: DeserializeOwned>(&self) -> Result<T> {
        typed(self.read()?)
    }

    /// The tracked object with this id, if it shows.
    pub fn get<I: Serialize + ?Sized>(&self, id: &I) -> Result<Option<Json>> {
        let (id, state) = (Json::new(id)?, &self.state);
        if self.staged.is_some() {
            let document = self.read_json()?;
            return Ok(self
                .settings()
                .find_object(document.raw(), |other| other == id.raw())
                .map(|(object, _)| object.to_json()));
        }
        let node = state.find_id(id.raw()).filter(|node| state.nodes[*node].shown);
        Ok(node.map(|node| state.to_json(Member::Node(node), Sight::Shown)))
    }

    /// What merges could not decide, in order of path. All replicas at one version list the same.
    pub fn conflicts(&self) -> Vec<Conflict> {
        self.state.conflicts()
    }

    /// Advice on values that look as if they should be tracked, and are not.
    pub fn hints(&self) -> Vec<Hint> {
        self.read_json().map(|document| self.settings().hints(document.raw())).unwrap_or_default()
    }
}

pub(super) fn typed<T: DeserializeOwned>(document: Value) -> Result<T> {
    // A derived `Deserialize` recurses, so it gets room for the deepest `Value` that is ever read.
    stacker::maybe_grow(32 << 20, 64 << 20, || serde_path_to_error::deserialize(document)).map_err(|error| {
        let path = pointer::join(error.path().iter().filter_map(|segment| match segment {
            Segment::Seq { index } => Some(Step::Index(*index)),
            Segment::Map { key } | Segment::Enum { variant: key } => Some(Step::Key(key.as_bytes())),
            Segment::Unknown => None,
        }));
        let place = if path.is_empty() { "the document" } else { &path };
        Error::new(ErrorKind::Type, format!("{place} does not fit the type: {}", error.inner()))
    })
}

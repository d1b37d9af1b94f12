//! Applies an RFC 6902 patch to a draft, all or nothing, touching only the paths that it names.

use std::borrow::Cow;

use super::draft::{Draft, Item, ItemIx, ROOT};
use crate::crdt::State;
use crate::json::pointer::{self, Step};
use crate::json::{Json, Raw, Shape, too_deep, too_large};
use crate::limits::{MAX_DEPTH, MAX_DOCUMENT_BYTES, deeper};
use crate::{Error, ErrorKind, Result};

type Path<'a> = [Cow<'a, str>];

fn fault(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::Patch, cause)
}

impl Draft {
    /// Applies `patch`. If it may have repeated an id or passed the size limit, `check` has the last word.
    pub fn patch(&mut self, state: &State, patch: Json, check: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        let applied = self.apply(state, &patch).and_then(|suspect| if suspect { check(self) } else { Ok(()) });
        match applied {
            Ok(()) => self.patches.push(patch),
            Err(_) => {
                // Failures are rare, so doing the earlier patches again is cheaper than keeping a way back.
                let patches = std::mem::take(&mut self.patches);
                *self = Self::new(self.origin.take());
                patches.iter().try_for_each(|earlier| self.apply(state, earlier).map(drop))?;
                self.patches = patches;
            }
        }
        applied
    }

    fn apply(&mut self, state: &State, patch: &Json) -> Result<bool> {
        if patch.raw().shape() != Shape::Array {
            return Err(fault(
                r#"a patch is an array of operations, such as [{"op": "add", "path": "/a", "value": 1}]"#,
            ));
        }
        let mut patcher = Patcher { draft: self, state, patch, suspect: false };
        for (n, operation) in patch.raw().items().enumerate() {
            patcher.operation(operation).map_err(|error| {
                let words = [&b"op"[..], b"path"].map(|key| operation.get(key).and_then(Raw::as_str));
                let what = if let [Some(op), Some(path)] = words { format!(" ({op} {path:?})") } else { String::new() };
                error.within(format_args!("operation {} of {}{what}", n + 1, patch.raw().items().count()))
            })?;
        }
        Ok(patcher.suspect || state.weight.saturating_add(self.added) > MAX_DOCUMENT_BYTES)
    }
}

struct Patcher<'a> {
    draft: &'a mut Draft,
    state: &'a State,
    patch: &'a Json,
    suspect: bool,
}

impl Patcher<'_> {
    fn operation(&mut self, operation: Raw<'_>) -> Result<()> {
        let text = |key: &str| {
            let text = operation.get(key.as_bytes()).and_then(Raw::as_str);
            text.ok_or_else(|| fault(format!("it needs a string under {key:?}")))
        };
        let pointer = |key: &str| {
            let rule = "it starts with /, and writes ~ as ~0";
            pointer::split(text(key)?).ok_or_else(|| fault(format!("{key:?} is not a JSON Pointer; {rule}")))
        };
        let value = || operation.get(b"value").ok_or_else(|| fault("it needs a \"value\""));
        let (op, path) = (text("op")?, pointer("path")?);
        if op != "test" && path.iter().any(|key| key == self.state.settings.id_key()) {
            (self.suspect, self.draft.ids) = (true, None);
        }
        match op {
            "add" => self.add_json(&path, self.patch.part(value()?)),
            "remove" if path.is_empty() => Err(fault("the whole document cannot be removed; replace it with null")),
            "remove" => self.take(&path).map(drop),
            "replace" => {
                let value = self.patch.part(value()?);
                self.take(&path)?;
                self.add_json(&path, value)
            }
            "copy" => {
                let source = self.find(&pointer("from")?)?;
                self.add_json(&path, self.draft.to_json(self.state, source))
            }
            "move" => self.shift(&pointer("from")?, &path),
            "test" => {
                let (wanted, found) = (value()?, self.find(&path)?);
                let found = self.draft.to_json(self.state, found);
                let differs = || fault(format!("the value there is {:.200}", found.to_string()));
                found.raw().equals_numerically(wanted).then_some(()).ok_or_else(differs)
            }
            _ => Err(fault("\"op\" must be add, remove, replace, move, copy or test")),
        }
    }

    fn shift(&mut self, from: &Path<'_>, to: &Path<'_>) -> Result<()> {
        if to.starts_with(from) {
            self.find(from)?;
            return if from.len() == to.len() { Ok(()) } else { Err(fault("a value cannot be moved into itself")) };
        }
        let item = self.take(from)?;
        if to.len() > from.len() || !self.is_tracked(from) {
            let json = self.draft.to_json(self.state, item);
            if to.len() > from.len() {
                check_depth(to, json.raw())?;
            }
            if !self.is_tracked(from) {
                self.note_ids(json.raw());
            }
        }
        self.put(to, item)
    }

    /// Whether Melda looks into the value at `path`, which need not be there any more.
    fn is_tracked(&mut self, path: &Path<'_>) -> bool {
        let mut item = self.draft.member(self.state, ROOT, b"");
        path.iter().enumerate().all(|(depth, token)| {
            let Some(parent) = item else { return false };
            let tracked =
                self.draft.open(self.state, parent) == Shape::Array || self.state.settings.tracks(token.as_bytes());
            item = (depth + 1 < path.len()).then(|| self.child(parent, &path[..=depth]).ok()).flatten();
            tracked
        })
    }

    fn add_json(&mut self, path: &Path<'_>, json: Json) -> Result<()> {
        check_depth(path, json.raw())?;
        self.draft.added += json.0.len();
        if self.draft.added > MAX_DOCUMENT_BYTES {
            return Err(too_large());
        }
        self.note_ids(json.raw());
        let item = self.draft.push(Item::Json(json));
        self.put(path, item)
    }

    fn note_ids(&mut self, value: Raw<'_>) {
        if value.shape() == Shape::Scalar {
            return;
        }
        let (state, settings) = (self.state, &self.state.settings);
        if let Some(id) = settings.id_of(value) {
            let known = self.draft.ids.as_mut().is_none_or(|ids| !ids.insert(id.to_json()));
            self.suspect |= known || state.find_id(id).is_some_and(|node| state.nodes[node].shown);
        }
        let tracked = value.members().filter(|(key, _)| settings.tracks(key)).map(|(_, value)| value);
        deeper(|| value.items().chain(tracked).for_each(|inner| self.note_ids(inner)));
    }

    fn find(&mut self, path: &Path<'_>) -> Result<ItemIx> {
        let nothing =
            || Error::new(ErrorKind::NoContent, "the document has no content yet; save one with `update` first");
        let top = self.draft.member(self.state, ROOT, b"").ok_or_else(nothing)?;
        (1..=path.len()).try_fold(top, |item, depth| self.child(item, &path[..depth]))
    }

    /// The child of `parent` that the last step of `path` names.
    fn child(&mut self, parent: ItemIx, path: &Path<'_>) -> Result<ItemIx> {
        let token = &path[path.len() - 1];
        let found = match self.draft.open(self.state, parent) {
            Shape::Object => self.draft.member(self.state, parent, token.as_bytes()),
            _ => pointer::index(token).and_then(|index| self.draft.element(self.state, parent, index)),
        };
        found.ok_or_else(|| self.missing(parent, path))
    }

    fn missing(&mut self, parent: ItemIx, path: &Path<'_>) -> Error {
        let (token, above) = (&path[path.len() - 1], &path[..path.len() - 1]);
        let place = pointer::join(above.iter().map(|token| Step::Key(token.as_bytes())));
        let place = if above.is_empty() { "the document" } else { &place };
        fault(match self.draft.open(self.state, parent) {
            Shape::Object => format!("{place} has no key {token:?}"),
            Shape::Array => {
                format!("{place} is an array of length {}, which has no index {token:?}", self.draft.len(parent))
            }
            Shape::Scalar => format!("{place} is neither an object nor an array"),
        })
    }

    fn take(&mut self, path: &Path<'_>) -> Result<ItemIx> {
        let Some((token, above)) = path.split_last() else { return self.find(path) };
        let parent = self.find(above)?;
        let child = self.child(parent, path)?;
        if self.draft.open(self.state, parent) == Shape::Array {
            return Ok(self.draft.remove(parent, child));
        }
        self.draft.set_member(parent, token.as_bytes(), None);
        Ok(child)
    }

    fn put(&mut self, path: &Path<'_>, item: ItemIx) -> Result<()> {
        let Some((token, above)) = path.split_last() else {
            self.draft.set_member(ROOT, b"", Some(item));
            return Ok(());
        };
        let parent = self.find(above)?;
        let (shape, length) = (self.draft.open(self.state, parent), self.draft.len(parent));
        match (shape, if token == "-" { Some(length) } else { pointer::index(token) }) {
            (Shape::Object, _) => self.draft.set_member(parent, token.as_bytes(), Some(item)),
            (Shape::Array, Some(index)) if index <= length => self.draft.insert(self.state, parent, index, item),
            _ => return Err(self.missing(parent, path)),
        }
        Ok(())
    }
}

fn check_depth(path: &Path<'_>, value: Raw<'_>) -> Result<()> {
    if value.is_deeper_than(MAX_DEPTH.saturating_sub(path.len())) { Err(too_deep()) } else { Ok(()) }
}

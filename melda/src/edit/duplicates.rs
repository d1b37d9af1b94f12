//! Finds two tracked objects with one id, to name them in an error.

use foldhash::HashSet;

use crate::json::pointer::{self, Step};
use crate::json::{Raw, Shape};
use crate::limits::deeper;
use crate::{Error, ErrorKind, Result, Settings};

pub(super) fn check(settings: &Settings, document: Raw<'_>) -> Result<()> {
    let mut seen = HashSet::default();
    let Some((object, second)) = settings.find_object(document, |id| !seen.insert(id)) else { return Ok(()) };
    let id = settings.id_of(object).unwrap_or(Raw::NULL);
    let first = settings.find_object(document, |other| other == id).map(|(_, path)| path).unwrap_or_default();
    let key = settings.id_key();
    let message = format!(
        "two objects have the {key} {:.200}: {first} and {second}; give one of them another, or stop tracking a key above it",
        id.to_string()
    );
    Err(Error::new(ErrorKind::DuplicateId, message))
}

impl Settings {
    /// The first tracked object in `document` whose id is `wanted`, and its path.
    pub(crate) fn find_object<'a>(
        &self,
        document: Raw<'a>,
        mut wanted: impl FnMut(Raw<'a>) -> bool,
    ) -> Option<(Raw<'a>, String)> {
        let mut steps = Vec::new();
        let object = self.search(document, &mut wanted, &mut steps)?;
        Some((object, pointer::join(steps.into_iter().rev())))
    }

    fn search<'a>(
        &self,
        value: Raw<'a>,
        wanted: &mut impl FnMut(Raw<'a>) -> bool,
        steps: &mut Vec<Step<'a>>,
    ) -> Option<Raw<'a>> {
        let items = value.items().enumerate().map(|(index, item)| (Step::Index(index), item));
        let members = value.members().filter(|(key, _)| self.tracks(key)).map(|(key, value)| (Step::Key(key), value));
        items.chain(members).filter(|(_, inner)| inner.shape() != Shape::Scalar).find_map(|(step, inner)| {
            let found = if self.id_of(inner).is_some_and(&mut *wanted) {
                inner
            } else {
                deeper(|| self.search(inner, wanted, steps))?
            };
            steps.push(step);
            Some(found)
        })
    }
}

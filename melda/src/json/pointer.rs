//! JSON Pointers (RFC 6901), which every path in this crate is.

use std::borrow::Cow;

use super::text;

/// The keys and indexes of a pointer, or `None` if it is malformed.
pub(crate) fn split(pointer: &str) -> Option<Vec<Cow<'_, str>>> {
    if pointer.is_empty() {
        return Some(Vec::new());
    }
    let tokens = pointer.strip_prefix('/')?.split('/');
    tokens
        .map(|token| {
            if !token.contains('~') {
                return Some(token.into());
            }
            let valid = token.split('~').skip(1).all(|after| after.starts_with(['0', '1']));
            valid.then(|| token.replace("~1", "/").replace("~0", "~").into())
        })
        .collect()
}

/// An array index, which has no sign and no leading zero.
pub(crate) fn index(token: &str) -> Option<usize> {
    let plain = token.bytes().all(|byte| byte.is_ascii_digit()) && (token == "0" || !token.starts_with('0'));
    token.parse().ok().filter(|_| plain)
}

/// One step of a path.
#[derive(Clone, Copy)]
pub(crate) enum Step<'a> {
    Key(&'a [u8]),
    Index(usize),
}

impl Step<'_> {
    pub fn append_to(self, path: &mut String) {
        path.push('/');
        match self {
            Self::Index(index) => path.push_str(itoa::Buffer::new().format(index)),
            Self::Key(key) if !key.contains(&b'~') && !key.contains(&b'/') => path.push_str(text(key)),
            Self::Key(key) => path.push_str(&text(key).replace('~', "~0").replace('/', "~1")),
        }
    }

    pub fn after(self, path: &str) -> String {
        let mut path = path.to_owned();
        self.append_to(&mut path);
        path
    }
}

pub(crate) fn join<'a>(steps: impl IntoIterator<Item = Step<'a>>) -> String {
    let mut path = String::new();
    steps.into_iter().for_each(|step| step.append_to(&mut path));
    path
}

//! Writes a document in the style of a file's text, so that only what changed looks different.
//!
//! Each value is written after a *model* in the old text: the value that it was, wherever that
//! stood; or, if it is new, a neighbour or another value of its kind.

use std::cell::OnceCell;

use foldhash::HashMap;

use super::layout::{LINE_ENDS, Layout, indentation};
use crate::diff::pairing::{Pairing, TOP, Tree};
use crate::json::{Shape, quote, text};
use crate::limits::deeper;
use crate::{Json, Settings};

/// Deeper levels are not indented further, or the text would grow with the square of the depth.
const MAX_INDENT: usize = 256;

/// The text of `new`, given that `text` is the text of `old`.
pub(super) fn restyle(settings: &Settings, text: &str, old: &Json, new: &Json) -> String {
    let Pairing { old, new } = &Pairing::everywhere(settings, old.raw(), new.raw());
    let layout = &Layout::new(text, old);
    let mut writer = Writer { old, new, layout, kinds: OnceCell::new(), out: String::new(), indent: String::new() };
    let top = layout.spans[TOP];
    writer.space(top.lead, "", "");
    writer.value(TOP, Some(TOP), old[TOP].children.is_empty() || top.value.contains(LINE_ENDS));
    writer.out + layout.end
}

/// The keys of an object, or the key that an array stands under.
type Kind<'a> = (bool, Vec<&'a [u8]>);

fn kind<'a>(tree: &Tree<'a>, node: usize) -> Kind<'a> {
    let is_object = tree[node].shape == Shape::Object;
    let keyed = if is_object { tree[node].children.clone() } else { node..node + 1 };
    (is_object, keyed.filter_map(|node| tree[node].key()).collect())
}

struct Writer<'a> {
    old: &'a Tree<'a>,
    new: &'a Tree<'a>,
    layout: &'a Layout<'a>,
    /// The first container of each kind in the old text that is not empty.
    kinds: OnceCell<HashMap<Kind<'a>, usize>>,
    out: String,
    /// The indentation of the line that is being written.
    indent: String,
}

impl<'a> Writer<'a> {
    /// `tall` says whether a container without any model gets a line for each child.
    fn value(&mut self, node: usize, model: Option<usize>, tall: bool) {
        let (old, new) = (self.old, &self.new[node]);
        if let Some(same) = model.filter(|model| old[*model].value == new.value) {
            let span = self.layout.spans[same];
            self.space(span.value, span.indent, &self.indent.clone());
        } else if new.children.is_empty() {
            self.fresh(&new.value.to_string());
        } else {
            let model = model.filter(|model| old[*model].shape == new.shape && !old[*model].children.is_empty());
            let model = model.or_else(|| self.of_its_kind(node));
            deeper(|| self.container(node, model, tall));
        }
    }

    fn of_its_kind(&self, node: usize) -> Option<usize> {
        let filled = (0..self.old.len()).rev().filter(|node| !self.old[*node].children.is_empty());
        let kinds = self.kinds.get_or_init(|| filled.map(|node| (kind(self.old, node), node)).collect());
        kinds.get(&kind(self.new, node)).copied()
    }

    fn container(&mut self, node: usize, model: Option<usize>, tall: bool) {
        let (layout, is_object, indent) = (self.layout, self.new[node].shape == Shape::Object, self.indent.clone());
        let mut theirs: Vec<_> = model.map_or(&[][..], |model| &layout.spans[self.old[model].children.clone()]).into();
        theirs.sort_unstable_by_key(|span| span.start);
        let (unit, line_end) = (if indent.len() < MAX_INDENT { layout.unit } else { "" }, layout.line_end);
        let (opening, closing, was) = match model.map(|model| layout.spans[model]).zip(theirs.first()) {
            Some((model, first)) => (first.lead.to_owned(), model.tail, model.indent),
            None if tall => (format!("{line_end}{unit}"), line_end, ""),
            None => (String::new(), "", ""),
        };
        // A key that is repeated can leave a comma before the first member that counts.
        let opening = opening.rsplit(',').next().unwrap_or_default();
        let tall = opening.contains(LINE_ENDS);
        let parting = match theirs.get(1) {
            Some(second) => second.lead.to_owned(),
            None if tall => format!(",{opening}"),
            None => layout.comma.to_owned(),
        };
        let colon = theirs.last().map_or(layout.colon, |last| last.colon);

        self.out.push(if is_object { '{' } else { '[' });
        let children = if is_object { self.members(node, model) } else { self.items(node, model) };
        for (count, (child, counterpart)) in children.into_iter().enumerate() {
            let span = counterpart.map(|counterpart| layout.spans[counterpart]);
            let own = span.map(|span| span.lead).filter(|lead| lead.contains(','));
            self.space(if count == 0 { opening } else { own.unwrap_or(&parting) }, was, &indent);
            if let Some(key) = self.new[child].key() {
                match span {
                    Some(span) => self.out.push_str(span.key),
                    None => {
                        let mut quoted = Vec::new();
                        quote(key, &mut quoted);
                        self.fresh(text(&quoted));
                    }
                }
                self.space(span.map_or(colon, |span| span.colon), was, &indent);
            }
            self.value(child, self.new[child].partner.or(counterpart), tall);
        }
        self.space(closing, was, &indent);
        self.out.push(if is_object { '}' } else { ']' });
    }

    /// The members of an object in the order to write them, each with the model's member of that key.
    fn members(&self, object: usize, model: Option<usize>) -> Vec<(usize, Option<usize>)> {
        let counterpart = |member: usize| self.old.member(model?, self.new[member].key()?);
        let mut members: Vec<_> = self.new[object].children.clone().map(|at| (at, counterpart(at))).collect();
        if !self.layout.sorted {
            members.sort_by_key(|(_, theirs)| theirs.map_or(usize::MAX, |theirs| self.layout.spans[theirs].start));
        }
        members
    }

    /// The items of an array, each with the model's item that it was, or the one nearest to its spot.
    fn items(&self, array: usize, model: Option<usize>) -> Vec<(usize, Option<usize>)> {
        let theirs = model.map_or(0..0, |model| self.old[model].children.clone());
        let mut next = theirs.start;
        let with_counterpart = |item: usize| {
            let own = self.new[item].partner.filter(|partner| theirs.contains(partner));
            let counterpart = own.or_else(|| theirs.clone().next_back().map(|last| last.min(next)));
            next = counterpart.map_or(next, |counterpart| counterpart + 1);
            (item, counterpart)
        };
        self.new[array].children.clone().map(with_counterpart).collect()
    }

    /// Copies old text, and puts the indentation `now` in place of `was`. No JSON string holds a line end.
    fn space(&mut self, old: &str, was: &str, now: &str) {
        let start = self.out.len();
        for (count, line) in old.split_inclusive(LINE_ENDS).enumerate() {
            match line.strip_prefix(was).filter(|_| count > 0 && !line.starts_with(LINE_ENDS)) {
                Some(rest) => self.out.extend([now, rest]),
                None => self.out.push_str(line),
            }
        }
        if was.is_empty() && old.ends_with(LINE_ENDS) {
            self.out.push_str(now);
        }
        if let Some(indent) = indentation(&self.out[start..]) {
            indent.clone_into(&mut self.indent);
        }
    }

    /// Writes JSON that the old text does not have.
    fn fresh(&mut self, json: &str) {
        for character in json.chars() {
            if character.is_ascii() || !self.layout.escapes {
                self.out.push(character);
            } else {
                self.out.extend(character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
            }
        }
    }
}

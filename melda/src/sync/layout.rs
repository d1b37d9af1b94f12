//! Finds where each value of a parsed document stands in its text, and the habits of that text.

use std::borrow::Cow;

use crate::diff::pairing::{Node, TOP, Tree};
use crate::json::Shape;

/// The text of one value and what leads up to it.
#[derive(Clone, Copy, Default)]
pub(super) struct Span<'a> {
    /// Where the value starts, which orders the members of an object.
    pub start: usize,
    /// All that stands between the value before, or the opening bracket, and the key or item.
    pub lead: &'a str,
    /// The key in its quotes.
    pub key: &'a str,
    /// The colon and the space around it.
    pub colon: &'a str,
    pub value: &'a str,
    /// The space before the closing bracket.
    pub tail: &'a str,
    /// The indentation of the line that the value starts on.
    pub indent: &'a str,
}

pub(super) struct Layout<'a> {
    /// By the numbers of the tree's nodes.
    pub spans: Vec<Span<'a>>,
    /// What follows the document.
    pub end: &'a str,
    pub line_end: &'a str,
    /// One level of indentation.
    pub unit: &'a str,
    pub colon: &'a str,
    /// What parts two values on one line.
    pub comma: &'a str,
    /// Whether every object has its keys in order.
    pub sorted: bool,
    /// Whether every character beyond ASCII is written as an escape.
    pub escapes: bool,
}

pub(super) const LINE_ENDS: [char; 2] = ['\n', '\r'];

/// The indentation that `space` ends with, if it breaks the line.
pub(super) fn indentation(space: &str) -> Option<&str> {
    let line = &space[space.rfind(LINE_ENDS)? + 1..];
    Some(&line[..line.len() - line.trim_start_matches([' ', '\t']).len()])
}

impl<'a> Layout<'a> {
    /// `tree` is what `text` was parsed to, so the text is known to be JSON.
    pub fn new(text: &'a str, tree: &Tree<'_>) -> Self {
        let (spans, end) = Scanner { text, at: 0, indent: "" }.spans(tree);
        let inner = || spans.iter().zip(&tree.0).skip(1);
        let deeper =
            |(span, node): (&Span<'a>, &Node<'_>)| indentation(span.lead)?.strip_prefix(spans[node.parent].indent);
        let colon = inner().map(|(span, _)| span.colon).find(|colon| !colon.is_empty()).unwrap_or(": ");
        let comma = inner().map(|(span, _)| span.lead).find(|lead| lead.contains(',') && !lead.contains(LINE_ENDS));
        let mut objects = tree.0.iter().filter(|node| node.shape == Shape::Object);
        Self {
            end,
            line_end: match text.find(LINE_ENDS).map(|at| &text.as_bytes()[at..]) {
                Some([b'\r', b'\n', ..]) => "\r\n",
                Some([b'\r', ..]) => "\r",
                _ => "\n",
            },
            unit: inner().find_map(deeper).unwrap_or("  "),
            colon,
            comma: comma.unwrap_or(if colon == ":" { "," } else { ", " }),
            sorted: objects.all(|object| spans[object.children.clone()].is_sorted_by_key(|span| span.start)),
            escapes: text.is_ascii() && tree[TOP].value.to_string().chars().any(|character| character >= '\u{a0}'),
            spans,
        }
    }
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
    indent: &'a str,
}

/// An array or object whose end has not been reached.
struct Open<'a> {
    /// The tree has no node for what is inside a value that a repeated key overrules.
    node: Option<usize>,
    span: Span<'a>,
    count: usize,
}

impl<'a> Scanner<'a> {
    fn spans(mut self, tree: &Tree<'_>) -> (Vec<Span<'a>>, &'a str) {
        let (mut spans, mut open) = (vec![Span::default(); tree.len()], Vec::<Open<'a>>::new());
        loop {
            let mut span = Span { lead: self.space(b','), ..Span::default() };
            let mut node = Some(TOP);
            if self.next().is_none() {
                return (spans, span.lead);
            } else if let Some(closed) = open.pop_if(|_| matches!(self.next(), Some(b']' | b'}'))) {
                self.at += 1;
                (node, span) = (closed.node, Span { tail: span.lead, ..closed.span });
            } else {
                if let Some(parent) = open.last_mut() {
                    if self.text.as_bytes()[parent.span.start] == b'{' {
                        (span.key, span.colon) = (self.scalar(), self.space(b':'));
                        node = parent.node.and_then(|object| tree.member(object, unquote(span.key).as_bytes()));
                    } else {
                        node = parent.node.and_then(|array| tree[array].children.clone().nth(parent.count));
                    }
                    parent.count += 1;
                }
                (span.start, span.indent) = (self.at, self.indent);
                if let Some(b'[' | b'{') = self.next() {
                    self.at += 1;
                    open.push(Open { node, span, count: 0 });
                    continue;
                }
                self.scalar();
            }
            // Of a repeated key the last one counts, and so is the last to be noted.
            if let Some(node) = node {
                spans[node] = Span { value: &self.text[span.start..self.at], ..span };
            }
        }
    }

    fn next(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// Takes white space, and the `mark` within it.
    fn space(&mut self, mark: u8) -> &'a str {
        let start = self.at;
        while self.next().is_some_and(|byte| byte == mark || byte.is_ascii_whitespace()) {
            self.at += 1;
        }
        let space = &self.text[start..self.at];
        self.indent = indentation(space).unwrap_or(self.indent);
        space
    }

    fn scalar(&mut self) -> &'a str {
        let (start, quoted) = (self.at, self.next() == Some(b'"'));
        self.at += 1;
        while let Some(byte) = self.next().filter(|byte| quoted || !b",]} \t\r\n".contains(byte)) {
            self.at += if byte == b'\\' { 2 } else { 1 };
            if byte == b'"' {
                break;
            }
        }
        &self.text[start..self.at]
    }
}

fn unquote(key: &str) -> Cow<'_, str> {
    if key.contains('\\') {
        serde_json::from_str::<String>(key).unwrap_or_default().into()
    } else {
        key.trim_matches('"').into()
    }
}

//! Turns the settled tree back into JSON, using each node once.

use serde_json::{Map, Value};
use smallvec::SmallVec;

use super::names::Kind;
use super::state::Children;
use super::{NodeIx, Standing, State};
use crate::Result;
use crate::json::{Builder, Json, Raw, Shape, text, too_deep_for_value};
use crate::limits::{MAX_VALUE_DEPTH, deeper};

/// What stands under a key.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Member<'a> {
    Plain(Raw<'a>),
    Node(NodeIx),
}

/// Which children of a node count.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sight {
    Shown,
    /// Those that went with a hidden node, and would come back with it.
    Carried,
}

pub(crate) type Members<'a> = SmallVec<[(&'a [u8], Member<'a>); 12]>;

impl State {
    /// The document, if anything was saved. A merge of replacements can leave nothing, which is null.
    pub fn document(&self) -> Option<Member<'_>> {
        self.member(NodeIx::ROOT, b"").or(self.has_content.then_some(Member::Plain(Raw::NULL)))
    }

    /// A node hides a plain value that was concurrently written under the same key.
    pub fn member(&self, object: NodeIx, key: &[u8]) -> Option<Member<'_>> {
        let known = self.find_key(key)?;
        if let Some(child) = self.under_key(object, known).find(|child| self.nodes[*child].shown) {
            return Some(Member::Node(child));
        }
        let id = self.id(object).filter(|(id_key, _)| *id_key == known).map(|(_, id)| id);
        id.or_else(|| self.register(object, key).first().map(|field| self.value(field))).map(Member::Plain)
    }

    /// The members of an object in order of key.
    #[inline]
    pub fn members(&self, object: NodeIx, sight: Sight) -> Members<'_> {
        let (node, mut members) = (&self.nodes[object], Members::new());
        for register in node.fields.chunk_by(|a, b| a.key == b.key) {
            members.push((self.key(register[0].key), Member::Plain(self.value(&register[0]))));
        }
        if let Some((key, id)) = self.id(object) {
            let key = self.key(key);
            let at = members.iter().take_while(|(other, _)| other.iter().lt(key)).count();
            members.insert(at, (key, Member::Plain(id)));
        }
        if let Children::Keys(children) = &node.children {
            let children = children.iter().filter(|(_, child)| self.counts(*child, sight));
            members.extend(children.map(|(key, child)| (self.key(*key), Member::Node(*child))));
            members.sort_by(|a, b| {
                a.0.cmp(b.0).then_with(|| match (a.1, b.1) {
                    (Member::Node(a), Member::Node(b)) => self.compare_places(self.nodes[b].place, self.nodes[a].place),
                    _ => matches!(b.1, Member::Node(_)).cmp(&matches!(a.1, Member::Node(_))),
                })
            });
            members.dedup_by_key(|(key, _)| *key);
        }
        members
    }

    fn counts(&self, child: NodeIx, sight: Sight) -> bool {
        let node = &self.nodes[child];
        match sight {
            Sight::Shown => node.shown,
            Sight::Carried if node.alive || self.displaced.contains(&child) => false,
            Sight::Carried if node.claims.iter().all(|claim| claim.standing == Standing::Shelved) => false,
            Sight::Carried if node.dormant => deeper(|| !self.children(child, sight).is_empty()),
            Sight::Carried => !node.is(Standing::Deleted),
        }
    }

    /// The nodes directly inside a node, in order.
    pub fn children(&self, node: NodeIx, sight: Sight) -> Vec<NodeIx> {
        match &self.nodes[node].children {
            Children::None => Vec::new(),
            Children::Slots(_) if sight == Sight::Shown => self.items(node),
            Children::Slots(_) => self.attached(node).into_iter().filter(|item| self.counts(*item, sight)).collect(),
            Children::Keys(_) => {
                let members = self.members(node, sight).into_iter();
                members
                    .filter_map(|(_, member)| if let Member::Node(child) = member { Some(child) } else { None })
                    .collect()
            }
        }
    }

    pub fn unflatten(&self, member: Member<'_>, sight: Sight, out: &mut Builder) {
        let node = match member {
            Member::Plain(value) => return out.raw(value),
            Member::Node(node) => node,
        };
        match self.nodes[node].name.kind {
            Kind::Scalar => return out.raw(Raw(self.content(node))),
            Kind::Array => deeper(|| {
                out.begin_array();
                self.children(node, sight).into_iter().for_each(|item| self.unflatten(Member::Node(item), sight, out));
            }),
            Kind::Object => deeper(|| {
                out.begin_object();
                for &(key, member) in &self.members(node, sight) {
                    out.key(key);
                    self.unflatten(member, sight, out);
                }
            }),
        }
        out.end();
    }

    pub fn to_json(&self, member: Member<'_>, sight: Sight) -> Json {
        let mut out = Builder::default();
        self.unflatten(member, sight, &mut out);
        out.finish()
    }

    /// What shows of `member`, which stands inside `depth` containers.
    pub fn to_value(&self, member: Member<'_>, depth: usize) -> Result<Value> {
        let node = match member {
            Member::Plain(value) => return value.to_value(depth),
            Member::Node(node) => node,
        };
        match self.nodes[node].name.kind {
            Kind::Scalar => Raw(self.content(node)).to_value(depth),
            _ if depth >= MAX_VALUE_DEPTH => Err(too_deep_for_value()),
            Kind::Array => deeper(|| {
                let mut values = Vec::with_capacity(self.len(node));
                for item in self.items(node) {
                    values.push(self.to_value(Member::Node(item), depth + 1)?);
                }
                Ok(Value::Array(values))
            }),
            Kind::Object => deeper(|| {
                let mut values = Map::new();
                for &(key, member) in &self.members(node, Sight::Shown) {
                    values.insert(text(key).to_owned(), self.to_value(member, depth + 1)?);
                }
                Ok(Value::Object(values))
            }),
        }
    }

    /// Whether an object with an id and no tracked children is exactly `value`. Most of a save is this test.
    #[inline]
    pub fn equals_leaf(&self, object: NodeIx, value: Raw<'_>) -> bool {
        let (node, Some((id_key, id))) = (&self.nodes[object], self.id(object)) else { return false };
        let (mut rest, mut id) = (value.compare_members(), Some(id));
        for field in &node.fields {
            // The id stands somewhere among the fields.
            if !rest.skip(self.key(field.key), self.value(field)) {
                let is_next = id.take().is_some_and(|id| rest.skip(self.key(id_key), id));
                if !is_next || !rest.skip(self.key(field.key), self.value(field)) {
                    return false;
                }
            }
        }
        id.is_none_or(|id| rest.skip(self.key(id_key), id))
            && rest.is_empty()
            && matches!(node.children, Children::None)
    }

    /// Whether `member` shows as exactly `value`.
    pub fn equals(&self, member: Member<'_>, value: Raw<'_>) -> bool {
        let node = match member {
            Member::Plain(own) => return own == value,
            Member::Node(node) => node,
        };
        match (self.nodes[node].name.kind, value.shape()) {
            (Kind::Scalar, _) => self.content(node) == value.0,
            (Kind::Array, Shape::Array) => deeper(|| {
                self.len(node) == value.items().count()
                    && self
                        .items(node)
                        .into_iter()
                        .zip(value.items())
                        .all(|(own, item)| self.equals(Member::Node(own), item))
            }),
            (Kind::Object, Shape::Object) => deeper(|| {
                let mut other = value.members();
                let same = |(key, own): &(&[u8], Member<'_>)| {
                    other.next().is_some_and(|(k, v)| k == *key && self.equals(*own, v))
                };
                self.members(node, Sight::Shown).iter().all(same) && other.next().is_none()
            }),
            _ => false,
        }
    }
}

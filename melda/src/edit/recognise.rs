//! Tells which item of an array an item without an id used to be. In doubt it is new.

use std::collections::VecDeque;

use foldhash::HashMap;
use imara_diff::{Algorithm, Diff, Token};

use crate::Settings;
use crate::json::{Raw, Shape};
use crate::limits::deeper;

/// How many items are tried for each field of an item, which keeps a mass of look-alikes linear.
const MAX_CANDIDATES: usize = 32;

/// Fills in `was`, the old index of each new item, for the items that have a value in `new`.
///
/// `old` has the values of the items that are still free. An item is recognised by equal content;
/// failing that, by more than half of its plain fields; failing that, by the ids inside it.
pub(crate) fn recognise(
    settings: &Settings,
    old: &[Option<Raw<'_>>],
    new: &[Option<Raw<'_>>],
    was: &mut [Option<u32>],
) {
    let mut pairing = Pairing { settings, old: old.to_vec(), new: new.to_vec(), was };
    pairing.by_content();
    pairing.by_fields();
    pairing.by_ids();
}

/// The values are those of the items that have no partner yet.
struct Pairing<'a> {
    settings: &'a Settings,
    old: Vec<Option<Raw<'a>>>,
    new: Vec<Option<Raw<'a>>>,
    was: &'a mut [Option<u32>],
}

fn open<'a, 'v>(values: &'v [Option<Raw<'a>>]) -> impl Iterator<Item = (usize, Raw<'a>)> + 'v {
    values.iter().enumerate().filter_map(|(at, value)| Some((at, (*value)?)))
}

impl<'a> Pairing<'a> {
    fn pair(&mut self, old: usize, new: usize) {
        if self.new[new].take().is_some() {
            (self.old[old], self.was[new]) = (None, Some(old as u32));
        }
    }

    fn by_content(&mut self) {
        // An item's token is the index of the first old item like it. Other items get tokens of their own.
        let mut firsts = HashMap::default();
        let old_token =
            |(at, value): (usize, &Option<Raw<'a>>)| value.map_or(at, |value| *firsts.entry(value).or_insert(at));
        let before: Vec<_> = self.old.iter().enumerate().map(old_token).collect();
        let new_token =
            |at: usize| self.was[at].map(|was| was as usize).or_else(|| firsts.get(&self.new[at]?).copied());
        let after: Vec<_> = (0..self.new.len()).map(|at| new_token(at).unwrap_or(before.len())).collect();

        let mut uses = vec![0_u8; before.len() + 1];
        let repeated = after.iter().any(|token| *token < before.len() && std::mem::replace(&mut uses[*token], 1) == 1);
        if repeated || before.iter().enumerate().any(|(at, token)| at != *token) {
            self.by_neighbours(&before, &after);
        }
        let mut rest = vec![None; before.len() + 1];
        let mut next = vec![None; before.len()];
        for at in (0..before.len()).rev().filter(|at| self.old[*at].is_some()) {
            next[at] = rest[before[at]].replace(at);
        }
        for (at, token) in after.into_iter().enumerate() {
            if let (Some(old), Some(_)) = (rest[token], self.new[at]) {
                rest[token] = next[old];
                self.pair(old, at);
            }
        }
    }

    /// Among equal items, those that have the same neighbours belong together.
    fn by_neighbours(&mut self, before: &[usize], after: &[usize]) {
        let tokens = |list: &[usize]| list.iter().map(|token| Token(*token as u32)).collect::<Vec<_>>();
        let mut diff = Diff::default();
        diff.compute_with(Algorithm::Myers, &tokens(before), &tokens(after), before.len() as u32 + 1);
        let kept = (0..before.len()).filter(|at| !diff.is_removed(*at as u32));
        kept.zip((0..after.len()).filter(|at| !diff.is_added(*at as u32))).for_each(|(old, new)| self.pair(old, new));
    }

    fn plain_fields(&self, value: Raw<'a>) -> impl Iterator<Item = (&'a [u8], Raw<'a>)> + use<'a> {
        let settings = self.settings;
        value.members().filter(move |(key, value)| !settings.looks_into(key, *value))
    }

    fn by_fields(&mut self) {
        let mut holders: HashMap<_, VecDeque<usize>> = HashMap::default();
        for (at, value) in open(&self.old) {
            self.plain_fields(value).for_each(|field| holders.entry(field).or_default().push_back(at));
        }
        for (at, value) in open(&self.new).filter(|_| !holders.is_empty()).collect::<Vec<_>>() {
            let mut fields: Vec<_> = self.plain_fields(value).collect();
            let own: foldhash::HashSet<_> = fields.iter().copied().collect();
            // Whatever shares more than half of the fields shares one of the rarer half.
            fields.sort_by_key(|field| holders.get(field).map_or(0, VecDeque::len));
            let mut candidates = Vec::new();
            for field in &fields[..fields.len().div_ceil(2)] {
                let Some(holders) = holders.get_mut(field) else { continue };
                while holders.pop_front_if(|old| self.old[*old].is_none()).is_some() {}
                candidates.extend(holders.iter().take(MAX_CANDIDATES).copied());
            }
            candidates.sort_unstable();
            candidates.dedup();
            let likeness = |old: usize| {
                let theirs = || self.old[old].into_iter().flat_map(|old| self.plain_fields(old));
                let shared = theirs().filter(|field| own.contains(field)).count();
                (2 * shared > own.len().max(theirs().count())).then_some((shared, std::cmp::Reverse(old)))
            };
            if let Some((_, best)) = candidates.into_iter().filter_map(likeness).max() {
                self.pair(best.0, at);
            }
        }
    }

    fn by_ids(&mut self) {
        let mut holders = HashMap::default();
        for (at, value) in open(&self.old) {
            self.settings.each_id_inside(value, &mut |id| _ = holders.insert(id, at));
        }
        for (at, value) in open(&self.new).filter(|_| !holders.is_empty()).collect::<Vec<_>>() {
            let mut shared = Vec::new();
            self.settings.each_id_inside(value, &mut |id| shared.extend(holders.get(&id).copied()));
            shared.retain(|old| self.old[*old].is_some_and(|old| old.shape() == value.shape()));
            shared.sort_unstable();
            if let Some(most) = shared.chunk_by(|a, b| a == b).min_by_key(|same| std::cmp::Reverse(same.len())) {
                self.pair(most[0], at);
            }
        }
    }
}

impl Settings {
    /// Calls `found` with the id of each tracked object inside a tracked value.
    fn each_id_inside<'a>(&self, value: Raw<'a>, found: &mut impl FnMut(Raw<'a>)) {
        let tracked = value.members().filter(|(key, _)| self.tracks(key)).map(|(_, value)| value);
        for inner in value.items().chain(tracked).filter(|inner| inner.shape() != Shape::Scalar) {
            self.id_of(inner).into_iter().for_each(&mut *found);
            deeper(|| self.each_id_inside(inner, found));
        }
    }
}

/// The indexes of a longest increasing subsequence of the numbers that are there, last first.
pub(crate) fn longest_increasing(numbers: &[Option<u32>]) -> Vec<usize> {
    let mut ends: Vec<(u32, usize)> = Vec::new();
    let mut previous = vec![None; numbers.len()];
    for (at, number) in numbers.iter().enumerate().filter_map(|(at, number)| Some((at, (*number)?))) {
        let length = match ends.last() {
            Some((last, _)) if *last >= number => ends.partition_point(|(end, _)| *end < number),
            _ => ends.len(),
        };
        previous[at] = length.checked_sub(1).map(|shorter| ends[shorter].1);
        match ends.get_mut(length) {
            Some(end) => *end = (number, at),
            None => ends.push((number, at)),
        }
    }
    std::iter::successors(ends.last().map(|(_, at)| *at), |at| previous[*at]).collect()
}

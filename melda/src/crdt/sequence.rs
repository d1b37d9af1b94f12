//! A list of numbered entries that is quick to insert into and to index.
//!
//! Each entry has a weight: how many items of an array it stands for. An entry of weight zero is
//! invisible and still marks its spot. Entries are never removed.

const CHUNK: usize = 256;

/// The chunk that holds each entry. Sequences whose entries have distinct numbers can share one.
#[derive(Default)]
pub(crate) struct Homes(Vec<u32>);

#[derive(Clone, Copy)]
pub(crate) enum Spot {
    Front,
    Before(usize),
    After(usize),
}

#[derive(Default)]
pub(crate) struct Sequence {
    /// A linked list that starts at the first.
    chunks: Vec<Chunk>,
    weight: usize,
}

#[derive(Default)]
struct Chunk {
    entries: Vec<(u32, u32)>,
    weight: usize,
    next: Option<u32>,
}

impl Sequence {
    /// The sum of the weights.
    pub fn len(&self) -> usize {
        self.weight
    }

    #[inline]
    fn locate(&self, homes: &Homes, entry: usize) -> (usize, usize) {
        let chunk = homes.0[entry] as usize;
        let (entries, is_it) = (&self.chunks[chunk].entries, |(number, _): &(u32, u32)| *number == entry as u32);
        // A test of a whole block without an early exit is vectorized.
        let blocks = entries.as_rchunks::<16>().1.iter().rev();
        let passed = 16 * blocks.take_while(|block| !block.iter().fold(false, |any, own| any | is_it(own))).count();
        (chunk, entries[..entries.len() - passed].iter().rposition(is_it).unwrap_or_default())
    }

    pub fn insert(&mut self, homes: &mut Homes, spot: Spot, entry: usize, weight: usize) {
        if self.chunks.is_empty() {
            self.chunks = vec![Chunk::default()];
        }
        let (home, at) = match spot {
            Spot::Front => (0, 0),
            Spot::Before(anchor) | Spot::After(anchor) => self.locate(homes, anchor),
        };
        if homes.0.len() <= entry {
            homes.0.resize(entry + 1, 0);
        }
        homes.0[entry] = home as u32;
        let chunk = &mut self.chunks[home];
        chunk.entries.insert(at + usize::from(matches!(spot, Spot::After(_))), (entry as u32, weight as u32));
        chunk.weight += weight;
        self.weight += weight;
        if chunk.entries.len() == CHUNK {
            self.split(homes, home);
        }
    }

    fn split(&mut self, homes: &mut Homes, home: usize) {
        let new = self.chunks.len() as u32;
        let chunk = &mut self.chunks[home];
        let entries = chunk.entries.split_off(CHUNK / 2);
        let weight = entries.iter().map(|(_, weight)| *weight as usize).sum();
        entries.iter().for_each(|(entry, _)| homes.0[*entry as usize] = new);
        chunk.weight -= weight;
        let next = chunk.next.replace(new);
        self.chunks.push(Chunk { entries, weight, next });
    }

    pub fn set_weight(&mut self, homes: &Homes, entry: usize, weight: usize) {
        let (home, at) = self.locate(homes, entry);
        let chunk = &mut self.chunks[home];
        let old = std::mem::replace(&mut chunk.entries[at].1, weight as u32) as usize;
        chunk.weight = chunk.weight - old + weight;
        self.weight = self.weight - old + weight;
    }

    fn chunks_from(&self, first: usize) -> impl Iterator<Item = &Chunk> {
        std::iter::successors(self.chunks.get(first), |chunk| self.chunks.get(chunk.next? as usize))
    }

    fn entries_from(&self, chunk: usize, at: usize) -> impl Iterator<Item = (usize, usize)> {
        let starts = std::iter::once(at).chain(std::iter::repeat(0));
        let entries = self.chunks_from(chunk).zip(starts).flat_map(|(chunk, start)| &chunk.entries[start..]);
        entries.map(|(entry, weight)| (*entry as usize, *weight as usize))
    }

    /// Every entry with its weight, in order.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        self.entries_from(0, 0)
    }

    /// The entries that have weight, in order.
    pub fn visible(&self) -> impl Iterator<Item = usize> {
        self.entries().filter(|(_, weight)| *weight > 0).map(|(entry, _)| entry)
    }

    /// `entry` and those that follow it, with their weights.
    pub fn starting_at(&self, homes: &Homes, entry: usize) -> impl Iterator<Item = (usize, usize)> {
        let (chunk, at) = self.locate(homes, entry);
        self.entries_from(chunk, at)
    }

    /// The chunk and the spot in it that cover item `index`, and how far into that entry it is.
    #[inline]
    fn seek(&self, mut index: usize) -> Option<(usize, usize, usize)> {
        let mut home = 0;
        while index >= self.chunks.get(home)?.weight {
            index -= self.chunks[home].weight;
            home = self.chunks[home].next? as usize;
        }
        let mut covers = |weight: usize| index.checked_sub(weight).map(|rest| index = rest).is_none();
        // Whole blocks are passed over by their sums, which the compiler can vectorize.
        let entries = &self.chunks[home].entries;
        let sum = |block: &[(u32, u32); 16]| block.iter().map(|(_, weight)| weight).sum::<u32>() as usize;
        let passed = 16 * entries.as_chunks().0.iter().take_while(|block| !covers(sum(block))).count();
        let at = passed + entries[passed..].iter().position(|(_, weight)| covers(*weight as usize))?;
        Some((home, at, index))
    }

    /// The entry that covers item `index`, and how far into the entry that is.
    pub fn find(&self, index: usize) -> Option<(usize, usize)> {
        self.seek(index).map(|(home, at, offset)| (self.chunks[home].entries[at].0 as usize, offset))
    }

    /// The entry that covers item `index`, and those with weight that follow it.
    pub fn visible_from(&self, index: usize) -> impl Iterator<Item = usize> {
        let (home, at, _) = self.seek(index).unwrap_or((self.chunks.len(), 0, 0));
        self.entries_from(home, at).filter(|(_, weight)| *weight > 0).map(|(entry, _)| entry)
    }

    /// The weight of everything before `entry`.
    pub fn index_of(&self, homes: &Homes, entry: usize) -> usize {
        let (home, at) = self.locate(homes, entry);
        let home = &self.chunks[home];
        let earlier = self.chunks_from(0).take_while(|chunk| !std::ptr::eq(*chunk, home));
        earlier.map(|chunk| chunk.weight).chain(home.entries[..at].iter().map(|(_, weight)| *weight as usize)).sum()
    }
}

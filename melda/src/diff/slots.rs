//! Counts the taken slots in a row in logarithmic time: a Fenwick tree.
//!
//! Every spot that an item has before or after a patch is known in advance, so the arrays of a
//! document can lie end to end in one fixed row, and an item's index is a count of taken slots.

pub(super) struct Slots(Vec<u32>);

impl Slots {
    pub fn new(taken: &[bool]) -> Self {
        let mut sums: Vec<u32> = taken.iter().map(|taken| u32::from(*taken)).collect();
        for slot in 0..sums.len() {
            let sum = sums[slot];
            if let Some(above) = sums.get_mut(slot | (slot + 1)) {
                *above += sum;
            }
        }
        Self(sums)
    }

    /// Takes a free slot, or frees a taken one.
    pub fn set(&mut self, mut slot: usize, taken: bool) {
        while let Some(sum) = self.0.get_mut(slot) {
            *sum = if taken { *sum + 1 } else { *sum - 1 };
            slot |= slot + 1;
        }
    }

    pub fn taken_before(&self, mut slot: usize) -> usize {
        let mut count = 0;
        while slot > 0 {
            count += self.0[slot - 1] as usize;
            slot &= slot - 1;
        }
        count
    }
}

//! Made-up text that compresses about as well as prose, because a few words make up most of it.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use fastrand::Rng;

const WORDS: usize = 3000;
const CONSONANTS: &[u8] = b"bcdfghklmnprstw";
const VOWELS: &[u8] = b"aeiou";

/// Each word with the sum of the weights up to it. The word of rank n weighs 1/n (Zipf's law).
static VOCABULARY: LazyLock<Vec<(String, f64)>> = LazyLock::new(|| {
    let mut rng = Rng::with_seed(0);
    let mut sum = 0.0;
    let entry = |rank| {
        sum += 1.0 / rank as f64;
        let syllables = rng.usize(1..=4);
        let letters = [CONSONANTS, VOWELS].into_iter().cycle().take(2 * syllables);
        (letters.map(|from| char::from(from[rng.usize(..from.len())])).collect(), sum)
    };
    (1..=WORDS).map(entry).collect()
});

pub fn words(rng: &mut Rng, count: RangeInclusive<usize>) -> String {
    let count = rng.usize(count);
    let word = |_| {
        let point = rng.f64() * VOCABULARY[WORDS - 1].1;
        VOCABULARY[VOCABULARY.partition_point(|(_, sum)| *sum < point)].0.as_str()
    };
    (0..count).map(word).collect::<Vec<_>>().join(" ")
}

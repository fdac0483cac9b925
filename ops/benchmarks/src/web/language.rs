//! A synthetic language whose n-gram counts are distributed like Web 1T's, and are determined by a seed.
//!
//! Words are ranked from 1. Each word has its own list of successors. The *cost* of an n-gram is the rank of its first
//! word, times the position of each later word in the previous word's list. Each order contains the n-grams up to a
//! cost limit. Counts fall as the cost rises, and reach the count threshold at that limit. As in Web 1T, the prefix and
//! the suffix of every n-gram are present too.

use rand::Rng;

pub const ORDER: usize = 5;
/// The fraction of Web 1T's n-grams in each of the orders 2 to 5.
const SHARES: [f64; ORDER - 1] = [0.083, 0.259, 0.347, 0.311];
/// Web 1T's minimum counts: for a single word, and for a longer n-gram.
const THRESHOLDS: [f64; 2] = [200.0, 40.0];
/// The power by which a synthetic n-gram's count falls with its cost, a generalized rank. With a lower exponent, the
/// n-grams that start with a word would add up to more than that word's count.
const ZIPF_EXPONENT: f64 = 1.4;
/// The most random noise added to a synthetic n-gram's count, as a fraction, so that equally ranked n-grams differ.
const JITTER: f64 = 0.2;
/// The upper bound on the average gap between the frequency ranks of the words that can follow a synthetic word.
const MAX_STRIDE: u64 = 64;

/// Scrambles the bits of a 64-bit value with the finaliser of SplitMix64.
fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let value = (value ^ value >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ value >> 31
}

/// Returns the number of tuples of positive integers that have the length `len` and a product of at most the bound
/// `limit`.
fn tuples(len: usize, limit: u64) -> u64 {
    if len == 1 {
        return limit;
    }
    let mut sum = 0;
    let mut first = 1;
    while first <= limit {
        let last = limit / (limit / first);
        sum += (last - first + 1) * tuples(len - 1, limit / first);
        first = last + 1;
    }
    sum
}

/// Returns the smallest limit on an n-gram's cost (a product of ranks, one per word) that gives the synthetic language
/// at least the wanted number of n-grams of one order, capped at a given maximum.
fn limit_for(order: usize, wanted: u64, max_limit: u64) -> u64 {
    let mut low = 1;
    let mut high = max_limit;
    while low < high {
        let middle = low.midpoint(high);
        if tuples(order, middle) < wanted { low = middle + 1 } else { high = middle }
    }
    low
}

pub struct Language {
    seed: u64,
    /// For each order, the highest cost (a product of ranks, one per word) of an n-gram in the synthetic language. The
    /// limit of order 1 is also the number of words.
    limits: [u64; ORDER],
}

impl Language {
    /// Creates a synthetic Web 1T-like language with at least the requested number of n-grams, if the given vocabulary
    /// size is enough for that.
    pub fn new(seed: u64, words: u64, ngrams: u64) -> Self {
        let mut limits = [words; ORDER];
        for (level, share) in (1..).zip(SHARES) {
            let wanted = (share * ngrams.saturating_sub(words) as f64).ceil() as u64;
            limits[level] = limit_for(level + 1, wanted, limits[level - 1]);
        }
        Self { seed, limits }
    }

    pub fn words(&self) -> u64 {
        self.limits[0]
    }

    pub fn limit(&self, order: usize) -> u64 {
        self.limits[order - 1]
    }

    pub fn ngrams(&self, order: usize) -> u64 {
        tuples(order, self.limit(order))
    }

    fn hash(&self, a: u64, b: u64) -> u64 {
        mix(mix(self.seed.wrapping_add(a)) ^ b)
    }

    /// Returns the text of the synthetic word with frequency rank `rank`: random letters, then the rank written in a
    /// disjoint set of letters. So every word is unique, and rarer words tend to be longer.
    pub fn spelling(&self, rank: u64) -> String {
        const HALF_ALPHABET: u64 = 13;
        let mut random = self.hash(rank, 0);
        let mut word = String::new();
        for _ in 0..1 + random % (1 + u64::from(rank.ilog10())) {
            random /= HALF_ALPHABET;
            word.push(char::from(b'a' + 2 * (random % HALF_ALPHABET) as u8));
        }
        let mut rest = rank;
        while rest > 0 {
            word.push(char::from(b'b' + 2 * (rest % HALF_ALPHABET) as u8));
            rest /= HALF_ALPHABET;
        }
        word
    }

    /// Returns the average gap between the frequency ranks of the words that can follow the synthetic word of a given
    /// rank. It is at most that rank, so that a suffix never costs more (is never rarer) than its n-gram.
    fn stride(&self, rank: u64) -> u64 {
        1 + self.hash(rank, u64::MAX) % rank.min(MAX_STRIDE)
    }

    /// Returns the frequency rank of the word at a given position, counted from 1, among those that can follow the
    /// synthetic word of a given rank.
    pub fn successor(&self, rank: u64, position: u64) -> u64 {
        let stride = self.stride(rank);
        position * stride - self.hash(rank, position) % stride
    }

    /// Returns the count of an n-gram known to be in the synthetic language, given its words' ranks and its cost: its
    /// first word's rank times each later word's position among the successors of the word before.
    pub fn count_at(&self, ranks: &[u64], cost: u64) -> u64 {
        let random = ranks.iter().fold(0, |random, &rank| self.hash(random, rank));
        let jitter = 1.0 + JITTER * (random as f64 / u64::MAX as f64);
        let threshold = THRESHOLDS[usize::from(ranks.len() > 1)];
        (threshold * jitter * (self.limit(ranks.len()) as f64 / cost as f64).powf(ZIPF_EXPONENT)) as u64
    }

    /// Returns the count of the n-gram whose words have these frequency ranks, or 0 if the synthetic language lacks it.
    pub fn count(&self, ranks: &[u64]) -> u64 {
        let mut cost = ranks[0];
        for pair in ranks.windows(2) {
            let position = pair[1].div_ceil(self.stride(pair[0]));
            if self.successor(pair[0], position) != pair[1] {
                return 0;
            }
            cost = cost.saturating_mul(position);
        }
        if cost <= self.limit(ranks.len()) { self.count_at(ranks, cost) } else { 0 }
    }

    /// Returns the word ranks of a random n-gram of the synthetic language, with its cost (rarity) spread randomly over
    /// its words.
    pub fn sample(&self, rng: &mut impl Rng, order: usize) -> Vec<u64> {
        let mut remaining_cost = self.limit(order);
        let mut ranks: Vec<u64> = Vec::new();
        for _ in 0..order {
            let position = ((remaining_cost as f64 + 1.0).powf(rng.random()) as u64).clamp(1, remaining_cost);
            remaining_cost /= position;
            ranks.push(ranks.last().map_or(position, |&before| self.successor(before, position)));
        }
        ranks
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::SmallRng;

    use super::*;

    #[test]
    fn an_ngram_has_its_prefix_and_its_suffix_with_higher_counts() {
        let language = Language::new(1, 1000, 30_000);
        assert!((30_000..31_000).contains(&(1..=ORDER).map(|order| language.ngrams(order)).sum::<u64>()));
        let rng = &mut SmallRng::seed_from_u64(1);
        for order in (2..=ORDER).cycle().take(2000) {
            let ranks = language.sample(rng, order);
            let count = language.count(&ranks);
            assert!(count >= 40 && language.count(&ranks[1..]) > count && language.count(&ranks[..order - 1]) > count);
        }
    }
}

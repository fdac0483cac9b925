//! A made-up language whose counts are shaped as those of Web 1T, and follow from a seed.
//!
//! Words have ranks from 1 on. Each word has its own list of successors, and the *cost* of an n-gram is the rank of its first word
//! times the place of each further word in the list of the word before. An order has the n-grams up to a limit of cost, and a count
//! falls with the cost, down to the threshold at that limit. As in Web 1T, the prefix and the suffix of an n-gram are there too.

use rand::Rng;

pub const ORDER: usize = 5;
/// The shares of the orders above the first in Web 1T.
const SHARES: [f64; ORDER - 1] = [0.083, 0.259, 0.347, 0.311];
/// The least count of a word there, and that of a longer n-gram.
const THRESHOLDS: [f64; 2] = [200.0, 40.0];
/// With a lower one, the n-grams that start with a word would add up to more than its count.
const ZIPF_EXPONENT: f64 = 1.4;
/// Counts of one cost differ by up to this share.
const JITTER: f64 = 0.2;
/// The successors of a word are spread over up to this many times as many ranks.
const WIDEST_STRIDE: u64 = 64;

/// The finaliser of SplitMix64.
fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let value = (value ^ value >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ value >> 31
}

/// How many rows of `len` whole numbers have a product of at most `limit`.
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

/// The least limit of cost that gives an order `wanted` n-grams, and at most `most`.
fn limit_for(order: usize, wanted: u64, most: u64) -> u64 {
    let mut low = 1;
    let mut high = most;
    while low < high {
        let middle = low.midpoint(high);
        if tuples(order, middle) < wanted { low = middle + 1 } else { high = middle }
    }
    low
}

pub struct Language {
    seed: u64,
    /// For each order. The first is the number of words.
    limits: [u64; ORDER],
}

impl Language {
    /// It has at least `ngrams`, if the words suffice for that.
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

    /// Random letters, and then the rank in other letters. Rarer words are longer, and none is spelt as another.
    pub fn spelling(&self, rank: u64) -> String {
        const HALF_ALPHABET: u64 = 13;
        let mut dice = self.hash(rank, 0);
        let mut word = String::new();
        for _ in 0..1 + dice % (1 + u64::from(rank.ilog10())) {
            dice /= HALF_ALPHABET;
            word.push(char::from(b'a' + 2 * (dice % HALF_ALPHABET) as u8));
        }
        let mut rest = rank;
        while rest > 0 {
            word.push(char::from(b'b' + 2 * (rest % HALF_ALPHABET) as u8));
            rest /= HALF_ALPHABET;
        }
        word
    }

    /// No more than the rank, so that a suffix never costs more than its n-gram.
    fn stride(&self, rank: u64) -> u64 {
        1 + self.hash(rank, u64::MAX) % rank.min(WIDEST_STRIDE)
    }

    /// The rank at a place, from 1 on, in the list of a word's successors.
    pub fn successor(&self, rank: u64, place: u64) -> u64 {
        let stride = self.stride(rank);
        place * stride - self.hash(rank, place) % stride
    }

    pub fn count_at(&self, ranks: &[u64], cost: u64) -> u64 {
        let dice = ranks.iter().fold(0, |dice, &rank| self.hash(dice, rank));
        let jitter = 1.0 + JITTER * (dice as f64 / u64::MAX as f64);
        let threshold = THRESHOLDS[usize::from(ranks.len() > 1)];
        (threshold * jitter * (self.limit(ranks.len()) as f64 / cost as f64).powf(ZIPF_EXPONENT)) as u64
    }

    /// The count of any n-gram, or 0.
    pub fn count(&self, ranks: &[u64]) -> u64 {
        let mut cost = ranks[0];
        for pair in ranks.windows(2) {
            let place = pair[1].div_ceil(self.stride(pair[0]));
            if self.successor(pair[0], place) != pair[1] {
                return 0;
            }
            cost = cost.saturating_mul(place);
        }
        if cost <= self.limit(ranks.len()) { self.count_at(ranks, cost) } else { 0 }
    }

    /// An n-gram that it has, with its cost spread at random over its words.
    pub fn draw(&self, rng: &mut impl Rng, order: usize) -> Vec<u64> {
        let mut room = self.limit(order);
        let mut ranks: Vec<u64> = Vec::new();
        for _ in 0..order {
            let place = ((room as f64 + 1.0).powf(rng.random()) as u64).clamp(1, room);
            room /= place;
            ranks.push(ranks.last().map_or(place, |&before| self.successor(before, place)));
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
            let ranks = language.draw(rng, order);
            let count = language.count(&ranks);
            assert!(count >= 40 && language.count(&ranks[1..]) > count && language.count(&ranks[..order - 1]) > count);
        }
    }
}

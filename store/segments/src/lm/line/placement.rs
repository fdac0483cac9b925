//! Computes which line holds an n-gram, and how its key identifies its prefix. The format of the model's file depends
//! on these exact functions.
//!
//! An n-gram has a 32-bit *hash*: that of its prefix plus a *shift* for its last word. Its line is the hash scaled to
//! the table. Its *address* is its line and then its rank in that line. Its *key* is its last word and then the low
//! bits of its prefix's address.
//!
//! A line and a word determine a short range of hashes for the prefix, and so a few adjacent lines of the table one
//! order below. The key has enough bits to distinguish those lines, which makes it exact. If a table is no smaller than
//! the one below, that takes one bit in addition to the rank.
//!
//! The hash is finer than a line, so the entries of one line separate in a larger table. If only the line were shifted
//! they would stay together, and the tables of a small alphabet would fill more unevenly with each order.

use crate::cpu::hashing::extend;
use crate::cpu::width::{mask, width_of};

const HASH_COUNT: u64 = 1 << 32;

/// The hash of a word id, computed once and reused for all orders.
#[derive(Clone, Copy)]
pub(super) struct WordHash(u32);

impl WordHash {
    #[inline(always)]
    pub(super) fn new(word: u32) -> Self {
        let product = word.wrapping_mul(0x85EB_CA6B);
        Self(product ^ product >> 15)
    }
}

/// Gives each unigram a hash and an address, so that bigrams can refer to their prefixes as longer n-grams do. The
/// unigrams are treated as a table with a power-of-two number of lines, and at most one word in each.
#[derive(Clone, Copy)]
pub(super) struct UnigramPlacement {
    line_bits: u32,
}

impl UnigramPlacement {
    /// The multiplier that turns a word id into its unigram address. It spreads out the frequent words, whose ids are
    /// adjacent.
    const SCRAMBLE: u32 = 0x9E37_79B1;
    const UNSCRAMBLE: u32 = 0x0E8B_2F51;

    pub(super) fn new(words: u32) -> Self {
        const { assert!(Self::SCRAMBLE.wrapping_mul(Self::UNSCRAMBLE) == 1) };
        Self { line_bits: width_of(words.into()).max(1) }
    }

    pub(super) fn placement(self) -> Placement {
        Placement { lines: 1 << self.line_bits, rank_bits: 0, multiplier: 0 }
    }

    /// Returns the scrambled word id by which bigram keys refer to `word` as their prefix. Its low bits are the word's
    /// line in the notional unigram table.
    #[inline(always)]
    pub(super) fn address(self, word: u32) -> u32 {
        word.wrapping_mul(Self::SCRAMBLE)
    }

    #[inline(always)]
    pub(super) fn hash(self, word: u32) -> u32 {
        self.address(word) << (32 - self.line_bits)
    }

    pub(super) fn word_in(self, line: u32) -> u32 {
        line.wrapping_mul(Self::UNSCRAMBLE) & mask(self.line_bits) as u32
    }
}

/// The parameters that map the n-grams of one order to the 64-byte lines of their hash table, and to addresses (a line
/// and a position in it).
#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub(super) lines: u32,
    /// The number of bits in an n-gram's position (rank) within its table line, which is enough for the fullest line,
    /// including its overflow.
    pub(super) rank_bits: u32,
    /// The factor, specific to this order, by which the last word's hash is multiplied before it is added to the
    /// prefix's hash to give an n-gram's hash.
    pub(super) multiplier: u32,
}

impl Placement {
    pub(super) fn multiplier_for(length: usize) -> u32 {
        extend(extend(0x2D35_8DCC_AA6C_78A5, length as u64), 0) as u32 | 1
    }

    #[inline(always)]
    fn shift(&self, word: WordHash) -> u32 {
        word.0.wrapping_mul(self.multiplier)
    }

    #[inline(always)]
    pub(super) fn hash(&self, prefix_hash: u32, word: WordHash) -> u32 {
        prefix_hash.wrapping_add(self.shift(word))
    }

    #[inline(always)]
    pub(super) fn line(&self, hash: u32) -> u32 {
        ((u64::from(hash) * u64::from(self.lines)) >> 32) as u32
    }

    /// Returns the address by which longer n-grams refer to the one at position `rank` of table line `line`. Only the
    /// low 32 bits are returned, because a key never uses more.
    #[inline(always)]
    pub(super) fn address(&self, line: u32, rank: u32) -> u32 {
        line << self.rank_bits | rank
    }

    /// Returns how many low bits of its prefix's address an n-gram's key needs, to distinguish all n-grams that end in
    /// the same word and hash to the same line of this table. The placement `below` describes the table of the
    /// prefixes.
    pub(super) fn prefix_bits(&self, below: &Placement) -> u32 {
        let lines_below = u64::from(below.lines);
        let hashes_in_line = HASH_COUNT.div_ceil(self.lines.into());
        let neighbours = ((hashes_in_line - 1) * lines_below).div_ceil(HASH_COUNT) + 1;
        let is_enough = |bits: &u32| {
            let values = 1 << bits;
            // The last line is a neighbour of the first.
            let wraps_cleanly = !(1..neighbours).contains(&(lines_below % values));
            values >= lines_below || (values >= neighbours && wraps_cleanly)
        };
        (0..32).find(is_enough).unwrap_or(32) + below.rank_bits
    }

    /// Returns the line, and the position in it, at which the next lower order's table, `below`, stores the prefix of
    /// an n-gram that ends in the word id `word` and lies in table line `line`. The argument `address` holds the lowest
    /// `bits` bits of the prefix's address.
    pub(super) fn prefix_of(&self, below: &Placement, line: u32, word: u32, address: u32, bits: u32) -> (u32, u32) {
        let first_hash = (u64::from(line) << 32).div_ceil(self.lines.into()) as u32;
        let first = u64::from(below.line(first_hash.wrapping_sub(self.shift(WordHash::new(word)))));
        let low_bits = u64::from(address >> below.rank_bits);
        let ahead = low_bits.wrapping_sub(first) & mask(bits.saturating_sub(below.rank_bits));
        let line = if first + ahead < below.lines.into() { first + ahead } else { low_bits };
        (line as u32, address & mask(below.rank_bits) as u32)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    /// Keys are exact: if the prefix can be recovered from the line and the key, no two n-grams share both.
    #[test]
    fn a_line_and_a_key_give_the_prefix_back_at_any_size_of_the_tables() {
        seeded(3000, |rng| {
            let mut placement = |length| {
                let lines = (rng.random::<u32>() >> rng.random_range(0..32)).max(1);
                Placement { lines, rank_bits: rng.random_range(0..7), multiplier: Placement::multiplier_for(length) }
            };
            let below = placement(2);
            let above = placement(3);
            let bits = above.prefix_bits(&below);
            for _ in 0..if bits <= 32 { 100 } else { 0 } {
                let word = rng.random();
                // Half are near the ends of the table.
                let near_zero = (rng.random::<i32>() >> rng.random_range(0..32)) as u32;
                let hash = if rng.random() { near_zero } else { rng.random() };
                let rank = rng.random::<u32>() & mask(below.rank_bits) as u32;
                let address = below.address(below.line(hash), rank) & mask(bits) as u32;
                let line = above.line(above.hash(hash, WordHash::new(word)));
                assert_eq!(above.prefix_of(&below, line, word, address, bits), (below.line(hash), rank));
            }
        });
    }

    #[test]
    fn each_word_has_a_line_of_its_own() {
        for words in [1, 2, 3, 255, 256, 257, 70_000] {
            let unigrams = UnigramPlacement::new(words);
            for word in 0..words {
                assert_eq!(unigrams.word_in(unigrams.placement().line(unigrams.hash(word))), word);
            }
        }
    }
}

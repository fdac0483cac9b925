//! KenLM's trie. The children of an n-gram are those with one more word in front, sorted by that word.
//!
//! A unigram is a probability, a backoff and a 64-bit pointer to its first child. The entries of a higher order are
//! packed bit by bit: a word, the weights, and a pointer or its [low bits](super::pointers). Exact weights are a
//! probability without its sign and then a backoff. Binned ones are the code of the backoff and then that of the
//! probability.

use std::hint::select_unpredictable;
use std::io;
use std::ops::Range;

use super::header::Header;
use super::offsets::{Field, LevelLayout, TRIE_UNIGRAM_BYTES, TrieOffsets};
use super::pointers::HighBits;
use super::scoring::{BranchlessList, Node, Probe, Search};
use super::structure::Bins;
use super::{NO_EXTENSION_BACKOFF, damaged_listing, f32_at, u64_at};
use crate::error::NotListable;
use crate::file::Section;
use crate::lm::layout::Visitor;
use crate::plain::grams::{MAX_ORDER, Weights};

/// The number of interpolation steps after which a search switches to bisection, which bounds its time on any input.
/// Interpolation works because ids are assigned in the order of the words' hashes.
const MAX_INTERPOLATION_STEPS: u32 = 8;

/// An interpolation search for a word id among the KenLM trie entries at the indexes `start..end`, whose word ids lie
/// in the range `min_word..end_word`.
#[derive(Clone, Copy, Default)]
struct Interval {
    start: u64,
    end: u64,
    /// The index of the trie entry that the interpolation search reads next.
    guess: u64,
    min_word: u32,
    end_word: u32,
    word: u32,
    owner: u32,
}

impl Interval {
    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    /// Chooses the trie entry that an interpolation search reads next. `step` is the number of entries it has read so
    /// far.
    #[inline(always)]
    fn choose_guess(&mut self, step: u32) {
        // The length is at most the vocabulary size, so the product below cannot overflow.
        let len = self.end.saturating_sub(self.start);
        let [passed, span] = [self.word, self.end_word].map(|word| u64::from(word.wrapping_sub(self.min_word)));
        let offset = if step < MAX_INTERPOLATION_STEPS { passed * len / span.max(1) } else { len / 2 };
        self.guess = self.start + offset.min(len.saturating_sub(1));
    }

    /// Shrinks the range of an interpolation search, given that the entry just read holds the word `stored` instead of
    /// the wanted one.
    #[inline(always)]
    fn narrow(&mut self, stored: u32) {
        let is_before = stored < self.word;
        self.start = select_unpredictable(is_before, self.guess + 1, self.start);
        self.min_word = select_unpredictable(is_before, stored.wrapping_add(1), self.min_word);
        self.end = select_unpredictable(is_before, self.end, self.guess);
        self.end_word = select_unpredictable(is_before, self.end_word, stored);
    }
}

struct Level {
    file: Section,
    layout: LevelLayout,
    is_binned: bool,
    high_bits: Option<HighBits>,
}

impl Level {
    #[inline(always)]
    fn bit(&self, entry: u64) -> u64 {
        8 * self.layout.entries + entry * self.layout.entry_bits
    }

    #[inline(always)]
    fn field(&self, entry: u64, field: Field) -> u64 {
        self.file.bits(self.bit(entry) + u64::from(field.offset), field.bits)
    }

    #[inline(always)]
    fn word(&self, entry: u64) -> u32 {
        self.file.bits(self.bit(entry), self.layout.word_bits) as u32
    }

    /// Prefetches an entry and the one after it, whose pointer marks the end of the first one's children.
    #[inline(always)]
    fn prefetch(&self, entry: u64) {
        self.file.prefetch(self.bit(entry) / 8);
        self.file.prefetch(self.bit(entry + 2) / 8);
    }

    /// Prefetches the cache lines on both sides of trie entry `entry`. An unbatched interpolation search usually reads
    /// a nearby entry next, and would otherwise wait for another miss.
    #[inline(always)]
    fn prefetch_around(&self, entry: u64) {
        self.file.prefetch((self.bit(entry) / 8).wrapping_sub(64));
        self.file.prefetch(self.bit(entry) / 8 + 64);
    }

    #[inline(always)]
    fn node(&self, entry: u64) -> Node {
        let layout = &self.layout;
        let [logprob, backoff] = [self.field(entry, layout.logprob), self.field(entry, layout.backoff)];
        let [logprob, backoff] = if self.is_binned {
            [
                f32_at(&self.file, layout.logprob_bins + 4 * logprob),
                f32_at(&self.file, layout.backoff_bins + 4 * backoff),
            ]
        } else {
            [-f32::from_bits(logprob as u32), f32::from_bits(backoff as u32)]
        };
        let is_top = layout.backoff.bits == 0;
        Node { logprob, backoff: if is_top { NO_EXTENSION_BACKOFF } else { backoff }, key: entry, may_extend: !is_top }
    }

    #[inline(always)]
    fn pointer(&self, entry: u64) -> u64 {
        let low = self.field(entry, self.layout.pointer);
        self.high_bits.as_ref().map_or(low, |high_bits| high_bits.get(entry) << self.layout.pointer.bits | low)
    }
}

pub(in crate::lm) struct Trie {
    file: Section,
    unigrams: u64,
    words: u32,
    /// The levels of the trie, starting with the bigrams.
    levels: Vec<Level>,
}

/// Reusable buffers for batched searches in the trie.
#[derive(Default)]
pub(in crate::lm) struct Buffers {
    pending: Vec<Interval>,
    still_pending: Vec<Interval>,
    /// For each successful trie search, the index of the token or state that it was for, and of the entry that it
    /// found.
    hits: Vec<(u32, u64)>,
}

impl Trie {
    pub(in crate::lm) fn open(
        file: &Section,
        header: &Header,
        words: u32,
        bins: Option<Bins>,
        array_bits: Option<u8>,
    ) -> Self {
        let TrieOffsets { unigrams, levels, .. } = TrieOffsets::new(&header.counts, header.len(), bins, array_bits);
        let open = |layout| Level {
            file: file.clone(),
            layout,
            is_binned: bins.is_some(),
            high_bits: HighBits::new(file, &layout),
        };
        Self { file: file.clone(), unigrams, words, levels: levels.into_iter().map(open).collect() }
    }

    #[inline(always)]
    fn unigram_offset(&self, word: u64) -> u64 {
        self.unigrams + word * TRIE_UNIGRAM_BYTES
    }

    /// Returns the entries of trie level `level` that extend the shorter n-gram that `key` identifies. Even in a
    /// damaged file, the range is in bounds and no longer than the vocabulary.
    #[inline(always)]
    fn children(&self, level: usize, key: u64) -> Range<u64> {
        let [start, end] = match level.checked_sub(2) {
            None => {
                [u64_at(&self.file, self.unigram_offset(key) + 8), u64_at(&self.file, self.unigram_offset(key + 1) + 8)]
            }
            Some(parents) => [self.levels[parents].pointer(key), self.levels[parents].pointer(key + 1)],
        };
        let len = self.levels[level - 1].layout.len;
        let start = start.min(len);
        start..end.min(len).min(start + u64::from(self.words))
    }

    #[inline(always)]
    fn interval(&self, level: usize, probe: Probe) -> Interval {
        let Range { start, end } = self.children(level, probe.key);
        let mut interval =
            Interval { start, end, guess: 0, min_word: 0, end_word: self.words, word: probe.word, owner: probe.owner };
        interval.choose_guess(0);
        interval
    }

    #[inline(always)]
    fn child(&self, level: usize, key: u64, word: u32) -> Option<u64> {
        let entries = &self.levels[level - 1];
        let mut interval = self.interval(level, Probe { key, word, owner: 0 });
        let mut step = 0;
        while !interval.is_empty() {
            entries.prefetch_around(interval.guess);
            let stored = entries.word(interval.guess);
            if stored == word {
                return Some(interval.guess);
            }
            step += 1;
            interval.narrow(stored);
            interval.choose_guess(step);
        }
        None
    }

    /// Prefetches what is needed to decode the compressed child pointer of the n-gram that each lookup request in
    /// `probes` extends: first the directory item, and then the array of high bits that it points into.
    #[inline(always)]
    fn prefetch_pointers(&self, level: usize, probes: &[Probe]) {
        let Some(high_bits) = level.checked_sub(2).and_then(|parents| self.levels[parents].high_bits.as_ref()) else {
            return;
        };
        for probe in probes {
            high_bits.prefetch_directory(probe.key);
        }
        for probe in probes {
            high_bits.prefetch(probe.key);
        }
    }
}

impl Search for Trie {
    const CHUNK_LEN: usize = 256;

    type Buffers = Buffers;

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        let offset = self.unigram_offset(word.into());
        self.file.prefetch(offset);
        self.file.prefetch(offset + TRIE_UNIGRAM_BYTES + 8);
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Node {
        let offset = self.unigram_offset(word.into());
        let [logprob, backoff] = [f32_at(&self.file, offset), f32_at(&self.file, offset + 4)];
        Node { logprob, backoff, key: word.into(), may_extend: true }
    }

    /// Does nothing, because each address in a trie depends on the result of the previous load.
    #[inline(always)]
    fn prefetch_path(&self, _: u32, _: impl Iterator<Item = u32>) {}

    #[inline(always)]
    fn extend(&self, level: usize, key: u64, word: u32) -> Option<Node> {
        self.child(level, key, word).map(|entry| self.levels[level - 1].node(entry))
    }

    /// Looks up a batch of requested n-grams, `probes`, in trie level `level`, and calls the callback `found` for those
    /// that exist. It works in rounds, in each of which every unresolved search takes one branch-free step and
    /// prefetches its next.
    #[inline(always)]
    fn extend_all(&self, level: usize, probes: &[Probe], buffers: &mut Buffers, mut found: impl FnMut(u32, Node)) {
        let entries = &self.levels[level - 1];
        self.prefetch_pointers(level, probes);
        let mut pending = BranchlessList::new(&mut buffers.pending, probes.len());
        for &probe in probes {
            let interval = self.interval(level, probe);
            entries.prefetch(interval.guess);
            pending.push_if(!interval.is_empty(), interval);
        }
        let mut pending_len = pending.kept().len();
        let mut hits = BranchlessList::new(&mut buffers.hits, pending_len);
        let mut step = 0;
        while pending_len > 0 {
            step += 1;
            let mut still_pending = BranchlessList::new(&mut buffers.still_pending, pending_len);
            for mut interval in buffers.pending[..pending_len].iter().copied() {
                let stored = entries.word(interval.guess);
                let is_hit = stored == interval.word;
                hits.push_if(is_hit, (interval.owner, interval.guess));
                interval.narrow(stored);
                interval.choose_guess(step);
                let is_pending = !is_hit & !interval.is_empty();
                entries.prefetch(select_unpredictable(is_pending, interval.guess, 0));
                still_pending.push_if(is_pending, interval);
            }
            pending_len = still_pending.kept().len();
            std::mem::swap(&mut buffers.pending, &mut buffers.still_pending);
        }
        for &(owner, entry) in hits.kept() {
            found(owner, entries.node(entry));
        }
    }

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        let mut walk = Walk { trie: self, pattern, visit, ids: [0; MAX_ORDER], passed: [0; MAX_ORDER] };
        let mut last_words =
            pattern[pattern.len() - 1].map_or(0..self.words, |word| word..self.words.min(word.saturating_add(1)));
        Ok(last_words.try_for_each(|word| walk.enter(0, word, self.unigram(word))))
    }
}

/// A depth-first traversal that lists the n-grams that match a pattern.
struct Walk<'a, 'v> {
    trie: &'a Trie,
    pattern: &'a [Option<u32>],
    visit: &'a mut Visitor<'v>,
    ids: [u32; MAX_ORDER],
    /// For each level, the index after the last entry visited. This detects damaged pointers, which could lead to one
    /// entry many times.
    passed: [u64; MAX_ORDER],
}

impl Walk<'_, '_> {
    fn enter(&mut self, level: usize, word: u32, node: Node) -> io::Result<()> {
        let has_weights = node.logprob < f32::INFINITY && node.backoff < f32::INFINITY;
        if word >= self.trie.words || node.key < self.passed[level] || !has_weights {
            return Err(damaged_listing());
        }
        self.passed[level] = node.key + 1;
        let position = self.pattern.len() - 1 - level;
        self.ids[position] = word;
        if position == 0 {
            // Adding zero turns -0 into 0.
            let weights = Weights { logprob: node.logprob + 0.0, backoff: node.backoff + 0.0 };
            return (self.visit)(&self.ids[..self.pattern.len()], weights);
        }
        let mut children = match self.pattern[position - 1] {
            Some(word) => self.trie.child(level + 1, node.key, word).map_or(0..0, |entry| entry..entry + 1),
            None => self.trie.children(level + 1, node.key),
        };
        let entries = &self.trie.levels[level];
        children.try_for_each(|entry| self.enter(level + 1, entries.word(entry), entries.node(entry)))
    }
}

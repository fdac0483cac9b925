//! KenLM's trie. The children of an n-gram are those with one more word in front, sorted by that word.
//!
//! A unigram is a probability, a backoff and a 64-bit pointer to its first child. The entries of a higher order are packed
//! bit by bit: a word, the weights, and a pointer or its [low bits](super::pointers). Exact weights are a probability
//! without its sign and then a backoff. Binned ones are the code of the backoff and then that of the probability.

use std::hint::select_unpredictable;
use std::io;
use std::ops::Range;

use super::header::Header;
use super::places::{Field, LevelPlace, TRIE_UNIGRAM_BYTES, TriePlaces};
use super::pointers::HighBits;
use super::scoring::{Node, Probe, Search, Sieve};
use super::structure::Bins;
use super::{ENDS_HISTORY, damaged_listing, f32_at, u64_at};
use crate::error::NotListable;
use crate::file::Section;
use crate::lm::layout::Visitor;
use crate::plain::grams::{MAX_ORDER, Weights};

/// Ids follow the words' hashes, so a word's place among its siblings can be guessed. After this many guesses a search
/// halves its range instead, which bounds it for any bytes.
const GUESSES: u32 = 8;

/// A search for a word among the entries from `start` to before `end`, whose words are from `least` to before `bound`.
#[derive(Clone, Copy, Default)]
struct Interval {
    start: u64,
    end: u64,
    /// The entry to look at next.
    guess: u64,
    least: u32,
    bound: u32,
    word: u32,
    owner: u32,
}

impl Interval {
    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.start >= self.end
    }

    #[inline(always)]
    fn aim(&mut self, step: u32) {
        // It is at most the number of words, so the product fits.
        let len = self.end.saturating_sub(self.start);
        let [passed, span] = [self.word, self.bound].map(|word| u64::from(word.wrapping_sub(self.least)));
        let offset = if step < GUESSES { passed * len / span.max(1) } else { len / 2 };
        self.guess = self.start + offset.min(len.saturating_sub(1));
    }

    /// Leaves out the guess, which has another word, and all on its wrong side.
    #[inline(always)]
    fn narrow(&mut self, stored: u32) {
        let is_before = stored < self.word;
        self.start = select_unpredictable(is_before, self.guess + 1, self.start);
        self.least = select_unpredictable(is_before, stored.wrapping_add(1), self.least);
        self.end = select_unpredictable(is_before, self.end, self.guess);
        self.bound = select_unpredictable(is_before, self.bound, stored);
    }
}

struct Level {
    file: Section,
    place: LevelPlace,
    is_binned: bool,
    high_bits: Option<HighBits>,
}

impl Level {
    #[inline(always)]
    fn bit(&self, entry: u64) -> u64 {
        8 * self.place.entries + entry * self.place.entry_bits
    }

    #[inline(always)]
    fn field(&self, entry: u64, field: Field) -> u64 {
        self.file.bits(self.bit(entry) + u64::from(field.offset), field.bits)
    }

    #[inline(always)]
    fn word(&self, entry: u64) -> u32 {
        self.file.bits(self.bit(entry), self.place.word_bits) as u32
    }

    /// The entry, and the next one for the end of its children.
    #[inline(always)]
    fn prefetch(&self, entry: u64) {
        self.file.prefetch(self.bit(entry) / 8);
        self.file.prefetch(self.bit(entry + 2) / 8);
    }

    /// For a single search, whose next guess is mostly close by and would else wait for a miss of its own.
    #[inline(always)]
    fn prefetch_around(&self, entry: u64) {
        self.file.prefetch((self.bit(entry) / 8).wrapping_sub(64));
        self.file.prefetch(self.bit(entry) / 8 + 64);
    }

    #[inline(always)]
    fn node(&self, entry: u64) -> Node {
        let place = &self.place;
        let [logprob, backoff] = [self.field(entry, place.logprob), self.field(entry, place.backoff)];
        let [logprob, backoff] = if self.is_binned {
            [f32_at(&self.file, place.logprob_bins + 4 * logprob), f32_at(&self.file, place.backoff_bins + 4 * backoff)]
        } else {
            [-f32::from_bits(logprob as u32), f32::from_bits(backoff as u32)]
        };
        let is_top = place.backoff.bits == 0;
        Node { logprob, backoff: if is_top { ENDS_HISTORY } else { backoff }, key: entry, may_extend: !is_top }
    }

    #[inline(always)]
    fn pointer(&self, entry: u64) -> u64 {
        let low = self.field(entry, self.place.pointer);
        self.high_bits.as_ref().map_or(low, |high_bits| high_bits.of(entry) << self.place.pointer.bits | low)
    }
}

pub(in crate::lm) struct Trie {
    file: Section,
    unigrams: u64,
    words: u32,
    /// From the bigrams on.
    levels: Vec<Level>,
}

/// The buffers of a batch.
#[derive(Default)]
pub(in crate::lm) struct Room {
    open: Vec<Interval>,
    still_open: Vec<Interval>,
    /// An owner and its entry.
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
        let TriePlaces { unigrams, levels, .. } = TriePlaces::new(&header.counts, header.len(), bins, array_bits);
        let open = |place| Level {
            file: file.clone(),
            place,
            is_binned: bins.is_some(),
            high_bits: HighBits::new(file, &place),
        };
        Self { file: file.clone(), unigrams, words, levels: levels.into_iter().map(open).collect() }
    }

    #[inline(always)]
    fn unigram_place(&self, word: u64) -> u64 {
        self.unigrams + word * TRIE_UNIGRAM_BYTES
    }

    /// The entries in `level` that extend the n-gram with `key`. Even in a damaged file they exist, and are no more than the
    /// words.
    #[inline(always)]
    fn children(&self, level: usize, key: u64) -> Range<u64> {
        let [start, end] = match level.checked_sub(2) {
            None => {
                [u64_at(&self.file, self.unigram_place(key) + 8), u64_at(&self.file, self.unigram_place(key + 1) + 8)]
            }
            Some(parents) => [self.levels[parents].pointer(key), self.levels[parents].pointer(key + 1)],
        };
        let len = self.levels[level - 1].place.len;
        let start = start.min(len);
        start..end.min(len).min(start + u64::from(self.words))
    }

    #[inline(always)]
    fn interval(&self, level: usize, probe: Probe) -> Interval {
        let Range { start, end } = self.children(level, probe.key);
        let mut interval =
            Interval { start, end, guess: 0, least: 0, bound: self.words, word: probe.word, owner: probe.owner };
        interval.aim(0);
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
            interval.aim(step);
        }
        None
    }

    /// The two dependent loads on the way to the high bits of the probes' pointers.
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
    const CHUNK: usize = 256;

    type Room = Room;

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        let place = self.unigram_place(word.into());
        self.file.prefetch(place);
        self.file.prefetch(place + TRIE_UNIGRAM_BYTES + 8);
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Node {
        let place = self.unigram_place(word.into());
        let [logprob, backoff] = [f32_at(&self.file, place), f32_at(&self.file, place + 4)];
        Node { logprob, backoff, key: word.into(), may_extend: true }
    }

    /// Each place in a trie depends on what the load before it found.
    #[inline(always)]
    fn prefetch_path(&self, _: u32, _: impl Iterator<Item = u32>) {}

    #[inline(always)]
    fn extend(&self, level: usize, key: u64, word: u32) -> Option<Node> {
        self.child(level, key, word).map(|entry| self.levels[level - 1].node(entry))
    }

    /// All searches take a step, without a branch, and start the load of their next. Those that have ended drop out.
    #[inline(always)]
    fn extend_all(&self, level: usize, probes: &[Probe], room: &mut Room, mut found: impl FnMut(u32, Node)) {
        let entries = &self.levels[level - 1];
        self.prefetch_pointers(level, probes);
        let mut open = Sieve::new(&mut room.open, probes.len());
        for &probe in probes {
            let interval = self.interval(level, probe);
            entries.prefetch(interval.guess);
            open.push_if(!interval.is_empty(), interval);
        }
        let mut open_len = open.kept().len();
        let mut hits = Sieve::new(&mut room.hits, open_len);
        let mut step = 0;
        while open_len > 0 {
            step += 1;
            let mut still_open = Sieve::new(&mut room.still_open, open_len);
            for mut interval in room.open[..open_len].iter().copied() {
                let stored = entries.word(interval.guess);
                let is_hit = stored == interval.word;
                hits.push_if(is_hit, (interval.owner, interval.guess));
                interval.narrow(stored);
                interval.aim(step);
                let goes_on = !is_hit & !interval.is_empty();
                entries.prefetch(select_unpredictable(goes_on, interval.guess, 0));
                still_open.push_if(goes_on, interval);
            }
            open_len = still_open.kept().len();
            std::mem::swap(&mut room.open, &mut room.still_open);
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

/// A listing of the n-grams that fit a pattern.
struct Walk<'a, 'v> {
    trie: &'a Trie,
    pattern: &'a [Option<u32>],
    visit: &'a mut Visitor<'v>,
    ids: [u32; MAX_ORDER],
    /// For each level, the entry after the latest that was entered. Damaged pointers could lead to one many times.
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

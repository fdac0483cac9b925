//! Builds the trie of all prefixes of sorted windows, with their counts. Each task takes a chunk of the windows.

use std::ops::Range;

use gramstore_segments::plain::grams::{Grams, Level};
use gramstore_segments::plain::indexes::{IndexSlots, Indexes};
use gramstore_segments::scratch::{Array, MAX_CONSECUTIVE_TASKS, Scratch};
use rayon::prelude::*;

use crate::error::Result;
use crate::sort::{Packing, Sorted, chunks};

/// Two lengths, in words, of a window of text in sorted order: that of the prefix that it shares with the previous
/// window, and its own without padding.
type Span = [u8; 2];

/// Whether a window of text is the first, in sorted order, to begin with its prefix for the given trie level (level 0
/// is one word), and so starts a new trie node.
#[inline]
fn starts_gram(&[shared, len]: &Span, level: usize) -> bool {
    (usize::from(shared) <= level) & (level < usize::from(len))
}

struct Chunk<'a> {
    packing: &'a Packing,
    limbs: &'a [u64],
    spans: Vec<Span>,
}

impl<'a> Chunk<'a> {
    fn read(windows: &'a Sorted, rows: Range<usize>, filler: u32, buffer: &'a mut Vec<u64>) -> Self {
        let packing = &windows.packing;
        let last_before = rows.start.checked_sub(1).map(|row| windows.row(row));
        let limbs = windows.read(rows, buffer);
        let mut before = last_before.as_deref();
        let span = |row| {
            let shared = before.map_or(0, |before| packing.shared_prefix(before, row));
            before = Some(row);
            let len = (0..packing.order()).filter(|&index| packing.word(row, index) != filler).count();
            [shared as u8, len as u8]
        };
        Self { packing, limbs, spans: limbs.chunks_exact(packing.width()).map(span).collect() }
    }

    /// Returns the number of trie nodes that this chunk of sorted text windows adds to each level, plus a zero for the
    /// level above the top.
    fn sizes(&self) -> Vec<usize> {
        (0..=self.packing.order())
            .map(|level| self.spans.iter().filter(|span| starts_gram(span, level)).count())
            .collect()
    }

    /// Writes the trie nodes that this chunk of sorted text windows adds to the given level. Returns the count that its
    /// first windows contribute to the last node of the earlier chunks.
    fn fill(&self, level: usize, mut slots: Slots) -> u64 {
        // The first entry is the node before. The last is for the writes of a loop without branches.
        let size = slots.words.len();
        let mut starts = vec![(0, 0); size + 2];
        let mut counts = vec![0; size + 1];
        let mut node = 0;
        let mut child = slots.first_child;
        for (row, span) in self.limbs.chunks_exact(self.packing.width()).zip(&self.spans) {
            starts[node + 1] = (self.packing.word(row, level), child);
            node += usize::from(starts_gram(span, level));
            counts[node] += self.packing.value(row) * u64::from(level < span[1].into());
            child += usize::from(starts_gram(span, level + 1));
        }
        slots.counts.copy_from_slice(&counts[1..]);
        slots.words.iter_mut().zip(&starts[1..]).for_each(|(slot, &(word, _))| *slot = word);
        (0..slots.children.len()).for_each(|at| slots.children.set(at, starts[at + 1].1));
        counts[0]
    }
}

/// The slices of a trie level's arrays that one parallel task fills from its chunk of sorted text windows.
struct Slots<'a> {
    words: &'a mut [u32],
    counts: &'a mut [u64],
    children: IndexSlots<'a>,
    first_child: usize,
}

/// Builds a trie of n-gram counts from the sorted fixed-length windows of a text, by counting every prefix of each. The
/// value `filler` is the vocabulary size, the id that pads a short window.
pub(super) fn count(scratch: &Scratch, windows: &Sorted, filler: u32) -> Result<Grams<u64>> {
    let tasks: Vec<Range<usize>> = chunks(0..windows.len()).collect();
    let sizes_of = |buffer: &mut _, rows: &Range<usize>| Chunk::read(windows, rows.clone(), filler, buffer).sizes();
    let sizes: Vec<Vec<usize>> =
        tasks.par_iter().with_max_len(MAX_CONSECUTIVE_TASKS).map_init(Vec::new, sizes_of).collect();
    let total = |level: usize| sizes.iter().map(|sizes| sizes[level]).sum::<usize>();

    let mut grams = Grams { levels: Vec::new(), values: Vec::new() };
    for level in (0..windows.packing.order()).filter(|&level| level == 0 || total(level) > 0) {
        let (size, longer) = (total(level), total(level + 1));
        let mut children = Indexes::new(scratch, if longer > 0 { size + 1 } else { 0 }, longer)?;
        if longer > 0 {
            children.slots().set(size, longer);
        }
        grams.levels.push(Level { words: scratch.array(size)?, children });
        grams.values.push(scratch.array(size)?);
    }

    let fill = |buffer: &mut _, (rows, slots): (&Range<usize>, Vec<Slots>)| {
        let chunk = Chunk::read(windows, rows.clone(), filler, buffer);
        Vec::from_iter(slots.into_iter().enumerate().map(|(level, slots)| chunk.fill(level, slots)))
    };
    let shares = tasks.par_iter().zip(split_slots(&mut grams, &sizes));
    let carried: Vec<Vec<u64>> = shares.with_max_len(MAX_CONSECUTIVE_TASKS).map_init(Vec::new, fill).collect();
    for (level, counts) in grams.values.iter_mut().enumerate() {
        let mut first = 0;
        for (carried, sizes) in carried.iter().zip(&sizes) {
            if carried[level] > 0 {
                counts[first - 1] += carried[level];
            }
            first += sizes[level];
        }
    }
    (grams.levels[0], grams.values[0]) = by_id(scratch, &grams.levels[0], &grams.values[0], filler as usize)?;
    Ok(grams)
}

/// Splits each level of the trie `grams` into the disjoint slices that each chunk of text windows fills. The result is
/// indexed by chunk, then level.
fn split_slots<'a>(grams: &'a mut Grams<u64>, sizes: &[Vec<usize>]) -> Vec<Vec<Slots<'a>>> {
    let mut shares: Vec<Vec<Slots>> = sizes.iter().map(|_| Vec::new()).collect();
    for (level, (Level { words, children }, counts)) in grams.levels.iter_mut().zip(&mut grams.values).enumerate() {
        let (mut words, mut counts, mut children) = (&mut words[..], &mut counts[..], children.slots());
        let mut first_child = 0;
        for (share, sizes) in shares.iter_mut().zip(sizes) {
            share.push(Slots {
                words: words.split_off_mut(..sizes[level]).unwrap_or_default(),
                counts: counts.split_off_mut(..sizes[level]).unwrap_or_default(),
                children: children.split_off(sizes[level]),
                first_child,
            });
            first_child += sizes[level + 1];
        }
    }
    shares
}

/// Expands a trie's unigram level from the words found in the text to one node for each id of the vocabulary. This is
/// needed since words from count files may not occur in the text.
fn by_id(scratch: &Scratch, found: &Level, counts: &[u64], words: usize) -> Result<(Level, Array<u64>)> {
    let mut all_counts = scratch.array(words)?;
    let slots = &mut all_counts[..];
    for (&word, &count) in found.words.iter().zip(counts) {
        slots[word as usize] = count;
    }
    let (found_words, starts) = (&found.words[..], found.children.view());
    let children = match starts.iter().next_back() {
        None => Indexes::empty(scratch)?,
        Some(bigrams) => {
            let mut node = 0;
            let start = |word: usize| {
                let start = starts.get(node);
                node += usize::from(found_words.get(node).is_some_and(|&found| found as usize == word));
                start
            };
            Indexes::collect(scratch, words + 1, bigrams, (0..=words).map(start))?
        }
    };
    Ok((Level { words: scratch.collect(words, 0..)?, children }, all_counts))
}

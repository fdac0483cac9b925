//! Builds the `dash` layout (DashHashLM), one history length at a time.
//!
//! Threads encode the states in parts, which are then appended in order. A *large* state has so many arcs that its
//! table would exceed a thread's share of the working memory. It is left out of its part, and packed in scratch arrays
//! when the part is appended.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::arcs::{BUCKET_SLOTS, Format, MAX_SORTED_ARCS, WordArc};
use super::horton::{self, Buffers, TableTooSmall};
use super::offsets::{self, MIN_ROUNDED_DEGREE, StateEntry};
use super::roundup;
use crate::cpu::hashing::with_seed;
use crate::cpu::prefetch_item;
use crate::error::BuildError;
use crate::file::Sections;
use crate::lm::weights::{EXACT_BITS, Encoder};
use crate::options::OffsetForm;
use crate::plain::grams::{Grams, Weights};
use crate::plain::indexes::IndexView;
use crate::scratch::{Array, Scratch};
use crate::succinct::bits::{BitBuffer, BitWriter};
use crate::succinct::fch::{self, Collected, KeySet};

/// The first hash multiplier to try for the Horton tables: 2³² divided by the golden ratio.
const GOLDEN_RATIO: u32 = 0x9E37_79B1;
/// The bytes of working memory that building needs for one arc (an n-gram stored under its history), from its unpacked
/// copy to its packed bits.
const ARC_BYTES: usize = 40;

/// Returns the number of successor words from which a history counts as large: its hash table is then packed in scratch
/// arrays, which can lie on disk, instead of in a thread's memory.
fn min_large_degree(scratch: &Scratch) -> usize {
    /// The fewest successor words for which a history's hash table is packed in scratch arrays. A smaller table is not
    /// worth its own arrays, whatever the memory budget.
    const MIN_DEGREE: usize = 1 << 12;
    /// Packing hash tables gets `1 / TABLE_SHARE` of the working memory, because building the perfect hash and the
    /// vocabulary uses it too.
    const TABLE_SHARE: usize = 4;
    (scratch.working_memory() / (TABLE_SHARE * ARC_BYTES * rayon::current_num_threads())).max(MIN_DEGREE)
}

pub(in crate::lm) fn build(
    scratch: &Scratch,
    grams: &Grams<Weights>,
    form: OffsetForm,
    bits: u32,
) -> Result<Sections, BuildError> {
    let mut multiplier = GOLDEN_RATIO;
    with_seed(|seed| {
        let builder = Builder { scratch, grams, form, bits, multiplier };
        // A retry also changes the multiplier, because one cause of failure is words that crowd into few buckets.
        multiplier = seed as u32 | 1;
        builder.build(seed)
    })
}

struct Builder<'a> {
    scratch: &'a Scratch,
    grams: &'a Grams<Weights>,
    form: OffsetForm,
    bits: u32,
    multiplier: u32,
}

impl Builder<'_> {
    fn build(&self, seed: u64) -> Result<Sections, BuildError> {
        let mut sections = Sections::default().nest("model.layout", Sections::with_params(&[seed]));
        let mut hashes = self.grams.hashes(self.scratch, 0, seed, &[], u64::from)?;
        let mut is_state = self.state_flags(0)?;
        for level in 0..self.grams.order() - 1 {
            let next_is_state = self.state_flags(level + 1)?;
            if level > 0 {
                hashes = self.grams.hashes(self.scratch, level, seed, &hashes, u64::from)?;
            }
            sections = sections.join(self.level(level, &hashes, &is_state, &next_is_state)?);
            is_state = next_is_state;
        }
        Ok(sections)
    }

    /// Returns a flag for each n-gram of `level + 1` words: 1 if it is a state, which means that it can change a later
    /// score.
    fn state_flags(&self, level: usize) -> Result<Array<u8>, BuildError> {
        let children = self.grams.levels[level].children.view();
        let weights = &self.grams.values[level][..];
        if children.is_empty() {
            return Ok(self.scratch.array(weights.len())?);
        }
        let is_state = |node: usize| u8::from(!children.span(node).is_empty() | (weights[node].backoff != 0.0));
        Ok(self.scratch.par_collect(weights.len(), is_state)?)
    }

    /// Builds the stored sections for the histories of `level + 1` words: their index, their backoffs, and their
    /// successor words with probabilities.
    fn level(
        &self,
        level: usize,
        hashes: &[u64],
        is_state: &[u8],
        arc_is_state: &[u8],
    ) -> Result<Sections, BuildError> {
        let histories = &self.grams.values[level][..];
        let arcs = &self.grams.values[level + 1][..];
        // Single words are found by id. They are few, so their backoffs stay exact and their offsets plain.
        let form = if level == 0 { OffsetForm::Plain } else { self.form };
        let backoff_bits = if level == 0 { EXACT_BITS } else { self.bits };
        let is_top = level + 2 == self.grams.order();
        let format = Format::new(self.grams.values[0].len(), is_top, self.bits, self.multiplier);
        let children = self.grams.levels[level].children.view();
        let words = &self.grams.levels[level + 1].words[..];
        let successors = self.grams.levels[level].ranges().map(|range| &words[range]);
        let for_states = || {
            let roundups = (form == OffsetForm::Quantized).then(|| plan_roundups(&format, successors));
            (Encoder::train(backoff_bits, histories.iter().map(|weights| weights.backoff)), roundups)
        };
        let for_arcs = || Encoder::train(self.bits, arcs.iter().map(|weights| weights.logprob));
        let ((backoffs, roundups), logprobs) = rayon::join(for_states, for_arcs);
        let states = States {
            hashes,
            is_state,
            histories,
            children,
            words,
            arcs,
            arc_is_state,
            backoffs,
            logprobs,
            format,
            roundups,
            min_large_degree: min_large_degree(self.scratch),
        };

        let mut entries = self.scratch.array(histories.len())?;
        let mut len = 0;
        let mut bits = BitWriter::new(self.scratch);
        // The perfect hash takes an infallible sink, so the first error is saved here.
        let mut appended = Ok(());
        let mut append = |mut part: Part| {
            if appended.is_ok() {
                appended = states.write_part(self.scratch, &mut part, &mut bits);
            }
            entries[len..][..part.entries.len()].copy_from_slice(&part.entries);
            len += part.entries.len();
        };
        let mut sections = Sections::default();
        if level == 0 {
            states.in_id_order(self.scratch, append)?;
        } else {
            let hash = fch::build(self.scratch, &states, &mut append)?;
            sections = sections.nest(format!("states.{}", level + 1), hash);
        }
        appended?;
        let roundups = states.roundups.as_deref().unwrap_or_default();
        let offsets = offsets::build(self.scratch, form, &entries[..len], &states.backoffs, roundups);
        let arcs = Sections::with_params(&format.params(bits.len() / format.slot_bits()))
            .spool("bits", bits.finish())
            .nest("logprobs", states.logprobs.sections());
        Ok(sections.nest(format!("offsets.{}", level + 1), offsets).nest(format!("arcs.{}", level + 1), arcs))
    }
}

/// Chooses the few sizes (roundups) to which large hash tables are padded so that a size fits in one byte, given the
/// successor words of each history.
fn plan_roundups<'a>(format: &Format, successors: impl Iterator<Item = &'a [u32]>) -> Vec<u64> {
    let mut states = BTreeMap::new();
    for words in successors.filter(|words| words.len() as u64 > MAX_SORTED_ARCS) {
        // Always offer the smallest rounded size, even if unused, for tables that outgrow the directly stored degrees.
        let slots = horton::min_slots(format, words.iter().copied());
        *states.entry(slots.max(MIN_ROUNDED_DEGREE)).or_default() += u64::from(slots >= MIN_ROUNDED_DEGREE);
    }
    roundup::plan_with_fallbacks(&states, MIN_ROUNDED_DEGREE as usize, BUCKET_SLOTS)
}

/// The histories of one length with their successor words, presented as the key set from which their perfect hash is
/// built.
struct States<'a> {
    hashes: &'a [u64],
    is_state: &'a [u8],
    histories: &'a [Weights],
    children: IndexView<'a>,
    words: &'a [u32],
    arcs: &'a [Weights],
    arc_is_state: &'a [u8],
    backoffs: Encoder,
    logprobs: Encoder,
    format: Format,
    roundups: Option<Vec<u64>>,
    min_large_degree: usize,
}

/// One history's backoff code and successor words (arcs), as collected for the perfect hash before they are packed.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Item {
    /// The history's only arc (successor word and probability), if it has one, as most do. Otherwise the index of its
    /// first arc: among all arcs of the level if it is too large to copy, or else among the copies made when the
    /// perfect hash gathered its keys.
    arcs: u64,
    degree: u32,
    backoff: u32,
}

/// The encoded backoffs and successor words of a run of consecutive histories, which one thread has produced.
#[derive(Default)]
struct Part {
    entries: Vec<StateEntry>,
    large_states: Vec<LargeState>,
    /// The packed successor words of a run of histories: of those after the last history that is too large to pack in a
    /// thread's memory (listed in `large_states`), or of all if there is none.
    bits: BitBuffer,
}

/// A history whose hash table of successor words is too large for a thread's memory, and has yet to be packed.
struct LargeState {
    /// The packed successor words of the histories between the previous oversized history and this one, which must be
    /// written before this one's table.
    preceding_bits: BitBuffer,
    /// The index in [`Part::entries`] of this history, whose slot count is filled in once its table is packed.
    entry: usize,
    /// The index range of the n-grams that extend this history, among all n-grams of their order.
    arcs: Range<usize>,
}

impl States<'_> {
    #[inline(always)]
    fn arc(&self, index: usize) -> WordArc {
        WordArc::new(self.words[index], self.arc_is_state[index] != 0, self.logprobs.encode(self.arcs[index].logprob))
    }

    /// Returns the smallest hash table size of at least `min_slots` slots that the offset encoding can represent, or
    /// `None` if there is none.
    fn allowed_slots(&self, min_slots: u64) -> Option<u64> {
        match &self.roundups {
            Some(roundups) if min_slots >= MIN_ROUNDED_DEGREE => {
                roundups.get(roundups.partition_point(|&slots| slots < min_slots)).copied()
            }
            _ => Some(min_slots),
        }
    }

    /// Calls the callback `pack` with growing numbers of slots until it has written a Horton table for a history's
    /// successor words, and returns that number.
    fn write_smallest_table(
        &self,
        words: impl ExactSizeIterator<Item = u32> + Clone,
        mut pack: impl FnMut(u64) -> io::Result<Result<(), TableTooSmall>>,
    ) -> Result<u32, BuildError> {
        // If the words do not fit in four slots each, they need another hash function.
        let max_slots = 4 * words.len() as u64 + 1024;
        let mut min_slots = horton::min_slots(&self.format, words);
        while min_slots <= max_slots {
            let slots = self.allowed_slots(min_slots).ok_or(BuildError::Collision)?;
            match pack(slots)? {
                Ok(()) => return u32::try_from(slots).map_err(|_| BuildError::Collision),
                Err(TableTooSmall) => {
                    min_slots = (slots + 1 + slots / horton::GROWTH_DIVISOR).next_multiple_of(BUCKET_SLOTS)
                }
            }
        }
        Err(BuildError::Collision)
    }

    /// Appends the packed successor words of a run of histories, `part`, to the bit stream `out`. It packs the hash
    /// tables that were too large for a thread's memory, and records their slot counts.
    fn write_part(&self, scratch: &Scratch, part: &mut Part, out: &mut BitWriter) -> Result<(), BuildError> {
        for LargeState { preceding_bits, entry, arcs } in part.large_states.drain(..) {
            out.append(&preceding_bits);
            let words = self.words[arcs.clone()].iter().copied();
            let arcs = arcs.map(|arc| self.arc(arc));
            let pack = |slots| horton::pack_in_scratch(scratch, &self.format, arcs.clone(), slots, out);
            part.entries[entry].slots = self.write_smallest_table(words, pack)?;
        }
        out.append(&part.bits);
        Ok(())
    }

    /// Encodes the backoff and the successors of every one-word history, in parallel, and passes the encoded runs to
    /// the callback `sink` in word id order.
    fn in_id_order(&self, scratch: &Scratch, mut sink: impl FnMut(Part)) -> Result<(), BuildError> {
        let threads = rayon::current_num_threads();
        for wave in self.runs(scratch, threads).chunks(threads) {
            let parts: Result<Vec<_>, _> =
                wave.par_iter().with_max_len(1).map(|run| self.encode_words(run.clone())).collect();
            for part in parts? {
                sink(part);
            }
        }
        Ok(())
    }

    /// Splits the word ids into ranges that have about the same number of bigrams, for threads to encode in parallel.
    fn runs(&self, scratch: &Scratch, threads: usize) -> Vec<Range<usize>> {
        /// The number of word id ranges for each thread to encode. With several, one slow range delays the others
        /// little.
        const RUNS_PER_THREAD: usize = 8;
        let max_in_memory = (scratch.working_memory() / (ARC_BYTES * threads)).max(1);
        let arcs_per_run = max_in_memory.min(self.arcs.len() / (RUNS_PER_THREAD * threads)).max(1);
        let mut runs = Vec::new();
        let mut first = 0;
        while first < self.histories.len() {
            let end = self.children.count_below(self.children.get(first) + arcs_per_run).min(self.histories.len());
            // Words without arcs take memory too.
            let end = end.min(first + max_in_memory);
            runs.push(first..end);
            first = end;
        }
        runs
    }

    fn encode_words(&self, words: Range<usize>) -> Result<Part, BuildError> {
        /// The number of one-word histories whose unpacked successors are held in memory at a time.
        const CHUNK_WORDS: usize = 1 << 12;
        let mut part = Part::default();
        let mut arcs = Vec::new();
        for first in words.clone().step_by(CHUNK_WORDS) {
            arcs.clear();
            let chunk = first..words.end.min(first + CHUNK_WORDS);
            let items: Vec<Item> = chunk.map(|word| self.collect(word, &mut arcs)).collect();
            self.place(&mut part, &Vec::from_iter(items.into_iter().map(|item| (item, &arcs[..]))))?;
        }
        Ok(part)
    }
}

impl KeySet for States<'_> {
    type Item = Item;
    type Extra = WordArc;
    type Part = Part;

    fn hashes(&self) -> &[u64] {
        self.hashes
    }

    #[inline(always)]
    fn is_key(&self, index: usize) -> bool {
        self.is_state[index] != 0
    }

    fn extras(&self) -> usize {
        self.arcs.len()
    }

    #[inline(always)]
    fn collect(&self, index: usize, arcs: &mut Vec<WordArc>) -> Item {
        let range = self.children.span(index);
        let degree = range.len() as u32;
        let backoff = self.backoffs.encode(self.histories[index].backoff);
        if degree == 1 {
            return Item { arcs: bytemuck::cast(self.arc(range.start)), degree, backoff };
        }
        if range.len() >= self.min_large_degree {
            return Item { arcs: range.start as u64, degree, backoff };
        }
        let first = arcs.len() as u64;
        arcs.extend(range.map(|arc| self.arc(arc)));
        Item { arcs: first, degree, backoff }
    }

    fn place(&self, part: &mut Part, states: &[Collected<Self>]) -> Result<(), BuildError> {
        /// How many histories ahead successor words are prefetched. Visiting the histories in perfect-hash order reads
        /// their successors at random.
        const PREFETCH_DISTANCE: usize = 32;
        let mut buffers = Buffers::default();
        for (index, (item, arcs)) in states.iter().enumerate() {
            if let Some((ahead, arcs)) = states.get(index + PREFETCH_DISTANCE) {
                prefetch_item(arcs, if ahead.degree == 1 { 0 } else { ahead.arcs as usize });
            }
            let mut slots = item.degree;
            if item.degree == 1 {
                self.format.write_group(&mut part.bits, [self.format.slot(bytemuck::cast(item.arcs))].into_iter());
            } else if item.degree as usize >= self.min_large_degree {
                part.large_states.push(LargeState {
                    preceding_bits: std::mem::take(&mut part.bits),
                    entry: part.entries.len(),
                    arcs: item.arcs as usize..item.arcs as usize + item.degree as usize,
                });
            } else {
                let arcs = &arcs[item.arcs as usize..][..item.degree as usize];
                if arcs.len() as u64 <= MAX_SORTED_ARCS {
                    self.format.write_group(&mut part.bits, arcs.iter().map(|&arc| self.format.slot(arc)));
                } else {
                    let pack = |slots| Ok(buffers.pack(&self.format, arcs, slots, &mut part.bits));
                    slots = self.write_smallest_table(arcs.iter().map(|arc| arc.word()), pack)?;
                }
            }
            part.entries.push(StateEntry { slots, backoff: item.backoff });
        }
        Ok(())
    }
}

//! Counts stored as ranks in a table of the distinct counts, the most common first.
//!
//! | section  | content                                                                          |
//! |----------|----------------------------------------------------------------------------------|
//! | `params` | form: 0 codewords, 1 prefix sums. The builder takes the smaller                  |
//! | `table`  | [`Packed`]: the distinct counts                                                  |
//! | `codes`  | form 0: for each rank `r`, `r + 2` without its leading one                       |
//! | `starts` | form 0, [`EliasFano`]: where each codeword starts, less its index; then the end  |
//! | `sums`   | form 1, [`Partitioned`]: the running total of the ranks                          |

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use super::{BitWriter, EliasFano, Lookahead, Packed, Partitioned, prefix_sums};
use crate::cpu::Cpu;
use crate::cpu::width::mask;
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;

const BLOCK_SHIFT: u32 = 7;
/// The format code, in the `params` section, for count ranks that are stored as variable-length codewords.
const CODEWORDS: u64 = 0;
/// The format code, in the `params` section, for count ranks that are stored as Elias-Fano coded prefix sums.
const PREFIX_SUMS: u64 = 1;
/// [`CountMap`] keeps counts below this limit in an array, which is small enough to stay in the CPU cache.
const SMALL_COUNTS: usize = 1 << 16;

pub(crate) struct RankedCounts {
    table: Packed,
    ranks: Ranks,
}

enum Ranks {
    Codewords { codes: Section, starts: EliasFano },
    PrefixSums(Partitioned),
}

/// A map from each distinct n-gram count to an integer, such as its rank. Nearly all counts are small, and those index
/// an array instead of a hash map.
pub(crate) struct CountMap {
    small: Vec<u64>,
    large: HashMap<u64, u64>,
}

impl CountMap {
    #[inline]
    pub(crate) fn get(&self, count: u64) -> u64 {
        if count < self.small.len() as u64 { self.small[count as usize] } else { self.large[&count] }
    }

    #[inline]
    fn get_mut(&mut self, count: u64) -> &mut u64 {
        if count < self.small.len() as u64 {
            &mut self.small[count as usize]
        } else {
            self.large.entry(count).or_default()
        }
    }
}

/// Returns the distinct counts, most common first, and a map from each count to its rank in that list.
pub(crate) fn rank_counts(counts: &[u64]) -> (Vec<u64>, CountMap) {
    let mut map = CountMap { small: vec![0; counts.len().min(SMALL_COUNTS)], large: HashMap::new() };
    // The map holds how often each count occurs, until the ranks are known.
    for &count in counts {
        *map.get_mut(count) += 1;
    }
    let small = (0..map.small.len() as u64).filter(|&count| map.get(count) > 0);
    let mut table: Vec<u64> = small.chain(map.large.keys().copied()).collect();
    table.sort_by_cached_key(|&count| (Reverse(map.get(count)), count));
    for (&count, rank) in table.iter().zip(0..) {
        *map.get_mut(count) = rank;
    }
    (table, map)
}

fn build_codewords(scratch: &Scratch, ranks: impl Iterator<Item = u64> + Clone) -> Sections {
    let width = |rank: u64| (rank + 2).ilog2();
    let mut codes = BitWriter::new(scratch);
    for rank in ranks.clone() {
        codes.push((rank + 2) & mask(width(rank)), width(rank));
    }
    let starts = EliasFano::build(scratch, prefix_sums(ranks.map(|rank| u64::from(width(rank) - 1))));
    Sections::with_params(&[CODEWORDS]).spool("codes", codes.finish()).nest("starts", starts)
}

impl RankedCounts {
    pub(crate) fn build(scratch: &Scratch, counts: &[u64]) -> std::io::Result<Sections> {
        let (table, map) = rank_counts(counts);
        let ranks = counts.iter().map(|&count| map.get(count));
        let ranks_in = |range: Range<usize>| counts[range].iter().map(|&count| map.get(count)).collect();
        let sums = Partitioned::build(scratch, BLOCK_SHIFT, counts.len(), ranks_in)?;
        let mut best = Sections::with_params(&[PREFIX_SUMS]).nest("sums", sums);

        // A codeword and its start take at least one bit each, so codewords cannot win below two bits per count.
        if best.len() * 8 > 2 * counts.len() as u64 {
            best = std::cmp::min_by_key(best, build_codewords(scratch, ranks), Sections::len);
        }
        Ok(best.nest("table", Packed::build(scratch, table.iter().copied())))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let ranks = match scope.params()? {
            [CODEWORDS] => {
                Ranks::Codewords { codes: scope.section("codes")?, starts: EliasFano::open(&scope.nested("starts"))? }
            }
            [PREFIX_SUMS] => Ranks::PrefixSums(Partitioned::open(&scope.nested("sums"))?),
            _ => return Err(scope.invalid()),
        };
        Ok(Self { table: Packed::open(&scope.nested("table"))?, ranks })
    }

    pub(crate) fn len(&self) -> u64 {
        match &self.ranks {
            Ranks::Codewords { starts, .. } => starts.len().saturating_sub(1),
            Ranks::PrefixSums(sums) => sums.len(),
        }
    }

    pub(crate) fn form(&self) -> &'static str {
        match self.ranks {
            Ranks::Codewords { .. } => "codewords",
            Ranks::PrefixSums(_) => "prefix-sums",
        }
    }

    #[inline(always)]
    fn decode(&self, codes: &Section, index: u64, span: Range<u64>) -> u64 {
        let width = span.end.wrapping_sub(span.start).min(55) as u32 + 1;
        let codeword = codes.bits(span.start.wrapping_add(index), width);
        self.table.get((codeword | 1 << width) - 2)
    }

    #[inline(always)]
    pub(crate) fn get(&self, cpu: impl Cpu, index: u64) -> u64 {
        match &self.ranks {
            Ranks::Codewords { codes, starts } => self.decode(codes, index, starts.span(cpu, index)),
            Ranks::PrefixSums(sums) => {
                let step = sums.step(cpu, index);
                self.table.get(step.end.wrapping_sub(step.start))
            }
        }
    }

    /// Calls the callback `visit` with the counts in the given index range, in order. This is faster than reading each
    /// one separately.
    #[inline(always)]
    pub(crate) fn for_each(&self, cpu: impl Cpu, range: Range<u64>, mut visit: impl FnMut(u64)) {
        match &self.ranks {
            Ranks::Codewords { codes, starts } => {
                let mut index = range.start;
                let mut start = starts.get(cpu, range.start);
                starts.for_each(cpu, range.start.saturating_add(1)..range.end.saturating_add(1), |end| {
                    visit(self.decode(codes, index, start..end));
                    index += 1;
                    start = end;
                });
            }
            Ranks::PrefixSums(sums) => {
                let mut before = sums.step(cpu, range.start).start;
                sums.for_each(cpu, range, |sum| {
                    visit(self.table.get(sum.wrapping_sub(before)));
                    before = sum;
                });
            }
        }
    }
}

impl Lookahead for RankedCounts {
    #[inline(always)]
    fn prefetch_entry(&self, index: u64) {
        match &self.ranks {
            Ranks::Codewords { starts, .. } => starts.prefetch_entry(index),
            Ranks::PrefixSums(sums) => sums.prefetch_entry(index),
        }
    }

    #[inline(always)]
    fn prefetch(&self, index: u64) {
        match &self.ranks {
            Ranks::Codewords { starts, .. } => starts.prefetch(index),
            Ranks::PrefixSums(sums) => sums.prefetch(index),
        }
    }
}

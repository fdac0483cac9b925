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
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;
use crate::width::mask;

const BLOCK_SHIFT: u32 = 7;

pub(crate) struct RankedCounts {
    table: Packed,
    ranks: Ranks,
}

enum Ranks {
    Codewords { codes: Section, starts: EliasFano },
    PrefixSums(Partitioned),
}

/// A number for each count. Nearly all counts are small, and those skip the hashing.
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

/// The distinct counts, the most common first, and the rank of each.
pub(crate) fn rank(counts: &[u64]) -> (Vec<u64>, CountMap) {
    let mut map = CountMap { small: vec![0; counts.len().min(1 << 16)], large: HashMap::new() };
    counts.iter().for_each(|&count| *map.get_mut(count) += 1);
    let small = (0..map.small.len() as u64).filter(|&count| map.get(count) > 0);
    let mut table: Vec<u64> = small.chain(map.large.keys().copied()).collect();
    table.sort_by_cached_key(|&count| (Reverse(map.get(count)), count));
    table.iter().zip(0..).for_each(|(&count, rank)| *map.get_mut(count) = rank);
    (table, map)
}

impl RankedCounts {
    pub(crate) fn build(scratch: &Scratch, counts: &[u64]) -> std::io::Result<Sections> {
        let (table, map) = rank(counts);
        let ranks = counts.iter().map(|&count| map.get(count));
        let sums = Partitioned::build(scratch, BLOCK_SHIFT, counts.len(), prefix_sums(ranks.clone()).skip(1))?;
        let mut best = Sections::with_params(&[1]).nest("sums", sums);

        // A codeword and its start take a bit each at the least.
        if best.len() * 8 > 2 * counts.len() as u64 {
            let mut codes = BitWriter::new(scratch);
            let width = |rank: u64| (rank + 2).ilog2();
            ranks.clone().for_each(|rank| codes.push((rank + 2) & mask(width(rank)), width(rank)));
            let starts = EliasFano::build(scratch, prefix_sums(ranks.map(|rank| u64::from(width(rank) - 1))));
            let codewords = Sections::with_params(&[0]).spool("codes", codes.finish()).nest("starts", starts);
            best = std::cmp::min_by_key(best, codewords, Sections::len);
        }
        Ok(best.nest("table", Packed::build(scratch, table.iter().copied())))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let ranks = match scope.params()? {
            [0] => {
                Ranks::Codewords { codes: scope.section("codes")?, starts: EliasFano::open(&scope.nested("starts"))? }
            }
            [1] => Ranks::PrefixSums(Partitioned::open(&scope.nested("sums"))?),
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
        self.table.get((codes.bits(span.start.wrapping_add(index), width) | 1 << width) - 2)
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

    /// Visits the counts in `range` in order, faster than one `get` each.
    #[inline(always)]
    pub(crate) fn for_each(&self, cpu: impl Cpu, range: Range<u64>, mut visit: impl FnMut(u64)) {
        match &self.ranks {
            Ranks::Codewords { codes, starts } => {
                let (mut index, mut start) = (range.start, starts.get(cpu, range.start));
                starts.for_each(cpu, range.start.saturating_add(1)..range.end.saturating_add(1), |end| {
                    visit(self.decode(codes, index, start..end));
                    (index, start) = (index + 1, end);
                });
            }
            Ranks::PrefixSums(sums) => {
                let mut before = sums.step(cpu, range.start).start;
                sums.for_each(cpu, range, |sum| {
                    visit(self.table.get(sum.wrapping_sub(std::mem::replace(&mut before, sum))))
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

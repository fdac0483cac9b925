//! Chooses the stems that get word vectors, and the spellings (unstemmed words) that are stored for each.

use std::cmp::Reverse;

use gramstore_segments::Words;
use gramstore_segments::scratch::{Array, Scratch};

use crate::derive::stems::Stems;
use crate::error::Result;
use crate::options::VectorsOptions;

const NO_ROW: u32 = u32::MAX;
/// The most spellings (unstemmed words) stored per stem, which a vector query finds without stemming. On the web a stem
/// has hundreds, nearly all rare.
const MAX_SPELLINGS: u8 = 8;

/// The stems that get word vectors. Each has a *row* in the matrix of vectors, the most frequent first.
pub(super) struct Vocabulary {
    pub(super) stems: Vec<u32>,
    pub(super) counts: Vec<u64>,
    /// For each word id, the row of its stem in the matrix of vectors, or `NO_ROW` if it gets no vector.
    rows: Array<u32>,
}

pub(super) struct Spellings {
    /// The unstemmed words stored with the vectors: the most frequent one of each stem, in row order, then the others.
    pub(super) words: Words,
    pub(super) other_rows: Vec<u32>,
}

impl Vocabulary {
    /// Chooses the most frequent stems, stop words aside, to get word vectors. Also returns how many more are frequent
    /// enough but exceed the limit on the number of vectors.
    pub(super) fn choose(
        scratch: &Scratch,
        stems: &Stems,
        frequencies: &[u64],
        options: VectorsOptions,
    ) -> Result<(Self, usize)> {
        let mut counts = scratch.array::<u64>(stems.texts.len())?;
        for (stem, &count) in stems.of_words.iter().zip(frequencies).filter(|(stem, _)| !stem.is_stop()) {
            counts[stem.id() as usize] = counts[stem.id() as usize].saturating_add(count);
        }
        let count_of = |stem: u32| counts[stem as usize];
        let mut chosen: Vec<u32> =
            (0..counts.len() as u32).filter(|&stem| count_of(stem) >= options.min_count).collect();
        chosen.sort_unstable_by_key(|&stem| (Reverse(count_of(stem)), stems.texts.get(stem)));
        let beyond_cap = chosen.len().saturating_sub(options.max_words);
        chosen.truncate(options.max_words);
        chosen.shrink_to_fit();

        let mut rows_of_stems = scratch.collect(counts.len(), std::iter::repeat(NO_ROW))?;
        for (&stem, row) in chosen.iter().zip(0..) {
            rows_of_stems[stem as usize] = row;
        }
        let rows =
            stems.of_words.iter().map(|stem| if stem.is_stop() { NO_ROW } else { rows_of_stems[stem.id() as usize] });
        let rows = scratch.collect(stems.of_words.len(), rows)?;
        let counts = chosen.iter().map(|&stem| count_of(stem)).collect();
        Ok((Self { stems: chosen, counts, rows }, beyond_cap))
    }

    pub(super) fn len(&self) -> usize {
        self.stems.len()
    }

    #[inline]
    pub(super) fn row_of(&self, word: u32) -> Option<u32> {
        Some(self.rows[word as usize]).filter(|&row| row != NO_ROW)
    }

    /// Yields the id of each word whose stem gets a vector, with that stem's row in the matrix of vectors.
    pub(super) fn words(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..self.rows.len() as u32).filter_map(|word| Some((word, self.row_of(word)?)))
    }

    /// Narrows the stems that get vectors to those in a given list of matrix rows, which must be ascending, and
    /// renumbers their rows from 0.
    pub(super) fn keep(&mut self, rows: &[u32]) {
        for row in self.rows.iter_mut() {
            *row = rows.binary_search(row).map_or(NO_ROW, |new| new as u32);
        }
        self.stems = rows.iter().map(|&row| self.stems[row as usize]).collect();
        self.counts = rows.iter().map(|&row| self.counts[row as usize]).collect();
    }

    pub(super) fn spellings(&self, words: &Words, frequencies: &[u64]) -> Spellings {
        let mut by_frequency: Vec<(u32, u32)> = self.words().collect();
        by_frequency.sort_unstable_by_key(|&(word, _)| (Reverse(frequencies[word as usize]), words.get(word)));
        let mut taken = vec![0; self.len()];
        let mut first = vec![0; self.len()];
        let mut others = Vec::new();
        for (word, row) in by_frequency {
            match taken[row as usize] {
                0 => first[row as usize] = word,
                MAX_SPELLINGS => continue,
                _ => others.push((word, row)),
            }
            taken[row as usize] += 1;
        }
        let (others, other_rows): (Vec<u32>, _) = others.into_iter().unzip();
        Spellings { words: first.into_iter().chain(others).map(|word| words.get(word)).collect(), other_rows }
    }
}

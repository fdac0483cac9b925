//! The vocabulary of a KenLM binary. A word's id is found from its MurmurHash64A alone. A probing binary looks the hash
//! up in a [`Table`]. A trie has a sorted list of hashes, and the id is the position in that list plus one.

use std::cmp::Ordering;

use once_cell::race::OnceBox;

use super::header::Header;
use super::offsets::{ProbingOffsets, TrieOffsets};
use super::structure::Structure;
use super::table::Table;
use super::{u32_at, u64_at};
use crate::error::{FormatError, ensure};
use crate::file::Section;
use crate::succinct::vocabulary::WordList;
use crate::text::UNKNOWN;

/// Austin Appleby's MurmurHash64A, with the seed 0.
#[inline]
pub(super) fn hash_word(word: &[u8]) -> u64 {
    const FACTOR: u64 = 0xC6A4_A793_5BD1_E995;
    let fold = |value: u64| value ^ value >> 47;
    let (blocks, tail) = word.as_chunks::<8>();
    let mut hash = (word.len() as u64).wrapping_mul(FACTOR);
    for &block in blocks {
        let mixed = fold(u64::from_le_bytes(block).wrapping_mul(FACTOR)).wrapping_mul(FACTOR);
        hash = (hash ^ mixed).wrapping_mul(FACTOR);
    }
    if !tail.is_empty() {
        let bytes = tail.iter().rev().fold(0, |bytes, &byte| bytes << 8 | u64::from(byte));
        hash = (hash ^ bytes).wrapping_mul(FACTOR);
    }
    fold(fold(hash).wrapping_mul(FACTOR))
}

/// The index from a word's hash to its id.
enum Ids {
    Table(Table),
    /// A sorted list of word hashes that starts at this byte offset. A word's id is its position in the list plus one.
    Sorted(u64),
}

pub(in crate::lm) struct HashedWords {
    file: Section,
    ids: Ids,
    len: u32,
    /// The byte offset of the words' text, or `None` if the file does not store it.
    text: Option<u64>,
    /// The byte offset of each word's text, followed by the end offset. Built on first use, because scoring needs no
    /// text.
    starts: OnceBox<Vec<u64>>,
}

impl HashedWords {
    pub(in crate::lm) fn open(file: &Section, header: &Header) -> Result<Self, FormatError> {
        let (ids, len) = match header.structure {
            Structure::Probing { multiplier, has_rest_costs } => {
                let offsets = ProbingOffsets::new(&header.counts, header.len(), multiplier, has_rest_costs);
                ensure(
                    u32_at(file, offsets.word_count) == 0,
                    "the KenLM binary's table of words has an unknown version",
                )?;
                (Ids::Table(Table::new(file, offsets.word_ids)), u32_at(file, offsets.word_count + 4).into())
            }
            Structure::Trie { bins, array_bits } => {
                let count = TrieOffsets::new(&header.counts, header.len(), bins, array_bits).word_count;
                (Ids::Sorted(count + 8), u64_at(file, count).saturating_add(1))
            }
        };
        // The header may leave `<unk>` out, or count it under both of its spellings.
        ensure(
            len > 0 && len.abs_diff(header.counts[0]) <= 1,
            "the KenLM binary's vocabulary size does not match its unigram count",
        )?;
        let text = header.has_words.then(|| header.bytes_before_words());
        let words = Self { file: file.clone(), ids, len: len as u32, text, starts: OnceBox::new() };
        words.check_text()?;
        Ok(words)
    }

    /// Checks that the words' text is complete and starts with `<unk>`. The text has no stated length, so only counting
    /// the words detects truncation.
    fn check_text(&self) -> Result<(), FormatError> {
        let Some(start) = self.text else { return Ok(()) };
        let text = self.file.slice(start, self.file.len());
        let found = memchr::memchr_iter(0, text).count();
        let message = format!("the KenLM binary is truncated: it has the text of {found} of its {} words", self.len);
        ensure(found >= self.len as usize, &message)?;
        let is_in_place = text.strip_prefix(UNKNOWN.as_bytes()).is_some_and(|rest| rest.starts_with(&[0]));
        ensure(is_in_place, "the KenLM binary's words are not where its header says")
    }

    pub(in crate::lm) fn has_text(&self) -> bool {
        self.text.is_some()
    }

    /// Estimates the position of a word's hash in a KenLM trie's sorted list of word hashes, which are uniformly
    /// distributed.
    #[inline(always)]
    fn likely_position(&self, hash: u64) -> u64 {
        ((hash >> 32) * u64::from(self.len - 1)) >> 32
    }

    /// Finds a word's hash in the sorted list of word hashes at byte offset `start`, and returns its position.
    ///
    /// A word that the ARPA file listed twice has two positions, and its n-grams use the one that KenLM's search finds
    /// first. So this search interpolates in 32-bit floats, as KenLM's does. Only on a damaged file does it take long
    /// enough to switch to bisection.
    fn position(&self, start: u64, hash: u64) -> Option<u64> {
        const MAX_INTERPOLATION_STEPS: usize = 40;
        let mut range = 0..u64::from(self.len - 1);
        let [mut below, mut above] = [0, u64::MAX];
        let mut steps = 0;
        while !range.is_empty() {
            let len = range.end - range.start;
            let share = (hash - below) as f32 / (above - below) as f32;
            let offset = if steps < MAX_INTERPOLATION_STEPS { (share * len as f32) as u64 } else { len / 2 };
            let position = range.start + offset.min(len - 1);
            let stored = u64_at(&self.file, start + 8 * position);
            match stored.cmp(&hash) {
                Ordering::Equal => return Some(position),
                Ordering::Less => (range.start, below) = (position + 1, stored),
                Ordering::Greater => (range.end, above) = (position, stored),
            }
            steps += 1;
        }
        None
    }

    /// Returns the number of ids that duplicate another id's word. Returns 0 for probing tables, where the number is
    /// not known.
    pub(in crate::lm) fn duplicate_count(&self) -> u64 {
        let Ids::Sorted(start) = self.ids else { return 0 };
        let hash = |position: u64| u64_at(&self.file, start + 8 * position);
        (1..u64::from(self.len - 1)).filter(|&position| hash(position - 1) == hash(position)).count() as u64
    }

    #[inline]
    fn id_of_hash(&self, hash: u64) -> Option<u32> {
        match &self.ids {
            Ids::Table(table) => table.find(hash).map(|offset| u32_at(&self.file, offset)).filter(|&id| id < self.len),
            Ids::Sorted(start) => self.position(*start, hash).map(|position| position as u32 + 1),
        }
    }

    /// Sets each element of the output array `ids` to the id of the corresponding word, or of `<unk>`. The cache misses
    /// of the lookups overlap.
    pub(in crate::lm) fn look_up(&self, words: &[&[u8]], ids: &mut [u64]) {
        // `ids` holds the hashes until the second loop replaces them.
        for (hash, word) in ids.iter_mut().zip(words) {
            *hash = hash_word(word);
            match &self.ids {
                Ids::Table(table) => table.prefetch(*hash),
                Ids::Sorted(start) => self.file.prefetch(start + 8 * self.likely_position(*hash)),
            }
        }
        for entry in ids {
            *entry = self.id_of_hash(*entry).unwrap_or(0).into();
        }
    }

    fn starts(&self, text: u64) -> &[u64] {
        self.starts.get_or_init(|| {
            let ends = memchr::memchr_iter(0, self.file.slice(text, self.file.len())).take(self.len as usize);
            Box::new(std::iter::once(text).chain(ends.map(|end| text + end as u64 + 1)).collect())
        })
    }
}

impl WordList for HashedWords {
    fn len(&self) -> u32 {
        self.len
    }

    fn id(&self, word: &[u8]) -> Option<u32> {
        if word == UNKNOWN.as_bytes() { Some(0) } else { self.id_of_hash(hash_word(word)) }
    }

    /// Returns the text of a word, or an empty slice if the file does not store the text.
    fn bytes(&self, id: u32) -> &[u8] {
        let bounds = self.text.and_then(|text| self.starts(text).get(id as usize..)?.first_chunk());
        bounds.map_or(&[], |&[start, next]| self.file.slice(start, next - 1))
    }
}

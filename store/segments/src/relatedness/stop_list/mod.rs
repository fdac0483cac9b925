//! The stop list, looked up by the letter-oriented perfect hash of Chang and Wu (1991).
//!
//! A few letters of a word make a row and a column of a sparse matrix. Tables merge the rows and the
//! columns, a diagonal splits the merged rows, and each half is displaced into one array. Letters are
//! the bytes of UTF-8. The word in the slot is compared in full.
//!
//! | section           | content                                                               |
//! |-------------------|-----------------------------------------------------------------------|
//! | `params`          | size of the alphabet, rows and columns after merging                  |
//! | `words`           | [`Vocabulary`]; its own hash is used if there are no positions        |
//! | `positions`       | a byte each: see [`letter`]. The first half makes the row             |
//! | `alphabet`        | for each byte, its number                                             |
//! | `rows`, `columns` | [`Packed`]: the merged row or column of each                          |
//! | `bases`           | [`Packed`]: for each merged row, the displacement of its two halves   |
//! | `slots`           | [`Packed`]: word ids                                                  |

mod matrix;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};

use matrix::{Compressed, half_and_offset};

use crate::error::{BuildError, FormatError};
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;
use crate::succinct::bits::Packed;
use crate::succinct::vocabulary::{Vocabulary, Words};

/// The maximum number of a word's letters that the stop list's perfect hash reads to find its row and column.
const MAX_POSITIONS: usize = 6;
/// The maximum number of entries in the stop list hash's `rows` or `columns` table, which has one for each combination
/// of letters.
const MAX_TABLE_LEN: u64 = 1 << 16;
/// The maximum length of a stop list that gets the perfect hash on a few letters of each word. Building that takes
/// quadratic time, so longer lists use the vocabulary's general perfect hash.
const MAX_WORDS: usize = 4096;
const FROM_END: u8 = 16;
const LENGTH: u8 = 32;

/// Returns the byte of a stop word that a position code selects for hashing, or 0 if the word is too short. Positions
/// below 16 count from the start, the next 16 count from the end, and 32 selects the word's length.
#[inline]
fn letter(word: &[u8], position: u8) -> u8 {
    let index = match position {
        ..FROM_END => position.into(),
        FROM_END..LENGTH => word.len().wrapping_sub(usize::from(position - FROM_END) + 1),
        LENGTH.. => return word.len() as u8,
    };
    word.get(index).copied().unwrap_or(0)
}

/// Returns the number of distinct tuples of letters that the stop words have at the given letter positions.
fn distinct_tuples(words: &Words, positions: &BTreeSet<u8>) -> usize {
    let tuple = |word: &str| {
        positions.iter().fold(0, |tuple, &position| tuple << 8 | u64::from(letter(word.as_bytes(), position)))
    };
    words.iter().map(tuple).collect::<HashSet<_>>().len()
}

/// Finds letter positions that distinguish all words, by a beam search on the number of distinct tuples. Returns `None`
/// if it finds no set of at most [`MAX_POSITIONS`].
fn choose_positions(words: &Words) -> Option<Vec<u8>> {
    /// The width of the beam search for letter positions that tell all stop words apart: how many sets of positions are
    /// kept after each round.
    const BEAM_WIDTH: usize = 6;
    let mut beam = vec![BTreeSet::new()];
    for _ in 0..MAX_POSITIONS {
        let mut longer: BTreeSet<BTreeSet<u8>> = BTreeSet::new();
        for chosen in &beam {
            longer.extend(
                (0..=LENGTH).map(|position| chosen.iter().copied().chain([position]).collect::<BTreeSet<u8>>()),
            );
        }
        beam = longer.into_iter().collect();
        beam.sort_by_cached_key(|chosen| (Reverse(distinct_tuples(words, chosen)), chosen.len()));
        beam.truncate(BEAM_WIDTH);
        if distinct_tuples(words, &beam[0]) == words.len() {
            return Some(beam[0].iter().copied().collect());
        }
    }
    None
}

/// Returns a word's row and column in the sparse matrix of the stop list's perfect hash, from its letters at the given
/// positions.
#[inline]
fn cell(word: &[u8], positions: &[u8], alphabet: &[u8], size: u64) -> (u64, u64) {
    let number = |positions: &[u8]| {
        let digit = |&position: &u8| u64::from(alphabet[usize::from(letter(word, position))]);
        positions.iter().map(digit).fold(0, |number, digit| number * size + digit)
    };
    let (row, column) = positions.split_at(positions.len() / 2);
    (number(row), number(column))
}

/// Builds the sections of a perfect hash that identifies each stop word by a few of its letters. Returns `None` if the
/// list is empty or too long, if no short tuple of letters distinguishes its words, or if the tables would be too
/// large.
fn build_letter_hash(scratch: &Scratch, words: &Words) -> Option<Sections> {
    if !(1..=MAX_WORDS).contains(&words.len()) {
        return None;
    }
    let positions = choose_positions(words)?;
    let letters: BTreeSet<u8> =
        words.iter().flat_map(|word| positions.iter().map(|&position| letter(word.as_bytes(), position))).collect();
    let mut alphabet = vec![0; 256];
    for (&letter, number) in letters.iter().zip(0..=255) {
        alphabet[usize::from(letter)] = number;
    }
    let size = letters.len() as u64;
    let shape = [positions.len() / 2, positions.len().div_ceil(2)].map(|letters| size.pow(letters as u32));
    if shape[1] > MAX_TABLE_LEN {
        return None;
    }
    let cells: Vec<_> = words.iter().map(|word| cell(word.as_bytes(), &positions, &alphabet, size)).collect();
    let matrix = Compressed::new(&cells, shape);
    let (bases, slots) = matrix.displace(&cells);
    let pack = |values: &[u64]| Packed::build(scratch, values.iter().copied());
    let sections = Sections::with_params(&[size, matrix.height, matrix.width])
        .bytes("positions", positions)
        .bytes("alphabet", alphabet);
    Some(
        sections
            .nest("rows", pack(&matrix.rows))
            .nest("columns", pack(&matrix.columns))
            .nest("bases", pack(&bases))
            .nest("slots", pack(&slots)),
    )
}

struct LetterHash {
    size: u64,
    height: u64,
    width: u64,
    positions: Section,
    alphabet: Section,
    rows: Packed,
    columns: Packed,
    bases: Packed,
    slots: Packed,
}

pub(crate) struct StopList {
    words: Vocabulary,
    letters: Option<LetterHash>,
}

impl StopList {
    /// Builds the sections of a stop list. The given stop words must be distinct.
    pub(crate) fn build(scratch: &Scratch, words: &Words) -> Result<Sections, BuildError> {
        let sections = build_letter_hash(scratch, words).unwrap_or_else(|| Sections::with_params(&[0; 3]));
        Ok(sections.nest("words", Vocabulary::build(scratch, words)?))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let words = Vocabulary::open(&scope.nested("words"))?;
        let [size @ (1..), height, width] = scope.params()? else { return Ok(Self { words, letters: None }) };
        let positions = scope.section("positions")?;
        let alphabet = scope.section("alphabet")?;
        scope.ensure(size <= 256 && height > 0 && positions.len() <= MAX_POSITIONS as u64 && alphabet.len() == 256)?;
        let letters = LetterHash {
            size,
            height,
            width,
            positions,
            alphabet,
            rows: Packed::open(&scope.nested("rows"))?,
            columns: Packed::open(&scope.nested("columns"))?,
            bases: Packed::open(&scope.nested("bases"))?,
            slots: Packed::open(&scope.nested("slots"))?,
        };
        Ok(Self { words, letters: Some(letters) })
    }

    pub(crate) fn contains(&self, word: &str) -> bool {
        let Some(hash) = &self.letters else { return self.words.id(word.as_bytes()).is_some() };
        let (row, column) = cell(word.as_bytes(), hash.positions.bytes(), hash.alphabet.bytes(), hash.size);
        let (half, offset) = half_and_offset(hash.rows.get(row), hash.columns.get(column), hash.height, hash.width);
        let slot = hash.bases.get(half).wrapping_add(offset);
        self.words.bytes(hash.slots.get(slot) as u32) == word.as_bytes()
    }

    /// Returns the number of stop words and the kind of perfect hash that looks them up, as text for display.
    pub(crate) fn describe(&self) -> String {
        let hash = self.letters.as_ref().map_or("general perfect hash".to_owned(), |hash| {
            format!("letter-oriented hash of {} letters, {}x{} matrix", hash.positions.len(), hash.height, hash.width)
        });
        format!("{} words, {hash}", self.words.len())
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::relatedness::ENGLISH_STOP_WORDS;
    use crate::testing::{reopen, scratch, seeded};

    fn stop_list(words: impl IntoIterator<Item = impl AsRef<str>>) -> StopList {
        reopen(StopList::build(&scratch(), &words.into_iter().collect()).unwrap(), StopList::open)
    }

    #[test]
    fn any_list_behaves_as_a_set() {
        let mut kinds = HashSet::new();
        seeded(24, |rng| {
            let letters: Vec<char> = "abcéß東京ыxyz".chars().take(rng.random_range(2..12)).collect();
            let len = rng.random_range(0..200) >> rng.random_range(0..6);
            let longest = rng.random_range(2..14);
            let mut word = || {
                (0..rng.random_range(1..longest))
                    .map(|_| letters[rng.random_range(0..letters.len())])
                    .collect::<String>()
            };
            // No letter position reaches the middle of a long word, so the padding forces the general hash.
            let padding = "-".repeat(if len % 3 == 0 { 20 } else { 0 });
            let list: BTreeSet<String> = (0..len).map(|_| format!("{padding}{}{padding}", word())).collect();
            let stop_list = stop_list(&list);
            kinds.insert(stop_list.letters.is_some());
            assert!(list.iter().all(|word| stop_list.contains(word)));
            for _ in 0..500 {
                let word = word();
                assert_eq!(stop_list.contains(&word), list.contains(&word));
            }
        });
        assert_eq!(kinds.len(), 2, "both kinds of hash are tried");
    }

    #[test]
    fn the_built_in_list_gets_a_letter_hash() {
        assert!(stop_list(ENGLISH_STOP_WORDS.lines()).describe().contains("letter-oriented"));
    }
}

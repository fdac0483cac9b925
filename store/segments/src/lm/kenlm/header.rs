//! The header of a KenLM binary.
//!
//! | bytes    | field                                                                          |
//! |----------|--------------------------------------------------------------------------------|
//! | 0..56    | a line that ends in `format version 5`, padded with zeros                      |
//! | 56..88   | known numbers, which show how the writer's machine stores them                 |
//! | 88       | order                                                                          |
//! | 92..96   | buckets of a hash table for each of its entries, as `f32`                      |
//! | 96..100  | kind: 0 probing, 1 with rest costs; 2 trie, plus 1 if binned, plus 2 with arrays |
//! | 100      | 1 if the words' text is there                                                  |
//! | 104..108 | version of the structure: 0 for probing, 1 for the trie                        |
//! | 108..    | the n-grams of each order, 64 bits each; then zeros up to a multiple of 8      |
//!
//! The widths of a trie's fields stand in front of its bins and of its arrays.

use super::offsets::{ProbingOffsets, TrieOffsets};
use super::structure::{Bins, Structure};
use super::{ensure_len, f32_at, u32_at, u64_at};
use crate::error::{FormatError, ensure};
use crate::file::Section;
use crate::plain::grams::MAX_ORDER;
use crate::succinct::vocabulary::MAX_WORDS;

/// The first bytes of every KenLM binary, in any version of KenLM's file format.
pub const SIGNATURE: &[u8] = b"mmap lm http://kheafield.com/code ";
const VERSION_LINE: &[u8] = b"format version 5\n";
const UNFINISHED_LINE: &[u8] = b"incomplete\n";

const KNOWN_NUMBERS_AT: usize = 56;
const ORDER_AT: u64 = 88;
const MULTIPLIER_AT: u64 = 92;
const KIND_AT: u64 = 96;
const HAS_WORDS_AT: u64 = 100;
const VERSION_AT: u64 = 104;
const COUNTS_AT: u64 = 108;

pub(super) const BINS_VERSION: u8 = 2;
pub(super) const ARRAY_VERSION: u8 = 0;
/// The maximum n-gram count that a header may state. No real file is this large, and smaller counts cannot overflow an
/// offset.
const MAX_NGRAMS: u64 = 1 << 48;

/// The parsed header of a KenLM binary.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    pub structure: Structure,
    /// Whether the KenLM binary stores the text of its words, and not only their hashes.
    pub has_words: bool,
    /// The number of n-grams of each order, as a KenLM header states it. In a probing binary, this may omit the `<unk>`
    /// and the missing suffixes that KenLM added to the model.
    pub counts: Vec<u64>,
}

/// Returns the bytes that every KenLM binary starts with: the signature, the line that gives the file format's version,
/// and test numbers that reveal the writer's byte order and number formats.
fn fixed_prefix() -> Vec<u8> {
    let mut bytes = [SIGNATURE, VERSION_LINE].concat();
    bytes.resize(KNOWN_NUMBERS_AT, 0);
    bytes.extend([0f32, 1.0, -0.5].into_iter().flat_map(f32::to_le_bytes));
    bytes.extend([1, u32::MAX, 0].into_iter().flat_map(u32::to_le_bytes));
    bytes.extend(1u64.to_le_bytes());
    bytes
}

fn unsupported(what: &str) -> FormatError {
    FormatError::Unsupported(format!("this KenLM binary {what}; rebuild it from its ARPA file"))
}

fn check_fixed_prefix(file: &Section) -> Result<(), FormatError> {
    let line = file.bytes().get(SIGNATURE.len()..).unwrap_or_default();
    ensure(
        !line.starts_with(UNFINISHED_LINE),
        "the KenLM binary is incomplete: the program that wrote it did not finish",
    )?;
    ensure_len(file, COUNTS_AT)?;
    if !line.starts_with(VERSION_LINE) {
        return Err(unsupported("is not in format version 5"));
    }
    if !file.bytes().starts_with(&fixed_prefix()) {
        return Err(unsupported("is damaged, or was written on a big-endian or an old 32-bit machine"));
    }
    Ok(())
}

impl Header {
    pub(super) fn len(&self) -> u64 {
        (COUNTS_AT + 8 * self.counts.len() as u64).next_multiple_of(8)
    }

    /// Returns an error message if a KenLM binary cannot have these n-gram counts, one for each order.
    pub fn check_counts(counts: &[u64]) -> Result<(), &'static str> {
        if counts.len() < 2 {
            return Err("a KenLM binary must have order 2 or more");
        }
        let are_possible = counts[0] <= MAX_WORDS as u64 && counts.iter().all(|&count| count <= MAX_NGRAMS);
        if are_possible { Ok(()) } else { Err("the header claims more n-grams than a KenLM binary can hold") }
    }

    /// Returns the length of the KenLM binary, in bytes, without the text of the words at its end.
    pub fn bytes_before_words(&self) -> u64 {
        match self.structure {
            Structure::Probing { multiplier, has_rest_costs } => {
                ProbingOffsets::new(&self.counts, self.len(), multiplier, has_rest_costs).end
            }
            Structure::Trie { bins, array_bits } => TrieOffsets::new(&self.counts, self.len(), bins, array_bits).end,
        }
    }

    /// Parses and validates the header of a KenLM binary, and checks that the file is long enough for everything before
    /// the text of the words.
    pub(in crate::lm) fn read(file: &Section) -> Result<Self, FormatError> {
        check_fixed_prefix(file)?;
        let [order] = *file.window(ORDER_AT);
        if usize::from(order) > MAX_ORDER {
            let cause = format!("this KenLM binary has order {order}, and the highest order is {MAX_ORDER}");
            return Err(FormatError::Unsupported(cause));
        }
        ensure_len(file, COUNTS_AT + 8 * u64::from(order))?;
        let counts: Vec<u64> = (0..order.into()).map(|level: u64| u64_at(file, COUNTS_AT + 8 * level)).collect();
        Self::check_counts(&counts).map_err(|cause| FormatError::Damaged(cause.to_owned()))?;

        let has_words = file.window(HAS_WORDS_AT) != &[0];
        let mut header = Self { structure: Structure::PROBING, has_words, counts };
        header.structure = header.read_structure(file)?;
        if header.structure.numbers()[1] != u32_at(file, VERSION_AT) {
            return Err(unsupported("has another version of its structure"));
        }
        ensure_len(file, header.bytes_before_words())?;
        Ok(header)
    }

    fn read_structure(&self, file: &Section) -> Result<Structure, FormatError> {
        match u32_at(file, KIND_AT) {
            kind @ 0..=1 => {
                let multiplier = f32_at(file, MULTIPLIER_AT);
                ensure(multiplier >= 1.0, "the KenLM binary has fewer buckets than entries")?;
                Ok(Structure::Probing { multiplier, has_rest_costs: kind == 1 })
            }
            kind @ 2..=5 => {
                let bins = (kind % 2 == 1).then(|| self.read_bins(file)).transpose()?;
                let array_bits = (kind >= 4).then(|| self.read_array_bits(file, bins)).transpose()?;
                Ok(Structure::Trie { bins, array_bits })
            }
            kind => Err(unsupported(&format!("is of kind {kind}, which KenLM does not have"))),
        }
    }

    fn read_bins(&self, file: &Section) -> Result<Bins, FormatError> {
        let start = TrieOffsets::new(&self.counts, self.len(), None, None).bins;
        ensure_len(file, start + 3)?;
        let [version, logprob_bits, backoff_bits] = *file.window(start);
        if version != BINS_VERSION {
            return Err(unsupported("has another version of quantization"));
        }
        let are_valid = Bins::WIDTHS.contains(&logprob_bits) && Bins::WIDTHS.contains(&backoff_bits);
        ensure(are_valid, "the KenLM binary has codes of an impossible width")?;
        Ok(Bins { logprob_bits, backoff_bits })
    }

    fn read_array_bits(&self, file: &Section, bins: Option<Bins>) -> Result<u8, FormatError> {
        // Only the orders between the first and the last have arrays.
        if self.counts.len() == 2 {
            return Ok(0);
        }
        let start = TrieOffsets::new(&self.counts, self.len(), bins, None).levels[0].start;
        ensure_len(file, start + 2)?;
        let [version, bits] = *file.window(start);
        if version == ARRAY_VERSION { Ok(bits) } else { Err(unsupported("has another version of pointer arrays")) }
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let multiplier = match self.structure {
            Structure::Probing { multiplier, .. } => multiplier,
            // KenLM validates the multiplier even in a trie.
            Structure::Trie { .. } => Structure::DEFAULT_MULTIPLIER,
        };
        let [kind, version] = self.structure.numbers();
        let fields = [self.counts.len() as u32, multiplier.to_bits(), kind, self.has_words.into(), version];
        let mut bytes = fixed_prefix();
        bytes.extend(fields.into_iter().flat_map(u32::to_le_bytes));
        bytes.extend(self.counts.iter().copied().flat_map(u64::to_le_bytes));
        bytes.resize(self.len() as usize, 0);
        bytes
    }

    /// Returns the parameters of a KenLM binary, such as its structure and quantization, as the name-value pairs that
    /// each published version of a store records about its model.
    pub(in crate::lm) fn settings(&self) -> Vec<(&'static str, String)> {
        let mut settings = vec![("source", "kenlm".to_owned()), ("lm-layout", self.structure.name().to_owned())];
        settings.push(("has-words", self.has_words.to_string()));
        match self.structure {
            Structure::Probing { multiplier, has_rest_costs } => {
                settings.push(("multiplier", multiplier.to_string()));
                settings.extend(has_rest_costs.then(|| ("has-rest-costs", true.to_string())));
            }
            Structure::Trie { bins, array_bits } => {
                settings.extend(bins.map(|bins| ("lm-bits", bins.logprob_bits.to_string())));
                settings.extend(bins.map(|bins| ("backoff-bits", bins.backoff_bits.to_string())));
                settings.extend(array_bits.map(|bits| ("array-bits", bits.to_string())));
            }
        }
        settings
    }
}

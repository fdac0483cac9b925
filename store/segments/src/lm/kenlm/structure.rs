//! The two data structures of a KenLM binary, and their parameters.

use std::ops::RangeInclusive;

/// The quantization of a KenLM trie: the widths, in bits, of its probability codes and backoff codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bins {
    pub logprob_bits: u8,
    pub backoff_bits: u8,
}

impl Bins {
    /// The maximum width, in bits, of a quantized probability or backoff in a KenLM trie.
    pub const MAX_BITS: u8 = 25;
    pub(super) const WIDTHS: RangeInclusive<u8> = 1..=Self::MAX_BITS;
}

/// The data structure of a KenLM binary, with its parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Structure {
    Probing {
        /// The ratio of buckets to entries in each hash table.
        multiplier: f32,
        /// Whether entries have a rest cost: a third weight, read only by decoders that extend hypotheses to the left.
        has_rest_costs: bool,
    },
    Trie {
        /// The widths of the quantized weights, or `None` if the weights are exact.
        bins: Option<Bins>,
        /// The maximum number of high bits of each child pointer that KenLM's pointer compression moves to a separate
        /// array, or `None` if pointers are not compressed.
        array_bits: Option<u8>,
    },
}

impl Structure {
    /// The ratio of buckets to entries that KenLM's `build_binary` uses by default.
    pub const DEFAULT_MULTIPLIER: f32 = 1.5;
    pub const PROBING: Self = Self::Probing { multiplier: Self::DEFAULT_MULTIPLIER, has_rest_costs: false };

    /// Returns `kenlm-probing` or `kenlm-trie`, the name that `export --to` and the recorded options of a store's
    /// published version use for this KenLM data structure.
    pub fn name(self) -> &'static str {
        match self {
            Self::Probing { .. } => "kenlm-probing",
            Self::Trie { .. } => "kenlm-trie",
        }
    }

    /// Returns the two numbers that identify this data structure in a KenLM binary's header: its kind and the version
    /// of its format.
    pub(super) fn numbers(self) -> [u32; 2] {
        match self {
            Self::Probing { has_rest_costs, .. } => [has_rest_costs.into(), 0],
            Self::Trie { bins, array_bits } => [2 + u32::from(bins.is_some()) + 2 * u32::from(array_bits.is_some()), 1],
        }
    }
}

//! The two data structures of a KenLM binary, and their parameters.

use std::ops::RangeInclusive;

/// The widths of a trie's codes for probabilities and backoffs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bins {
    pub logprob_bits: u8,
    pub backoff_bits: u8,
}

impl Bins {
    pub const WIDEST: u8 = 25;
    pub(super) const WIDTHS: RangeInclusive<u8> = 1..=Self::WIDEST;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Structure {
    Probing {
        /// The buckets for each entry.
        multiplier: f32,
        /// Whether entries have a third weight, which only decoders that extend to the left read.
        has_rest_costs: bool,
    },
    Trie {
        /// `None` for exact weights.
        bins: Option<Bins>,
        /// The most high bits of a pointer that move to an array. `None` for whole pointers.
        array_bits: Option<u8>,
    },
}

impl Structure {
    /// What `build_binary` makes by default.
    pub const DEFAULT_MULTIPLIER: f32 = 1.5;
    pub const PROBING: Self = Self::Probing { multiplier: Self::DEFAULT_MULTIPLIER, has_rest_costs: false };

    /// As `export --to` and a version's options name it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Probing { .. } => "kenlm-probing",
            Self::Trie { .. } => "kenlm-trie",
        }
    }

    /// The kind, and the version of its structure.
    pub(super) fn numbers(self) -> [u32; 2] {
        match self {
            Self::Probing { has_rest_costs, .. } => [has_rest_costs.into(), 0],
            Self::Trie { bins, array_bits } => [2 + u32::from(bins.is_some()) + 2 * u32::from(array_bits.is_some()), 1],
        }
    }
}

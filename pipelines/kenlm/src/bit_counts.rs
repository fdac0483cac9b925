//! The arguments `-q`, `-b` and `-a` of `build_binary`.
//!
//! KenLM keeps each in one byte and takes any integer for it, so to KenLM 256 means 0 and -1 means 255. Scripts pass such values,
//! and get the same file here.

use clap::Args;
use gramstore_segments::lm::kenlm::Bins;

use gramstore_frontend::arguments::KenlmTrie;
use gramstore_frontend::output::report;

#[derive(Args)]
pub(super) struct BitCounts {
    /// Bits for each probability of a trie, from 2 to 25 [default: exact weights]
    #[arg(short = 'q', long = "quantize", alias = "lm-bits", value_name = "BITS")]
    #[arg(allow_hyphen_values = true, value_parser = code_bits)]
    logprob_bits: Option<i64>,
    /// Bits for each backoff [default: as for a probability]
    #[arg(short = 'b', long, value_name = "BITS", requires = "logprob_bits")]
    #[arg(allow_hyphen_values = true, value_parser = code_bits)]
    backoff_bits: Option<i64>,
    /// The maximum number of high bits of a trie's pointers to move to an array; 255 gives the smallest file
    /// [default: none]
    #[arg(short = 'a', long, value_name = "BITS", allow_hyphen_values = true)]
    array_bits: Option<i64>,
}

fn low_byte(number: i64) -> u8 {
    number as u8
}

fn code_bits(text: &str) -> Result<i64, String> {
    let is_valid = |&bits: &i64| (2..=Bins::MAX_BITS).contains(&low_byte(bits));
    text.parse().ok().filter(is_valid).ok_or_else(|| format!("expected a number from 2 to {}", Bins::MAX_BITS))
}

/// Returns the number given for a bit-count flag modulo 256, as KenLM reads it, and warns if that changes its value.
fn wrapped(flag: &str, given: i64) -> u8 {
    let bits = low_byte(given);
    if i64::from(bits) != given {
        report(format!("warning: {flag} {given} means {flag} {bits}, as in KenLM, which takes the number modulo 256"));
    }
    bits
}

impl BitCounts {
    pub(super) fn to_trie(&self) -> KenlmTrie {
        KenlmTrie {
            logprob_bits: self.logprob_bits.map(|bits| wrapped("-q", bits)),
            backoff_bits: self.backoff_bits.map(|bits| wrapped("-b", bits)),
            array_bits: self.array_bits.map(|bits| wrapped("-a", bits)),
        }
    }
}

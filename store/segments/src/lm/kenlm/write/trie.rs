//! Writes a KenLM binary with the trie structure.

use std::io::{self, Write};

use rayon::prelude::*;

use super::{Numbering, Output};
use crate::cpu::width::mask;
use crate::file::Spool;
use crate::lm::kenlm::header::{ARRAY_VERSION, BINS_VERSION};
use crate::lm::kenlm::offsets::{LevelLayout, TrieOffsets};
use crate::lm::kenlm::pointers::build_array;
use crate::lm::kenlm::{Bins, Header, NO_EXTENSION_BACKOFF, Structure, stays_in_history};
use crate::lm::weights::Encoder;
use crate::plain::grams::{Grams, Level, Weights};
use crate::scratch::Scratch;
use crate::succinct::bits::BitWriter;

/// Quantizes backoffs as KenLM stores them, with codes 0 and 1 reserved for -0 and +0.
struct BackoffCodes {
    encoder: Encoder,
    /// The backoff code to write to the KenLM binary for each code that the weight quantizer `encoder` produces. They
    /// differ because KenLM reserves codes 0 and 1.
    codes: Vec<u32>,
    bins: Vec<f32>,
}

impl BackoffCodes {
    const ZEROS: [f32; 2] = [NO_EXTENSION_BACKOFF, 0.0];

    fn train(bits: u32, values: &[Weights]) -> Self {
        let backoffs = values.iter().map(|weights| weights.backoff);
        // If the values include zero, the encoder already spends one code on it.
        let has_zero = backoffs.clone().any(|backoff| backoff == 0.0);
        let encoder = Encoder::train_with_reserved_codes(bits, Self::ZEROS.len() - usize::from(has_zero), backoffs);
        let mut bins = Self::ZEROS.to_vec();
        let mut codes = Vec::new();
        for &bin in encoder.bins() {
            codes.push(if bin == 0.0 { 1 } else { bins.len() as u32 });
            bins.extend((bin != 0.0).then_some(bin));
        }
        Self { encoder, codes, bins }
    }

    #[inline]
    fn encode(&self, backoff: f32) -> u32 {
        if stays_in_history(backoff) { self.codes[self.encoder.encode(backoff) as usize] } else { 0 }
    }
}

/// The quantization tables and the bit-packed n-grams of one order of a KenLM trie, ready to be written.
struct Packed {
    logprob_bins: Vec<f32>,
    backoff_bins: Vec<f32>,
    entries: Spool,
}

/// Bit-packs the n-grams of one order of a KenLM trie, each as a word id, weights and a child pointer. The iterator
/// `weights` yields the already encoded weight bits of each n-gram.
fn pack_entries(scratch: &Scratch, layout: &LevelLayout, level: &Level, weights: impl Iterator<Item = u64>) -> Spool {
    let weights_bits = layout.logprob.bits + layout.backoff.bits;
    let mut pointers = level.children.iter().map(|pointer| pointer as u64 & mask(layout.pointer.bits));
    let mut writer = BitWriter::new(scratch);
    let last_entry = (0, 0);
    for (word, weights) in level.words.iter().copied().zip(weights).chain([last_entry]) {
        writer.push(word.into(), layout.word_bits);
        writer.push(weights, weights_bits);
        writer.push(pointers.next().unwrap_or(0), layout.pointer.bits);
    }
    writer.finish()
}

fn pack_exact(scratch: &Scratch, layout: &LevelLayout, level: &Level, values: &[Weights]) -> Packed {
    let bits = |weights: &Weights| {
        let backoff = u64::from(weights.backoff.to_bits()) & mask(layout.backoff.bits);
        backoff << layout.logprob.bits | u64::from(weights.logprob.abs().to_bits())
    };
    let entries = pack_entries(scratch, layout, level, values.iter().map(bits));
    Packed { logprob_bins: Vec::new(), backoff_bins: Vec::new(), entries }
}

fn pack_binned(scratch: &Scratch, layout: &LevelLayout, level: &Level, values: &[Weights]) -> Packed {
    let logprobs = Encoder::train(layout.logprob.bits, values.iter().map(|weights| weights.logprob));
    let backoffs = (layout.backoff.bits > 0).then(|| BackoffCodes::train(layout.backoff.bits, values));
    let bits = |weights: &Weights| {
        let backoff = backoffs.as_ref().map_or(0, |backoffs| backoffs.encode(weights.backoff));
        u64::from(logprobs.encode(weights.logprob)) << layout.backoff.bits | u64::from(backoff)
    };
    let entries = pack_entries(scratch, layout, level, values.iter().map(bits));
    let backoff_bins = backoffs.map(|backoffs| backoffs.bins).unwrap_or_default();
    Packed { logprob_bins: logprobs.bins().to_vec(), backoff_bins, entries }
}

/// Writes a model to the writer `out` as a KenLM binary with the trie structure.
///
/// The model `reversed` must hold the n-grams last word first, in the KenLM word ids that `numbering` assigns, with
/// [KenLM's weights](super::convert_weights), order 2 or more, and no probability above 1. The quantization codes
/// (`bins`) must have at least 2 bits.
pub fn write_trie(
    scratch: &Scratch,
    numbering: &Numbering,
    reversed: &Grams<Weights>,
    bins: Option<Bins>,
    array_bits: Option<u8>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let structure = Structure::Trie { bins, array_bits };
    let header = Header { structure, has_words: !numbering.text.is_empty(), counts: reversed.listed() };
    let offsets = TrieOffsets::new(&header.counts, header.len(), bins, array_bits);
    let pack = if bins.is_some() { pack_binned } else { pack_exact };
    let levels = offsets.levels.par_iter().zip(&reversed.levels[1..]).zip(&reversed.values[1..]).with_max_len(1);
    let packed: Vec<Packed> = levels.map(|((layout, level), values)| pack(scratch, layout, level, values)).collect();

    let mut out = Output { out, position: 0 };
    out.put(0, &header.to_bytes())?;
    out.put(offsets.word_count, &(numbering.hashes.len() as u64).to_le_bytes())?;
    out.write_all(bytemuck::cast_slice(&numbering.hashes))?;
    if let Some(bins) = bins {
        out.put(offsets.bins, &[BINS_VERSION, bins.logprob_bits, bins.backoff_bits])?;
        for (layout, level) in offsets.levels.iter().zip(&packed) {
            out.put(layout.logprob_bins, bytemuck::cast_slice(&level.logprob_bins))?;
            out.put(layout.backoff_bins, bytemuck::cast_slice(&level.backoff_bins))?;
        }
    }

    let weights = reversed.values[0].iter().map(|&weights| bytemuck::cast(weights)).chain([0]);
    let pointers = reversed.levels[0].children.iter().map(|pointer| pointer as u64);
    let unigrams: Vec<[u64; 2]> = weights.zip(pointers).map(Into::into).collect();
    out.put(offsets.unigrams, bytemuck::cast_slice(&unigrams))?;
    for ((layout, level), packed) in offsets.levels.iter().zip(&reversed.levels[1..]).zip(packed) {
        if let Some(bits) = array_bits.filter(|_| layout.array_len > 0) {
            out.put(layout.start, &[ARRAY_VERSION, bits])?;
            out.put(layout.array, bytemuck::cast_slice(&build_array(level.children.iter(), layout.pointer.bits)))?;
        }
        out.put(layout.entries, &[])?;
        packed.entries.drain(&mut out)?;
    }
    out.put(offsets.end, &numbering.text)
}

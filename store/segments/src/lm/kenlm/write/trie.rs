//! Writes a trie.

use std::io::{self, Write};

use rayon::prelude::*;

use super::{Numbering, Output};
use crate::cpu::width::mask;
use crate::file::Spool;
use crate::lm::kenlm::header::{ARRAY_VERSION, BINS_VERSION};
use crate::lm::kenlm::places::{LevelPlace, TriePlaces};
use crate::lm::kenlm::pointers::array_of;
use crate::lm::kenlm::{Bins, ENDS_HISTORY, Header, Structure, stays_in_history};
use crate::lm::weights::Encoder;
use crate::plain::grams::{Grams, Level, Weights};
use crate::scratch::Scratch;
use crate::succinct::bits::BitWriter;

/// Backoffs as codes. The first two stand for the two zeros.
struct BackoffCodes {
    encoder: Encoder,
    /// The code for each of the encoder's.
    codes: Vec<u32>,
    bins: Vec<f32>,
}

impl BackoffCodes {
    const ZEROS: [f32; 2] = [ENDS_HISTORY, 0.0];

    fn train(bits: u32, values: &[Weights]) -> Self {
        let backoffs = values.iter().map(|weights| weights.backoff);
        // The encoder gives zero one code of its own if it meets one.
        let has_zero = backoffs.clone().any(|backoff| backoff == 0.0);
        let encoder = Encoder::train_on_fewer_codes(bits, Self::ZEROS.len() - usize::from(has_zero), backoffs);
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

/// One order, ready for the file.
struct Packed {
    logprob_bins: Vec<f32>,
    backoff_bins: Vec<f32>,
    entries: Spool,
}

/// `weights` gives all bits between an entry's word and its pointer.
fn pack_entries(scratch: &Scratch, place: &LevelPlace, level: &Level, weights: impl Iterator<Item = u64>) -> Spool {
    let weights_bits = place.logprob.bits + place.backoff.bits;
    let mut pointers = level.children.iter().map(|pointer| pointer as u64 & mask(place.pointer.bits));
    let mut writer = BitWriter::new(scratch);
    let last_entry = (0, 0);
    for (word, weights) in level.words.iter().copied().zip(weights).chain([last_entry]) {
        writer.push(word.into(), place.word_bits);
        writer.push(weights, weights_bits);
        writer.push(pointers.next().unwrap_or(0), place.pointer.bits);
    }
    writer.finish()
}

fn pack_exact(scratch: &Scratch, place: &LevelPlace, level: &Level, values: &[Weights]) -> Packed {
    let bits = |weights: &Weights| {
        let backoff = u64::from(weights.backoff.to_bits()) & mask(place.backoff.bits);
        backoff << place.logprob.bits | u64::from(weights.logprob.abs().to_bits())
    };
    let entries = pack_entries(scratch, place, level, values.iter().map(bits));
    Packed { logprob_bins: Vec::new(), backoff_bins: Vec::new(), entries }
}

fn pack_binned(scratch: &Scratch, place: &LevelPlace, level: &Level, values: &[Weights]) -> Packed {
    let logprobs = Encoder::train(place.logprob.bits, values.iter().map(|weights| weights.logprob));
    let backoffs = (place.backoff.bits > 0).then(|| BackoffCodes::train(place.backoff.bits, values));
    let bits = |weights: &Weights| {
        let backoff = backoffs.as_ref().map_or(0, |backoffs| backoffs.encode(weights.backoff));
        u64::from(logprobs.encode(weights.logprob)) << place.backoff.bits | u64::from(backoff)
    };
    let entries = pack_entries(scratch, place, level, values.iter().map(bits));
    let backoff_bins = backoffs.map(|backoffs| backoffs.bins).unwrap_or_default();
    Packed { logprob_bins: logprobs.bins().to_vec(), backoff_bins, entries }
}

/// `reversed` has [complete](super::complete) n-grams in the ids of `numbering`, each read from its last word back. They are
/// of order 2 or more, and have no probability above 1. Bins have 2 bits or more.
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
    let places = TriePlaces::new(&header.counts, header.len(), bins, array_bits);
    let pack = if bins.is_some() { pack_binned } else { pack_exact };
    let levels = places.levels.par_iter().zip(&reversed.levels[1..]).zip(&reversed.values[1..]).with_max_len(1);
    let packed: Vec<Packed> = levels.map(|((place, level), values)| pack(scratch, place, level, values)).collect();

    let mut out = Output { out, position: 0 };
    out.put(0, &header.to_bytes())?;
    out.put(places.word_count, &(numbering.hashes.len() as u64).to_le_bytes())?;
    out.write_all(bytemuck::cast_slice(&numbering.hashes))?;
    if let Some(bins) = bins {
        out.put(places.bins, &[BINS_VERSION, bins.logprob_bits, bins.backoff_bits])?;
        for (place, level) in places.levels.iter().zip(&packed) {
            out.put(place.logprob_bins, bytemuck::cast_slice(&level.logprob_bins))?;
            out.put(place.backoff_bins, bytemuck::cast_slice(&level.backoff_bins))?;
        }
    }

    let weights = reversed.values[0].iter().map(|&weights| bytemuck::cast(weights)).chain([0]);
    let pointers = reversed.levels[0].children.iter().map(|pointer| pointer as u64);
    let unigrams: Vec<[u64; 2]> = weights.zip(pointers).map(Into::into).collect();
    out.put(places.unigrams, bytemuck::cast_slice(&unigrams))?;
    for ((place, level), packed) in places.levels.iter().zip(&reversed.levels[1..]).zip(packed) {
        if let Some(bits) = array_bits.filter(|_| place.array_len > 0) {
            out.put(place.start, &[ARRAY_VERSION, bits])?;
            out.put(place.array, bytemuck::cast_slice(&array_of(level.children.iter(), place.pointer.bits)))?;
        }
        out.put(place.entries, &[])?;
        packed.entries.drain(&mut out)?;
    }
    out.put(places.end, &numbering.text)
}

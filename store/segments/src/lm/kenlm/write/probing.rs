//! Writes a KenLM binary with the probing structure.

use std::io::{self, Write};

use super::{Numbering, Output};
use crate::cpu::prefetch_item;
use crate::lm::kenlm::offsets::{ProbingOffsets, TableLayout};
use crate::lm::kenlm::probing::extend_key;
use crate::lm::kenlm::table::Modulus;
use crate::lm::kenlm::{Header, Structure};
use crate::plain::grams::{Grams, Weights, spread};
use crate::plain::indexes::Indexes;
use crate::plain::links::{gather, scatter};
use crate::scratch::{Array, Scratch};

/// How many keys ahead a bucket is prefetched while a probing hash table is filled.
const PREFETCH_DISTANCE: usize = 32;

/// Builds the buckets of a hash table. The callback `value` gives the value for each index in the array `keys`, and
/// that value is truncated to fit the bucket.
fn build_table(
    scratch: &Scratch,
    layout: TableLayout,
    keys: &[u64],
    value: impl Fn(usize) -> [u32; 2],
) -> io::Result<Array<u32>> {
    let width = layout.bucket_bytes as usize / 4;
    let mut array = scratch.array::<u32>(layout.buckets as usize * width)?;
    let table = &mut array[..];
    let buckets = Modulus::new(layout.buckets);
    let home = |key: u64| buckets.remainder(key) as usize * width;
    for (index, &key) in keys.iter().enumerate() {
        if let Some(&later) = keys.get(index + PREFETCH_DISTANCE) {
            prefetch_item(table, home(later));
        }
        let mut start = home(key);
        while table[start] | table[start + 1] != 0 {
            start = if start + width == table.len() { 0 } else { start + width };
        }
        let [first, second] = value(index);
        table[start..start + 3].copy_from_slice(&[key as u32, (key >> 32) as u32, first]);
        if width > 3 {
            table[start + 3] = second;
        }
    }
    Ok(array)
}

/// Returns a flag for each of `len` n-grams: 1 if it is the suffix of a longer n-gram, given the index of the suffix of
/// each n-gram in the next order.
fn suffix_flags(scratch: &Scratch, len: usize, suffixes: Option<&Indexes>) -> io::Result<Array<u8>> {
    let mut flags = scratch.array(len)?;
    if let Some(suffixes) = suffixes {
        scatter(scratch, suffixes, &mut flags, |_, flag| *flag = 1);
    }
    Ok(flags)
}

fn encode_weights(weights: Weights, is_extended: u8) -> [u32; 2] {
    let magnitude = weights.logprob.abs();
    [if is_extended == 1 { magnitude } else { -magnitude }, weights.backoff].map(f32::to_bits)
}

/// Writes a model to the writer `out` as a KenLM binary with probing hash tables. The model's n-grams, `grams`, must
/// have [KenLM's weights](super::convert_weights), order 2 or more, and no probability above 1.
pub fn write_probing(
    scratch: &Scratch,
    numbering: &Numbering,
    grams: &Grams<Weights>,
    suffixes: &[Indexes],
    multiplier: f32,
    out: &mut dyn Write,
) -> io::Result<()> {
    let ids = &numbering.ids[..];
    let structure = Structure::Probing { multiplier, has_rest_costs: false };
    let header = Header { structure, has_words: !numbering.text.is_empty(), counts: grams.listed() };
    let offsets = ProbingOffsets::new(&header.counts, header.len(), multiplier, false);
    let mut out = Output { out, position: 0 };
    out.put(0, &header.to_bytes())?;
    out.put(offsets.word_count + 4, &(ids.len() as u32).to_le_bytes())?;
    let word_ids = build_table(scratch, offsets.word_ids, &numbering.hashes, |index| [index as u32 + 1, 0])?;
    out.put(offsets.word_ids.start, bytemuck::cast_slice(&word_ids))?;

    let flags = suffix_flags(scratch, ids.len(), suffixes.get(1))?;
    let mut unigrams = vec![[0; 2]; ids.len()];
    for ((&id, &weights), &flag) in ids.iter().zip(grams.values[0].iter()).zip(flags.iter()) {
        unigrams[id as usize] = encode_weights(weights, flag);
    }
    out.put(offsets.unigrams, bytemuck::cast_slice(&unigrams))?;

    let mut keys = scratch.collect(ids.len(), ids.iter().map(|&id| u64::from(id)))?;
    let mut first_words = scratch.collect(ids.len(), keys.iter().copied())?;
    for (layout, level) in offsets.tables.into_iter().zip(1..) {
        let values = &grams.values[level][..];
        let (shorter_keys, parents) = (&keys[..], &first_words[..]);
        let (gathered, (spread, flags)) = rayon::join(
            || gather(scratch, &suffixes[level], shorter_keys),
            || {
                let spread = spread(scratch, &grams.levels[level - 1], |parent, _| parents[parent]);
                (spread, suffix_flags(scratch, values.len(), suffixes.get(level + 1)))
            },
        );
        keys = gathered?;
        first_words = spread?;
        for (key, &word) in keys.iter_mut().zip(first_words.iter()) {
            *key = extend_key(*key, word as u32);
        }
        let flags = &flags?[..];
        let table = build_table(scratch, layout, &keys, |index| encode_weights(values[index], flags[index]))?;
        out.put(layout.start, bytemuck::cast_slice(&table))?;
    }
    out.put(offsets.end, &numbering.text)
}

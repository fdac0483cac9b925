//! Writes probing tables.

use std::io::{self, Write};

use super::{Numbering, Output};
use crate::cpu::prefetch_item;
use crate::lm::kenlm::places::{ProbingPlaces, TablePlace};
use crate::lm::kenlm::probing::longer_key;
use crate::lm::kenlm::table::Modulus;
use crate::lm::kenlm::{Header, Structure};
use crate::plain::grams::{Grams, Weights, spread};
use crate::plain::indexes::Indexes;
use crate::plain::links::{gather, scatter};
use crate::scratch::{Array, Scratch};

/// How many entries ahead the load of a bucket is started.
const AHEAD: usize = 32;

/// The buckets of a table. `value` gives that of each key, of which a bucket takes as much as it has room for.
fn fill(
    scratch: &Scratch,
    place: TablePlace,
    keys: &[u64],
    value: impl Fn(usize) -> [u32; 2],
) -> io::Result<Array<u32>> {
    let width = place.bucket_bytes as usize / 4;
    let mut array = scratch.array::<u32>(place.buckets as usize * width)?;
    let table = &mut array[..];
    let buckets = Modulus::new(place.buckets);
    let home = |key: u64| buckets.of(key) as usize * width;
    for (index, &key) in keys.iter().enumerate() {
        if let Some(&later) = keys.get(index + AHEAD) {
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

/// For each of `len` n-grams, 1 if it is among the `suffixes` of the next level.
fn extended(scratch: &Scratch, len: usize, suffixes: Option<&Indexes>) -> io::Result<Array<u8>> {
    let mut flags = scratch.array(len)?;
    if let Some(suffixes) = suffixes {
        scatter(scratch, suffixes, &mut flags, |_, flag| *flag = 1);
    }
    Ok(flags)
}

fn stored(weights: Weights, is_extended: u8) -> [u32; 2] {
    let magnitude = weights.logprob.abs();
    [if is_extended == 1 { magnitude } else { -magnitude }, weights.backoff].map(f32::to_bits)
}

/// `grams` are [complete](super::complete), of order 2 or more, and have no probability above 1.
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
    let places = ProbingPlaces::new(&header.counts, header.len(), multiplier, false);
    let mut out = Output { out, position: 0 };
    out.put(0, &header.to_bytes())?;
    out.put(places.word_count + 4, &(ids.len() as u32).to_le_bytes())?;
    let word_ids = fill(scratch, places.word_ids, &numbering.hashes, |index| [index as u32 + 1, 0])?;
    out.put(places.word_ids.start, bytemuck::cast_slice(&word_ids))?;

    let flags = extended(scratch, ids.len(), suffixes.get(1))?;
    let mut unigrams = vec![[0; 2]; ids.len()];
    for ((&id, &weights), &flag) in ids.iter().zip(grams.values[0].iter()).zip(flags.iter()) {
        unigrams[id as usize] = stored(weights, flag);
    }
    out.put(places.unigrams, bytemuck::cast_slice(&unigrams))?;

    let mut keys = scratch.collect(ids.len(), ids.iter().map(|&id| u64::from(id)))?;
    let mut first_words = scratch.collect(ids.len(), keys.iter().copied())?;
    for (place, level) in places.tables.into_iter().zip(1..) {
        let values = &grams.values[level][..];
        let (shorter_keys, parents) = (&keys[..], &first_words[..]);
        let (gathered, (spread, flags)) = rayon::join(
            || gather(scratch, &suffixes[level], shorter_keys),
            || {
                let spread = spread(scratch, &grams.levels[level - 1], |parent, _| parents[parent]);
                (spread, extended(scratch, values.len(), suffixes.get(level + 1)))
            },
        );
        keys = gathered?;
        first_words = spread?;
        for (key, &word) in keys.iter_mut().zip(first_words.iter()) {
            *key = longer_key(*key, word as u32);
        }
        let flags = &flags?[..];
        let table = fill(scratch, place, &keys, |index| stored(values[index], flags[index]))?;
        out.put(place.start, bytemuck::cast_slice(&table))?;
    }
    out.put(places.end, &numbering.text)
}

//! Checks segments with more than 2³² n-grams in one order, by building one with every pair of 66,560 words.
//!
//! The plain trie of those bigrams would take 53 GB. Its values are periodic, so one small file is mapped repeatedly
//! instead.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use bytemuck::Pod;
use clap::{Args, ValueEnum};
use gramstore_reader::{Counts, LanguageModel, Loading};
use gramstore_segments::file::{Kind, OpenSegment, Sections, SegmentFile};
use gramstore_segments::options::{CountsLayout, CountsOptions, Fingerprint, LmLayout, LmOptions, OffsetForm};
use gramstore_segments::plain::grams::{Grams, Level, Value, Weights};
use gramstore_segments::plain::indexes::Indexes;
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::{Words, counts, lm};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

const WORDS: usize = 65 << 10;
const BIGRAMS: usize = WORDS * WORDS;
/// The test of segments beyond 2³² n-grams generates a count for every pair of words. Those counts repeat after this
/// many first words, so that one small file, mapped repeatedly, can stand for a 53 GB array. One period fills whole
/// memory pages of any size.
const PERIOD: usize = 64;
const CHECKS: usize = 200_000;
const MEMORY_BYTES: usize = 2 << 30;

/// Build a segment of 4.4 billion bigrams, and check random ones and the last
#[derive(Args)]
pub struct Limits {
    segment: Segment,
    folder: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Segment {
    Counts,
    Lm,
}

fn count(first: usize, second: usize) -> u64 {
    1 + ((first % PERIOD * 31 + second) % 3) as u64
}

fn weights(first: usize, second: usize) -> Weights {
    Weights { logprob: -(count(first, second) as f32), backoff: 0.0 }
}

fn word(id: usize) -> String {
    if id == 0 { "<unk>".to_owned() } else { format!("w{id}") }
}

/// Returns a huge array with `item(first, second)` for every bigram. The values must be periodic in `first`, since the
/// array is made by memory-mapping a small file of one period repeatedly.
fn repeating<T: Pod>(scratch: &Scratch, item: impl Fn(usize, usize) -> T) -> io::Result<Array<T>> {
    let items: Vec<T> = (0..PERIOD * WORDS).map(|index| item(index / WORDS, index % WORDS)).collect();
    let mut tile = scratch.file()?;
    let mut whole = scratch.array_file()?;
    tile.write_all(bytemuck::cast_slice(&items))?;
    whole.set_len((BIGRAMS * size_of::<T>()) as u64)?;
    let mut array = Array::<T>::from_file(whole, BIGRAMS)?;
    for chunk in array.chunks_exact_mut(items.len()) {
        let flags = libc::MAP_SHARED | libc::MAP_FIXED;
        let bytes = size_of_val(chunk);
        let start = chunk.as_mut_ptr().cast();
        // SAFETY: the chunk is whole pages of a mapping that the array owns and unmaps, and the builders only read it.
        let mapped = unsafe { libc::mmap(start, bytes, libc::PROT_READ, flags, tile.as_raw_fd(), 0) };
        if mapped == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(array)
}

fn all_pairs<V: Value>(scratch: &Scratch, value: fn(usize, usize) -> V) -> io::Result<Grams<V>> {
    let children = Indexes::collect(scratch, WORDS + 1, WORDS * WORDS, (0..).step_by(WORDS))?;
    let unigrams = Level { words: scratch.collect(WORDS, 0..)?, children };
    let bigrams = Level { words: repeating(scratch, |_, second| second as u32)?, children: Indexes::empty(scratch)? };
    let values = vec![scratch.collect(WORDS, (0..).map(|word| value(0, word)))?, repeating(scratch, value)?];
    Ok(Grams { levels: vec![unigrams, bigrams], values })
}

/// What the huge test segment reports: its number of bigrams, its size, and the count of each sampled bigram, queried
/// singly and in a batch.
struct Answers {
    listed: u64,
    bytes: u64,
    singly: Vec<u64>,
    in_batch: Vec<u64>,
}

fn pairs_to_check() -> Vec<(usize, usize)> {
    let mut rng = SmallRng::seed_from_u64(1);
    // Bigrams whose first word is 64,528 or later lie beyond 2³². Only a few first words are queried, so that few pages
    // are read.
    let first_words = [0, 1, WORDS / 2, 64_526, 64_527, 64_528, 65_536, WORDS - 1];
    let random = (0..CHECKS).map(|index| (first_words[index % first_words.len()], rng.random_range(0..WORDS)));
    random.chain([(WORDS - 1, WORDS - 1)]).collect()
}

fn text(&(first, second): &(usize, usize)) -> String {
    format!("{} {}", word(first), word(second))
}

/// Converts a score of the generated test model, whose log probabilities are minus the bigram counts, back to a count.
/// Returns 0 if the score did not come from a bigram.
fn as_count(score: lm::Score) -> u64 {
    if score.order == 2 { -score.logprob as u64 } else { 0 }
}

impl Limits {
    fn reopen(&self, sections: Sections, kind: Kind) -> Result<(SegmentFile, u64)> {
        let path = self.folder.join("limits.segment");
        let written = sections.write(kind, &File::create(&path)?);
        let file = SegmentFile::open(&path, kind, Loading::Lazy);
        std::fs::remove_file(path)?;
        Ok((file?, written?.bytes))
    }

    fn query_counts(&self, scratch: &Scratch, words: Words, pairs: &[(usize, usize)]) -> Result<Answers> {
        let options = CountsOptions { layout: CountsLayout::Partitioned, remap: 0, fingerprint: Fingerprint::Long };
        let sections = counts::build(scratch, &words, &all_pairs(scratch, count)?, options)?;
        let (file, bytes) = self.reopen(sections, Kind::Counts)?;
        let counts = Counts::open(&file)?;
        let texts: Vec<_> = pairs.iter().map(text).collect();
        let singly = texts.iter().map(|text| counts.count(text)).collect();
        Ok(Answers { listed: counts.ngram_counts()[1], bytes, singly, in_batch: counts.count_batch(&texts) })
    }

    fn query_model(&self, scratch: &Scratch, words: Words, pairs: &[(usize, usize)]) -> Result<Answers> {
        let options = LmOptions {
            layout: LmLayout::Dash,
            offsets: OffsetForm::Quantized,
            bits: 2,
            remap: 0,
            fingerprint: Fingerprint::Long,
        };
        let model = lm::Model::new(words, all_pairs(scratch, weights)?, false);
        let (file, bytes) = self.reopen(lm::build(scratch, model, options)?, Kind::Lm)?;
        let model = LanguageModel::open(&file)?;
        let mut singly = Vec::new();
        let mut batch = model.batch(lm::Markers::NONE);
        for pair @ &(first, second) in pairs {
            let (score, _) = model.score(&model.state_after(word(first)), model.word_id(word(second)));
            singly.push(as_count(score));
            batch.push(text(pair));
        }
        let last_tokens = batch.score().filter_map(|sentence| sentence.tokens().last());
        let in_batch = last_tokens.map(|(_, score)| as_count(score)).collect();
        Ok(Answers { listed: model.ngram_counts()[1], bytes, singly, in_batch })
    }

    pub fn run(self) -> Result<serde_json::Value> {
        let scratch = Scratch::new(&self.folder, MEMORY_BYTES);
        let words = (0..WORDS).map(word).collect();
        let pairs = pairs_to_check();
        let Answers { listed, bytes, singly, in_batch } = match self.segment {
            Segment::Counts => self.query_counts(&scratch, words, &pairs)?,
            Segment::Lm => self.query_model(&scratch, words, &pairs)?,
        };
        let expected: Vec<_> = pairs.iter().map(|&(first, second)| count(first, second)).collect();
        ensure!(listed == BIGRAMS as u64, "the segment lists {listed} bigrams");
        ensure!(singly == expected && in_batch == expected, "some answers are wrong");
        Ok(json!({"bigrams": listed, "bytes": bytes, "checked": expected.len()}))
    }
}

//! Writes the input files and the queries of the counts benchmark, from a store's counts.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use flate2::write::GzEncoder;
use gramstore_reader::Counts;
use gramstore_segments::counts::InspectCounts;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Value, json};

use crate::source::Source;

const SHARDS: usize = 20;
const QUERIES: usize = 1_000_000;

/// Write sorted/ as tongrams needs it, shuffled/ shards, and the queries present.txt and absent.txt
#[derive(Args)]
pub struct Workloads {
    #[command(flatten)]
    source: Source,
    folder: PathBuf,
}

fn write_gzip<'a>(path: &Path, lines: impl IntoIterator<Item = &'a str>) -> io::Result<()> {
    let mut out = BufWriter::new(GzEncoder::new(File::create(path)?, flate2::Compression::new(2)));
    lines.into_iter().try_for_each(|line| writeln!(out, "{line}"))?;
    out.into_inner()?.finish().map(drop)
}

fn push_line(text: &mut String, words: &[&str], ids: &[u32], count: u64) {
    text.extend(ids.iter().flat_map(|&id| [" ", words[id as usize]]).skip(1));
    text.extend(["\t", &count.to_string(), "\n"]);
}

/// Makes a probably absent query by replacing the last word of the n-gram `gram` with that of a random n-gram, or
/// returns `None` for a unigram. Even if the result is absent, a search for it reaches the last level of the trie.
fn replace_last_word(gram: &str, grams: &[&str], rng: &mut SmallRng) -> Option<String> {
    let (history, _) = gram.rsplit_once(' ')?;
    let last = grams.choose(rng)?.rsplit(' ').next()?;
    Some(format!("{history} {last}"))
}

impl Workloads {
    /// Writes a store's counts as tongrams input: one gzip file per order, starting with its number of rows. Returns
    /// the rows of all orders as one string.
    fn write_sorted(&self, counts: &Counts) -> Result<String> {
        let words = counts.words()?;
        let mut text = String::new();
        for (rows, order) in counts.ngram_counts().iter().zip(1..) {
            let start = text.len();
            counts.for_each_ngram(order, None, |ids, count| {
                push_line(&mut text, &words, ids, count);
                Ok(())
            })??;
            let file = self.folder.join(format!("sorted/{order}-grams.sorted.gz"));
            write_gzip(&file, [&*rows.to_string()].into_iter().chain(text[start..].lines()))?;
        }
        Ok(text)
    }

    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let counts = snapshot.counts()?;
        fs::create_dir_all(self.folder.join("sorted"))?;
        fs::create_dir_all(self.folder.join("shuffled"))?;
        let text = self.write_sorted(counts)?;

        let mut rng = SmallRng::seed_from_u64(7);
        let mut lines: Vec<_> = text.lines().collect();
        lines.shuffle(&mut rng);
        for (number, shard) in lines.chunks(lines.len().div_ceil(SHARDS)).enumerate() {
            write_gzip(&self.folder.join(format!("shuffled/part-{number:02}.gz")), shard.iter().copied())?;
        }
        let grams: Vec<&str> = lines.iter().take(3 * QUERIES).filter_map(|line| line.split('\t').next()).collect();
        let altered = grams.iter().skip(QUERIES).filter_map(|gram| replace_last_word(gram, &grams, &mut rng));
        let absent: Vec<String> = altered.filter(|gram| counts.count(gram) == 0).take(QUERIES).collect();
        fs::write(self.folder.join("present.txt"), grams[..QUERIES.min(grams.len())].join("\n") + "\n")?;
        fs::write(self.folder.join("absent.txt"), absent.join("\n") + "\n")?;
        Ok(json!({"ngrams": lines.len()}))
    }
}

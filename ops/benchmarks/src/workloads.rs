//! Writes the count workloads from a store's counts.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use flate2::write::GzEncoder;
use gramstore_segments::counts::InspectCounts;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Value, json};

use crate::Source;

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

impl Workloads {
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let counts = snapshot.counts()?;
        let (words, mut text) = (counts.words()?, String::new());
        ["sorted", "shuffled"].into_iter().try_for_each(|name| fs::create_dir_all(self.folder.join(name)))?;
        for (rows, order) in counts.ngram_counts().iter().zip(1..) {
            let start = text.len();
            counts.for_each_ngram(order, None, |ids, count| {
                text.extend(ids.iter().flat_map(|&id| [" ", words[id as usize]]).skip(1).chain([
                    "\t",
                    &count.to_string(),
                    "\n",
                ]));
                Ok(())
            })??;
            write_gzip(
                &self.folder.join(format!("sorted/{order}-grams.sorted.gz")),
                [&*rows.to_string()].into_iter().chain(text[start..].lines()),
            )?;
        }

        let (mut rng, mut lines) = (SmallRng::seed_from_u64(7), text.lines().collect::<Vec<_>>());
        lines.shuffle(&mut rng);
        for (number, shard) in lines.chunks(lines.len().div_ceil(SHARDS)).enumerate() {
            write_gzip(&self.folder.join(format!("shuffled/part-{number:02}.gz")), shard.iter().copied())?;
        }
        let grams: Vec<&str> = lines.iter().take(3 * QUERIES).filter_map(|line| line.split('\t').next()).collect();
        // An absent n-gram is a present one with the last word of another, so its search goes to the last level.
        let altered = grams.iter().skip(QUERIES).filter_map(|gram| {
            Some(format!("{} {}", gram.rsplit_once(' ')?.0, grams.choose(&mut rng)?.rsplit(' ').next()?))
        });
        let absent: Vec<String> = altered.filter(|gram| counts.count(gram) == 0).take(QUERIES).collect();
        fs::write(self.folder.join("present.txt"), grams[..QUERIES.min(grams.len())].join("\n") + "\n")?;
        fs::write(self.folder.join("absent.txt"), absent.join("\n") + "\n")?;
        Ok(json!({"ngrams": lines.len()}))
    }
}

//! Times queries to the word vectors on one thread, from the input text to the answer.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde_json::{Value, json};

use crate::related::tab_pairs;
use crate::source::Source;
use crate::timing::timed;

const SIMILAR_WORDS: usize = 10;

/// Time the vectors on the lines of a file, each with a tab between two texts
#[derive(Args)]
pub struct Vectors {
    #[command(flatten)]
    source: Source,
    pairs: PathBuf,
    query: Query,
}

#[derive(Clone, Copy, ValueEnum)]
enum Query {
    Single,
    Batch,
    /// Find the ten words that are nearest to the first text of each pair
    Similar,
    /// Find the ten nearest words, including rare ones
    SimilarOfAll,
}

impl Vectors {
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let vectors = snapshot.vectors()?;
        let text = std::fs::read_to_string(&self.pairs)?;
        let pairs = tab_pairs(&text);
        let sum_of_nearest = |min_count| -> f64 {
            let nearest = pairs.iter().flat_map(|(phrase, _)| vectors.similar(phrase, SIMILAR_WORDS, min_count).words);
            nearest.map(|(_, score)| score).sum()
        };
        let sum_of_scores = || -> f64 {
            match self.query {
                Query::Single => pairs.iter().map(|(a, b)| vectors.related(a, b).score).sum(),
                Query::Batch => vectors.related_batch(&pairs).iter().map(|related| related.score).sum(),
                Query::Similar => sum_of_nearest(None),
                Query::SimilarOfAll => sum_of_nearest(Some(1)),
            }
        };
        let (checksum, ns) = timed(pairs.len(), sum_of_scores);
        Ok(json!({"ns": ns, "checksum": checksum}))
    }
}

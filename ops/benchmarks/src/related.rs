//! Times relatedness queries on phrases and on texts, and generates counts whose context arrays (each phrase's list of
//! left and right neighbour word pairs) are as long as Web 1T's.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_reader::{Contexts, Method};
use gramstore_segments::contexts::{MeasureContexts, PlainArray};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::source::Source;
use crate::timing::timed;

/// Time TrWP on pairs of phrases, excluding the lookup of the phrases
#[derive(Args)]
pub struct Pairs {
    #[command(flatten)]
    source: Source,
    pairs: PathBuf,
    /// Use a plain scalar merge and two-pass pruning
    #[arg(long)]
    plain: bool,
}

pub fn tab_pairs(text: &str) -> Vec<(&str, &str)> {
    text.lines().filter_map(|line| line.split_once('\t')).collect()
}

/// A context (a pair of left and right neighbour words) that two compared phrases share, with its count for each and
/// its strength, the weight that it has in their TrWP phrase relatedness score.
struct Shared {
    counts: [f64; 2],
    strength: f64,
}

/// Computes TrWP, the relatedness of two phrases by the neighbour word pairs that they share, directly from its
/// definition as a speed baseline: a merge of their lists, a pass for the mean, one for the deviation, and the sum.
fn plain_trwp(a: &PlainArray, b: &PlainArray, total: f64, common: &mut Vec<Shared>) -> f64 {
    let mut i = 0;
    let mut j = 0;
    common.clear();
    while i < a.ids.len() && j < b.ids.len() {
        match a.ids[i].cmp(&b.ids[j]) {
            std::cmp::Ordering::Less => i += 1,
            std::cmp::Ordering::Greater => j += 1,
            std::cmp::Ordering::Equal => {
                let x = f64::from(a.counts[i]);
                let y = f64::from(b.counts[j]);
                let p = x / a.frequency;
                let q = y / b.frequency;
                common.push(Shared { counts: [x, y], strength: p.min(q) / p.max(q) * (x + y) });
                i += 1;
                j += 1;
            }
        }
    }
    if common.is_empty() {
        return 0.0;
    }
    let len = common.len() as f64;
    let mean = common.iter().map(|context| context.strength).sum::<f64>() / len;
    let deviation = (common.iter().map(|context| (context.strength - mean).powi(2)).sum::<f64>() / len).sqrt();
    let kept = common.iter().filter(|context| (context.strength - mean).abs() <= deviation + 1e-9 * mean);
    let strength: f64 = kept.map(|&Shared { counts: [x, y], .. }| x.min(y) / x.max(y) * (x + y)).sum();
    let cosine = len / (a.size * b.size).sqrt();
    let lesser = a.frequency.min(b.frequency);
    let greater = a.frequency.max(b.frequency);
    (-2.0 * (greater / (strength * cosine)).ln() / (total / lesser).ln()).exp().clamp(0.0, 1.0)
}

impl Pairs {
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let text = std::fs::read_to_string(&self.pairs)?;
        let contexts = snapshot.contexts()?;
        let look_up = |(a, b)| Some([contexts.look_up(a)?, contexts.look_up(b)?]).filter(|[a, b]| a != b);
        let pairs: Vec<_> = tab_pairs(&text).into_iter().filter_map(look_up).collect();
        let (total, nanoseconds): (f64, _) = if self.plain {
            let mut common = Vec::new();
            let score = |[a, b]: [PlainArray; 2]| plain_trwp(&a, &b, contexts.corpus_size() as f64, &mut common);
            timed(pairs.len(), || {
                pairs.iter().map(|pair| pair.map(|phrase| contexts.plain_array(phrase))).map(score).sum()
            })
        } else {
            timed(pairs.len(), || pairs.iter().map(|&pair| contexts.trwp_score(pair)).sum())
        };
        Ok(json!({"ns": nanoseconds, "checksum": total, "pairs": pairs.len()}))
    }
}

/// Time the comparison of pairs of texts
#[derive(Args)]
pub struct Texts {
    #[command(flatten)]
    source: Source,
    pairs: PathBuf,
    /// Query each cell of the relatedness matrix separately
    #[arg(long)]
    cells: bool,
}

fn cell_score(contexts: &Contexts, row: &str, column: &str) -> Result<f64> {
    let method = if row.contains(' ') || column.contains(' ') { Method::Trwp } else { Method::Gtm };
    Ok(contexts.related(method, row, column)?.score)
}

impl Texts {
    /// Times the relatedness of each pair of texts, in one query or with a query for each pair of their phrases (units
    /// of one or two words).
    pub fn run(self) -> Result<Value> {
        let snapshot = self.source.open()?;
        let text = std::fs::read_to_string(&self.pairs)?;
        let contexts = snapshot.contexts()?;
        let pairs = tab_pairs(&text);
        let sides: Vec<_> = pairs.iter().map(|(a, b)| contexts.matrix_sides(a, b)).collect();
        let cells = || {
            sides.iter().flat_map(|[rows, columns]| {
                rows.iter().flat_map(move |row| columns.iter().map(move |column| (row, column)))
            })
        };
        let (total, nanoseconds): (Result<f64>, _) = timed(pairs.len(), || match self.cells {
            true => cells().map(|(row, column)| cell_score(contexts, row, column)).sum(),
            false => pairs.iter().map(|(a, b)| Ok(contexts.related(Method::Text, a, b)?.score)).sum(),
        });
        total?;
        Ok(json!({"ns": nanoseconds, "cells": cells().count() / pairs.len()}))
    }
}

/// Write counts in which the words phrase0, phrase1, ... have from 2 to 80,000 contexts
#[derive(Args)]
pub struct Generate {
    counts: PathBuf,
    phrases: usize,
}

impl Generate {
    /// Writes a file of synthetic n-gram counts for the relatedness benchmark. The phrases' numbers of contexts (pairs
    /// of left and right neighbour words) are log-uniform, a context's probability falls as one over its rank, and
    /// counts have a heavy tail above Web 1T's cut-off of 40.
    pub fn run(self) -> Result<Value> {
        const CONTEXTS: f64 = 4e6;
        const CUT_OFF: f64 = 40.0;
        // A context's number is written as two words, each from a vocabulary of about this size.
        const WORDS: u32 = 2000;
        let mut rng = SmallRng::seed_from_u64(5);
        let mut out = BufWriter::new(std::fs::File::create(&self.counts)?);
        for phrase in 0..self.phrases {
            let len = (2.0 * 40_000f64.powf(phrase as f64 / (self.phrases - 1) as f64)).round() as usize;
            let mut contexts = BTreeMap::new();
            while contexts.len() < len {
                let context = CONTEXTS.powf(rng.random()) as u32;
                let count = (CUT_OFF / rng.random_range(1e-6..1.0f64).powf(0.9)) as u64;
                contexts.insert(context, count);
            }
            // The first word is a stop token, so only the phrase in the middle gets this context.
            for (context, count) in &contexts {
                writeln!(out, "{} phrase{phrase} c{}\t{count}", context % WORDS, context / WORDS)?;
            }
            writeln!(out, "phrase{phrase}\t{}", 2 * contexts.values().sum::<u64>())?;
        }
        out.flush()?;
        Ok(json!({"phrases": self.phrases}))
    }
}

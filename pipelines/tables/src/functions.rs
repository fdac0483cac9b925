//! The SQL functions, a column at a time. A null argument gives a null result.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Result, bail};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float64Array, StringArray, StringViewArray, UInt64Array};
use arrow_schema::DataType;
use gramstore_reader::{Markers, Method, Snapshot};
use gramstore_segments::contexts::{InspectContexts, PhraseCause};

/// Sentences that are scored at once. Beyond a few hundred tokens a larger batch only takes memory.
const BATCH_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    NgramCount,
    Logprob,
    Perplexity,
    Relatedness,
    Stem,
}

impl Function {
    pub const ALL: [Self; 5] = [Self::NgramCount, Self::Logprob, Self::Perplexity, Self::Relatedness, Self::Stem];
    /// The type of every argument.
    pub const TEXT: DataType = DataType::Utf8View;

    pub fn name(self) -> &'static str {
        ["ngram_count", "logprob", "perplexity", "relatedness", "stem"][self as usize]
    }

    pub fn arguments(self) -> RangeInclusive<usize> {
        if self == Self::Relatedness { 2..=3 } else { 1..=1 }
    }

    pub fn result(self) -> DataType {
        match self {
            Self::NgramCount => DataType::UInt64,
            Self::Logprob | Self::Perplexity | Self::Relatedness => DataType::Float64,
            Self::Stem => DataType::Utf8,
        }
    }

    pub fn call(self, snapshot: &Snapshot, arguments: &[ArrayRef]) -> Result<ArrayRef> {
        let arguments: Vec<&StringViewArray> = arguments.iter().map(|column| column.as_string_view()).collect();
        let texts = arguments[0];
        Ok(match self {
            Self::NgramCount => {
                let grams: Vec<&str> = texts.iter().map(Option::unwrap_or_default).collect();
                Arc::new(UInt64Array::new(snapshot.counts()?.count_batch(&grams).into(), texts.nulls().cloned()))
            }
            Self::Logprob => score(snapshot, texts, |logprob, _| logprob)?,
            Self::Perplexity => score(snapshot, texts, |logprob, tokens| 10f64.powf(-logprob / tokens as f64))?,
            Self::Relatedness => relatedness(snapshot, &arguments)?,
            Self::Stem => {
                let contexts = snapshot.contexts()?;
                Arc::new(texts.iter().map(|text| text.map(|text| contexts.normalize(text))).collect::<StringArray>())
            }
        })
    }
}

/// Each line of a text that is not blank is a sentence. A blank text is one empty sentence, as in `score`.
fn score(snapshot: &Snapshot, texts: &StringViewArray, result: impl Fn(f64, usize) -> f64) -> Result<ArrayRef> {
    let (mut batch, mut totals) = (snapshot.lm()?.batch(Markers::BOTH), vec![(0.0, 0); texts.len()]);
    let (mut rows, mut bytes) = (Vec::new(), 0);
    for (row, text) in texts.iter().map(Option::unwrap_or_default).enumerate() {
        let mut lines = text.split('\n').filter(|line| !line.trim_matches([' ', '\t', '\r']).is_empty());
        for line in [lines.next().unwrap_or_default()].into_iter().chain(lines) {
            batch.push(line);
            rows.push(row);
        }
        bytes += text.len();
        if bytes >= BATCH_BYTES || row + 1 == texts.len() {
            for (row, sentence) in rows.drain(..).zip(batch.score()) {
                totals[row] = (totals[row].0 + sentence.logprob(), totals[row].1 + sentence.tokens().len());
            }
            batch.clear();
            bytes = 0;
        }
    }
    let results = totals.into_iter().map(|(logprob, tokens)| result(logprob, tokens)).collect();
    Ok(Arc::new(Float64Array::new(results, texts.nulls().cloned())))
}

fn relatedness(snapshot: &Snapshot, arguments: &[&StringViewArray]) -> Result<ArrayRef> {
    let (contexts, len) = (snapshot.contexts()?, arguments[0].len());
    let (mut scores, mut rows_by_method) =
        (vec![None; len], [Method::Trwp, Method::Gtm, Method::Text].map(|method| (method, Vec::new())));
    for row in (0..len).filter(|&row| arguments.iter().all(|column| column.is_valid(row))) {
        let name = arguments.get(2).map_or("trwp", |methods| methods.value(row));
        let Some(index) = ["trwp", "gtm", "text"].iter().position(|&known| known == name) else {
            bail!("relatedness has no method {name:?}; it has 'trwp', 'gtm' and 'text'");
        };
        rows_by_method[index].1.push(row);
    }
    for (method, rows) in rows_by_method {
        let pairs: Vec<_> = rows.iter().map(|&row| (arguments[0].value(row), arguments[1].value(row))).collect();
        for (row, related) in rows.into_iter().zip(contexts.related_pairs(method, &pairs)) {
            scores[row] = Some(
                related.map_err(|error| anyhow::anyhow!("{}; use the method 'text' for more", error.cause()))?.score,
            );
        }
    }
    Ok(Arc::new(Float64Array::from(scores)))
}

//! The scalar SQL functions, evaluated on whole columns. A null argument gives a null result.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Float64Array, StringArray, StringViewArray, UInt64Array};
use arrow_schema::DataType;
use gramstore_query::{Choice, Likelihood, Method, PhraseCause, Queries};
pub use gramstore_query::{Monitor, Warning};
use gramstore_reader::Snapshot;

/// A scalar SQL function that queries the store.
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
    /// The Arrow type of every argument of the store's scalar SQL functions.
    pub const TEXT: DataType = DataType::Utf8View;

    pub fn name(self) -> &'static str {
        match self {
            Self::NgramCount => "ngram_count",
            Self::Logprob => "logprob",
            Self::Perplexity => "perplexity",
            Self::Relatedness => "relatedness",
            Self::Stem => "stem",
        }
    }

    /// Returns the range of argument counts that this SQL function accepts.
    pub fn arguments(self) -> RangeInclusive<usize> {
        if self == Self::Relatedness { 2..=3 } else { 1..=1 }
    }

    /// Returns the Arrow type of this SQL function's result.
    pub fn result(self) -> DataType {
        match self {
            Self::NgramCount => DataType::UInt64,
            Self::Logprob | Self::Perplexity | Self::Relatedness => DataType::Float64,
            Self::Stem => DataType::Utf8,
        }
    }

    /// Evaluates this SQL function against an open store version, for every row of its argument columns, which have the
    /// type [`Self::TEXT`]. The given monitor collects any warnings.
    pub fn call(self, snapshot: &Snapshot, monitor: &Monitor, arguments: &[ArrayRef]) -> Result<ArrayRef> {
        let arguments: Vec<&StringViewArray> = arguments.iter().map(|column| column.as_string_view()).collect();
        let queries = Queries::new(snapshot).monitored(monitor);
        match self {
            Self::NgramCount => ngram_count(queries, arguments[0]),
            Self::Logprob => score(queries, arguments[0], |likelihood| likelihood.logprob),
            Self::Perplexity => score(queries, arguments[0], Likelihood::perplexity),
            Self::Relatedness => relatedness(queries, &arguments),
            Self::Stem => stem(queries, arguments[0]),
        }
    }
}

/// Returns the strings of an Arrow column, with an empty string for each null. The caller must set its results for
/// those rows to null.
fn all_texts(column: &StringViewArray) -> Vec<&str> {
    column.iter().map(Option::unwrap_or_default).collect()
}

fn ngram_count(queries: Queries, grams: &StringViewArray) -> Result<ArrayRef> {
    let counts = queries.counts()?.count_batch(&all_texts(grams));
    Ok(Arc::new(UInt64Array::new(counts.into(), grams.nulls().cloned())))
}

fn score(queries: Queries, texts: &StringViewArray, result: impl Fn(Likelihood) -> f64) -> Result<ArrayRef> {
    let likelihoods = queries.model()?.score_documents(&all_texts(texts));
    let results = likelihoods.into_iter().map(result).collect();
    Ok(Arc::new(Float64Array::new(results, texts.nulls().cloned())))
}

fn stem(queries: Queries, texts: &StringViewArray) -> Result<ArrayRef> {
    let relater = queries.relater(None)?;
    let stems: StringArray = texts.iter().map(|text| text.map(|text| relater.stem(text))).collect();
    Ok(Arc::new(stems))
}

fn relatedness(queries: Queries, arguments: &[&StringViewArray]) -> Result<ArrayRef> {
    let default = queries.default_method();
    let methods =
        (0..arguments[0].len()).map(|row| method_of_row(arguments, row, default)).collect::<Result<Vec<_>>>()?;
    let mut scores = vec![None; methods.len()];
    for &method in Method::ALL {
        let rows: Vec<usize> = (0..methods.len()).filter(|&row| methods[row] == Some(method)).collect();
        if rows.is_empty() {
            continue;
        }
        let relater = queries.relater(Some(method))?;
        let pairs: Vec<_> = rows.iter().map(|&row| (arguments[0].value(row), arguments[1].value(row))).collect();
        for (row, related) in rows.into_iter().zip(relater.related_in_parallel(&pairs)) {
            let related = related.map_err(|error| {
                anyhow!("{}; use the method 'text' for more, or 'vector' if there are vectors", error.cause())
            })?;
            scores[row] = Some(related.score);
        }
    }
    Ok(Arc::new(Float64Array::from(scores)))
}

/// Returns the method for one row of a call to the SQL function `relatedness`: the one that its third argument names,
/// or the given default. Returns `None` if any argument is null.
fn method_of_row(arguments: &[&StringViewArray], row: usize, default: Method) -> Result<Option<Method>> {
    if arguments.iter().any(|column| column.is_null(row)) {
        return Ok(None);
    }
    let Some(names) = arguments.get(2) else { return Ok(Some(default)) };
    let name = names.value(row);
    let unknown = || anyhow!("relatedness has no method {name:?}; it has {}", Method::quoted_names("and"));
    Method::named(name).map(Some).ok_or_else(unknown)
}

//! Builds dense word vectors from counts, as the leading eigenvectors of a co-occurrence matrix. `docs/relatedness.md`
//! states the method.

mod eigen;
mod filled;
mod neighbours;
mod sparse;
mod vocabulary;

use filled::FilledCounts;
use gramstore_segments::Words;
use gramstore_segments::file::Sections;
use gramstore_segments::plain::grams::Grams;
use gramstore_segments::vectors::{self, Embedded};
use vocabulary::Vocabulary;

use super::stems::Stems;
use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::options::VectorsOptions;
use crate::workspace::Workspace;

pub(crate) fn build_vectors(
    workspace: &Workspace,
    words: &Words,
    grams: &Grams<u64>,
    stems: &Stems,
    options: VectorsOptions,
) -> Result<Sections> {
    let scratch = &workspace.scratch;
    if grams.order() < 2 {
        return Err(Error::usage("a vectors segment needs n-grams of two words or more"));
    }
    let counts = FilledCounts::new(scratch, grams, neighbours::MAX_COOCCURRENCE_ORDER)?;
    let frequencies = counts.word_frequencies()?;
    let (mut vocabulary, beyond_cap) = Vocabulary::choose(scratch, stems, &frequencies, options)?;
    if beyond_cap > 0 {
        let [kept, others] = [options.max_words, beyond_cap].map(|words| grouped(words as u64));
        let note = format!("only the {kept} most frequent stems can get vectors, and there are {others} more; see ");
        workspace.progress.note_with_options(&message![note, option("vectors-words")]);
    }
    let together = neighbours::count(scratch, grams, &counts, &vocabulary)?;
    let (matrix, rows) = neighbours::associations(scratch, together, vocabulary.len())?;
    if rows.is_empty() {
        return Err(too_few_words(options));
    }
    vocabulary.keep(&rows);

    let mut leading = eigen::leading(scratch, &matrix, options.dimensions)?;
    drop(matrix);
    leading.scale(&scales(&leading.values));
    let spellings = vocabulary.spellings(words, &frequencies);
    let embedded = Embedded {
        stems: &vocabulary.stems.iter().map(|&stem| stems.texts.get(stem)).collect(),
        counts: &vocabulary.counts,
        spellings: &spellings.words,
        other_rows: &spellings.other_rows,
        dimensions: leading.values.len(),
        values: &leading.vectors,
        stop_words: &stems.stop_words,
        normalizer: &stems.normalizer,
        total: frequencies.iter().fold(0, |total: u64, &count| total.saturating_add(count)),
    };
    Ok(vectors::build(scratch, &embedded)?)
}

fn too_few_words(options: VectorsOptions) -> Error {
    let VectorsOptions { min_count, .. } = options;
    Error::usage(format!(
        "there is too little for vectors: no two words that occur {min_count} time(s) or more stand near each other, \
         stop words aside"
    ))
    .help(message!["give more text, or lower ", option("vectors-min-count")])
}

/// Returns each eigenvector's scale: the square root of its eigenvalue, so that dot products approximate the matrix.
/// The first eigenvector is common to all words and would make them all alike, so its weight is capped at the second's.
fn scales(eigenvalues: &[f64]) -> Vec<f32> {
    let most = eigenvalues.get(1).copied().unwrap_or(f64::INFINITY);
    eigenvalues.iter().map(|value| value.min(most).sqrt() as f32).collect()
}

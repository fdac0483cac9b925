//! Builds the contexts segment from n-gram counts: the words before and after each word and bigram for the TrWP
//! relatedness measure, and the end words of trigrams for the Google trigram method (GTM). Each step is a sort, or
//! processes the parts of a sorted table in parallel.

mod extractor;
mod joining;
mod numbering;

use extractor::Extractor;
use gramstore_segments::contexts::{self, Extracted};
use gramstore_segments::file::Sections;
use gramstore_segments::plain::grams::Grams;

use super::stems::Stems;
use crate::error::Result;
use crate::options::ContextsOptions;
use crate::workspace::Workspace;

pub(crate) fn build_contexts(
    workspace: &Workspace,
    grams: &Grams<u64>,
    stems: &Stems,
    options: &ContextsOptions,
) -> Result<Sections> {
    let extractor = Extractor::new(workspace, grams, stems);
    let (numbered, (frequencies, skips)) = workspace.sort_both(
        || numbering::number(workspace, extractor.by_context()?),
        || (extractor.frequencies(), extractor.skips()),
    );
    let (context_words, by_phrase) = numbered?;
    let phrases = joining::join(&workspace.scratch, frequencies?, by_phrase, options.codec)?;
    let extracted = Extracted {
        words: &stems.texts,
        phrases: &phrases,
        contexts: &context_words,
        skips: &skips?,
        stop_words: &stems.stop_words,
        normalizer: &stems.normalizer,
        total: options.corpus_size,
    };
    Ok(contexts::build(&workspace.scratch, &extracted)?)
}

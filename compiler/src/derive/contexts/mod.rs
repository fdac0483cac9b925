//! Extracts TrWP contexts and GTM trigram ends from counts.

mod extractor;
mod locally;
mod on_cluster;

use std::collections::BTreeSet;
use std::path::Path;

use encoding_rs::Encoding;
use extractor::{Extractor, Joined, Tables};
use gramstore_segments::Words;
use gramstore_segments::contexts::{self, ENGLISH_STOP_WORDS, Extracted, Normalizer};
use gramstore_segments::file::Sections;
use gramstore_segments::grams::Grams;
use gramstore_segments::tokens::tokens;

use crate::error::{Error, Result};
use crate::options::ContextsOptions;
use crate::read::read_small_text;
use crate::sort::Cluster;
use crate::workspace::Workspace;

/// The words of a file, or the built-in list, in lower case.
pub(crate) fn read_stop_words(path: Option<&Path>, encoding: Option<&'static Encoding>) -> Result<BTreeSet<String>> {
    let text = match path {
        Some(path) => read_small_text(path, encoding)?,
        None => ENGLISH_STOP_WORDS.into(),
    };
    Ok(tokens(&text).map(|word| String::from_utf8_lossy(word).to_lowercase()).collect())
}

pub(crate) fn build_contexts(
    workspace: &Workspace,
    words: &Words,
    grams: &Grams<u64>,
    options: &ContextsOptions,
    stop_words: &BTreeSet<String>,
) -> Result<Sections> {
    let normalizer = Normalizer::new(&options.stemmer)
        .ok_or_else(|| Error::usage(format!("there is no stemmer for {:?}", options.stemmer)))?;
    let extractor = Extractor::new(&workspace.scratch, words, grams, &normalizer, stop_words);
    let Tables { frequencies, skips, context_words, by_phrase } = match Cluster::of(workspace) {
        Some(cluster) => extractor.on_cluster(cluster)?,
        None => extractor.locally()?,
    };
    let Joined { phrases, ids, counts } = extractor.join(frequencies, by_phrase)?;
    let extracted = Extracted {
        words: &extractor.words,
        phrases: &phrases,
        ids: &ids,
        counts: &counts,
        contexts: &context_words,
        skips: &skips,
        stop_words: &stop_words.iter().collect(),
        normalizer: &normalizer,
        total: options.corpus_size,
    };
    Ok(contexts::build(&workspace.scratch, &extracted, options.codec)?)
}

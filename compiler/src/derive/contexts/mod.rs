//! Extracts TrWP contexts and GTM trigram ends from counts.

mod extractor;
mod locally;
mod on_cluster;

use extractor::{Extractor, Joined, Tables};
use gramstore_segments::contexts::{self, Extracted};
use gramstore_segments::file::Sections;
use gramstore_segments::grams::Grams;

use super::stems::Stems;
use crate::error::Result;
use crate::options::ContextsOptions;
use crate::sort::Cluster;
use crate::workspace::Workspace;

pub(crate) fn build_contexts(
    workspace: &Workspace,
    grams: &Grams<u64>,
    stems: &Stems,
    options: &ContextsOptions,
) -> Result<Sections> {
    let extractor = Extractor::new(&workspace.scratch, grams, stems);
    let Tables { frequencies, skips, context_words, by_phrase } = match Cluster::of(workspace) {
        Some(cluster) => extractor.on_cluster(cluster)?,
        None => extractor.locally()?,
    };
    let Joined { phrases, ids, counts } = extractor.join(frequencies, by_phrase)?;
    let extracted = Extracted {
        words: &stems.texts,
        phrases: &phrases,
        ids: &ids,
        counts: &counts,
        contexts: &context_words,
        skips: &skips,
        stop_words: &stems.stop_words,
        normalizer: &stems.normalizer,
        total: options.corpus_size,
    };
    Ok(contexts::build(&workspace.scratch, &extracted, options.codec)?)
}

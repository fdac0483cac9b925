//! Estimates a model from text and writes it as an ARPA file, as `lmplz` does.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use gramstore_segments::Words;
use gramstore_segments::text::{Fields, is_marker};

use super::corpus::{Corpus, for_each_block, read_corpus};
use super::printing::print_arpa;
use crate::derive::{Estimation, Lmplz, estimate};
use crate::error::{Error, Result};
use crate::export::{cannot_write, check_writable, write_file};
use crate::options::Prune;
use crate::progress::steps;
use crate::read::{TextReader, verbatim};
use crate::trie::count_windows;
use crate::workspace::{Resources, Workspace};

/// The options for estimating an ARPA model from text, which mirror those of KenLM's `lmplz`. A path `-` means standard
/// input or output.
pub struct Estimate {
    pub text: PathBuf,
    pub arpa: PathBuf,
    pub order: usize,
    /// The count thresholds for pruning, which must not decrease with the order.
    pub prune: Prune,
    /// The Kneser-Ney discounts for counts of 1, 2, and 3 or more, used when an order's own cannot be estimated.
    pub discount_fallback: Option<[f64; 3]>,
    pub skip_symbols: bool,
    pub interpolate_unigrams: bool,
    pub limit_vocab_file: Option<PathBuf>,
    pub vocab_pad: u64,
    pub verbose_header: bool,
}

fn read_word_list(path: &Path) -> Result<HashSet<String>> {
    let mut words = HashSet::new();
    let add = |block: &[u8]| {
        words.extend(Fields::new(block).map(verbatim::escaped));
        Ok(())
    };
    for_each_block(&mut TextReader::open_raw(path)?, add)?;
    Ok(words)
}

fn allowed_by(list: &HashSet<String>, words: &Words) -> Vec<bool> {
    words.iter().map(|word| is_marker(word) || list.contains(word)).collect()
}

/// Returns the comment lines (input file, token count, smoothing) that `--verbose_header` puts atop the ARPA file.
fn preamble(text: &Path, word_count: u64) -> String {
    let path = if text == Path::new("-") { Path::new("/dev/stdin") } else { text };
    let name = path.canonicalize().ok().filter(|path| path.is_file());
    // A newline in the name would end the comment.
    let name = name.map_or("stdin".to_owned(), |path| path.display().to_string().replace('\n', " "));
    format!("# Input file: {name}\n# Token count: {word_count}\n# Smoothing: Modified Kneser-Ney\n")
}

/// Estimates a modified Kneser-Ney model from the text file named in the options, and writes it as an ARPA file.
pub fn lmplz(options: &Estimate, resources: &Resources) -> Result<()> {
    let workspace = &Workspace::from_resources(resources)?;
    check_writable(&options.arpa)?;
    let list = options.limit_vocab_file.as_deref().map(read_word_list).transpose()?;
    let mut text = TextReader::open_raw(&options.text)?;
    let Corpus { words, tokens, word_count, ends_within_sentence } =
        read_corpus(workspace, &mut text, options.skip_symbols)?;
    if tokens.len == 0 {
        return Err(Error::input("the text is empty").at(text.name()));
    }
    if ends_within_sentence {
        workspace.progress.warn(
            "the text does not end in a newline, so its last line gets no </s>. The n-grams and probabilities are those of \
             KenLM's lmplz, but the backoffs differ, because KenLM misplaces them for such a text",
        );
    }

    workspace.progress.step(steps::SORTING_COUNTS, None);
    let grams = count_windows(workspace, &words, tokens.len, options.order, vec![&tokens], |tokens, windows| {
        tokens.for_each_block(|block| windows.push(block.iter().copied()))
    })?;
    drop(tokens);
    workspace.progress.step(steps::ESTIMATING, None);
    let rules = Lmplz {
        fallback: options.discount_fallback,
        interpolates_unigrams: options.interpolate_unigrams,
        min_vocabulary: options.vocab_pad,
    };
    if grams.order() < options.order && rules.fallback.is_none() {
        return Err(Lmplz::no_discounts(grams.order() + 1));
    }
    let allowed = list.map(|list| allowed_by(&list, &words));
    let estimation =
        Estimation { prune: &options.prune, allowed: allowed.as_deref(), lmplz: Some(&rules), returns_counts: false };
    let (model, _) = estimate(workspace, words, grams, estimation)?;

    workspace.progress.step("writing the ARPA file", None);
    let preamble = if options.verbose_header { preamble(&options.text, word_count) } else { String::new() };
    let written = write_file(&options.arpa, |out| {
        out.write_all(preamble.as_bytes())?;
        print_arpa(&model, options.order, out)
    });
    written.map_err(|error| cannot_write(&options.arpa, error))
}

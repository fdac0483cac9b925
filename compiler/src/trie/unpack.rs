//! Reads a compiled model back into a plain trie, so that it can be written in another layout.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io;

use gramstore_segments::Words;
use gramstore_segments::lm::{InspectModel, LanguageModel, Model};
use gramstore_segments::plain::grams::{MAX_ORDER, Weights};
use gramstore_segments::text::{UNKNOWN, canonical};

use super::arpa::finish_model;
use super::assemble::Assembler;
use crate::error::{Error, Result, excerpt};
use crate::message::{message, option};
use crate::options::Rules;
use crate::read::verbatim;
use crate::sort::Sorter;
use crate::stage::score_from_logprob;
use crate::workspace::Workspace;

/// Returns the vocabulary of a compiled model as strings, in id order. Under KenLM's rules the words' bytes are
/// escaped, and otherwise a word that is not UTF-8 is an error.
pub(crate) fn spell(model: &LanguageModel, rules: Rules) -> Result<Words> {
    let lexicon = model.lexicon();
    let mut words = Words::default();
    for word in (0..model.vocabulary_len() as u32).map(|id| lexicon.bytes(id)) {
        if rules == Rules::Kenlm {
            words.push(&verbatim::escaped(word));
            continue;
        }
        let not_utf8 = |_| {
            Error::input(format!("the word {} is not UTF-8, as the words of our layouts must be", excerpt(word))).help(
                message![
                    "publish the file as it is; or export it as ARPA, and build from that with ",
                    option("encoding")
                ],
            )
        };
        let marker = str::from_utf8(canonical(word)).map_err(not_utf8)?;
        // Where the model has both spellings of a marker, each keeps its n-grams.
        let is_taken = marker.as_bytes() != word && lexicon.id(marker).is_some();
        words.push(if is_taken { str::from_utf8(word).map_err(not_utf8)? } else { marker });
    }
    Ok(words)
}

/// Calls `visit` with the word ids and weights of each n-gram of one order in a compiled model. An error in reading the
/// model becomes an input error; one from `visit` is passed through.
pub(crate) fn list(
    model: &LanguageModel,
    order: usize,
    mut visit: impl FnMut(&[u32], Weights) -> Result<()>,
) -> Result<()> {
    let listed = model.list(&vec![None; order], |ids, weights| visit(ids, weights).map_err(io::Error::other));
    listed.map_err(Error::input)?.map_err(|error| error.downcast().unwrap_or_else(Error::input))
}

/// Sorts a compiled model's words by descending unigram probability, as a build from ARPA does, and returns them with
/// the new id for each old id. A word that a KenLM binary has twice gets one id.
fn by_merit(model: &LanguageModel, words: &Words) -> Result<(Words, Vec<u32>)> {
    let mut merits = HashMap::new();
    list(model, 1, |ids, weights| {
        merits.insert(words.get(ids[0]), score_from_logprob(weights.logprob));
        Ok(())
    })?;
    let ranked = |id: u32| (Reverse(merits.get(words.get(id)).copied().unwrap_or(0)), words.get(id), id);
    let mut order: Vec<_> = (0..words.len() as u32).map(ranked).collect();
    order.sort_unstable();
    let mut ordered = Words::default();
    let mut positions = vec![0; words.len()];
    for same in order.chunk_by(|a, b| a.1 == b.1) {
        for &(.., id) in same {
            positions[id as usize] = ordered.len() as u32;
        }
        ordered.push(same[0].1);
    }
    Ok((ordered, positions))
}

/// Reads the n-grams of a compiled `model`, up to an optional maximum order, back into an uncompressed trie, so that it
/// can be written in another layout.
pub(crate) fn unpack(
    workspace: &Workspace,
    model: &LanguageModel,
    order: Option<usize>,
    rules: Rules,
) -> Result<Model> {
    model.check_listable().map_err(Error::input)?;
    let (words, new_ids) = by_merit(model, &spell(model, rules)?)?;
    if words.position(UNKNOWN).is_none() {
        return Err(Error::input("the model is damaged: it lacks <unk>"));
    }
    let rows: Vec<usize> =
        model.ngram_counts().iter().take(order.unwrap_or(MAX_ORDER)).map(|&rows| rows as usize).collect();
    let fill = |level: usize, sorter: &mut Sorter| {
        let mut gram = [0; MAX_ORDER];
        list(model, level + 1, |ids, weights| {
            workspace.scratch.stop().check()?;
            for (slot, &id) in gram.iter_mut().zip(ids) {
                *slot = new_ids[id as usize];
            }
            sorter.push(&gram[..ids.len()], bytemuck::cast(weights))
        })
    };
    let assembler = Assembler { workspace, words: &words };
    let grams = assembler.assemble(assembler.sort_all::<Weights>(&rows, fill)?)?;
    let grams = if rules == Rules::Kenlm { assembler.padded(grams, rows.len())? } else { grams };
    Ok(finish_model(words, grams))
}

/// Warns of each way in which a KenLM model would score differently once converted to one of gramstore's layouts.
pub fn warn_of_other_rules(model: &LanguageModel, warn: impl Fn(&str)) {
    let has = |word: &str| model.word_id(word) != model.unknown();
    if !has("<s>") && model.state_after(UNKNOWN) != model.empty_state() {
        warn(
            "scores will change: the model has no <s>, so KenLM starts a sentence after <unk>, and our layouts start it \
             from the empty history",
        );
    }
    if model.ngram_counts().last() == Some(&0) {
        warn(
            "scores may change: the top order is empty, so our layouts ignore the backoffs below it, which KenLM adds",
        );
    }
    for (upper, marker) in [("<S>", "<s>"), ("</S>", "</s>")] {
        if model.lexicon().id(upper).is_some() {
            warn(&format!(
                "scores will change: {upper} is an ordinary word to KenLM, and our layouts take it for {marker}"
            ));
        }
    }
}

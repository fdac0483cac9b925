//! Limits the vocabulary of a build to a word list, a maximum size, or both.

use gramstore_segments::Words;
use gramstore_segments::text::{Fields, Tokenizer, is_marker};

use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::options::Options;
use crate::progress::Progress;
use crate::read::WordList;
use crate::stage::{WordSet, hash_of};
use crate::workspace::Workspace;

/// A vocabulary file gets a warning if the words that it shares with the input are at most one in this many, both of
/// its own words and of the input's.
const MIN_OVERLAP_RATIO: u64 = 8;
/// A vocabulary file is reported as being in the wrong letter case if ignoring case would match over this many times as
/// many input words.
const WRONG_CASE_RATIO: u64 = 3;

pub(super) struct VocabularyLimit {
    list: Option<WordList>,
    most: Option<usize>,
}

impl VocabularyLimit {
    /// Loads the word list and maximum size that the options limit a build's vocabulary to. Returns `None` if all words
    /// are kept.
    pub(super) fn read(workspace: &Workspace, options: &Options) -> Result<Option<Self>> {
        let vocabulary = &options.vocabulary;
        if !vocabulary.is_limited() {
            let unused_option = Error::usage(message![
                option("map-unknown"),
                " needs ",
                option("vocabulary"),
                " or ",
                option("max-vocabulary"),
                ", to say which words are known"
            ]);
            return if vocabulary.maps_unknown { Err(unused_option) } else { Ok(None) };
        }
        let read = |path| WordList::read(path, &options.reading, &workspace.scratch, workspace.progress);
        let list = vocabulary.file.as_deref().map(read).transpose()?;
        Ok(Some(Self { list, most: vocabulary.most }))
    }

    pub(super) fn from_max_words(most: usize) -> Self {
        Self { list: None, most: Some(most) }
    }

    /// Returns a hash of the list of allowed words, for use in a segment's recipe (its build cache key).
    pub(super) fn digest(&self) -> String {
        hash_of(self.list.as_ref().map(|list| list.digest))
    }

    /// Returns whether each word of the corpus passes the vocabulary limit's word list and maximum size. The words must
    /// be sorted most frequent first. The build's tokenizer is applied to the entries of the word list.
    pub(super) fn allowed(&self, words: &Words, tokenizer: Tokenizer, progress: &dyn Progress) -> Result<Vec<bool>> {
        let mut allowed = vec![true; words.len()];
        if let Some(list) = &self.list {
            allowed = listed_words(list, words, tokenizer)?;
            report(list, words, &allowed, progress)?;
        }
        let chosen = allowed.iter_mut().zip(words.iter()).filter(|(is_allowed, word)| **is_allowed && !is_marker(word));
        for (is_allowed, _) in chosen.skip(self.most.unwrap_or(usize::MAX)) {
            *is_allowed = false;
        }
        Ok(allowed)
    }
}

/// Returns, for each word of the corpus, whether it is a marker such as `<s>` or occurs in the tokenized vocabulary
/// file.
fn listed_words(list: &WordList, words: &Words, tokenizer: Tokenizer) -> Result<Vec<bool>> {
    let mut index = WordSet::default();
    for word in words.iter() {
        index.intern(word);
    }
    let mut is_listed: Vec<bool> = words.iter().map(is_marker).collect();
    list.for_each(|entry| {
        for token in Fields::new(&tokenizer.apply(entry.as_bytes())) {
            if let Some(id) = index.find(&String::from_utf8_lossy(token)) {
                is_listed[id as usize] = true;
            }
        }
    })?;
    Ok(is_listed)
}

/// Returns how many of the given words are in the user's vocabulary file when case is ignored.
fn count_ignoring_case<'a>(list: &WordList, words: impl Iterator<Item = &'a str>) -> Result<u64> {
    let mut index = WordSet::default();
    let ids: Vec<u32> = words.map(|word| index.intern(&word.to_lowercase())).collect();
    let mut is_listed = vec![false; ids.len()];
    list.for_each(|entry| {
        if let Some(id) = index.find(&entry.to_lowercase()) {
            is_listed[id as usize] = true;
        }
    })?;
    Ok(ids.into_iter().filter(|&id| is_listed[id as usize]).count() as u64)
}

/// Reports how many words of the user's vocabulary file occur in the input, and fails if none does. A file in capitals,
/// or of another language, would otherwise silently leave a model without words.
fn report(list: &WordList, words: &Words, allowed: &[bool], progress: &dyn Progress) -> Result<()> {
    let WordList { name, kind, .. } = list;
    let ordinary = || words.iter().zip(allowed).filter(|(word, _)| !is_marker(word));
    let total = ordinary().count() as u64;
    let found = ordinary().filter(|&(_, &is_allowed)| is_allowed).count() as u64;
    let is_in_other_case = total > WRONG_CASE_RATIO * found
        && count_ignoring_case(list, ordinary().map(|(word, _)| word))? > WRONG_CASE_RATIO * found;
    let case_hint = message![
        "put the list in the input's case; or for a text, pass ",
        option("lowercase"),
        ", which applies to both"
    ];
    let [listed, shared, in_input] = [list.len, found, total].map(grouped);
    if found == 0 {
        let error = Error::input(format!("none of its {listed} words is in the input; it reads as {kind}")).at(name);
        return Err(if is_in_other_case { error.help(case_hint) } else { error });
    }
    progress.note(&format!("{name}: {kind}, with {listed} words, of which the input has {shared}"));
    if is_in_other_case {
        let problem = format!("most words of {name} are in the input only in another case; ");
        progress.warn_with_options(&message![problem, case_hint]);
    } else if found * MIN_OVERLAP_RATIO <= list.len.min(total) {
        progress.warn(&format!(
            "the vocabulary {name} matches almost nothing: only {shared} of its {listed} words are among the input's {in_input}; \
             check that both have the same language and tokenization"
        ));
    }
    Ok(())
}

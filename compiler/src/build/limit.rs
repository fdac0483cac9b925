//! Which words a build keeps.

use std::collections::HashSet;

use gramstore_segments::Words;
use gramstore_segments::tokens::{Fields, Tokenizer, is_marker};

use crate::error::{Error, Result, grouped};
use crate::options::Options;
use crate::progress::Progress;
use crate::read::{WordList, read_word_list};
use crate::stage::hash_of;

pub(super) struct Limit {
    /// With the name of its file.
    list: Option<(String, WordList)>,
    most: Option<usize>,
}

impl Limit {
    /// `None` if all words stay.
    pub(super) fn read(options: &Options) -> Result<Option<Self>> {
        let vocabulary = &options.vocabulary;
        if !vocabulary.is_limited() {
            let unheeded =
                Error::usage("--map-unknown needs --vocabulary or --max-vocabulary, to say which words are known");
            return if vocabulary.maps_unknown { Err(unheeded) } else { Ok(None) };
        }
        let read = |path| read_word_list(path, options.reading.encoding).map(|list| (path.display().to_string(), list));
        let list = vocabulary.file.as_deref().map(read).transpose()?;
        Ok(Some(Self { list, most: vocabulary.most }))
    }

    pub(super) fn of_most(most: usize) -> Self {
        Self { list: None, most: Some(most) }
    }

    /// Stands for the words of the list, in a recipe.
    pub(super) fn digest(&self) -> String {
        hash_of(self.list.as_ref().map(|(_, list)| &list.words))
    }

    /// For each of `words`, the most frequent of which come first, whether it stays. The list becomes tokens by `tokenizer`.
    pub(super) fn allowed(&self, words: &Words, tokenizer: Tokenizer, progress: &dyn Progress) -> Result<Vec<bool>> {
        let mut allowed = vec![true; words.len()];
        if let Some((name, list)) = &self.list {
            let tokens = tokens_of(list, tokenizer);
            allowed = words.iter().map(|word| is_marker(word) || tokens.contains(word.as_bytes())).collect();
            report(name, list, words, &allowed, progress)?;
        }
        let chosen = allowed.iter_mut().zip(words.iter()).filter(|(is_allowed, word)| **is_allowed && !is_marker(word));
        for (is_allowed, _) in chosen.skip(self.most.unwrap_or(usize::MAX)) {
            *is_allowed = false;
        }
        Ok(allowed)
    }
}

fn tokens_of(list: &WordList, tokenizer: Tokenizer) -> HashSet<Vec<u8>> {
    let mut tokens = HashSet::new();
    for word in &list.words {
        tokens.extend(Fields::new(&tokenizer.apply(word.as_bytes())).map(<[u8]>::to_vec));
    }
    tokens
}

/// A lexicon in capitals would silently leave a model without words.
fn report(name: &str, list: &WordList, words: &Words, allowed: &[bool], progress: &dyn Progress) -> Result<()> {
    let ordinary = || words.iter().zip(allowed).filter(|(word, _)| !is_marker(word));
    let found = ordinary().filter(|&(_, &is_allowed)| is_allowed).count();
    let lower_case: HashSet<String> = list.words.iter().map(|word| word.to_lowercase()).collect();
    let in_any_case = ordinary().filter(|(word, _)| lower_case.contains(&word.to_lowercase())).count();
    let case_hint = "put the list in the input's case; or for a text, pass --lowercase, which applies to both";
    let [listed, shown] = [list.words.len(), found].map(|count| grouped(count as u64));
    if found == 0 {
        let error =
            Error::input(format!("none of its {listed} words is in the input; it reads as {}", list.kind)).at(name);
        return Err(if in_any_case > 0 { error.help(case_hint) } else { error });
    }
    progress.note(&format!("{name}: {}, with {listed} words, of which the input has {shown}", list.kind));
    if in_any_case > 3 * found {
        progress.warn(&format!("most words of {name} are in the input only in another case; {case_hint}"));
    }
    Ok(())
}

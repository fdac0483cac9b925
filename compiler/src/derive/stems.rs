//! Maps the words of a corpus to their stems and marks stop words, for building the two files of a store that score
//! relatedness, `contexts` and `vectors`.

use std::collections::BTreeSet;

use gramstore_segments::Words;
use gramstore_segments::relatedness::{ENGLISH_STOP_WORDS, Normalizer, is_stop_token};
use gramstore_segments::scratch::return_freed_memory;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::message::{message, option};
use crate::options::{ContextsOptions, Options};
use crate::progress::Progress;
use crate::read::read_stop_list;
use crate::stage::WordSet;

/// The number of words stemmed in one parallel batch, whose stems are in memory at once.
const STEMMING_BATCH: usize = 1 << 16;

/// Returns the stop words in lower case, from the file in the options or else the built-in English list.
pub(crate) fn read_stop_words(options: &Options, progress: &dyn Progress) -> Result<BTreeSet<String>> {
    match &options.contexts.stop_words {
        Some(path) => read_stop_list(path, &options.reading, progress),
        None => Ok(ENGLISH_STOP_WORDS.split_ascii_whitespace().map(str::to_lowercase).collect()),
    }
}

/// Reports a stop list that is probably wrong: one that matches no word, or the English list with another stemmer.
pub(crate) fn check_stop_list(progress: &dyn Progress, words: &Words, stems: &Stems, options: &ContextsOptions) {
    let is_stopped = |(word, stem): (&str, &Stem)| stem.is_stop() && !is_stop_token(word, |_| false);
    match &options.stop_words {
        Some(path) if !stems.stop_words.is_empty() && !words.iter().zip(&stems.of_words).any(is_stopped) => {
            let help = "it must have words with spaces or line breaks between them";
            progress.warn(&format!("no word of {} is in the corpus; {help}", path.display()));
        }
        None if !["english", "none"].contains(&options.stemmer.as_str()) => {
            let note =
                message!["the stop words are English; ", option("stop-words"), " takes a list for ", &options.stemmer];
            progress.note_with_options(&note);
        }
        _ => {}
    }
}

/// The id of a token's stem, with the top bit set if the token counts as a stop word.
#[derive(Clone, Copy, Default)]
pub(super) struct Stem(u32);

impl Stem {
    const STOP: u32 = 1 << 31;

    fn new(id: u32, is_stop: bool) -> Self {
        Self(if is_stop { id | Self::STOP } else { id })
    }

    pub(super) fn id(self) -> u32 {
        self.0 & !Self::STOP
    }

    pub(super) fn is_stop(self) -> bool {
        self.0 & Self::STOP != 0
    }
}

pub(crate) struct Stems {
    /// The stem of each word, indexed by word id.
    pub(super) of_words: Vec<Stem>,
    /// The text of each distinct stem in the corpus, indexed by stem id.
    pub(super) texts: Words,
    pub(super) normalizer: Normalizer,
    pub(super) stop_words: Words,
}

impl Stems {
    pub(crate) fn new(words: &Words, stemmer: &str, stop_words: &BTreeSet<String>) -> Result<Self> {
        let normalizer =
            Normalizer::new(stemmer).ok_or_else(|| Error::usage(format!("there is no stemmer for {stemmer:?}")))?;
        let normalize =
            |word: &str| (normalizer.normalize(word), is_stop_token(word, |lower| stop_words.contains(lower)));
        let mut set = WordSet::default();
        let mut of_words = Vec::with_capacity(words.len());
        for first in (0..words.len()).step_by(STEMMING_BATCH) {
            let batch = (first..words.len().min(first + STEMMING_BATCH)).into_par_iter();
            let (stems, stops): (Vec<_>, Vec<_>) = batch.map(|id| normalize(words.get(id as u32))).unzip();
            let mut ids = vec![0; stems.len()];
            set.intern_all(&stems, &mut ids);
            of_words.extend(ids.into_iter().zip(stops).map(|(id, is_stop)| Stem::new(id, is_stop)));
        }
        let texts = set.into_words();
        return_freed_memory();
        Ok(Self { of_words, texts, normalizer, stop_words: stop_words.iter().collect() })
    }
}

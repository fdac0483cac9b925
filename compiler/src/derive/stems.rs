//! What the words of a corpus become for relatedness: stems, and stop tokens.

use std::collections::BTreeSet;
use std::path::Path;

use encoding_rs::Encoding;
use gramstore_segments::Words;
use gramstore_segments::contexts::{ENGLISH_STOP_WORDS, Normalizer, is_stop_token};
use gramstore_segments::scratch::return_freed_memory;
use gramstore_segments::tokens::tokens;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::read::read_small_text;
use crate::stage::Interner;

/// Words that are stemmed side by side, and whose stems are held at once.
const STEMMING_BATCH: usize = 1 << 16;

/// The words of a file, or the built-in list, in lower case.
pub(crate) fn read_stop_words(path: Option<&Path>, encoding: Option<&'static Encoding>) -> Result<BTreeSet<String>> {
    let text = match path {
        Some(path) => read_small_text(path, encoding)?,
        None => ENGLISH_STOP_WORDS.into(),
    };
    Ok(tokens(&text).map(|word| String::from_utf8_lossy(word).to_lowercase()).collect())
}

/// What a token becomes.
#[derive(Clone, Copy, Default)]
pub(super) struct Stem {
    pub(super) id: u32,
    pub(super) is_stop: bool,
}

pub(crate) struct Stems {
    /// By word id.
    pub(super) of_words: Vec<Stem>,
    /// The text of each stem.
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
        let mut interner = Interner::default();
        let mut of_words = Vec::new();
        for first in (0..words.len()).step_by(STEMMING_BATCH) {
            let ids = (first..words.len().min(first + STEMMING_BATCH)).into_par_iter();
            let normalized: Vec<_> = ids.map(|id| normalize(words.get(id as u32))).collect();
            for (stem, is_stop) in normalized {
                let id = interner.intern(&stem);
                of_words.push(Stem { id, is_stop });
            }
        }
        let texts = interner.into_words();
        return_freed_memory();
        Ok(Self { of_words, texts, normalizer, stop_words: stop_words.iter().collect() })
    }
}

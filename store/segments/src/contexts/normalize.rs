//! Lower-casing, stemming and stop tokens, the same in a build and in a query.

use rust_stemmers::{Algorithm, Stemmer};

use crate::tokens::{is_marker, tokens};

const LANGUAGES: [(&str, Algorithm); 18] = [
    ("english", Algorithm::English),
    ("arabic", Algorithm::Arabic),
    ("danish", Algorithm::Danish),
    ("dutch", Algorithm::Dutch),
    ("finnish", Algorithm::Finnish),
    ("french", Algorithm::French),
    ("german", Algorithm::German),
    ("greek", Algorithm::Greek),
    ("hungarian", Algorithm::Hungarian),
    ("italian", Algorithm::Italian),
    ("norwegian", Algorithm::Norwegian),
    ("portuguese", Algorithm::Portuguese),
    ("romanian", Algorithm::Romanian),
    ("russian", Algorithm::Russian),
    ("spanish", Algorithm::Spanish),
    ("swedish", Algorithm::Swedish),
    ("tamil", Algorithm::Tamil),
    ("turkish", Algorithm::Turkish),
];
const NO_STEMMER: &str = "none";

/// English function words.
pub const ENGLISH_STOP_WORDS: &str = include_str!("english-stop-words.txt");

pub struct Normalizer {
    name: &'static str,
    stemmer: Option<Stemmer>,
}

impl Normalizer {
    /// The Snowball languages, and `none`.
    pub fn names() -> impl Iterator<Item = &'static str> {
        LANGUAGES.iter().map(|(name, _)| *name).chain([NO_STEMMER])
    }

    pub fn new(name: &str) -> Option<Self> {
        let stemmer =
            LANGUAGES.iter().find(|(language, _)| *language == name).map(|&(_, algorithm)| Stemmer::create(algorithm));
        Some(Self { name: Self::names().find(|known| *known == name)?, stemmer })
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    /// A token in lower case and stemmed. A marker stays as it is.
    pub fn normalize(&self, token: &str) -> String {
        let lower = token.to_lowercase();
        let stem = self.stemmer.as_ref().filter(|_| !is_marker(token)).map(|stemmer| stemmer.stem(&lower));
        match stem {
            Some(stem) if !stem.is_empty() && stem != lower => stem.into_owned(),
            _ => lower,
        }
    }

    /// Each token of a text normalised, with single spaces between them.
    pub(crate) fn normalize_text(&self, text: &[u8]) -> String {
        tokens(text).map(|token| self.normalize(&String::from_utf8_lossy(token))).collect::<Vec<_>>().join(" ")
    }
}

/// Whether a token is a word: it has a letter and is no marker.
pub fn is_word(token: &str) -> bool {
    !is_marker(token) && token.chars().any(char::is_alphabetic)
}

/// Whether a token is a stop token. `is_listed` looks a lower-case word up in the stop list.
pub fn is_stop_token(token: &str, is_listed: impl FnOnce(&str) -> bool) -> bool {
    !is_word(token) || is_listed(&token.to_lowercase())
}

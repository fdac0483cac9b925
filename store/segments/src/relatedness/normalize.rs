//! Lower-casing, stemming and stop tokens, shared by builds and queries so that both treat a word alike.

use std::borrow::Cow;

use rust_stemmers::{Algorithm, Stemmer};

use crate::text::{is_marker, tokens};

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

/// The maximum input size for one call of a stemmer. A stemmer copies its input for each letter that it replaces, so
/// its time is quadratic in the length.
const MAX_STEMMED_BYTES: usize = 2048;
/// A placeholder for the rest of a very long word that is stemmed in pieces, added to a piece on each side where it was
/// cut. No stemmer changes it, or has it in a prefix or a suffix.
const CONTINUATION: &str = "0";

/// The built-in stop list: English function words, one per line.
pub const ENGLISH_STOP_WORDS: &str = include_str!("english-stop-words.txt");

/// Lower-cases tokens, and stems them with a Snowball stemmer if one is selected.
pub struct Normalizer {
    name: &'static str,
    stemmer: Option<Stemmer>,
}

impl Normalizer {
    /// Returns the stemmer names that [`Self::new`] accepts: the Snowball languages, and `none`.
    pub fn names() -> impl Iterator<Item = &'static str> {
        LANGUAGES.iter().map(|(name, _)| *name).chain([NO_STEMMER])
    }

    /// Creates a normalizer that lower-cases tokens and stems them with the stemmer `name`. Returns `None` if `name` is
    /// not among [`Self::names`].
    pub fn new(name: &str) -> Option<Self> {
        let stemmer =
            LANGUAGES.iter().find(|(language, _)| *language == name).map(|&(_, algorithm)| Stemmer::create(algorithm));
        Some(Self { name: Self::names().find(|known| *known == name)?, stemmer })
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Returns a token lower-cased and stemmed. A marker such as `<s>` is not stemmed.
    pub fn normalize(&self, token: &str) -> String {
        let lower = token.to_lowercase();
        let stem = self.stemmer.as_ref().filter(|_| !is_marker(token)).map(|stemmer| stem(stemmer, &lower));
        match stem {
            Some(stem) if !stem.is_empty() && stem != lower => stem.into_owned(),
            _ => lower,
        }
    }

    /// Lower-cases and stems each token of a text, and joins the results with single spaces.
    pub(crate) fn normalize_text(&self, text: &[u8]) -> String {
        tokens(text).map(|token| self.normalize(&String::from_utf8_lossy(token))).collect::<Vec<_>>().join(" ")
    }
}

/// Returns the stem of a word, in time proportional to its length.
///
/// A very long word is stemmed in pieces, so that only the first can lose a prefix and only the last a suffix. That
/// gives the stem of the whole word, unless the last piece has too few vowels for the stemmer to remove a suffix.
fn stem<'a>(stemmer: &Stemmer, word: &'a str) -> Cow<'a, str> {
    if word.len() <= MAX_STEMMED_BYTES {
        return stemmer.stem(word);
    }
    let mut stem = String::with_capacity(word.len());
    let mut rest = word;
    let mut before = "";
    while !rest.is_empty() {
        // Cutting off half the limit leaves at least as much for the last piece.
        let is_last = rest.len() <= MAX_STEMMED_BYTES;
        let (len, after) =
            if is_last { (rest.len(), "") } else { (rest.floor_char_boundary(MAX_STEMMED_BYTES / 2), CONTINUATION) };
        let piece = [before, &rest[..len], after].concat();
        let stemmed = stemmer.stem(&piece);
        let stemmed = stemmed.strip_prefix(before).unwrap_or(&stemmed);
        stem.push_str(stemmed.strip_suffix(after).unwrap_or(stemmed));
        rest = &rest[len..];
        before = CONTINUATION;
    }
    stem.into()
}

/// Returns whether a token is a word: it contains a letter, and is not a marker such as `<s>`.
pub fn is_word(token: &str) -> bool {
    !is_marker(token) && token.chars().any(char::is_alphabetic)
}

/// Returns whether a token is a stop token: either not a word, or in the stop list. The callback `is_listed` looks up a
/// lower-case word in that list.
pub fn is_stop_token(token: &str, is_listed: impl FnOnce(&str) -> bool) -> bool {
    !is_word(token) || is_listed(&token.to_lowercase())
}

#[cfg(test)]
mod tests {
    use rand::Rng;
    use rand::seq::IndexedRandom;

    use super::*;
    use crate::testing::seeded;

    /// Returns space-separated words of a language, which the test concatenates into one long word.
    fn sample_words(language: &str) -> &'static str {
        match language {
            "arabic" => "الكتاب والمدرسة يكتبون مكتبات",
            "greek" => "άνθρωποι θάλασσας γράφοντας παιδιών",
            "russian" => "книгами читающий красивая ёлки",
            "tamil" => "புத்தகங்கள் படித்தான் வீட்டில் மரங்களை",
            _ => {
                "playing yearly straße häusern quickly nações città étaient kitapları taloissa rápidamente nationalities"
            }
        }
    }

    #[test]
    fn a_long_word_has_the_same_stem_in_pieces_as_whole() {
        seeded(10, |rng| {
            for (language, algorithm) in LANGUAGES {
                let stemmer = Stemmer::create(algorithm);
                let parts: Vec<&str> = sample_words(language).split(' ').collect();
                let word: String = (0..rng.random_range(200..800)).map(|_| *parts.choose(rng).unwrap()).collect();
                assert!(stem(&stemmer, &word) == stemmer.stem(&word), "{language}: {word}");
            }
        });
    }

    /// Checks that a huge word is stemmed in pieces, since stemming it whole would copy terabytes.
    #[test]
    fn a_word_of_millions_of_letters_is_stemmed() {
        let expected = "ay".repeat(2_000_000);
        assert!(Normalizer::new("english").unwrap().normalize(&format!("{expected}ING")) == expected);
    }
}

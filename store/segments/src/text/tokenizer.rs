//! The tokenizer. A segment (a store's file of a model, counts, contexts or vectors) that was built from text records
//! its tokenizer, and applies it to queries.
//!
//! Markers and `*` stay whole, and tokenizing is idempotent.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::convert::Infallible;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick, is_nfkc_quick};

use super::prose::{is_format_character, leading_marker, prose_tokens};
use super::{Fields, Revision};

/// Where a [`Tokenizer`] splits text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Split {
    /// Split at spaces, tabs and line breaks.
    #[default]
    Spaces,
    /// Split at white space and around punctuation.
    Prose,
    /// Make a token of each character that is not white space.
    Characters,
}

/// A Unicode normalization form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NormalForm {
    Nfc,
    Nfkc,
}

impl NormalForm {
    pub const ALL: &[Self] = &[Self::Nfc, Self::Nfkc];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nfc => "nfc",
            Self::Nfkc => "nfkc",
        }
    }

    fn apply(self, text: Cow<'_, str>) -> Cow<'_, str> {
        match self {
            _ if text.is_ascii() => text,
            Self::Nfc if is_nfc_quick(text.chars()) != IsNormalized::Yes => text.nfc().collect(),
            Self::Nfkc if is_nfkc_quick(text.chars()) != IsNormalized::Yes => text.nfkc().collect(),
            _ => text,
        }
    }
}

/// The options that turn text into tokens. The default splits at spaces and leaves the words unchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tokenizer {
    pub split: Split,
    pub lowercase: bool,
    pub normalize: Option<NormalForm>,
    pub revision: Revision,
}

const PROSE: &str = "tokenize";
const CHARACTERS: &str = "characters";
const LOWERCASE: &str = "lowercase";
const NORMALIZE: &str = "normalize";
const SET: &str = "true";
/// The Turkish capital of `i`, composed and decomposed.
const DOTTED_CAPITAL_I: [&str; 2] = ["İ", "I\u{307}"];

impl Tokenizer {
    /// Returns whether this tokenizer only splits at spaces, with no lower-casing or normalization.
    pub fn is_plain(self) -> bool {
        self.split == Split::Spaces && !self.lowercase && self.normalize.is_none()
    }

    /// Returns whether this tokenizer uses an option whose behaviour depends on the [`Revision`].
    fn has_revisions(self) -> bool {
        self.split == Split::Prose || self.lowercase
    }

    /// Returns the flags that select this tokenizer as `(name, value)` pairs, with no dashes before the names.
    fn options(self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let options = [
            (self.split == Split::Prose).then_some((PROSE, SET)),
            (self.split == Split::Characters).then_some((CHARACTERS, SET)),
            self.lowercase.then_some((LOWERCASE, SET)),
            self.normalize.map(|form| (NORMALIZE, form.name())),
        ];
        options.into_iter().flatten()
    }

    /// Returns the options and the revision of this tokenizer, as a store records them for each of its segment files.
    pub fn settings(self) -> Vec<(&'static str, &'static str)> {
        let revision = self.revision.option_value().filter(|_| self.has_revisions());
        self.options().chain(revision.map(|value| (Revision::OPTION, value))).collect()
    }

    /// Returns the command-line flags that select this tokenizer.
    pub fn flags(self) -> Vec<String> {
        let flag = |(name, value)| if value == SET { format!("--{name}") } else { format!("--{name} {value}") };
        self.options().map(flag).collect()
    }

    /// Reads the tokenizer from the settings recorded for one of a store's segment files. Returns `None` if they name a
    /// normalization form that this release does not know.
    pub fn from_settings(settings: &BTreeMap<String, String>) -> Option<Self> {
        let is_set = |name: &str| settings.get(name).is_some_and(|value| value == SET);
        let split = match (is_set(CHARACTERS), is_set(PROSE)) {
            (true, _) => Split::Characters,
            (false, true) => Split::Prose,
            (false, false) => Split::Spaces,
        };
        let normalize = match settings.get(NORMALIZE) {
            Some(name) => Some(*NormalForm::ALL.iter().find(|form| form.name() == name)?),
            None => None,
        };
        let mut tokenizer = Self { split, lowercase: is_set(LOWERCASE), normalize, revision: Revision::default() };
        if tokenizer.has_revisions() {
            tokenizer.revision = Revision::from_option_value(settings.get(Revision::OPTION).map(String::as_str));
        }
        Some(tokenizer)
    }

    /// Returns whether an older release, which has only the tokenizer's first revision, would tokenize `text`
    /// differently.
    #[inline]
    pub fn differs_from_first_revision(self, text: &str) -> bool {
        let is_revised = |c: char| is_format_character(c) || matches!(c, 'İ' | '\u{307}');
        self.has_revisions()
            && !text.is_ascii()
            && text.contains(is_revised)
            && self.apply_to_str(text) != Self { revision: Revision::First, ..self }.apply_to_str(text)
    }

    fn to_lowercase(self, text: &str) -> String {
        if self.revision == Revision::First || text.is_ascii() {
            return text.to_lowercase();
        }
        // Unicode's default mapping keeps the dot as a combining mark, which no Turkish word has.
        let mut text = Cow::from(text);
        for dotted in DOTTED_CAPITAL_I {
            if text.contains(dotted) {
                text = text.replace(dotted, "I").into();
            }
        }
        text.to_lowercase()
    }

    /// Applies this tokenizer's Unicode normalization and lower-casing to `text`.
    fn fold(self, text: &str) -> Cow<'_, str> {
        let normalize = |text| match self.normalize {
            Some(form) => form.apply(text),
            None => text,
        };
        let text = normalize(text.into());
        // A lower-case letter may compose with a mark that its capital did not.
        if self.lowercase { normalize(self.to_lowercase(&text).into()) } else { text }
    }

    /// Calls `visit` for each token of `text`, and stops at the first error.
    #[inline]
    pub fn try_for_each<E>(self, text: &str, mut visit: impl FnMut(&str) -> Result<(), E>) -> Result<(), E> {
        let text = self.fold(text);
        match self.split {
            Split::Prose => prose_tokens(&text, self.revision).try_for_each(visit),
            Split::Characters => characters(&text).try_for_each(visit),
            Split::Spaces => {
                let mut fields = Fields::new(text.as_bytes());
                std::iter::from_fn(|| fields.next_range()).try_for_each(|field| visit(&text[field]))
            }
        }
    }

    /// Tokenizes a string and joins its tokens with spaces, as [`Self::apply`] does for bytes.
    pub(crate) fn apply_to_str(self, text: &str) -> Cow<'_, str> {
        if self.is_plain() {
            return text.into();
        }
        let mut tokens = String::with_capacity(text.len() + text.len() / 4);
        let Ok(()) = self.try_for_each::<Infallible>(text, |token| {
            tokens.push_str(token);
            tokens.push(' ');
            Ok(())
        });
        tokens.pop();
        tokens.into()
    }

    /// Tokenizes `text` and joins its tokens with spaces. Invalid UTF-8 becomes U+FFFD. If [`Self::is_plain`] is true,
    /// returns `text` unchanged.
    #[inline]
    pub fn apply(self, text: &[u8]) -> Cow<'_, [u8]> {
        if self.is_plain() {
            return text.into();
        }
        self.apply_to_str(&String::from_utf8_lossy(text)).into_owned().into_bytes().into()
    }
}

/// A type that answers queries from one of a store's memory-mapped files (a model, counts, contexts or vectors), and
/// can be given a tokenizer to apply to their text.
pub trait WithTokenizer {
    /// Returns `self` set to apply `tokenizer` to each sentence, n-gram, context, pattern and phrase that it is given.
    fn with_tokenizer(self, tokenizer: Tokenizer) -> Self;
}

fn characters(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let len = leading_marker(rest).map_or(rest.chars().next()?.len_utf8(), str::len);
        let (token, after) = rest.split_at(len);
        rest = after;
        Some(token)
    })
}

#[cfg(test)]
mod tests {
    use rand::Rng;
    use rand::seq::IndexedRandom;

    use super::*;
    use crate::testing::seeded;

    fn applied(tokenizer: Tokenizer, text: &str) -> String {
        String::from_utf8(tokenizer.apply(text.as_bytes()).into_owned()).unwrap()
    }

    #[test]
    fn each_option_has_its_documented_effect() {
        let text = "<S> Cafe\u{301}, ﬁ\u{a0}* </s>";
        let with = |split, lowercase, normalize| {
            applied(Tokenizer { split, lowercase, normalize, ..Tokenizer::default() }, text)
        };
        assert_eq!(with(Split::Spaces, false, None), text);
        assert_eq!(with(Split::Prose, false, None), "<s> Cafe\u{301} , ﬁ * </s>");
        assert_eq!(with(Split::Spaces, true, Some(NormalForm::Nfc)), "<s> café, ﬁ\u{a0}* </s>");
        assert_eq!(with(Split::Spaces, false, Some(NormalForm::Nfkc)), "<S> Café, fi * </s>");
        assert_eq!(with(Split::Characters, false, None), "<S> C a f e \u{301} , ﬁ * </s>");
    }

    #[test]
    fn settings_round_trip_and_tokenizing_is_idempotent() {
        let pieces = [
            "a", "J", "Σ", "İ", "ẞ", "ǅ", "℃", "㎒", "´", "ﬁ", "ᄀ", "ᅡ", "\u{301}", "\u{30c}", "\u{338}", "1", "½",
            ".", ",", "'", "-", "*", "<", ">", "s", "<S>", "</s>", "<UNK>", " ", "\u{a0}", "\u{3000}", "\t", "＜", "I",
            "\u{307}", "\u{200c}", "\u{ad}",
        ];
        seeded(5000, |rng| {
            let split = *[Split::Spaces, Split::Prose, Split::Characters].choose(rng).unwrap();
            let normalize = NormalForm::ALL.get(rng.random_range(0..3)).copied();
            let mut tokenizer = Tokenizer { split, lowercase: rng.random(), normalize, ..Tokenizer::default() };
            if tokenizer.has_revisions() && rng.random() {
                tokenizer.revision = Revision::First;
            }
            let settings = tokenizer.settings().into_iter().map(|(name, value)| (name.into(), value.into())).collect();
            assert_eq!(Tokenizer::from_settings(&settings), Some(tokenizer));

            let text: String = (0..rng.random_range(0..8)).map(|_| *pieces.choose(rng).unwrap()).collect();
            let once = applied(tokenizer, &text);
            assert_eq!(applied(tokenizer, &once), once, "{tokenizer:?} {text:?}");
            let first = applied(Tokenizer { revision: Revision::First, ..tokenizer }, &text);
            assert_eq!(tokenizer.differs_from_first_revision(&text), first != once, "{tokenizer:?} {text:?}");
        });
    }

    #[test]
    fn a_dotted_capital_i_loses_its_dot_from_the_second_revision_on() {
        let lowercase = |revision| Tokenizer { lowercase: true, revision, ..Tokenizer::default() };
        assert_eq!(applied(lowercase(Revision::Second), "İLK I\u{307}ki Is"), "ilk iki is");
        assert_eq!(applied(lowercase(Revision::First), "İLK"), "i\u{307}lk");
    }
}

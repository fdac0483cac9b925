//! Lists the contents of a contexts segment (words and bigrams with the words before and after them) as text.

use super::{Contexts, Phrase};

impl Contexts {
    pub(super) fn phrase_text(&self, phrase: Phrase) -> String {
        match phrase.id.checked_sub(self.vocabulary.len().into()) {
            Some(slot) => self.bigrams.pair(slot).map(|word| self.vocabulary.word(word)).join(" "),
            None => self.vocabulary.word(phrase.id as u32).to_owned(),
        }
    }
}

/// Access to the phrases (words or bigrams) and their contexts (each the word before and the word after a phrase)
/// stored in [`Contexts`], for the other gramstore crates.
pub trait InspectContexts {
    /// Returns `text` in the form that a store's file of contexts (relatedness data) holds: tokenized, lower-cased and
    /// stemmed, with single spaces.
    fn normalize(&self, text: &str) -> String;

    /// Calls `visit(phrase, context, count)` for each context (the word before and the word after a phrase) stored for
    /// each phrase (a word or bigram). If a phrase `only` is given, visits just the contexts of that phrase, which must
    /// already be lower-cased and stemmed.
    fn list<E>(&self, only: Option<&str>, visit: impl FnMut(&str, [&str; 2], u64) -> Result<(), E>) -> Result<(), E>;

    /// Returns statistics of a store's file of contexts (relatedness data) as `(label, value)` pairs, for display.
    fn facts(&self) -> Vec<(&'static str, String)>;
}

impl InspectContexts for Contexts {
    fn normalize(&self, text: &str) -> String {
        self.normalizer.normalize_text(&self.tokenizer.apply(text.as_bytes()))
    }

    fn list<E>(
        &self,
        only: Option<&str>,
        mut visit: impl FnMut(&str, [&str; 2], u64) -> Result<(), E>,
    ) -> Result<(), E> {
        let ids = match only.map(|phrase| phrase.split(' ').collect::<Vec<_>>()) {
            None => 0..u64::from(self.vocabulary.len()) + self.bigrams.len(),
            Some(words) if words.len() > 2 => 0..0,
            Some(words) => self.phrase(&words).map_or(0..0, |phrase| phrase.id..phrase.id + 1),
        };
        for id in ids {
            let array = self.decode(Phrase { id, frequency: self.frequencies.get(id) });
            if array.ids.is_empty() {
                continue;
            }
            let phrase = self.phrase_text(array.phrase);
            for (&context, &code) in array.ids.iter().zip(&array.counts) {
                let context = self.contexts.get(context.into()).map(|word| self.vocabulary.word(word));
                visit(&phrase, context, self.decode_count(code))?;
            }
        }
        Ok(())
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        vec![
            ("words", self.vocabulary.len().to_string()),
            ("bigrams", self.bigrams.len().to_string()),
            ("shared contexts", self.contexts.len().to_string()),
            ("array entries", self.entries.to_string()),
            ("total count", self.total.to_string()),
            ("stop list", self.stop_list.describe()),
        ]
    }
}

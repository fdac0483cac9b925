//! Lists the contents of a store's file of word vectors.

use super::Vectors;

/// A handle to one stem in a store's file of word vectors, with its count and its vector.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    vectors: &'a Vectors,
    row: u32,
}

impl<'a> Entry<'a> {
    /// Returns the most frequent spelling of the stem.
    pub fn word(self) -> &'a str {
        self.vectors.word(self.row)
    }

    pub fn stem(self) -> &'a str {
        self.vectors.stems.word(self.row)
    }

    pub fn count(self) -> u64 {
        self.vectors.counts.get(self.row.into())
    }

    /// Returns the components of the stem's vector, scaled to unit length.
    pub fn values(self) -> impl Iterator<Item = f32> {
        self.vectors.values(self.row)
    }
}

/// Access to the stems and vectors stored in [`Vectors`], for the other gramstore crates.
pub trait InspectVectors {
    fn dimensions(&self) -> usize;

    /// Returns the number of stems as a one-element slice, since a store's file of word vectors has only unigrams.
    fn ngram_counts(&self) -> &[u64];

    fn entry_by_stem(&self, stem: &str) -> Option<Entry<'_>>;

    /// Returns all stems, most frequent first.
    fn entries(&self) -> impl ExactSizeIterator<Item = Entry<'_>>;

    /// Returns `text` in the form that a store's file of word vectors holds: tokenized, lower-cased and stemmed, with
    /// single spaces.
    fn normalize(&self, text: &str) -> String;

    /// Returns statistics of a store's file of word vectors as `(label, value)` pairs, for display.
    fn facts(&self) -> Vec<(&'static str, String)>;
}

impl InspectVectors for Vectors {
    fn dimensions(&self) -> usize {
        self.rows.dimensions()
    }

    fn ngram_counts(&self) -> &[u64] {
        std::slice::from_ref(&self.len)
    }

    fn entry_by_stem(&self, stem: &str) -> Option<Entry<'_>> {
        self.stems.id(stem.as_bytes()).map(|row| Entry { vectors: self, row })
    }

    fn entries(&self) -> impl ExactSizeIterator<Item = Entry<'_>> {
        (0..self.stems.len()).map(|row| Entry { vectors: self, row })
    }

    fn normalize(&self, text: &str) -> String {
        self.normalizer.normalize_text(&self.tokenizer.apply(text.as_bytes()))
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let min_count = self.entries().map(Entry::count).min().unwrap_or(0);
        vec![
            ("words", self.stems.len().to_string()),
            ("dimensions", self.dimensions().to_string()),
            ("least count", min_count.to_string()),
            ("total count", self.total.to_string()),
        ]
    }
}

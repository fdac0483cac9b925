//! The stored vectors, spelt out.

use super::Vectors;

/// A stem that has a vector.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    vectors: &'a Vectors,
    row: u32,
}

impl<'a> Entry<'a> {
    /// Its most frequent spelling.
    pub fn word(self) -> &'a str {
        self.vectors.word(self.row)
    }

    pub fn stem(self) -> &'a str {
        self.vectors.stems.word(self.row)
    }

    pub fn count(self) -> u64 {
        self.vectors.counts.get(self.row.into())
    }

    /// Those of a vector of length 1.
    pub fn values(self) -> impl Iterator<Item = f32> {
        self.vectors.values(self.row)
    }
}

/// The words and the vectors that a segment stores.
pub trait InspectVectors {
    fn dimensions(&self) -> usize;

    /// The number of stems, which are its unigrams.
    fn ngram_counts(&self) -> &[u64];

    fn entry_of_stem(&self, stem: &str) -> Option<Entry<'_>>;

    /// The most frequent first.
    fn entries(&self) -> impl ExactSizeIterator<Item = Entry<'_>>;

    /// A text as the segment spells it: lower-cased and stemmed, with single spaces.
    fn normalize(&self, text: &str) -> String;

    /// Names and values that describe the segment, for people.
    fn facts(&self) -> Vec<(&'static str, String)>;
}

impl InspectVectors for Vectors {
    fn dimensions(&self) -> usize {
        self.rows.dimensions()
    }

    fn ngram_counts(&self) -> &[u64] {
        std::slice::from_ref(&self.len)
    }

    fn entry_of_stem(&self, stem: &str) -> Option<Entry<'_>> {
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

//! The vocabulary in memory during a build.

use super::ends::Ends;

/// A list of words in memory. A word's id is its position.
#[derive(Clone, Default)]
pub struct Words {
    text: String,
    ends: Ends,
}

impl Words {
    pub fn push(&mut self, word: &str) {
        self.text.push_str(word);
        self.ends.push(self.text.len());
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns all words concatenated, with no separators.
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// Returns the memory used by the list, in bytes.
    pub fn memory(&self) -> usize {
        self.text.len() + self.ends.memory()
    }

    #[inline]
    pub fn get(&self, id: u32) -> &str {
        let start = id.checked_sub(1).map_or(0, |before| self.ends.get(before as usize));
        &self.text[start..self.ends.get(id as usize)]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len() as u32).map(|id| self.get(id))
    }

    /// Returns the id of `word`, or `None` if it is absent. This is a linear search, meant for markers such as `<s>`.
    pub fn position(&self, word: &str) -> Option<u32> {
        self.iter().position(|listed| listed == word).map(|id| id as u32)
    }
}

impl<S: AsRef<str>> FromIterator<S> for Words {
    fn from_iter<I: IntoIterator<Item = S>>(words: I) -> Self {
        let mut list = Self::default();
        for word in words {
            list.push(word.as_ref());
        }
        list
    }
}

//! Revisions of the tokenizer.

/// Which corrections to `--tokenize` and `--lowercase` apply. Each of a store's segment files records the revision that
/// tokenized its text, so that later releases tokenize its queries in the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Revision {
    /// The original tokenizer behaviour: zero-width joiners and soft hyphens end a word, and `İ` is lowercased to `i`
    /// with a combining dot. Store files built with this revision do not record it.
    First,
    /// The corrected tokenizer behaviour: zero-width joiners and soft hyphens stay inside a word, and `İ` is lowercased
    /// to `i`.
    #[default]
    Second,
}

impl Revision {
    /// The name of the option that records which revision of the tokenizer split the text that a store's segment file
    /// was built from.
    pub(super) const OPTION: &str = "tokenizer-revision";

    /// Returns the value that records this tokenizer revision in a store file's build option [`Self::OPTION`], or
    /// `None` for the first revision, which is not recorded.
    pub(super) fn option_value(self) -> Option<&'static str> {
        match self {
            Self::First => None,
            Self::Second => Some("2"),
        }
    }

    /// Parses the tokenizer revision from the value of a store file's build option [`Self::OPTION`]. A revision from a
    /// later release differs in few words, and is read as the latest one that this release knows.
    pub(super) fn from_option_value(value: Option<&str>) -> Self {
        if value.is_some() { Self::Second } else { Self::First }
    }
}

//! Revisions of the tokenizer.

/// Which corrections to `--tokenize` and `--lowercase` apply. A segment records the revision that tokenized its text,
/// so that later releases tokenize its queries in the same way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Revision {
    /// Joiners and soft hyphens end a word, and `İ` is lowercased to `i` with a combining dot. Segments with this
    /// revision do not record it.
    First,
    /// Joiners and soft hyphens stay inside a word, and `İ` is lowercased to `i`.
    #[default]
    Second,
}

impl Revision {
    /// The name of the segment option that records the revision.
    pub(super) const OPTION: &str = "tokenizer-revision";

    /// The value of [`Self::OPTION`], or `None` if the option is left out.
    pub(super) fn option_value(self) -> Option<&'static str> {
        match self {
            Self::First => None,
            Self::Second => Some("2"),
        }
    }

    /// Parses the value of [`Self::OPTION`]. A revision from a later release differs in few words, and is read as the
    /// latest one that this release knows.
    pub(super) fn from_option_value(value: Option<&str>) -> Self {
        if value.is_some() { Self::Second } else { Self::First }
    }
}

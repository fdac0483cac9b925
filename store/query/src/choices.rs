//! What a user may choose about a query, and the names of the choices.

/// The default number of words, n-grams or shared contexts (each the word before and the word after a phrase) that a
/// query lists.
pub const DEFAULT_K: usize = 10;

/// A query option with a few named alternatives, such as the relatedness method. The names are the same in every front
/// end.
pub trait Choice: Copy + PartialEq + 'static {
    /// All alternatives of this query option, in the order in which they are shown to users.
    const ALL: &[Self];
    /// The name by which users select each alternative, in the order of [`Self::ALL`].
    const NAMES: &[&str];

    /// Returns the name by which users select this choice.
    fn name(self) -> &'static str {
        let index = Self::ALL.iter().position(|&choice| choice == self);
        Self::NAMES[index.expect("every alternative is listed")]
    }

    /// Returns the choice with exactly this name, or `None` if there is none.
    fn named(name: &str) -> Option<Self> {
        let index = Self::NAMES.iter().position(|&known| known == name)?;
        Some(Self::ALL[index])
    }

    /// Lists the names of all of an option's alternatives for a message, such as `'a', 'b' or 'c'` for the conjunction
    /// "or".
    fn quoted_names(conjunction: &str) -> String {
        let (last, others) = Self::NAMES.split_last().expect("there are alternatives");
        format!("'{}' {conjunction} '{last}'", others.join("', '"))
    }
}

/// A method of measuring relatedness. `Vector` uses a store's file of word vectors, and the others use its file of
/// contexts (the word before and the word after each phrase).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The TrWP relatedness method, which compares phrases of one or two words by the contexts (each the word before
    /// and the word after a phrase) that they share in the corpus.
    Trwp,
    /// The Google trigram method, which compares two single words by the trigrams that have one of them at each end.
    Gtm,
    /// Compares texts of any length by the best matches among their words and two-word phrases.
    Text,
    /// Compares texts of any length by the words that they share and the word vectors of the others.
    Vector,
}

impl Choice for Method {
    const ALL: &[Self] = &[Self::Trwp, Self::Gtm, Self::Text, Self::Vector];
    const NAMES: &[&str] = &["trwp", "gtm", "text", "vector"];
}

impl Method {
    /// Returns whether this relatedness method can explain its scores step by step.
    pub fn is_explained(self) -> bool {
        matches!(self, Self::Trwp | Self::Vector)
    }
}

/// What the words after a context are ranked by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    /// Rank next words by their log10 probability in the language model, backoff included.
    Probability,
    /// Rank next words by the count of the n-gram that consists of the context and the word.
    Count,
}

impl Choice for Ranking {
    const ALL: &[Self] = &[Self::Probability, Self::Count];
    const NAMES: &[&str] = &["probability", "count"];
}

/// How a sentence is scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scoring {
    /// Score with the language model.
    Model,
    /// Score with stupid backoff on the counts, whose scores are not probabilities.
    StupidBackoff,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_stands_for_its_variant() {
        fn check<C: Choice + std::fmt::Debug>() {
            assert_eq!(C::ALL.len(), C::NAMES.len());
            for &choice in C::ALL {
                assert_eq!(choice.name(), format!("{choice:?}").to_lowercase());
                assert_eq!(C::named(choice.name()), Some(choice));
                assert_eq!(C::named(&choice.name().to_uppercase()), None);
            }
        }
        check::<Method>();
        check::<Ranking>();
    }

    #[test]
    fn names_are_listed_as_in_a_sentence() {
        assert_eq!(Method::quoted_names("and"), "'trwp', 'gtm', 'text' and 'vector'");
        assert_eq!(Ranking::quoted_names("or"), "'probability' or 'count'");
    }
}

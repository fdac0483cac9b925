//! The queries that the contexts answer.

use gramstore_reader::{Contexts, Explanation, Method, PhraseError, Relatedness};
use gramstore_segments::contexts::InspectContexts;

/// The one method whose steps [`ContextQueries::explain`] shows.
pub const EXPLAINED_METHOD: Method = Method::Trwp;

/// Contexts that take text.
#[derive(Clone, Copy)]
pub struct ContextQueries<'s> {
    pub(crate) contexts: &'s Contexts,
}

impl ContextQueries<'_> {
    /// How related two words, phrases or texts are.
    pub fn related(&self, method: Method, a: &str, b: &str) -> Result<Relatedness, PhraseError> {
        self.contexts.related(method, a, b)
    }

    /// [`Self::related`] for each pair, on the threads of the current rayon pool.
    pub fn related_in_parallel(&self, method: Method, pairs: &[(&str, &str)]) -> Vec<Result<Relatedness, PhraseError>> {
        self.contexts.related_pairs(method, pairs)
    }

    /// Each step of the score of [`EXPLAINED_METHOD`].
    pub fn explain(&self, a: &str, b: &str) -> Result<Explanation, PhraseError> {
        self.contexts.explain(a, b)
    }

    /// A text as the segment spells it: lower-cased and stemmed, with single spaces.
    pub fn stem(&self, text: &str) -> String {
        self.contexts.normalize(text)
    }
}

/// Those of the two sides of a comparison that the corpus lacks.
pub fn unknown_sides<'t>(sides: [&'t str; 2], related: &Relatedness) -> Vec<&'t str> {
    sides.into_iter().zip(related.known).filter_map(|(side, is_known)| (!is_known).then_some(side)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queries::Queries;
    use crate::testing::{WHOLE, fixture};

    #[test]
    fn all_ways_of_asking_agree() {
        let snapshot = fixture(WHOLE);
        let contexts = Queries::of(&snapshot).contexts().unwrap();
        let related = contexts.related(EXPLAINED_METHOD, "ferry", "Barges").unwrap();
        let explanation = contexts.explain("ferry", "Barges").unwrap();
        assert_eq!(explanation.score, related.score);
        assert_eq!(explanation.phrases[1], contexts.stem("Barges"));
        let answers =
            contexts.related_in_parallel(EXPLAINED_METHOD, &[("ferry", "Barges"), ("one two three", "ferry")]);
        assert_eq!(answers[0].as_ref().unwrap(), &related);
        assert!(answers[1].is_err());
    }

    #[test]
    fn only_the_side_that_the_corpus_lacks_is_unknown() {
        let snapshot = fixture(WHOLE);
        let related = Queries::of(&snapshot).contexts().unwrap().related(Method::Trwp, "ferry", "zzz").unwrap();
        assert_eq!(unknown_sides(["ferry", "zzz"], &related), ["zzz"]);
    }
}

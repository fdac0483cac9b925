//! Queries for the relatedness of two texts, answered from a store's file of contexts (the word before and the word
//! after each phrase) or its file of word vectors.

use gramstore_reader::Method as ContextMethod;
use gramstore_reader::{Contexts, Explanation, PhraseError, Relatedness, VectorExplanation, Vectors};
use gramstore_segments::contexts::InspectContexts;
use gramstore_segments::vectors::InspectVectors;

use crate::text::TextRule;

#[derive(Clone, Copy)]
pub(crate) enum Backend<'s> {
    Contexts(&'s Contexts, ContextMethod),
    Vectors(&'s Vectors),
}

/// Scores the relatedness of texts, with one method on a store's file of contexts or of word vectors.
#[derive(Clone, Copy)]
pub struct Relater<'s> {
    pub(crate) backend: Backend<'s>,
    pub(crate) rule: TextRule,
}

/// The steps by which a relatedness score was computed.
#[derive(Clone, Debug)]
pub enum Explained {
    /// The intermediate values of a relatedness score by the TrWP method, which uses the contexts (each the word before
    /// and the word after a phrase) that two phrases share.
    Trwp(Explanation),
    /// The parts of a relatedness score that was computed from word vectors.
    Vector(VectorExplanation),
}

impl Relater<'_> {
    /// Returns the rule that tokenizes the texts.
    pub fn rule(&self) -> TextRule {
        self.rule
    }

    /// Returns the relatedness of two words, phrases or texts.
    pub fn related(&self, a: &str, b: &str) -> Result<Relatedness, PhraseError> {
        match self.backend {
            Backend::Contexts(contexts, method) => contexts.related(method, a, b),
            Backend::Vectors(vectors) => Ok(vectors.related(a, b)),
        }
    }

    /// Returns the relatedness of each pair of texts, as [`Self::related`] does, computed on the calling thread.
    pub fn related_batch<S: AsRef<str>>(&self, pairs: &[(S, S)]) -> Vec<Result<Relatedness, PhraseError>> {
        match self.backend {
            Backend::Contexts(..) => pairs.iter().map(|(a, b)| self.related(a.as_ref(), b.as_ref())).collect(),
            Backend::Vectors(vectors) => vectors.related_batch(pairs).into_iter().map(Ok).collect(),
        }
    }

    /// Returns the relatedness of each pair of texts. The methods that use a store's file of contexts (the word before
    /// and the word after each phrase) are slow, and so run in parallel on the current rayon pool.
    pub fn related_in_parallel(&self, pairs: &[(&str, &str)]) -> Vec<Result<Relatedness, PhraseError>> {
        match self.backend {
            Backend::Contexts(contexts, method) => contexts.related_pairs(method, pairs),
            Backend::Vectors(_) => self.related_batch(pairs),
        }
    }

    /// Returns the steps by which the relatedness of two texts is computed, and for word vectors also a given number of
    /// the words nearest to both texts. Returns `None` unless [`crate::Method::is_explained`].
    pub fn explain(&self, a: &str, b: &str, k: usize) -> Result<Option<Explained>, PhraseError> {
        Ok(match self.backend {
            Backend::Contexts(contexts, ContextMethod::Trwp) => Some(Explained::Trwp(contexts.explain(a, b)?)),
            Backend::Contexts(..) => None,
            Backend::Vectors(vectors) => Some(Explained::Vector(vectors.explain(a, b, k))),
        })
    }

    /// Whether a relatedness result is a 0 from the TrWP method because the two phrases share no context (the word
    /// before and the word after a phrase), which says nothing about their meaning.
    pub fn lacks_shared_context(&self, a: &str, b: &str, related: &Relatedness) -> bool {
        let Backend::Contexts(contexts, ContextMethod::Trwp) = self.backend else { return false };
        related.score == 0.0 && contexts.explain(a, b).is_ok_and(|steps| steps.shared.is_empty())
    }

    /// Returns a text as a store's relatedness data (contexts or vectors) spells it: lower-cased and stemmed, with
    /// single spaces.
    pub fn stem(&self, text: &str) -> String {
        match self.backend {
            Backend::Contexts(contexts, _) => contexts.normalize(text),
            Backend::Vectors(vectors) => vectors.normalize(text),
        }
    }
}

/// Returns the texts of a compared pair that are missing from the corpus.
pub fn unknown_sides<'t>(sides: [&'t str; 2], related: &Relatedness) -> Vec<&'t str> {
    sides.into_iter().zip(related.known).filter_map(|(side, is_known)| (!is_known).then_some(side)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::choices::{Choice, Method};
    use crate::queries::Queries;
    use crate::testing::{WHOLE, fixture, fixture_with_vectors};

    #[test]
    fn all_ways_of_asking_agree() {
        let [with_contexts, with_vectors] = [fixture(WHOLE), fixture_with_vectors()];
        for &method in Method::ALL {
            let snapshot = if method == Method::Vector { &with_vectors } else { &with_contexts };
            let relater = Queries::new(snapshot).relater(Some(method)).unwrap();
            let related = relater.related("ferry", "Barges").unwrap();
            let pairs = [("ferry", "Barges"), ("one two three", "ferry")];
            for answers in [relater.related_batch(&pairs), relater.related_in_parallel(&pairs)] {
                assert_eq!(answers[0].as_ref().unwrap(), &related);
                assert_eq!(answers[1].is_err(), matches!(method, Method::Trwp | Method::Gtm));
            }
            let explained = relater.explain("ferry", "Barges", 3).unwrap().map(|explained| match explained {
                Explained::Trwp(steps) => steps.score,
                Explained::Vector(steps) => steps.parts.iter().map(|part| part.likeness * part.weight).sum(),
            });
            assert_eq!(explained.is_some(), method.is_explained());
            assert!(explained.is_none_or(|score| (score - related.score).abs() < 1e-6));
            assert_eq!(relater.stem("Barges"), "barg");
        }
    }

    #[test]
    fn only_the_side_that_the_corpus_lacks_is_unknown() {
        let snapshot = fixture(WHOLE);
        let relater = Queries::new(&snapshot).relater(None).unwrap();
        let related = relater.related("ferry", "zzz").unwrap();
        assert_eq!(unknown_sides(["ferry", "zzz"], &related), ["zzz"]);
        assert!(relater.lacks_shared_context("ferry", "zzz", &related));
    }

    #[test]
    fn vectors_are_the_default_only_without_contexts() {
        assert_eq!(Queries::new(&fixture(WHOLE)).default_method(), Method::Trwp);
        let snapshot = fixture_with_vectors();
        assert_eq!(Queries::new(&snapshot).default_method(), Method::Vector);
        assert!(Queries::new(&snapshot).relater(Some(Method::Trwp)).is_err());
    }
}

//! Which segment (memory-mapped file of a model, counts, contexts or vectors) of a store version answers a query.

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Error, Method as ContextMethod, NotListable, Score, Similar, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;

use crate::choices::{Method, Ranking, Scoring};
use crate::counts::CountQueries;
use crate::model::ModelQueries;
use crate::monitor::Monitor;
use crate::related::{Backend, Relater};
use crate::text::TextRule;

/// The entry point for queries on one version of a store. It is free to create.
#[derive(Clone, Copy)]
pub struct Queries<'s> {
    snapshot: &'s Snapshot,
    monitor: Option<&'s Monitor>,
}

/// The part of a store that scores sentences: the language model or the counts.
pub enum Scorer<'s> {
    /// Scores sentences with the language model.
    Model(ModelQueries<'s>),
    /// Scores sentences from the n-gram counts, by [`CountQueries::stupid_backoff`].
    StupidBackoff(CountQueries<'s>),
}

impl Scorer<'_> {
    /// Returns the rule that tokenizes sentences.
    pub fn rule(&self) -> TextRule {
        match self {
            Self::Model(model) => model.rule(),
            Self::StupidBackoff(counts) => counts.rule(),
        }
    }
}

/// The best words after a context, the best first.
#[derive(Debug, PartialEq)]
pub enum NextWords<'s> {
    /// Words with their scores, ranked by [`Ranking::Probability`].
    Probable(Vec<(&'s str, Score)>),
    /// Words with their counts, ranked by [`Ranking::Count`].
    Counted(Vec<(&'s str, u64)>),
}

/// The reason why a store version cannot list the next words after a context.
#[derive(Debug, thiserror::Error)]
pub enum Unanswerable {
    /// The store version does not have the segment (file of a model, counts, contexts or vectors) that the query needs.
    #[error(transparent)]
    NoSegment(#[from] Error),
    /// The queried model or counts file stores only hashes, so its words cannot be listed.
    #[error(transparent)]
    NotListable(#[from] NotListable),
}

impl<'s> Queries<'s> {
    /// Creates the entry point for queries on the store version `snapshot`, with no monitor to collect warnings.
    #[inline]
    pub fn new(snapshot: &'s Snapshot) -> Self {
        Self { snapshot, monitor: None }
    }

    /// Returns these queries with the given monitor collecting warnings from their counting, matching and scoring. The
    /// answers stay the same.
    #[inline]
    pub fn monitored(self, monitor: &'s Monitor) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    /// Returns these queries with the build's tokenization rules turned off if the flag `is_raw` is set, and otherwise
    /// unchanged.
    #[inline]
    pub fn raw(self, is_raw: bool) -> Self {
        if is_raw { Self { snapshot: self.snapshot.raw(), ..self } } else { self }
    }

    /// Returns the tokenization rule for queries to a segment (a store's file of a model, counts, contexts or vectors),
    /// even if the store version does not have that segment.
    #[inline]
    pub fn text_rule(&self, segment: SegmentKind) -> TextRule {
        TextRule(self.snapshot.tokenizer(segment))
    }

    /// Returns the queries on the language model. Fails if the store version has no model.
    #[inline]
    pub fn model(&self) -> Result<ModelQueries<'s>, Error> {
        let Self { snapshot, monitor } = *self;
        Ok(ModelQueries { model: snapshot.lm()?, rule: self.text_rule(SegmentKind::Lm), snapshot, monitor })
    }

    /// Returns the queries on the counts. Fails if the store version has no counts.
    #[inline]
    pub fn counts(&self) -> Result<CountQueries<'s>, Error> {
        let Self { snapshot, monitor } = *self;
        let rule = self.text_rule(SegmentKind::Counts);
        Ok(CountQueries { counts: snapshot.counts()?, raw_counts: snapshot.raw().counts()?, rule, snapshot, monitor })
    }

    /// Returns the default relatedness method: TrWP, which compares phrases by the words before and after them, or
    /// `Vector` if the store version has word vectors but no contexts segment (the file of those words).
    pub fn default_method(&self) -> Method {
        let has_only_vectors = self.snapshot.vectors().is_ok() && self.snapshot.contexts().is_err();
        if has_only_vectors { Method::Vector } else { Method::Trwp }
    }

    /// Returns a relatedness scorer for the given method, or for [`Self::default_method`]. Fails if the store version
    /// lacks the file of contexts or vectors that the method reads.
    pub fn relater(&self, method: Option<Method>) -> Result<Relater<'s>, Error> {
        let snapshot = self.snapshot;
        let method = method.unwrap_or_else(|| self.default_method());
        let backend = match method {
            Method::Trwp => Backend::Contexts(snapshot.contexts()?, ContextMethod::Trwp),
            Method::Gtm => Backend::Contexts(snapshot.contexts()?, ContextMethod::Gtm),
            Method::Text => Backend::Contexts(snapshot.contexts()?, ContextMethod::Text),
            Method::Vector => Backend::Vectors(snapshot.vectors()?),
        };
        let segment = if method == Method::Vector { SegmentKind::Vectors } else { SegmentKind::Contexts };
        Ok(Relater { backend, rule: self.text_rule(segment) })
    }

    /// A given number of the words whose vectors are nearest to a phrase. Without a minimum count, the rarest words are
    /// left out.
    pub fn similar(&self, phrase: &str, k: usize, min_count: Option<u64>) -> Result<Similar<'s>, Error> {
        Ok(self.snapshot.vectors()?.similar(phrase, k, min_count))
    }

    /// Returns the sentence scorer for the given scoring method. The default is the model, or stupid backoff if the
    /// store version has counts but no model.
    pub fn scorer(&self, scoring: Option<Scoring>) -> Result<Scorer<'s>, Error> {
        let has_only_counts = self.model().is_err() && self.counts().is_ok();
        let default = if has_only_counts { Scoring::StupidBackoff } else { Scoring::Model };
        match scoring.unwrap_or(default) {
            Scoring::Model => self.model().map(Scorer::Model),
            Scoring::StupidBackoff => self.counts().map(Scorer::StupidBackoff),
        }
    }

    /// A given number of the best words after a context. By default they are ranked by probability if the store version
    /// has a model, and else by count.
    pub fn next_words(&self, context: &[u8], by: Option<Ranking>, k: usize) -> Result<NextWords<'s>, Unanswerable> {
        let default = if self.model().is_ok() { Ranking::Probability } else { Ranking::Count };
        Ok(match by.unwrap_or(default) {
            Ranking::Probability => NextWords::Probable(self.model()?.next_words(context, k)?),
            Ranking::Count => NextWords::Counted(self.counts()?.next_words(context, k)?),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{HASHED, WHOLE, fixture, fixture_with_only};

    #[test]
    fn the_model_answers_unless_the_counts_are_asked_for() {
        let snapshot = fixture(WHOLE);
        let queries = Queries::new(&snapshot);
        assert!(matches!(queries.scorer(None), Ok(Scorer::Model(_))));
        assert!(matches!(queries.scorer(Some(Scoring::StupidBackoff)), Ok(Scorer::StupidBackoff(_))));
        assert!(matches!(queries.next_words(b"the", None, 3), Ok(NextWords::Probable(words)) if words.len() == 3));
        assert!(matches!(queries.next_words(b"the", Some(Ranking::Count), 3), Ok(NextWords::Counted(_))));
    }

    #[test]
    fn the_counts_stand_in_for_a_missing_model_only_by_default() {
        let snapshot = fixture_with_only(SegmentKind::Counts);
        let queries = Queries::new(&snapshot);
        assert!(matches!(queries.scorer(None), Ok(Scorer::StupidBackoff(_))));
        assert!(matches!(queries.next_words(b"the", None, 3), Ok(NextWords::Counted(_))));
        assert!(queries.scorer(Some(Scoring::Model)).is_err());
        assert!(matches!(queries.next_words(b"the", Some(Ranking::Probability), 3), Err(Unanswerable::NoSegment(_))));
    }

    #[test]
    fn an_error_names_what_is_missing() {
        let snapshot = fixture_with_only(SegmentKind::Contexts);
        let queries = Queries::new(&snapshot);
        assert!(matches!(queries.scorer(None), Err(Error::NoSuchSegment { segment: "lm", .. })));
        assert!(queries.next_words(b"the", None, 3).unwrap_err().to_string().contains("no counts segment"));
        let hashed = fixture(HASHED);
        let listed = Queries::new(&hashed).next_words(b"the", Some(Ranking::Count), 3);
        assert!(matches!(listed, Err(Unanswerable::NotListable(_))));
    }
}

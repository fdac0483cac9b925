//! Answers each kind of query from one snapshot, within the service's limits.

use std::time::Instant;

use gramstore_query::json::{Detail, Explained, NearWord};
use gramstore_query::{Drawn, NextWords, Queries, ScoredSentence, Temperature, Words, random_seed, unknown_sides};
use gramstore_reader::Markers;
use gramstore_schemas::descriptor::SegmentKind;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Failure, Kind, Result};
use crate::messages::*;
use crate::settings::Limits;

/// The number of cheap queries, of a few cache misses each, between two checks of the deadline.
const QUERIES_PER_TIME_CHECK: usize = 1024;
/// The most words that each text in a relatedness request may have. Two texts are compared in one step, which the
/// request's time limit cannot interrupt.
const MAX_TEXT_WORDS: usize = 2000;

/// The size limits and the deadline of one HTTP request to the query service.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub(crate) limits: Limits,
    pub(crate) deadline: Instant,
}

impl Budget {
    pub(crate) fn timed_out(&self) -> Failure {
        Kind::Timeout.with_message(format!("the request took more than {:?}; ask for less at a time", self.limits.time))
    }

    fn check_time(&self) -> Result<()> {
        if Instant::now() < self.deadline { Ok(()) } else { Err(self.timed_out()) }
    }

    /// Fails if a request has too many queries or result entries, or is past its deadline.
    fn admit(&self, queries: usize, entries: usize) -> Result<()> {
        let Limits { batch, results, .. } = self.limits;
        if queries > batch {
            return Err(
                Kind::TooLarge.with_message(format!("the request has {queries} queries, and the limit is {batch}"))
            );
        }
        if entries > results {
            return Err(Kind::TooLarge
                .with_message(format!("the request asks for {entries} listed entries, and the limit is {results}")));
        }
        self.check_time()
    }

    /// Calls the closure `answer` on each query of an HTTP request, within the request's size limits and deadline. Each
    /// query counts as a given number `k` of entries towards the limit on results.
    fn each<Q, A>(&self, queries: Vec<Q>, k: usize, mut answer: impl FnMut(Q) -> Result<A>) -> Result<Vec<A>> {
        self.admit(queries.len(), queries.len().saturating_mul(k))?;
        let mut answers = Vec::with_capacity(queries.len());
        for query in queries {
            self.check_time()?;
            answers.push(answer(query)?);
        }
        Ok(answers)
    }
}

/// The JSON body of a request to one query route, such as `/v1/score`, with the route's path and the code that answers
/// it.
pub(crate) trait Query: DeserializeOwned + JsonSchema + 'static {
    const PATH: &str;
    const SUMMARY: &str;
    /// Whether the work of a request to this route is bounded by the size of its body, so that a small one can be
    /// answered without a worker thread.
    const IS_LIGHT: bool;
    type Answer: Serialize + JsonSchema;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Self::Answer>>;
}

impl Query for ScoreRequest {
    const PATH: &str = "/v1/score";
    const SUMMARY: &str = "The log10 probability of each sentence";
    const IS_LIGHT: bool = true;
    type Answer = Score;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Score>> {
        let queries = queries.raw(self.raw);
        let rule = queries.text_rule(SegmentKind::Lm);
        let tokens_of = |text: &String| rule.words(text.as_bytes()).iter().count() + usize::from(self.eos);
        let listed = if self.words { self.sentences.iter().map(tokens_of).sum() } else { 0 };
        budget.admit(self.sentences.len(), listed)?;
        let mut batch = queries.model()?.batch(Markers { begin: self.bos, end: self.eos });
        let mut scores = Vec::with_capacity(self.sentences.len());
        for texts in self.sentences.chunks(QUERIES_PER_TIME_CHECK) {
            budget.check_time()?;
            batch.clear();
            texts.iter().for_each(|text| batch.push(text.as_bytes()));
            for (text, sentence) in texts.iter().zip(batch.score()) {
                scores.push(Score {
                    logprob: sentence.logprob(),
                    tokens: sentence.tokens().len(),
                    oovs: sentence.oovs(),
                    words: self.words.then(|| listed_tokens(&rule.words(text.as_bytes()), sentence)),
                });
            }
        }
        Ok(scores)
    }
}

fn listed_tokens(words: &Words, sentence: ScoredSentence) -> Vec<Token> {
    let tokens = words.beside(sentence.tokens()).map(|(word, token)| Token {
        word: word.into_owned(),
        logprob: token.score.logprob,
        order: token.score.order,
        oov: token.is_oov,
    });
    tokens.collect()
}

impl Query for CountRequest {
    const PATH: &str = "/v1/count";
    const SUMMARY: &str = "The count of each n-gram";
    const IS_LIGHT: bool = true;
    type Answer = Count;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Count>> {
        let queries = queries.raw(self.raw);
        budget.admit(self.grams.len(), 0)?;
        let counts = queries.counts()?;
        let mut found = Vec::new();
        for grams in self.grams.chunks(QUERIES_PER_TIME_CHECK) {
            budget.check_time()?;
            found.extend(counts.count_batch(grams));
        }
        Ok(self.grams.into_iter().zip(found).map(|(gram, count)| Count { gram, count }).collect())
    }
}

impl Query for NextRequest {
    const PATH: &str = "/v1/next";
    const SUMMARY: &str = "The most likely words after each context";
    const IS_LIGHT: bool = false;
    type Answer = Next;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Next>> {
        let queries = queries.raw(self.raw);
        let by = self.by.map(|named| named.0);
        budget.each(self.contexts, self.k, |context| {
            let words = queries.next_words(context.as_bytes(), by, self.k)?;
            Ok(Next { context, words: listed_words(words) })
        })
    }
}

fn listed_words(words: NextWords) -> Vec<NextWord> {
    match words {
        NextWords::Probable(words) => words
            .into_iter()
            .map(|(word, score)| NextWord::Probable { word: word.into(), logprob: score.logprob, order: score.order })
            .collect(),
        NextWords::Counted(words) => {
            words.into_iter().map(|(word, count)| NextWord::Counted { word: word.into(), count }).collect()
        }
    }
}

impl Query for SampleRequest {
    const PATH: &str = "/v1/sample";
    const SUMMARY: &str = "Sentences drawn from the model";
    const IS_LIGHT: bool = false;
    type Answer = Sample;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Sample>> {
        let model = queries.raw(self.raw).model()?;
        let temperature = Temperature::new(self.temperature).map_err(|cause| Kind::Invalid.with_message(cause))?;
        let seed = self.seed.unwrap_or_else(random_seed);
        let sampler = model.sampler(self.prompt.as_bytes(), seed, temperature, self.max_words)?;
        // Each sentence repeats the prompt.
        budget.admit(self.n, self.n.saturating_mul(self.prompt.len().max(1)))?;
        let draw = |number: u64| {
            let Drawn { text, logprob, is_whole } = sampler.draw(number, || budget.check_time())?;
            Ok(Sample { text, logprob, ended: is_whole, seed })
        };
        (0..self.n as u64).map(draw).collect()
    }
}

impl Query for MatchRequest {
    const PATH: &str = "/v1/match";
    const SUMMARY: &str = "The most frequent n-grams that fit each pattern";
    const IS_LIGHT: bool = false;
    type Answer = Match;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Match>> {
        let queries = queries.raw(self.raw);
        let counts = queries.counts()?;
        let mut steps = 0;
        let mut check_deadline = || {
            steps += 1;
            if steps % QUERIES_PER_TIME_CHECK == 0 { budget.check_time() } else { Ok(()) }
        };
        budget.each(self.patterns, self.k, |pattern| {
            let found = counts.matches_while(pattern.as_bytes(), self.k, self.min_count, &mut check_deadline)?;
            Ok(Match { pattern, matches: found.into_iter().map(|(gram, count)| Count { gram, count }).collect() })
        })
    }
}

impl Query for RelatedRequest {
    const PATH: &str = "/v1/related";
    const SUMMARY: &str = "How related each pair of words, phrases or texts is";
    const IS_LIGHT: bool = false;
    type Answer = Related;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Related>> {
        let queries = queries.raw(self.raw);
        let method = self.method.map(|named| named.0);
        if self.explain && method.is_some_and(|method| !method.is_explained()) {
            return Err(
                Kind::Invalid.with_message("explain shows the steps of the methods \"trwp\" and \"vector\" only")
            );
        }
        let relater = queries.relater(method)?;
        let rule = relater.rule();
        if self.pairs.iter().flatten().any(|text| max_words_in(&rule.words(text.as_bytes())) > MAX_TEXT_WORDS) {
            return Err(Kind::TooLarge.with_message(format!("a text has more than {MAX_TEXT_WORDS} words")));
        }
        let listed = if self.explain { self.k } else { 0 };
        budget.each(self.pairs, listed, |[a, b]| {
            let related = relater.related(&a, &b)?;
            let unknown = unknown_sides([&a, &b], &related).into_iter().map(str::to_owned).collect();
            let explained = if self.explain { relater.explain(&a, &b, self.k)? } else { None };
            let explanation = explained.map(|explained| Explained::new(explained, self.k, Detail::Summary));
            Ok(Related { a, b, score: related.score, unknown, explanation })
        })
    }
}

/// Returns an upper bound on the number of words that relatedness scoring finds in a text, by also splitting its words
/// at punctuation.
fn max_words_in(words: &Words) -> usize {
    let parts_of =
        |word: &str| word.split(|letter: char| !letter.is_alphanumeric()).filter(|part| !part.is_empty()).count();
    words.iter().map(|word| parts_of(&String::from_utf8_lossy(word))).sum()
}

impl Query for SimilarRequest {
    const PATH: &str = "/v1/similar";
    const SUMMARY: &str = "The words that are nearest in meaning to each word or phrase";
    const IS_LIGHT: bool = false;
    type Answer = Similar;

    fn answer(self, queries: Queries, budget: &Budget) -> Result<Vec<Similar>> {
        let queries = queries.raw(self.raw);
        budget.each(self.phrases, self.k, |phrase| {
            let similar = queries.similar(&phrase, self.k, self.min_count)?;
            let words = similar.words.into_iter().map(|(word, score)| NearWord { word: word.into(), score });
            Ok(Similar { phrase, words: words.collect(), unknown: similar.unknown })
        })
    }
}

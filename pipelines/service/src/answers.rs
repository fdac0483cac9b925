//! The five queries, each answered from one snapshot and within the limits.

use std::time::Instant;

use gramstore_reader::{Markers, Snapshot};
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::tokens::{END, Fields};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Limits;
use crate::error::{Failure, Kind, Result};
use crate::messages::*;

/// Queries between two looks at the clock, where a query is a few cache misses.
const BATCH: usize = 1024;
/// Two texts are compared word by word in one step, which the time limit cannot cut short.
const MOST_TEXT_WORDS: usize = 2000;

#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub(crate) limits: Limits,
    pub(crate) deadline: Instant,
}

impl Budget {
    pub(crate) fn spent(&self) -> Failure {
        Kind::Timeout.because(format!("the request took more than {:?}; ask for less at a time", self.limits.time))
    }

    fn check_time(&self) -> Result<()> {
        if Instant::now() < self.deadline { Ok(()) } else { Err(self.spent()) }
    }

    /// Refuses a request before any work is done on it.
    fn admit(&self, queries: usize, entries: usize) -> Result<()> {
        let Limits { batch, results, .. } = self.limits;
        if queries > batch {
            return Err(Kind::TooLarge.because(format!("the request has {queries} queries, and the limit is {batch}")));
        }
        if entries > results {
            return Err(Kind::TooLarge
                .because(format!("the request asks for {entries} listed entries, and the limit is {results}")));
        }
        self.check_time()
    }

    /// Answers queries that each may list `k` entries.
    fn each<Q, A>(&self, queries: Vec<Q>, k: usize, mut answer: impl FnMut(Q) -> Result<A>) -> Result<Vec<A>> {
        self.admit(queries.len(), queries.len().saturating_mul(k))?;
        queries.into_iter().map(|query| self.check_time().and_then(|()| answer(query))).collect()
    }
}

pub(crate) trait Query: DeserializeOwned + JsonSchema + 'static {
    const PATH: &str;
    const SUMMARY: &str;
    /// Whether its work is bounded by the size of its body.
    const IS_LIGHT: bool;
    type Answer: Serialize + JsonSchema;

    fn answer(self, snapshot: &Snapshot, budget: &Budget) -> Result<Vec<Self::Answer>>;
}

impl Query for ScoreRequest {
    const PATH: &str = "/v1/score";
    const SUMMARY: &str = "The log10 probability of each sentence";
    const IS_LIGHT: bool = true;
    type Answer = Score;

    fn answer(self, snapshot: &Snapshot, budget: &Budget) -> Result<Vec<Score>> {
        let listed = self
            .sentences
            .iter()
            .filter(|_| self.words)
            .map(|text| Fields::new(text.as_bytes()).count() + usize::from(self.eos));
        budget.admit(self.sentences.len(), listed.sum())?;
        let model = snapshot.lm()?;
        let (mut batch, mut scores) = (model.batch(Markers { begin: self.bos, end: self.eos }), Vec::new());
        for texts in self.sentences.chunks(BATCH) {
            budget.check_time()?;
            batch.clear();
            texts.iter().for_each(|text| batch.push(text));
            scores.extend(texts.iter().zip(batch.score()).map(|(text, sentence)| {
                let words = Fields::new(text.as_bytes()).chain([END.as_bytes()]).zip(sentence.tokens());
                let words = words.map(|(word, (id, score))| Token {
                    word: String::from_utf8_lossy(word).into_owned(),
                    logprob: score.logprob,
                    order: score.order,
                    oov: id == model.unknown(),
                });
                Score {
                    logprob: sentence.logprob(),
                    tokens: sentence.tokens().len(),
                    oovs: sentence.oovs(),
                    words: self.words.then(|| words.collect()),
                }
            }));
        }
        Ok(scores)
    }
}

impl Query for CountRequest {
    const PATH: &str = "/v1/count";
    const SUMMARY: &str = "The count of each n-gram";
    const IS_LIGHT: bool = true;
    type Answer = Count;

    fn answer(self, snapshot: &Snapshot, budget: &Budget) -> Result<Vec<Count>> {
        budget.admit(self.grams.len(), 0)?;
        let (counts, mut found) = (snapshot.counts()?, Vec::new());
        for grams in self.grams.chunks(BATCH) {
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

    fn answer(self, snapshot: &Snapshot, budget: &Budget) -> Result<Vec<Next>> {
        let by = self.by.unwrap_or(if snapshot.lm().is_ok() { Ranking::Probability } else { Ranking::Count });
        budget.each(self.contexts, self.k, |context| {
            let words = match by {
                Ranking::Probability => {
                    let model = snapshot.lm()?;
                    let best = model.next_words(&model.state_after(&context), self.k).into_iter();
                    best.map(|(id, score)| NextWord::Probable {
                        word: model.word(id).to_owned(),
                        logprob: score.logprob,
                        order: score.order,
                    })
                    .collect()
                }
                Ranking::Count => {
                    let best = snapshot.counts()?.next_words(&context, self.k)?.into_iter();
                    best.map(|(word, count)| NextWord::Counted { word: word.to_owned(), count }).collect()
                }
            };
            Ok(Next { context, words })
        })
    }
}

impl Query for MatchRequest {
    const PATH: &str = "/v1/match";
    const SUMMARY: &str = "The most frequent n-grams that fit each pattern";
    const IS_LIGHT: bool = false;
    type Answer = Match;

    fn answer(self, snapshot: &Snapshot, budget: &Budget) -> Result<Vec<Match>> {
        let (counts, mut steps) = (snapshot.counts()?, 0);
        let mut goes_on = || {
            steps += 1;
            if steps % BATCH == 0 { budget.check_time() } else { Ok(()) }
        };
        budget.each(self.patterns, self.k, |pattern| {
            let found = counts.matches_while(pattern.as_bytes(), self.k, self.min_count, &mut goes_on)??;
            Ok(Match { pattern, matches: found.into_iter().map(|(gram, count)| Count { gram, count }).collect() })
        })
    }
}

impl Query for RelatedRequest {
    const PATH: &str = "/v1/related";
    const SUMMARY: &str = "How related each pair of words, phrases or texts is";
    const IS_LIGHT: bool = false;
    type Answer = Related;

    fn answer(self, snapshot: &Snapshot, budget: &Budget) -> Result<Vec<Related>> {
        if self.explain && self.method != Method::Trwp {
            return Err(Kind::Invalid.because("explain shows the contexts of the method \"trwp\" only"));
        }
        let (contexts, method) = (
            snapshot.contexts()?,
            match self.method {
                Method::Trwp => gramstore_reader::Method::Trwp,
                Method::Gtm => gramstore_reader::Method::Gtm,
                Method::Text => gramstore_reader::Method::Text,
            },
        );
        // Text is also split at punctuation, so this counts at least as many words as the comparison has.
        let words = |text: &String| {
            text.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()).count()
        };
        if self.pairs.iter().flatten().any(|text| words(text) > MOST_TEXT_WORDS) {
            return Err(Kind::TooLarge.because(format!("a text has more than {MOST_TEXT_WORDS} words")));
        }
        budget.each(self.pairs, if self.explain { self.k } else { 0 }, |[a, b]| {
            let related = contexts.related(method, &a, &b)?;
            let unknown = [&a, &b]
                .into_iter()
                .zip(related.known)
                .filter(|(_, known)| !known)
                .map(|(side, _)| side.clone())
                .collect();
            let explanation = self.explain.then(|| contexts.explain(&a, &b)).transpose()?.map(|steps| {
                let (shared, strongest) = (steps.shared.len(), steps.shared.into_iter().take(self.k));
                let strongest = strongest.map(|found| SharedContext {
                    context: found.context,
                    counts: found.counts,
                    strength: found.strength,
                    kept: found.kept,
                });
                Explanation { phrases: steps.phrases, shared, strongest: strongest.collect() }
            });
            Ok(Related { a, b, score: related.score, unknown, explanation })
        })
    }
}

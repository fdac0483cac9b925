//! What a query means. The command, SQL, HTTP, Python and the gates translate their arguments into these calls, and
//! the answers into their own forms.
//!
//! [`Queries`] is the entry point, and chooses the segment (a store's file of a model, counts, contexts or vectors)
//! that answers:
//!
//! ```
//! use gramstore_query::{NextWords, Queries};
//! use gramstore_reader::{Markers, Store};
//!
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");
//! let snapshot = Store::open(path)?.snapshot();
//! let queries = Queries::new(&snapshot);
//!
//! let likelihood = queries.model()?.score_one(b"the ferry", Markers::BOTH, |sentence| sentence.likelihood());
//! assert!(likelihood.perplexity() > 1.0);
//! assert!(matches!(queries.next_words(b"the", None, 3)?, NextWords::Probable(_)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | module       | what it decides                                                    |
//! |--------------|--------------------------------------------------------------------|
//! | `text`       | the tokens of a query, and the sentences of a document             |
//! | `choices`    | the names of the methods and rankings, and how much is listed      |
//! | `likelihood` | totals over tokens and sentences, and perplexity                   |
//! | `model`      | the queries that the language model answers                        |
//! | `sample`     | how sentences are drawn from it                                    |
//! | `counts`     | the queries on the counts                                      |
//! | `related`    | the queries on the contexts and the vectors                        |
//! | `json`       | the JSON form of an explanation                                    |
//! | `warning`    | what is said of a query that a version cannot answer well          |
//! | `monitor`    | when a warning is given                                            |
//! | `paragraphs` | whether a line clearly has several sentences                       |
//! | `queries`    | which segment answers, and by which rule its text is split         |
//!
//! This crate is internal, and changes without notice. Programs use `gramstore-reader`.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod choices;
mod counts;
pub mod json;
mod likelihood;
mod model;
mod monitor;
mod paragraphs;
mod queries;
mod related;
mod sample;
#[cfg(test)]
mod testing;
mod text;
mod warning;

pub use choices::{Choice, DEFAULT_K, Method, Ranking, Scoring};
pub use counts::CountQueries;
pub use gramstore_segments::contexts::PhraseCause;
pub use likelihood::{Likelihood, Token, Totals};
pub use model::{ModelQueries, ScoredSentence, SentenceBatch};
pub use monitor::Monitor;
pub use queries::{NextWords, Queries, Scorer, Unanswerable};
pub use related::{Explained, Relater, unknown_sides};
pub use sample::{DEFAULT_MAX_WORDS, DEFAULT_SAMPLES, Drawn, Sampler, Temperature, random_seed};
pub use text::{TextRule, Words, sentences_of};
pub use warning::Warning;

//! The bodies of requests and replies. Their comments go into the OpenAPI description.

use std::collections::BTreeMap;

use gramstore_query::json::{Explained, NearWord};
use gramstore_query::{DEFAULT_K, Method, Ranking};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::named::Named;

fn yes() -> bool {
    true
}

fn default_k() -> usize {
    DEFAULT_K
}

/// One result for each query, in order, and all from one version.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}Reply")]
pub(crate) struct Reply<T> {
    pub(crate) version: u64,
    pub(crate) results: Vec<T>,
    /// Reasons why the results may mislead, each kind once. Absent if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) warnings: Option<Vec<Warning>>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Warning {
    /// A machine-readable code: phrase_too_long, mostly_unknown or unsplit_paragraphs. Later releases may add codes.
    pub(crate) code: &'static str,
    /// A human-readable description.
    pub(crate) message: String,
}

impl From<gramstore_query::Warning> for Warning {
    fn from(warning: gramstore_query::Warning) -> Self {
        Self { code: warning.code(), message: warning.to_string() }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ScoreRequest {
    /// The sentences to score. They are tokenized like the store's text, by default at spaces, tabs, CRs and LFs.
    pub(crate) sentences: Vec<String>,
    /// Also list each token.
    #[serde(default)]
    pub(crate) words: bool,
    /// Start from the sentence-start marker instead of the empty history.
    #[serde(default = "yes")]
    pub(crate) bos: bool,
    /// Also score the sentence-end marker.
    #[serde(default = "yes")]
    pub(crate) eos: bool,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Score {
    /// The log10 probability.
    pub(crate) logprob: f64,
    pub(crate) tokens: usize,
    /// The number of out-of-vocabulary tokens.
    pub(crate) oovs: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) words: Option<Vec<Token>>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Token {
    pub(crate) word: String,
    pub(crate) logprob: f32,
    /// The length of the n-gram that matched.
    pub(crate) order: u32,
    pub(crate) oov: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CountRequest {
    pub(crate) grams: Vec<String>,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Count {
    pub(crate) gram: String,
    /// The count of the n-gram, or 0 if it is absent.
    pub(crate) count: u64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NextRequest {
    /// The texts whose next words are wanted.
    pub(crate) contexts: Vec<String>,
    /// How many words to list for each context.
    #[serde(default = "default_k")]
    pub(crate) k: usize,
    /// How to rank the words. The default is probability if the version has a language model, and otherwise count.
    pub(crate) by: Option<Named<Ranking>>,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Next {
    pub(crate) context: String,
    /// The next words, most likely first.
    pub(crate) words: Vec<NextWord>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum NextWord {
    Probable { word: String, logprob: f32, order: u32 },
    Counted { word: String, count: u64 },
}

fn default_samples() -> usize {
    gramstore_query::DEFAULT_SAMPLES
}

fn default_temperature() -> f64 {
    1.0
}

fn default_max_words() -> usize {
    gramstore_query::DEFAULT_MAX_WORDS
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SampleRequest {
    /// The words that each sentence starts with.
    #[serde(default)]
    pub(crate) prompt: String,
    /// How many sentences to draw.
    #[serde(default = "default_samples")]
    pub(crate) n: usize,
    /// The random seed. The same seed gives the same sentences, and by default a new one is chosen.
    pub(crate) seed: Option<u64>,
    /// A temperature below 1 favours probable words, and 0 takes only the most probable. Above 1 favours rare words.
    #[serde(default = "default_temperature")]
    pub(crate) temperature: f64,
    /// Cut a sentence after this many drawn words.
    #[serde(default = "default_max_words")]
    pub(crate) max_words: usize,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Sample {
    /// The tokens of the prompt and then the drawn words.
    pub(crate) text: String,
    /// The log10 probability of the drawn words and of the sentence's end.
    pub(crate) logprob: f64,
    /// True if the model ended the sentence, and false if it was cut off.
    pub(crate) ended: bool,
    pub(crate) seed: u64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct MatchRequest {
    /// The patterns to match: words, with * for any one word.
    pub(crate) patterns: Vec<String>,
    /// How many n-grams to list for each pattern.
    #[serde(default = "default_k")]
    pub(crate) k: usize,
    /// Leave out n-grams with a lower count.
    #[serde(default)]
    pub(crate) min_count: u64,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Match {
    pub(crate) pattern: String,
    /// The matching n-grams, most frequent first.
    pub(crate) matches: Vec<Count>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RelatedRequest {
    pub(crate) pairs: Vec<[String; 2]>,
    /// The relatedness method. The default is trwp, or vector if the version has vectors and no contexts.
    pub(crate) method: Option<Named<Method>>,
    /// Also return how each score was computed. Only for trwp and vector.
    #[serde(default)]
    pub(crate) explain: bool,
    /// How many shared contexts or words to list in each explanation.
    #[serde(default = "default_k")]
    pub(crate) k: usize,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Related {
    pub(crate) a: String,
    pub(crate) b: String,
    /// The relatedness of a and b, from 0 to 1.
    pub(crate) score: f64,
    /// The texts of the pair that are missing from the corpus.
    pub(crate) unknown: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) explanation: Option<Explained>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SimilarRequest {
    pub(crate) phrases: Vec<String>,
    /// How many words to list for each phrase.
    #[serde(default = "default_k")]
    pub(crate) k: usize,
    /// Omit words with a lower count. By default, words rarer than one in a million tokens are omitted.
    pub(crate) min_count: Option<u64>,
    /// Take the text as it is, even if the store's was tokenized, lower-cased or normalized.
    #[serde(default)]
    pub(crate) raw: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Similar {
    pub(crate) phrase: String,
    /// The similar words, nearest first. Empty if no word of the phrase has a vector.
    pub(crate) words: Vec<NearWord>,
    /// The words of the phrase that have no vector, stop words aside.
    pub(crate) unknown: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Version {
    pub(crate) version: u64,
    /// The creation time, in RFC 3339 format and UTC.
    pub(crate) created: String,
    pub(crate) segments: Vec<&'static str>,
    pub(crate) bytes: u64,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Segment {
    /// The kind of segment: lm, counts, contexts or vectors.
    pub(crate) kind: &'static str,
    pub(crate) bytes: u64,
    /// The number of n-grams of each order, starting with unigrams.
    pub(crate) ngrams: Vec<u64>,
    /// The size in bytes of each component of the segment.
    pub(crate) components: BTreeMap<String, u64>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Health {
    pub(crate) status: &'static str,
    /// The version being served.
    pub(crate) version: u64,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct ErrorReply {
    pub(crate) error: ErrorDetail,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct ErrorDetail {
    /// A machine-readable code. Later releases may add codes.
    pub(crate) code: &'static str,
    /// A human-readable description.
    pub(crate) message: String,
}

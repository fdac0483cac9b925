//! Sentences drawn from a model, each word by its probability after those before it.

use std::f32::consts::LOG2_10;
use std::hash::{BuildHasher, RandomState};

use gramstore_reader::{LanguageModel, NotListable, State, WordId};
use gramstore_segments::lm::{FlatStates, InspectModel};
use gramstore_segments::text::{BEGIN, canonical};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::ModelQueries;

/// The default number of sentences to sample.
pub const DEFAULT_SAMPLES: usize = 10;
/// The default limit on the words of a sampled sentence. A model without `</s>` never ends a sentence, and any model
/// may loop at a low temperature.
pub const DEFAULT_MAX_WORDS: usize = 1000;

/// A sampling temperature T: each probability is raised to the power 1/T. 1 leaves the model unchanged, and 0 takes the
/// most probable word.
#[derive(Clone, Copy, Debug)]
pub struct Temperature(f32);

impl Temperature {
    /// Creates a sampling temperature. Fails for a number that is negative or not finite.
    pub fn new(temperature: f64) -> Result<Self, &'static str> {
        let temperature = temperature as f32;
        let is_valid = temperature.is_finite() && temperature >= 0.0;
        is_valid.then_some(Self(temperature)).ok_or("expected a temperature of 0 or more, such as 0.7")
    }
}

/// Returns a random seed of 32 bits, which JSON and JavaScript represent exactly.
pub fn random_seed() -> u64 {
    RandomState::new().hash_one(()) >> 32
}

/// A sentence sampled from a model.
#[derive(Debug, PartialEq)]
pub struct Drawn {
    /// The sampled sentence: the tokens of the prompt and then the generated words, separated by spaces.
    pub text: String,
    /// The model's log10 probability of the sampled words and of `</s>`, unaffected by the sampling temperature.
    pub logprob: f64,
    /// True if the model ended the sampled sentence with `</s>`, and false if the sentence was cut off.
    pub is_whole: bool,
}

/// Generates random sentences from a language model, all starting with one prompt. Each is determined by the model, the
/// settings, the seed and its index in the sequence.
pub struct Sampler<'s> {
    model: &'s LanguageModel,
    prompt: Vec<String>,
    state: State,
    seed: u64,
    temperature: Temperature,
    max_words: usize,
}

impl<'s> ModelQueries<'s> {
    /// Returns a sampler of sentences that start with a given prompt, which may include `<s>`. Fails if the model does
    /// not store its words.
    pub fn sampler(
        &self,
        prompt: &[u8],
        seed: u64,
        temperature: Temperature,
        max_words: usize,
    ) -> Result<Sampler<'s>, NotListable> {
        let model = self.model;
        model.check_has_words()?;
        let words = self.rule.words(prompt);
        let mut state = model.begin_state();
        let mut prompt = Vec::new();
        for word in words.iter().skip_while(|word| canonical(word) == BEGIN.as_bytes()) {
            model.advance(&mut state, model.word_id(word));
            prompt.push(String::from_utf8_lossy(word).into_owned());
        }
        Ok(Sampler { model, prompt, state, seed, temperature, max_words })
    }
}

impl Sampler<'_> {
    /// Returns the pseudo-random number in `[0, 1)` that picks the word at one position of one sampled sentence.
    fn uniform(&self, sentence: u64, position: usize) -> f64 {
        const BITS: u32 = f64::MANTISSA_DIGITS;
        let counter = u128::from(sentence) << u64::BITS | position as u128;
        (xxh3_64_with_seed(&counter.to_le_bytes(), self.seed) >> (u64::BITS - BITS)) as f64 / (1u64 << BITS) as f64
    }

    /// Samples the word after a language model state, or returns `None` if no word can follow. The slice `weights` is a
    /// buffer with one entry per word.
    fn draw_word(&self, state: &State, uniform: f64, weights: &mut [f32]) -> Option<WordId> {
        let model = self.model;
        model.next_logprobs(state, weights);
        let begin = model.word_id(BEGIN);
        if begin != model.unknown() {
            weights[begin.index()] = f32::NEG_INFINITY;
        }
        let best = weights.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        let scale = (LOG2_10 / self.temperature.0).min(f32::MAX);
        let mut total = 0.0;
        for weight in &mut *weights {
            *weight = ((*weight - best) * scale).exp2().max(0.0);
            total += f64::from(*weight);
        }
        let mut passed = 0.0;
        let index = weights.iter().position(|&weight| {
            passed += f64::from(weight);
            passed > uniform * total
        })?;
        model.word_at(index as u32).ok()
    }

    /// Generates the random sentence with index `number` in this sampler's sequence. Calls the closure
    /// `check_cancelled` before each word, and stops with its error.
    pub fn draw<E>(&self, number: u64, mut check_cancelled: impl FnMut() -> Result<(), E>) -> Result<Drawn, E> {
        let model = self.model;
        let end = Some(model.sentence_end()).filter(|&end| end != model.unknown());
        let mut weights = vec![0.0; model.vocabulary_len()];
        let mut words: Vec<&str> = self.prompt.iter().map(String::as_str).collect();
        let mut state = self.state;
        let mut logprob = 0.0;
        for position in 0..=self.max_words {
            check_cancelled()?;
            let word = self.draw_word(&state, self.uniform(number, position), &mut weights);
            let Some(word) = word.filter(|&word| position < self.max_words || Some(word) == end) else { break };
            logprob += f64::from(model.advance(&mut state, word).logprob);
            if Some(word) == end {
                return Ok(Drawn { text: words.join(" "), logprob, is_whole: true });
            }
            words.push(model.word(word));
        }
        Ok(Drawn { text: words.join(" "), logprob, is_whole: false })
    }
}

//! Compares each layout with a naive model. Scores must be exactly equal. For a quantized model, the stored weights are
//! first checked against the allowed quantization error, and the scores are then compared with a naive model of those
//! weights.

mod kenlm;
mod naive;
mod pruned;

use std::collections::{HashMap, HashSet};

use naive::{BACKOFFS, LOGPROBS, NaiveModel};
use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::{
    EXACT_BITS, FlatStates, InspectModel, LanguageModel, Markers, Model, PortableState, Score, State, UNLISTED_UNKNOWN,
    WordId, WrongModelError, build,
};
use crate::options::{Fingerprint, LmLayout, LmOptions, OffsetForm};
use crate::plain::grams::Weights;
use crate::testing::corpus::{BEGIN_ID, Blanks, Corpus, Gram, Shape, UNKNOWN_ID, fitting, for_each_corpus, per_order};
use crate::testing::{reopen_segment, scratch, seeded};

const DASH: LmOptions = LmOptions {
    layout: LmLayout::Dash,
    offsets: OffsetForm::Quantized,
    bits: EXACT_BITS,
    remap: 0,
    fingerprint: Fingerprint::Long,
};
const TRIE: LmOptions = LmOptions { layout: LmLayout::Trie, ..DASH };
const LINE: LmOptions = LmOptions { layout: LmLayout::Line, ..DASH };
const HASH: LmOptions = LmOptions { layout: LmLayout::Hash, ..DASH };

fn lay_out(corpus: &Corpus, naive: &NaiveModel, options: LmOptions) -> LanguageModel {
    let mut weights = naive.weights.clone();
    weights.entry(vec![UNKNOWN_ID]).or_insert(UNLISTED_UNKNOWN);
    let grams = if options.layout == LmLayout::Trie {
        let reversed = weights.into_iter().map(|(gram, weights)| (gram.into_iter().rev().collect(), weights));
        corpus.plain_trie(&reversed.collect(), Blanks::PrefixesAndSuffixes)
    } else {
        corpus.plain_trie(&weights, Blanks::Prefixes)
    };
    let model = Model::new(corpus.words.clone(), grams, !naive.lists(UNKNOWN_ID));
    reopen_segment(build(&scratch(), model, options).unwrap())
}

/// Checks that the `(exact, stored)` probabilities or backoffs of one order are within the error that quantizing to
/// `bits` bits allows. `spread` is the width of the range that the exact weights were drawn from.
fn check_quantized(mut pairs: Vec<(f32, f32)>, bits: u32, spread: f32) {
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut centres: Vec<f32> = pairs.iter().map(|&(_, stored)| stored).collect();
    assert!(centres.is_sorted(), "a greater weight is stored as a lesser one");
    centres.dedup();
    assert!(centres.len() <= 1 << bits, "{} values in {bits} bits", centres.len());

    // Zero and the blank may each take a code.
    let free_codes = (1usize << bits) - 2;
    let mut squared_error = 0.0;
    for &(exact, stored) in &pairs {
        let above = centres.partition_point(|&centre| centre < exact);
        let error = (stored - exact).abs();
        for neighbour in centres.iter().skip(above.saturating_sub(1)).take(2) {
            // The bound between two centres is rounded to an `f32`.
            assert!(error <= (neighbour - exact).abs() + 1e-6, "{exact} is stored as {stored}, not as {neighbour}");
        }
        if exact == 0.0 || pairs.len() <= free_codes {
            assert_eq!(stored, exact);
        }
        squared_error += error * error;
    }
    let worst_of_even_bins = spread / free_codes as f32 / 2.0;
    assert!(squared_error <= pairs.len() as f32 * worst_of_even_bins.powi(2), "{bits} bits can do better");
}

/// A model under test, and a simple reference model that has the same weights and gives the expected scores.
struct Case<'a> {
    corpus: &'a Corpus,
    model: LanguageModel,
    naive: NaiveModel,
}

impl<'a> Case<'a> {
    /// Builds a model with random weights, and checks the stored value of each weight.
    fn new(rng: &mut SmallRng, corpus: &'a Corpus, options: LmOptions) -> Self {
        println!("{options:?}");
        let exact = NaiveModel::new(rng, corpus);
        let model = lay_out(corpus, &exact, options);
        let mut case = Self { corpus, model, naive: NaiveModel { order: corpus.order, weights: HashMap::new() } };
        let mut logprobs = vec![Vec::new(); corpus.order];
        let mut backoffs = vec![Vec::new(); corpus.order];
        for (gram, weights) in &exact.weights {
            let stored = case.weights_of(gram).unwrap_or_else(|| panic!("{gram:?} is missing"));
            if gram.len() == 1 || options.bits == EXACT_BITS {
                assert_eq!(stored, *weights, "{gram:?}");
            } else {
                logprobs[gram.len() - 1].push((weights.logprob, stored.logprob));
                backoffs[gram.len() - 1].push((weights.backoff, stored.backoff));
            }
            case.naive.weights.insert(gram.clone(), stored);
        }
        for (logprobs, backoffs) in logprobs.into_iter().zip(backoffs) {
            check_quantized(logprobs, options.bits, LOGPROBS.end - LOGPROBS.start);
            check_quantized(backoffs, options.bits, BACKOFFS.end - BACKOFFS.start);
        }
        case
    }

    fn weights_of(&self, gram: &[u32]) -> Option<Weights> {
        self.model.weights_of(&gram.iter().map(|&id| self.corpus.word(id)).collect::<Vec<_>>())
    }

    fn ids(&self, words: &[u32]) -> Vec<WordId> {
        words.iter().map(|&word| self.model.word_id(self.corpus.word(word))).collect()
    }

    fn check_absent(&self, rng: &mut SmallRng) {
        for _ in 0..100 {
            let gram = self.corpus.near_miss(rng);
            assert_eq!(self.weights_of(&gram), self.naive.weights.get(&gram).copied(), "{gram:?}");
        }
    }

    fn check_word_by_word(&self, sentences: &[Vec<u32>]) {
        for (sentence, begin) in sentences.iter().zip([true, false].into_iter().cycle()) {
            let mut state = if begin { self.model.begin_state() } else { self.model.empty_state() };
            let mut scores = Vec::new();
            for word in self.ids(sentence) {
                scores.push(self.model.advance(&mut state, word));
            }
            assert_eq!(scores, self.naive.score_sentence(sentence, Markers { begin, end: false }), "{sentence:?}");
        }
    }

    fn check_batch(&self, rng: &mut SmallRng, sentences: &[Vec<u32>]) {
        let markers = Markers { begin: rng.random(), end: rng.random() };
        let mut batch = self.model.batch(markers);
        // Short batches have buffers of their own, and a long one is cut into chunks.
        for sentences in [sentences, &sentences[..1]] {
            batch.clear();
            for sentence in sentences {
                if rng.random() {
                    batch.push(self.corpus.spell(sentence));
                } else {
                    batch.push_words(&self.ids(sentence));
                }
            }
            let scored = batch.score();
            assert_eq!(scored.len(), sentences.len());
            for (scored, sentence) in scored.zip(sentences) {
                let scores: Vec<Score> = scored.tokens().map(|(_, score)| score).collect();
                assert_eq!(scores, self.naive.score_sentence(sentence, markers), "{sentence:?} with {markers:?}");
            }
        }
    }

    /// Checks that scoring all sentences in one beam gives the same scores and states as single queries. Every third
    /// word continues from the single query's state, to show that the two can be mixed.
    fn check_beam<const WORDS: usize>(&self, sentences: &[Vec<u32>]) {
        let Some(begin) = self.model.small_state::<WORDS>(&self.model.begin_state()) else {
            return assert!(self.corpus.order > WORDS + 1);
        };
        let markers = Markers { begin: true, end: false };
        let expected: Vec<_> = sentences.iter().map(|sentence| self.naive.score_sentence(sentence, markers)).collect();
        let mut states = vec![begin; sentences.len()];
        for step in 0..sentences.iter().map(Vec::len).max().unwrap() {
            let active: Vec<usize> = (0..sentences.len()).filter(|&index| step < sentences[index].len()).collect();
            let words = self.ids(&active.iter().map(|&index| sentences[index][step]).collect::<Vec<_>>());
            let mut beam: Vec<_> = active.iter().map(|&index| states[index]).collect();
            let scores = self.model.advance_beam(&mut beam, &words);
            for (position, &index) in active.iter().enumerate() {
                let (score, single) = self.model.score(&states[index], words[position]);
                assert_eq!([scores[position], score], [expected[index][step]; 2], "{:?} at {step}", sentences[index]);
                assert_eq!(beam[position], single);
                states[index] = if step % 3 == 2 { single } else { beam[position] };
            }
        }
    }

    /// Checks that scoring all sentences in one beam of flat states (rows of `u32`) agrees with single queries.
    fn check_flat_beam(&self, sentences: &[Vec<u32>]) {
        let model = &self.model;
        let mut begin = vec![1; model.flat_len()];
        model.flatten(&model.begin_state(), &mut begin);
        let mut flats = vec![begin; sentences.len()];
        let mut states = vec![model.begin_state(); sentences.len()];
        for step in 0..sentences.iter().map(Vec::len).max().unwrap() {
            let active: Vec<usize> = (0..sentences.len()).filter(|&index| step < sentences[index].len()).collect();
            let words = self.ids(&active.iter().map(|&index| sentences[index][step]).collect::<Vec<_>>());
            let mut beam: Vec<u32> = active.iter().flat_map(|&index| flats[index].clone()).collect();
            let mut scores = vec![Score::default(); words.len()];
            model.advance_flat_beam(&mut beam, &words, |index, score| scores[index] = score).unwrap();
            for (position, (&index, flat)) in active.iter().zip(beam.chunks(model.flat_len())).enumerate() {
                assert_eq!(model.word_at(words[position].index() as u32), Ok(words[position]));
                let expected = model.advance(&mut states[index], words[position]);
                let single = model.advance_flat(&mut flats[index], words[position]).unwrap();
                assert_eq!([scores[position], single], [expected; 2], "{:?} at {step}", sentences[index]);
                assert_eq!([flat, &flats[index]].map(|flat| model.unflatten(flat)), [Ok(states[index]); 2]);
                if step % 3 != 2 {
                    flats[index] = flat.to_vec();
                }
            }
        }
        assert_eq!(model.unflatten(&vec![0; model.flat_len()]), Ok(model.empty_state()));
        assert_eq!(model.unflatten(&vec![u32::MAX; model.flat_len()]), Err(WrongModelError::State));
        assert!(model.word_at(-1).is_err() && model.word_at(model.vocabulary_len() as u32).is_err());
    }

    /// Checks that two histories have equal states exactly when their longest suffixes that can change a score are
    /// equal.
    fn check_merging(&self, sentences: &[Vec<u32>]) {
        let grams = &self.naive.weights;
        let prefixes = grams.keys().flat_map(|gram| (1..gram.len()).map(|len| &gram[..len]));
        let with_backoff = grams.iter().filter(|(_, weights)| weights.backoff != 0.0).map(|(gram, _)| &gram[..]);
        let matters: HashSet<&[u32]> = prefixes.chain(with_backoff).collect();
        let mut states = HashMap::new();
        for sentence in sentences {
            let known = self.naive.known(sentence);
            let mut state = self.model.empty_state();
            for (word, end) in self.ids(sentence).into_iter().zip(1..) {
                self.model.advance(&mut state, word);
                let mut suffixes = (usize::saturating_sub(end, self.corpus.order)..end).map(|start| &known[start..end]);
                let longest = suffixes.find(|suffix| matters.contains(suffix)).unwrap_or_default().to_vec();
                assert_eq!(*states.entry(longest).or_insert(state), state, "{:?}", &known[..end]);
            }
        }
        assert_eq!(states.values().collect::<HashSet<_>>().len(), states.len());
    }

    /// Checks candidate scores, the full distribution and the most probable next words after the history of a random
    /// n-gram.
    fn check_successors(&self, rng: &mut SmallRng) {
        let gram = self.corpus.grams.choose(rng).unwrap();
        let history = self.naive.known(&gram[..gram.len() - 1]);
        let state = self.model.state_after(self.corpus.spell(&history));
        let words: Vec<u32> = (0..self.corpus.oov_word()).filter(|&word| self.naive.lists(word)).collect();
        let scores: Vec<Score> =
            words.iter().map(|&word| self.naive.score(&[&history[..], &[word]].concat())).collect();
        assert_eq!(self.model.score_candidates(&state, &self.ids(&words)), scores, "after {history:?}");
        let mut expected = vec![f32::NEG_INFINITY; self.model.vocabulary_len()];
        let known = [self.ids(&words), vec![self.model.unknown()]].concat();
        for (word, score) in known.iter().zip(self.model.score_candidates(&state, &known)) {
            expected[word.index()] = score.logprob;
        }
        let mut logprobs = vec![0.0; expected.len()];
        self.model.next_logprobs(&state, &mut logprobs);
        assert_eq!(logprobs, expected, "after {history:?}");

        let predicted = words.iter().zip(scores).filter(|&(&word, _)| word != BEGIN_ID);
        let mut best: Vec<(&str, Score)> = predicted.map(|(&word, score)| (self.corpus.word(word), score)).collect();
        best.sort_by(|a, b| b.1.logprob.total_cmp(&a.1.logprob).then(a.0.cmp(b.0)));
        best.truncate(rng.random_range(1..=words.len()));
        let found = self.model.next_words(&state, best.len());
        let found: Vec<_> = found.into_iter().map(|(word, score)| (self.model.word(word), score)).collect();
        assert_eq!(found, best, "after {history:?}");
    }

    fn check_listing(&self, rng: &mut SmallRng) {
        let lexicon = self.model.lexicon();
        let corpus_ids: Vec<u32> = lexicon.words().map(|word| self.corpus.words.position(word).unwrap()).collect();
        let model_id = |id: u32| lexicon.id(self.corpus.word(id)).unwrap_or(id);
        for pattern in self.corpus.patterns(rng) {
            let mut listed: Vec<(Gram, Weights)> = Vec::new();
            let visit = |gram: &[u32], weights| {
                listed.push((gram.iter().map(|&id| corpus_ids[id as usize]).collect(), weights));
                Ok(())
            };
            self.model.list(&Vec::from_iter(pattern.iter().map(|id| id.map(model_id))), visit).unwrap().unwrap();
            listed.sort_by(|a, b| a.0.cmp(&b.0));
            assert_eq!(listed, fitting(&self.naive.weights, &pattern), "{pattern:?}");
        }
    }
}

/// Checks every kind of query against the naive model, and returns the sentences that were scored.
fn check_queries(rng: &mut SmallRng, case: &Case) -> Vec<Vec<u32>> {
    /// The minimum number of tokens to score, which is more than one chunk of a batch.
    const TOKENS: usize = 1200;
    let mut sentences: Vec<Vec<u32>> = Vec::new();
    while sentences.iter().map(Vec::len).sum::<usize>() < TOKENS {
        sentences.push(case.corpus.sentence(rng));
    }
    case.check_absent(rng);
    case.check_word_by_word(&sentences);
    case.check_batch(rng, &sentences);
    case.check_beam::<0>(&sentences);
    case.check_beam::<1>(&sentences);
    case.check_beam::<4>(&sentences);
    case.check_beam::<31>(&sentences);
    case.check_flat_beam(&sentences);
    for _ in 0..5 {
        case.check_successors(rng);
    }
    sentences
}

fn check(rng: &mut SmallRng, corpus: &Corpus, options: LmOptions) {
    let case = Case::new(rng, corpus, options);
    assert_eq!(case.model.ngram_counts(), per_order(&case.naive.weights, corpus.order));
    let sentences = check_queries(rng, &case);
    if matches!(options.layout, LmLayout::Dash | LmLayout::Line) && options.bits == EXACT_BITS {
        case.check_merging(&sentences);
    }
    if options.layout == LmLayout::Hash {
        assert!(case.model.list(&[None], |_, _| Ok(())).is_err());
    } else {
        case.check_listing(rng);
    }
}

/// Checks a layout on each corpus, with exact weights and with quantized weights of varying width.
fn check_layout(options: LmOptions) {
    let mut widths = [12, 8, 2, 3, 5, 24, 2, 4, 16].into_iter().cycle();
    for_each_corpus(|rng, corpus| {
        check(rng, corpus, options);
        check(rng, corpus, LmOptions { bits: widths.next().unwrap(), ..options });
    });
}

#[test]
fn dash_with_quantized_offsets() {
    check_layout(DASH);
}

#[test]
fn dash_with_elias_fano_offsets() {
    check_layout(LmOptions { offsets: OffsetForm::EliasFano, ..DASH });
}

#[test]
fn dash_with_plain_offsets() {
    check_layout(LmOptions { offsets: OffsetForm::Plain, ..DASH });
}

#[test]
fn dash_distinguishes_words_with_the_same_tag() {
    const TAGS: u32 = 1 << 16;
    seeded(1, |rng| {
        let mut corpus = Corpus::new(rng, Shape { order: 2, words: TAGS + 200, tokens: 50, fan_out: 0, holes: 0.0 });
        // A sorted state and a Horton table. Of two words with one tag, each has both, the first or the second.
        for (history, tags) in [(3, 9), (4, 200)] {
            corpus.grams.extend((0..tags).filter(|tag| tag % 3 != 0).map(|tag| vec![history, tag]));
            corpus.grams.extend((0..tags).filter(|tag| tag % 3 != 1).map(|tag| vec![history, TAGS + tag]));
        }
        let case = Case::new(rng, &corpus, DASH);
        let sentences: Vec<_> = (0..200).map(|tag| vec![3, tag, 3, TAGS + tag, 4, tag, 4, TAGS + tag]).collect();
        case.check_word_by_word(&sentences);
        case.check_batch(rng, &sentences);
    });
}

#[test]
fn line() {
    check_layout(LINE);
}

/// Tests `line` models large enough to be built in several partitions and to have full cache lines. With the test
/// corpus's `holes` setting at 0, every n-gram has all its suffixes.
#[test]
fn line_with_a_large_vocabulary_and_with_a_small_alphabet() {
    for (order, words, holes) in [(3, 3000, 0.0), (3, 3000, 0.1), (7, 6, 0.0)] {
        seeded(1, |rng| {
            let corpus = Corpus::new(rng, Shape { order, words, tokens: 16_000, fan_out: 0, holes });
            check(rng, &corpus, LINE);
        });
    }
}

/// Also covers states pickled by release 0.1.0, which have no cached values and are never from the `line` layout.
#[test]
fn a_deserialized_state_gives_the_same_scores() {
    const LEN_WITHOUT_CACHED_VALUES: usize = 33;
    seeded(1, |rng| {
        let corpus = Corpus::new(rng, Shape { order: 5, words: 30, tokens: 400, fan_out: 20, holes: 0.1 });
        for options in [DASH, LmOptions { remap: 2, ..TRIE }, HASH, LINE] {
            let case = Case::new(rng, &corpus, options);
            for _ in 0..50 {
                let sentence = corpus.sentence(rng);
                let mut state = case.model.empty_state();
                let mut scores = Vec::new();
                for word in case.ids(&sentence) {
                    let mut numbers = state.to_numbers();
                    if options.layout != LmLayout::Line && rng.random() {
                        numbers.truncate(LEN_WITHOUT_CACHED_VALUES);
                    }
                    state = State::from_numbers(&numbers).unwrap();
                    scores.push(case.model.advance(&mut state, word));
                }
                assert_eq!(scores, case.naive.score_sentence(&sentence, Markers::NONE), "{sentence:?}");
            }
        }
    });
}

#[test]
fn trie_with_plain_ids() {
    check_layout(TRIE);
}

#[test]
fn trie_remapped_by_one_word() {
    check_layout(LmOptions { remap: 1, ..TRIE });
}

#[test]
fn trie_remapped_by_two_words() {
    check_layout(LmOptions { remap: 2, ..TRIE });
}

#[test]
fn hash_with_long_fingerprints() {
    check_layout(HASH);
}

#[test]
fn hash_with_short_fingerprints() {
    check_layout(LmOptions { fingerprint: Fingerprint::Short, ..HASH });
}

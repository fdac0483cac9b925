//! The language model, with the interface of `kenlm.Model`.

use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

use gramstore_query::{
    DEFAULT_MAX_WORDS, DEFAULT_SAMPLES, Likelihood, ScoredSentence, Temperature, Token, random_seed,
};
use gramstore_reader::{Loading, Markers};
use gramstore_segments::lm::{FlatStates, InspectModel};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyCFunction, PyDict, PyIterator, PyList, PyTuple};

use crate::arguments::{absolute_path, text, truth};
use crate::config::Config;
use crate::job::Job;
use crate::opened::Opened;
use crate::saving::{Saving, TrieBits};
use crate::state::{State, guard_query};
use crate::texts::{answer_all, thread_count};
use crate::warnings::issue_warnings;
use crate::{decoding, examining, opening, pickling};

/// The result of Model.BaseFullScore: a word's log10 probability, the length of the matched n-gram, and whether the
/// word is out of vocabulary.
#[pyclass(frozen, module = "gramstore", get_all)]
pub(crate) struct FullScoreReturn {
    log_prob: f32,
    ngram_length: u32,
    oov: bool,
}

#[pymethods]
impl FullScoreReturn {
    #[new]
    fn new(log_prob: f32, ngram_length: u32, #[pyo3(from_py_with = truth)] oov: bool) -> Self {
        Self { log_prob, ngram_length, oov }
    }

    fn __repr__(&self) -> String {
        let oov = if self.oov { "True" } else { "False" };
        format!("FullScoreReturn({:?}, {}, {oov})", f64::from(self.log_prob), self.ngram_length)
    }
}

/// A language model, opened from a store, a model file, a KenLM binary, or a plain or compressed ARPA file. For a
/// store, it opens the published version unless version is given, and never switches to another.
#[pyclass(frozen, subclass, dict, weakref, module = "gramstore")]
pub(crate) struct Model(
    /// The open model. `__init__` sets it rather than `__new__`, so that a subclass may take other arguments.
    OnceLock<Opened>,
);

impl Model {
    pub(crate) fn from_opened(opened: Opened) -> Self {
        Self(opened.into())
    }

    #[inline]
    fn opened(&self) -> PyResult<&Opened> {
        self.0.get().ok_or_else(|| PyValueError::new_err("Model.__init__ has not been called"))
    }

    /// Scores one sentence given as a Python `str` or `bytes`, and issues any warnings. Returns what the callback
    /// `read` extracts from the scored sentence.
    #[inline]
    fn score_one<T>(
        &self,
        sentence: &Bound<'_, PyAny>,
        markers: Markers,
        raw: bool,
        read: impl FnOnce(ScoredSentence) -> T,
    ) -> PyResult<T> {
        let opened = self.opened()?;
        let answer = opened.queries(raw).score_one(&opened.normalize_separators(text(sentence)?), markers, read);
        issue_warnings(sentence.py(), &opened.monitor)?;
        Ok(answer)
    }
}

/// Scores a word after the language model state `in_state`, and makes the object `out_state` the state after it. The
/// two states may be one object.
#[inline]
fn step(
    opened: &Opened,
    in_state: &Bound<'_, State>,
    word: &Bound<'_, PyAny>,
    out_state: &Bound<'_, State>,
) -> PyResult<Token> {
    let model = opened.lm();
    let mut next = out_state.try_borrow_mut()?;
    let word = model.word_id(text(word)?);
    if !in_state.is(out_state) {
        next.clone_from(&*in_state.try_borrow()?);
    }
    let score = guard_query(|| Ok(model.advance(next.bind_to(model)?, word)))?;
    Ok(Token { score, is_oov: word == model.unknown() })
}

#[pymethods]
impl Model {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(path, config=None, *, version=None)")]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        Self(OnceLock::new())
    }

    #[pyo3(signature = (path, config=None, *, version=None))]
    fn __init__(
        &self,
        py: Python<'_>,
        path: &Bound<'_, PyAny>,
        config: Option<PyRef<'_, Config>>,
        version: Option<u64>,
    ) -> PyResult<()> {
        let path = absolute_path(path)?;
        let loading = config.as_ref().map_or(Ok(Loading::Preload), |config| config.loading())?;
        let is_quiet = config.is_some_and(|config| !config.show_progress);
        let snapshot = opening::open(py, &path, version, loading, is_quiet)?;
        let opened = Opened::at(path, snapshot, loading);
        self.0.set(opened).map_err(|_| PyValueError::new_err("a Model stays on the version that it opened"))
    }

    /// The absolute path of the store or file, as bytes. A trained model is written to a temporary file when this is
    /// first read.
    #[getter]
    fn path(&self, py: Python<'_>) -> PyResult<&[u8]> {
        Ok(self.opened()?.path(py)?.as_os_str().as_bytes())
    }

    /// The length of the longest n-gram.
    #[getter]
    fn order(&self) -> PyResult<usize> {
        Ok(self.opened()?.lm().order())
    }

    /// The store version that the model was opened from, or 1 if it is not from a store.
    #[getter]
    fn version(&self) -> PyResult<u64> {
        Ok(self.opened()?.snapshot.version())
    }

    /// Returns the log10 probability of a sentence. bos starts from <s>, and eos also scores </s>. The sentence is
    /// tokenized like the model's training text, unless raw is set.
    #[pyo3(signature = (sentence, bos=true, eos=true, *, raw=false))]
    fn score(
        &self,
        sentence: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = truth)] bos: bool,
        #[pyo3(from_py_with = truth)] eos: bool,
        raw: bool,
    ) -> PyResult<f64> {
        self.score_one(sentence, Markers { begin: bos, end: eos }, raw, |sentence| sentence.logprob())
    }

    /// Returns the log10 probability of each sentence in an iterable, or in an Arrow, pandas or Polars column. This is
    /// faster than a loop over score, and releases the GIL. threads=None uses all cores.
    #[pyo3(signature = (sentences, bos=true, eos=true, *, raw=false, threads=Some(1)))]
    #[pyo3(text_signature = "($self, sentences, bos=True, eos=True, *, raw=False, threads=1)")]
    fn score_batch(
        &self,
        sentences: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = truth)] bos: bool,
        #[pyo3(from_py_with = truth)] eos: bool,
        raw: bool,
        threads: Option<i64>,
    ) -> PyResult<Vec<f64>> {
        let opened = self.opened()?;
        let model = opened.queries(raw);
        let markers = Markers { begin: bos, end: eos };
        let score = |sentences: &[&[u8]]| {
            model.logprobs(&Vec::from_iter(sentences.iter().map(|text| opened.normalize_separators(text))), markers)
        };
        opened.monitor.start_input();
        let logprobs = answer_all(sentences, thread_count(threads)?, score)?;
        issue_warnings(sentences.py(), &opened.monitor)?;
        Ok(logprobs)
    }

    /// Returns an iterator with a tuple for each token of the sentence: its log10 probability, the length of the
    /// matched n-gram, and whether it is out of vocabulary.
    #[pyo3(signature = (sentence, bos=true, eos=true, *, raw=false))]
    fn full_scores<'py>(
        &self,
        sentence: &Bound<'py, PyAny>,
        #[pyo3(from_py_with = truth)] bos: bool,
        #[pyo3(from_py_with = truth)] eos: bool,
        raw: bool,
    ) -> PyResult<Bound<'py, PyIterator>> {
        let markers = Markers { begin: bos, end: eos };
        let mut tokens: Vec<Token> = self.score_one(sentence, markers, raw, |sentence| sentence.tokens().collect())?;
        // KenLM never calls the end of a sentence unknown, even in a model without it.
        if eos && let Some(end) = tokens.last_mut() {
            end.is_oov = false;
        }
        let triples = tokens.iter().map(|token| (token.score.logprob, token.score.order, token.is_oov));
        PyList::new(sentence.py(), triples)?.try_iter()
    }

    /// Returns the perplexity of a sentence, including </s>. As in KenLM, it is computed from score, which a subclass
    /// may override.
    #[pyo3(signature = (sentence, *, raw=false))]
    fn perplexity(this: &Bound<'_, Self>, sentence: &Bound<'_, PyAny>, raw: bool) -> PyResult<f64> {
        let py = this.py();
        let score = this.getattr(intern!(py, "score"))?;
        let is_native = score.is_instance_of::<PyCFunction>() && score.getattr(intern!(py, "__self__"))?.is(this);
        if is_native {
            return this.get().score_one(sentence, Markers::BOTH, raw, |sentence| sentence.likelihood().perplexity());
        }
        let opened = this.get().opened()?;
        let words = opened.queries(raw).rule().words(&opened.normalize_separators(text(sentence)?)).iter().count();
        // An override that was written for KenLM has no such keyword.
        let keywords = PyDict::new(py);
        if raw {
            keywords.set_item("raw", true)?;
        }
        let logprob = score.call((sentence,), Some(&keywords))?.extract()?;
        Ok(Likelihood { logprob, tokens: words as u64 + 1 }.perplexity())
    }

    /// Returns the model's words, including <s> and the other markers, most frequent first. A KenLM binary keeps its
    /// own order.
    fn vocabulary(&self) -> PyResult<Vec<&str>> {
        let lm = self.opened()?.lm();
        lm.check_has_words().map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(lm.vocabulary().map(|(_, word)| word).collect())
    }

    /// Writes the model to a file, atomically.
    ///
    /// format is "model", "arpa", "kenlm-probing" or "kenlm-trie". By default it is "arpa" for a name that ends in
    /// .arpa, and else "model", which only gramstore reads. An ARPA file is compressed if .gz, .zst, .xz, .bz2 or .lz4
    /// follows. quantize, backoff_bits and array_bits shrink a KenLM trie.
    #[pyo3(signature = (
        path, format=None, *, quantize=None, backoff_bits=None, array_bits=None, memory=None, temp_dir=None, quiet=false
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
    fn save(
        &self,
        path: &Bound<'_, PyAny>,
        format: Option<&str>,
        quantize: Option<i64>,
        backoff_bits: Option<i64>,
        array_bits: Option<i64>,
        memory: Option<&Bound<'_, PyAny>>,
        temp_dir: Option<&Bound<'_, PyAny>>,
        quiet: bool,
    ) -> PyResult<()> {
        let saving = Saving::new(absolute_path(path)?, format, TrieBits { quantize, backoff_bits, array_bits })?;
        saving.run(path.py(), self.opened()?, Job::from_keywords(memory, temp_dir, quiet)?)
    }

    /// Returns n random sentences from the model, each starting with prompt. The same seed gives the same sentences.
    ///
    /// A temperature below 1 favours probable words, and 0 takes only the most probable. A sentence is cut off after
    /// max_words sampled words.
    #[pyo3(signature = (prompt="", n=DEFAULT_SAMPLES as u64, *, seed=None, temperature=1.0, max_words=DEFAULT_MAX_WORDS, raw=false))]
    #[pyo3(text_signature = "($self, prompt='', n=10, *, seed=None, temperature=1.0, max_words=1000, raw=False)")]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
    fn sample(
        &self,
        py: Python<'_>,
        prompt: &str,
        n: u64,
        seed: Option<u64>,
        temperature: f64,
        max_words: usize,
        raw: bool,
    ) -> PyResult<Vec<String>> {
        let temperature = Temperature::new(temperature).map_err(PyValueError::new_err)?;
        let opened = self.opened()?;
        let prompt = opened.normalize_separators(prompt.as_bytes());
        let sampler = opened.queries(raw).sampler(&prompt, seed.unwrap_or_else(random_seed), temperature, max_words);
        examining::sample(py, &sampler.map_err(|error| PyValueError::new_err(error.to_string()))?, n)
    }

    /// Checks that the probabilities after each history sum to 1, excluding <s>. Returns the largest deviation from 1
    /// and the history that has it.
    #[pyo3(signature = (*, memory=None, temp_dir=None, quiet=false))]
    fn verify_sums(
        &self,
        py: Python<'_>,
        memory: Option<&Bound<'_, PyAny>>,
        temp_dir: Option<&Bound<'_, PyAny>>,
        quiet: bool,
    ) -> PyResult<(f64, String)> {
        examining::verify_sums(py, self.opened()?, Job::from_keywords(memory, temp_dir, quiet)?)
    }

    /// The mixture weights, or None if the model is not a mixture.
    #[getter]
    fn mix(&self) -> PyResult<Option<Vec<f64>>> {
        Ok(examining::mix_weights(&self.opened()?.snapshot))
    }

    /// The number of word ids. Every id is below it, and it is the length of a row of next_scores.
    #[getter]
    fn vocabulary_size(&self) -> PyResult<usize> {
        Ok(self.opened()?.lm().vocabulary_len())
    }

    /// Returns the id of a word, or the id of <unk> if the word is out of vocabulary. Ids are valid only for this
    /// model.
    fn word_id(&self, word: &Bound<'_, PyAny>) -> PyResult<usize> {
        Ok(self.opened()?.lm().word_id(text(word)?).index())
    }

    /// Returns the id of each word, as a NumPy array of uint32.
    fn word_ids<'py>(&self, words: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        decoding::word_ids(self.opened()?.lm(), words)
    }

    /// Returns the word that has this id. Raises IndexError if the id is out of range.
    fn word(&self, id: i64) -> PyResult<&str> {
        let lm = self.opened()?.lm();
        lm.check_has_words().map_err(|error| PyValueError::new_err(error.to_string()))?;
        lm.word_at(id).map_err(decoding::wrong_model_error)?;
        Ok(lm.lexicon().word(id as u32))
    }

    /// Returns a NumPy array of uint32 that maps each token id of a tokenizer to a word id of this model.
    ///
    /// tokenizer is a Hugging Face or SentencePiece tokenizer, a dict from tokens to ids, or a list of tokens. The
    /// token ids bos and eos map to <s> and </s>, and default to the tokenizer's own.
    #[pyo3(signature = (tokenizer, *, bos=None, eos=None))]
    fn map_tokens<'py>(
        this: &Bound<'py, Self>,
        tokenizer: &Bound<'py, PyAny>,
        bos: Option<i64>,
        eos: Option<i64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        this.py().import("gramstore._tokenizers")?.call_method1("map_tokens", (this, tokenizer, bos, eos))
    }

    /// Returns the State after the words of context, which is tokenized as in score. bos starts from <s>.
    #[pyo3(signature = (context, bos=true, *, raw=false))]
    fn state_after(
        &self,
        context: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = truth)] bos: bool,
        raw: bool,
    ) -> PyResult<State> {
        let opened = self.opened()?;
        let lm = opened.lm();
        let mut state = if bos { lm.begin_state() } else { lm.empty_state() };
        for word in opened.queries(raw).rule().words(&opened.normalize_separators(text(context)?)).iter() {
            lm.advance(&mut state, lm.word_id(word));
        }
        Ok(State(state))
    }

    /// Returns a beam: a NumPy array of uint32 with size rows, one state for each hypothesis. Every row is set to
    /// state, or by default to the start of a sentence.
    #[pyo3(signature = (size, state=None))]
    fn beam<'py>(&self, py: Python<'py>, size: usize, state: Option<State>) -> PyResult<Bound<'py, PyAny>> {
        decoding::beam(py, self.opened()?.lm(), size, state)
    }

    /// Scores words[i] after states[i], for every i. Returns the log10 probabilities and the beam of new states.
    ///
    /// states is a beam with a row for each word id, or one state for all of them. The new states are written to out,
    /// if given, which may be states itself.
    #[pyo3(signature = (states, words, *, out=None))]
    fn advance_beam<'py>(
        &self,
        states: &Bound<'py, PyAny>,
        words: &Bound<'py, PyAny>,
        out: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        decoding::advance_beam(self.opened()?.lm(), states, words, out)
    }

    /// Returns the log10 probability of every word after a state, as a NumPy array of float32 indexed by word id.
    ///
    /// If state is a beam, the result has a row for each of its states. With words, only those ids are scored, in that
    /// order. The scores are written to out, if given.
    #[pyo3(signature = (state, words=None, *, out=None))]
    fn next_scores<'py>(
        &self,
        state: &Bound<'py, PyAny>,
        words: Option<&Bound<'py, PyAny>>,
        out: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        decoding::next_scores(self.opened()?.lm(), state, words, out)
    }

    /// Sets the state to the start of a sentence.
    #[pyo3(name = "BeginSentenceWrite")]
    fn begin_sentence_write(&self, state: &mut State) -> PyResult<()> {
        state.0 = self.opened()?.lm().begin_state();
        Ok(())
    }

    /// Sets the state to the empty history.
    #[pyo3(name = "NullContextWrite")]
    fn null_context_write(&self, state: &mut State) -> PyResult<()> {
        state.0 = self.opened()?.lm().empty_state();
        Ok(())
    }

    /// Returns the log10 probability of word after in_state, and writes the new state to out_state.
    #[pyo3(name = "BaseScore")]
    fn base_score(
        &self,
        in_state: &Bound<'_, State>,
        word: &Bound<'_, PyAny>,
        out_state: &Bound<'_, State>,
    ) -> PyResult<f32> {
        let token = step(self.opened()?, in_state, word, out_state)?;
        Ok(token.score.logprob)
    }

    /// Scores word after in_state, and writes the new state to out_state. Returns the log10 probability, the length of
    /// the matched n-gram, and whether the word is out of vocabulary.
    #[pyo3(name = "BaseFullScore")]
    fn base_full_score(
        &self,
        in_state: &Bound<'_, State>,
        word: &Bound<'_, PyAny>,
        out_state: &Bound<'_, State>,
    ) -> PyResult<FullScoreReturn> {
        let Token { score, is_oov } = step(self.opened()?, in_state, word, out_state)?;
        Ok(FullScoreReturn { log_prob: score.logprob, ngram_length: score.order, oov: is_oov })
    }

    fn __contains__(&self, word: &Bound<'_, PyAny>) -> PyResult<bool> {
        let model = self.opened()?.lm();
        Ok(model.word_id(text(word)?) != model.unknown())
    }

    fn __repr__(&self) -> PyResult<String> {
        Ok(match self.opened()?.source() {
            Some(path) => {
                format!("<Model from {}, version {}>", path.file_name().unwrap_or_default().display(), self.version()?)
            }
            None => format!("<Model of order {}, trained>", self.order()?),
        })
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        let (method, arguments) = pickling::reduce(py, self.opened()?)?;
        Ok((py.get_type::<Self>().getattr(method)?, arguments))
    }

    #[staticmethod]
    fn _unpickle(path: &Bound<'_, PyAny>, version: u64, checksum: &str, is_copied: bool) -> PyResult<Self> {
        pickling::reopen(path.py(), absolute_path(path)?, version, checksum, is_copied).map(Self::from_opened)
    }

    #[staticmethod]
    fn _from_bytes(py: Python<'_>, model_file: &[u8]) -> PyResult<Self> {
        pickling::from_bytes(py, model_file).map(Self::from_opened)
    }
}

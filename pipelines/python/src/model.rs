//! The language model, with the interface of `kenlm.Model`.

use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

use gramstore_query::{
    DEFAULT_MOST_WORDS, DEFAULT_SAMPLES, Likelihood, ScoredSentence, Temperature, Token, random_seed,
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

/// What BaseFullScore says of a word.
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

/// A language model: that of a store, a model file, a KenLM binary, or an ARPA file, plain or compressed. Of a store it
/// opens the published version unless another is named, and stays on it.
#[pyclass(frozen, subclass, dict, weakref, module = "gramstore")]
pub(crate) struct Model(
    /// Set by `__init__`, so that a subclass may have other arguments.
    OnceLock<Opened>,
);

impl Model {
    pub(crate) fn of(opened: Opened) -> Self {
        Self(opened.into())
    }

    #[inline]
    fn opened(&self) -> PyResult<&Opened> {
        self.0.get().ok_or_else(|| PyValueError::new_err("Model.__init__ has not been called"))
    }

    /// Scores one sentence, and returns what `read` takes from it.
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

/// Scores a word after `in_state`, and makes `out_state` the state after it. The two states may be one object.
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

    /// The absolute path of the store or the file. A trained model is written to a temporary file when this is first read.
    #[getter]
    fn path(&self, py: Python<'_>) -> PyResult<&[u8]> {
        Ok(self.opened()?.path(py)?.as_os_str().as_bytes())
    }

    /// The length of the longest n-gram.
    #[getter]
    fn order(&self) -> PyResult<usize> {
        Ok(self.opened()?.lm().order())
    }

    /// The version of the store, or 1.
    #[getter]
    fn version(&self) -> PyResult<u64> {
        Ok(self.opened()?.snapshot.version())
    }

    /// The log10 probability of a sentence. bos starts from <s>, and eos scores </s>. The sentence becomes tokens as
    /// the model's text did, unless raw is set.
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

    /// The score of each sentence of an iterable, or of an Arrow, pandas or Polars column. This is faster than a loop over
    /// score, and other threads run meanwhile. With threads=None it takes all cores.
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

    /// For each token: its log10 probability, the length of the n-gram that matched, and whether it is unknown.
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

    /// The perplexity of one whole sentence, </s> included. As in KenLM it follows from score, which a subclass may override.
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

    /// The model's unigrams, markers included, the most frequent first. Those of a KenLM binary are in its order.
    fn vocabulary(&self) -> PyResult<Vec<&str>> {
        let lm = self.opened()?.lm();
        lm.check_has_words().map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(lm.vocabulary().map(|(_, word)| word).collect())
    }

    /// Writes the model to a file, which appears whole or not at all.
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
        saving.run(path.py(), self.opened()?, Job::of_keywords(memory, temp_dir, quiet)?)
    }

    /// n sentences drawn from the model, which start with the prompt. The same seed gives the same sentences.
    ///
    /// A temperature below 1 favours probable words, and 0 takes only the best. A sentence is cut after max_words drawn words.
    #[pyo3(signature = (prompt="", n=DEFAULT_SAMPLES as u64, *, seed=None, temperature=1.0, max_words=DEFAULT_MOST_WORDS, raw=false))]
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

    /// The largest amount by which a history's probabilities, <s> aside, miss 1, and that history.
    #[pyo3(signature = (*, memory=None, temp_dir=None, quiet=false))]
    fn verify_sums(
        &self,
        py: Python<'_>,
        memory: Option<&Bound<'_, PyAny>>,
        temp_dir: Option<&Bound<'_, PyAny>>,
        quiet: bool,
    ) -> PyResult<(f64, String)> {
        examining::verify_sums(py, self.opened()?, Job::of_keywords(memory, temp_dir, quiet)?)
    }

    /// The weights of a mixture, and None for any other model.
    #[getter]
    fn mix(&self) -> PyResult<Option<Vec<f64>>> {
        Ok(examining::mix_weights(&self.opened()?.snapshot))
    }

    /// A bound above every word id, and the length of next_scores.
    #[getter]
    fn vocabulary_size(&self) -> PyResult<usize> {
        Ok(self.opened()?.lm().vocabulary_len())
    }

    /// The id of a word, which is that of <unk> for a word that the model lacks. Ids belong to one model.
    fn word_id(&self, word: &Bound<'_, PyAny>) -> PyResult<usize> {
        Ok(self.opened()?.lm().word_id(text(word)?).index())
    }

    /// The id of each word, as an array of uint32.
    fn word_ids<'py>(&self, words: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        decoding::word_ids(self.opened()?.lm(), words)
    }

    /// The word with an id.
    fn word(&self, id: i64) -> PyResult<&str> {
        let lm = self.opened()?.lm();
        lm.check_has_words().map_err(|error| PyValueError::new_err(error.to_string()))?;
        lm.word_at(id).map_err(decoding::foreign)?;
        Ok(lm.lexicon().word(id as u32))
    }

    /// For each id of a tokenizer, the id of its token in this model, as an array of uint32.
    ///
    /// tokenizer is one of Hugging Face or SentencePiece, a dict from tokens to ids, or a list of tokens. The ids bos and eos
    /// become those of <s> and </s>. By default they are the tokenizer's own.
    #[pyo3(signature = (tokenizer, *, bos=None, eos=None))]
    fn map_tokens<'py>(
        this: &Bound<'py, Self>,
        tokenizer: &Bound<'py, PyAny>,
        bos: Option<i64>,
        eos: Option<i64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        this.py().import("gramstore._tokenizers")?.call_method1("map_tokens", (this, tokenizer, bos, eos))
    }

    /// The state after a context, which becomes tokens as a sentence does. bos starts from <s>.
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

    /// An array of uint32 with a row for each of size hypotheses, all at state or else at the start of a sentence.
    #[pyo3(signature = (size, state=None))]
    fn beam<'py>(&self, py: Python<'py>, size: usize, state: Option<State>) -> PyResult<Bound<'py, PyAny>> {
        decoding::beam(py, self.opened()?.lm(), size, state)
    }

    /// Scores each word id after the state beside it. Returns the log10 probabilities, and the states after the words.
    ///
    /// states has a row for each word, or is one state for all of them. The new states go to out, which may be states itself.
    #[pyo3(signature = (states, words, *, out=None))]
    fn advance_beam<'py>(
        &self,
        states: &Bound<'py, PyAny>,
        words: &Bound<'py, PyAny>,
        out: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        decoding::advance_beam(self.opened()?.lm(), states, words, out)
    }

    /// The log10 probability of every word after a state, by id, as an array of float32.
    ///
    /// A beam gives a row for each of its states. With words, only those ids are scored, in their order. The scores go to out,
    /// if it is given.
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

    /// The log10 probability of the word after in_state. out_state becomes the state after the word.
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

    /// As BaseScore, with the length of the n-gram that matched and whether the word is unknown.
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
        pickling::reopen(path.py(), absolute_path(path)?, version, checksum, is_copied).map(Self::of)
    }

    #[staticmethod]
    fn _from_bytes(py: Python<'_>, model_file: &[u8]) -> PyResult<Self> {
        pickling::from_bytes(py, model_file).map(Self::of)
    }
}

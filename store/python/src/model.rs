//! The language model, with the interface of `kenlm.Model`.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use gramstore_query::{ModelQueries, Queries, Token};
use gramstore_reader::{LanguageModel, Loading, Markers, Snapshot};
use gramstore_segments::lm::InspectModel;
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator, PyList, PyTuple};

use crate::arguments::{absolute_path, answer_all, text, truth};
use crate::config::Config;
use crate::opening::{cannot_open, model_checksum, open_model, recall, remember};
use crate::state::State;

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

/// The language model of one version of a store, by default the published one. It stays on that version.
#[pyclass(frozen, subclass, module = "gramstore")]
pub(crate) struct Model(
    /// Set by `__init__`, so that a subclass may have other arguments.
    OnceLock<Opened>,
);

struct Opened {
    path: PathBuf,
    snapshot: Arc<Snapshot>,
    loading: Loading,
}

impl Model {
    /// `snapshot` has a model.
    pub(crate) fn of(path: PathBuf, snapshot: Arc<Snapshot>, loading: Loading) -> Self {
        Self(Opened::new(path, snapshot, loading).into())
    }

    #[inline]
    fn opened(&self) -> PyResult<&Opened> {
        self.0.get().ok_or_else(|| PyValueError::new_err("Model.__init__ has not been called"))
    }
}

impl Opened {
    fn new(path: PathBuf, snapshot: Arc<Snapshot>, loading: Loading) -> Self {
        remember(&snapshot);
        let opened = Self { path, snapshot, loading };
        // The first batch fills a table under a lock, which a fork must not find held.
        for raw in [false, true] {
            opened.queries(raw).score_one(b"", Markers::NONE, |_| ());
        }
        opened
    }

    /// For calls that take text.
    #[inline]
    fn queries(&self, raw: bool) -> ModelQueries<'_> {
        Queries::of(&self.snapshot).raw(raw).model().expect("it was there on opening")
    }

    /// For calls that take one word, or none.
    #[inline]
    fn lm(&self) -> &LanguageModel {
        self.snapshot.lm().expect("it was there on opening")
    }

    /// Scores a word after `in_state`, and makes `out_state` the state after it. The two states may be one object.
    #[inline]
    fn step(
        &self,
        in_state: &Bound<'_, State>,
        word: &Bound<'_, PyAny>,
        out_state: &Bound<'_, State>,
    ) -> PyResult<Token> {
        let model = self.lm();
        let mut next = out_state.try_borrow_mut()?;
        let word = model.word_id(text(word)?);
        if !in_state.is(out_state) {
            next.clone_from(&*in_state.try_borrow()?);
        }
        let score = model.advance(next.bind_to(model)?, word);
        Ok(Token { score, is_oov: word == model.unknown() })
    }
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
        let loading = config.map_or(Ok(Loading::Preload), |config| config.loading())?;
        let snapshot =
            py.detach(|| open_model(&path, version, loading)).map_err(|error| cannot_open(py, &path, error))?;
        let opened = Opened::new(path, snapshot, loading);
        self.0.set(opened).map_err(|_| PyValueError::new_err("a Model stays on the version that it opened"))
    }

    /// The absolute path of the store.
    #[getter]
    fn path(&self) -> PyResult<&[u8]> {
        Ok(self.opened()?.path.as_os_str().as_bytes())
    }

    /// The length of the longest n-gram.
    #[getter]
    fn order(&self) -> PyResult<usize> {
        Ok(self.opened()?.lm().order())
    }

    /// The version of the store.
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
        let model = self.opened()?.queries(raw);
        Ok(model.score_one(text(sentence)?, Markers { begin: bos, end: eos }, |sentence| sentence.logprob()))
    }

    /// The score of each sentence. This is faster than a loop over score, and other threads run meanwhile.
    #[pyo3(signature = (sentences, bos=true, eos=true, *, raw=false))]
    fn score_batch(
        &self,
        sentences: &Bound<'_, PyAny>,
        #[pyo3(from_py_with = truth)] bos: bool,
        #[pyo3(from_py_with = truth)] eos: bool,
        raw: bool,
    ) -> PyResult<Vec<f64>> {
        let model = self.opened()?.queries(raw);
        answer_all(sentences, |sentences| model.logprobs(sentences, Markers { begin: bos, end: eos }))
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
        let model = self.opened()?.queries(raw);
        let markers = Markers { begin: bos, end: eos };
        let mut tokens: Vec<Token> = model.score_one(text(sentence)?, markers, |sentence| sentence.tokens().collect());
        // KenLM never calls the end of a sentence unknown, even in a model without it.
        if eos && let Some(end) = tokens.last_mut() {
            end.is_oov = false;
        }
        let triples = tokens.iter().map(|token| (token.score.logprob, token.score.order, token.is_oov));
        PyList::new(sentence.py(), triples)?.try_iter()
    }

    /// The perplexity of one whole sentence, </s> included.
    #[pyo3(signature = (sentence, *, raw=false))]
    fn perplexity(&self, sentence: &Bound<'_, PyAny>, raw: bool) -> PyResult<f64> {
        let model = self.opened()?.queries(raw);
        Ok(model.score_one(text(sentence)?, Markers::BOTH, |sentence| sentence.likelihood().perplexity()))
    }

    /// The model's unigrams, markers included, the most frequent first. Those of a KenLM binary are in its order.
    fn vocabulary(&self) -> PyResult<Vec<&str>> {
        let lm = self.opened()?.lm();
        lm.check_has_words().map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(lm.vocabulary().map(|(_, word)| word).collect())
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
        let token = self.opened()?.step(in_state, word, out_state)?;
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
        let Token { score, is_oov } = self.opened()?.step(in_state, word, out_state)?;
        Ok(FullScoreReturn { log_prob: score.logprob, ngram_length: score.order, oov: is_oov })
    }

    fn __contains__(&self, word: &Bound<'_, PyAny>) -> PyResult<bool> {
        let model = self.opened()?.lm();
        Ok(model.word_id(text(word)?) != model.unknown())
    }

    fn __repr__(&self) -> PyResult<String> {
        let name = self.opened()?.path.file_name().unwrap_or_default();
        Ok(format!("<Model from {}, version {}>", name.display(), self.version()?))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let opened = self.opened()?;
        let is_copied = matches!(opened.loading, Loading::Copy);
        let arguments = (self.path()?, self.version()?, model_checksum(&opened.snapshot), is_copied);
        Ok((py.get_type::<Self>().getattr("_unpickle")?, arguments.into_pyobject(py)?.into_any()))
    }

    #[staticmethod]
    fn _unpickle(
        py: Python<'_>,
        path: &Bound<'_, PyAny>,
        version: u64,
        checksum: &str,
        is_copied: bool,
    ) -> PyResult<Self> {
        let path = absolute_path(path)?;
        // A worker may unpickle the model for each task, and its pages are in the cache already.
        let loading = if is_copied { Loading::Copy } else { Loading::Lazy };
        let snapshot = match recall(version, checksum) {
            Some(snapshot) => snapshot,
            None => py
                .detach(|| open_model(&path, Some(version), loading))
                .map_err(|error| cannot_open(py, &path, error))?,
        };
        if model_checksum(&snapshot) != checksum {
            return Err(PyOSError::new_err(format!(
                "version {version} of {} is not the model that was pickled",
                path.display()
            )));
        }
        Ok(Self::of(path, snapshot, loading))
    }
}

//! `Model.save`.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use gramstore_compiler::export::Compression;
use gramstore_frontend::saving::{Export, Format};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::lm::kenlm::{Bins, Structure};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, exception};
use crate::opened::Opened;

/// The keyword arguments of `Model.save` that shrink a KenLM trie: the bits for quantized probabilities, for backoffs,
/// and for pointer compression.
#[derive(Default, PartialEq)]
pub(crate) struct TrieBits {
    pub(crate) quantize: Option<i64>,
    pub(crate) backoff_bits: Option<i64>,
    pub(crate) array_bits: Option<i64>,
}

fn bits(keyword: &str, given: Option<i64>, range: RangeInclusive<u8>) -> PyResult<Option<u8>> {
    let Some(given) = given else { return Ok(None) };
    match u8::try_from(given) {
        Ok(bits) if range.contains(&bits) => Ok(Some(bits)),
        _ => Err(PyValueError::new_err(format!("{keyword} is {given}; expected {} to {}", range.start(), range.end()))),
    }
}

impl TrieBits {
    fn structure(&self) -> PyResult<Structure> {
        let logprob_bits = bits("quantize", self.quantize, 2..=Bins::MAX_BITS)?;
        let backoff_bits = bits("backoff_bits", self.backoff_bits, 2..=Bins::MAX_BITS)?;
        if backoff_bits.is_some() && logprob_bits.is_none() {
            return Err(PyValueError::new_err("backoff_bits needs quantize"));
        }
        let bins = logprob_bits.map(|bits| Bins { logprob_bits: bits, backoff_bits: backoff_bits.unwrap_or(bits) });
        Ok(Structure::Trie { bins, array_bits: bits("array_bits", self.array_bits, 0..=u8::MAX)? })
    }
}

/// Returns the default format for `Model.save`: "arpa" if the file name ends in `.arpa`, optionally followed by a
/// compression extension such as `.gz`, and otherwise "model".
fn format_by_name(path: &Path) -> &'static str {
    let name = if Compression::from_path(path).is_some() { path.file_stem() } else { path.file_name() };
    if name.unwrap_or_default().to_string_lossy().to_lowercase().ends_with(".arpa") { "arpa" } else { "model" }
}

pub(crate) struct Saving {
    path: PathBuf,
    format: Format,
}

impl Saving {
    pub(crate) fn new(path: PathBuf, format: Option<&str>, trie: TrieBits) -> PyResult<Self> {
        let name = format.unwrap_or(format_by_name(&path));
        let format = match name {
            "model" => Format::Model,
            "arpa" => Format::Arpa,
            "kenlm-probing" => Format::Kenlm(Structure::PROBING),
            "kenlm-trie" => Format::Kenlm(trie.structure()?),
            _ => {
                let expected = r#""model", "arpa", "kenlm-probing" or "kenlm-trie""#;
                return Err(PyValueError::new_err(format!("format is {name:?}; expected {expected}")));
            }
        };
        if name != "kenlm-trie" && trie != TrieBits::default() {
            return Err(PyValueError::new_err(r#"quantize, backoff_bits and array_bits need format="kenlm-trie""#));
        }
        Ok(Self { path, format })
    }

    pub(crate) fn run(self, py: Python<'_>, opened: &Opened, job: Job) -> PyResult<()> {
        let export = Export::new(self.path, self.format, opened.source()).map_err(|error| exception(&error))?;
        let snapshot = opened.snapshot.clone();
        let written = job.run(py, move |resources| {
            snapshot.verify_segment(SegmentKind::Lm)?;
            let progress = resources.progress;
            progress.step("writing the model", None);
            export.write(
                &snapshot,
                &resources.stop,
                |message| progress.warn_with_options(message),
                |work| work(resources),
            )
        })?;
        written.map_err(|error| exception(&error))
    }
}

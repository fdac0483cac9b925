//! `Model.save`.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use gramstore_compiler::Resources;
use gramstore_frontend::saving;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::lm::kenlm::{Bins, Structure};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::job::{Job, exception};
use crate::opened::Opened;

/// The keywords that shrink a KenLM trie.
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
        let logprob_bits = bits("quantize", self.quantize, 2..=Bins::WIDEST)?;
        let backoff_bits = bits("backoff_bits", self.backoff_bits, 2..=Bins::WIDEST)?;
        if backoff_bits.is_some() && logprob_bits.is_none() {
            return Err(PyValueError::new_err("backoff_bits needs quantize"));
        }
        let bins = logprob_bits.map(|bits| Bins { logprob_bits: bits, backoff_bits: backoff_bits.unwrap_or(bits) });
        Ok(Structure::Trie { bins, array_bits: bits("array_bits", self.array_bits, 0..=u8::MAX)? })
    }
}

enum Format {
    Model,
    Arpa,
    Kenlm(Structure),
}

fn format_by_name(path: &Path) -> &'static str {
    let name = path.to_string_lossy().to_lowercase();
    if name.ends_with(".arpa") || name.ends_with(".arpa.gz") { "arpa" } else { "model" }
}

/// A file must not have the name of a compression that it lacks.
fn check_compression(path: &Path, format: &str) -> PyResult<()> {
    match path.extension().and_then(|ending| ending.to_str()) {
        Some("gz") if format == "arpa" => Ok(()),
        Some(ending @ ("gz" | "bz2" | "xz" | "zst" | "lz4" | "zip")) => Err(PyValueError::new_err(format!(
            "the name ends in .{ending}, and the one compressed format that is written is .arpa.gz"
        ))),
        _ => Ok(()),
    }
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
        check_compression(&path, name)?;
        Ok(Self { path, format })
    }

    fn write(&self, snapshot: &Snapshot, resources: &Resources) -> anyhow::Result<()> {
        // Damage must not pass into a file that has new checksums, or none.
        snapshot.verify_segment(SegmentKind::Lm)?;
        resources.progress.step("writing the model", None);
        match self.format {
            Format::Model => saving::as_model(snapshot, &self.path),
            Format::Arpa => {
                saving::as_arpa(snapshot, &self.path, &resources.stop, |message| resources.progress.warn(message))
            }
            Format::Kenlm(structure) => saving::as_kenlm(snapshot, &self.path, structure, resources),
        }
    }

    pub(crate) fn run(self, py: Python<'_>, opened: &Opened, job: Job) -> PyResult<()> {
        if let Some(source) = opened.source() {
            saving::check_spares(source, &self.path).map_err(|error| exception(py, &error))?;
        }
        let snapshot = opened.snapshot.clone();
        job.run(py, move |resources| self.write(&snapshot, resources))?.map_err(|error| exception(py, &error))
    }
}

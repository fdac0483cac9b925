//! Inspects a model: samples sentences, reads the mixture weights, and checks that probabilities sum to 1.

use gramstore_compiler::worst_sum;
use gramstore_query::Sampler;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::SegmentKind;
use pyo3::prelude::*;

use crate::interrupts::SignalChecker;
use crate::job::{Job, exception};
use crate::opened::Opened;

pub(crate) fn sample(py: Python<'_>, sampler: &Sampler, sentences: u64) -> PyResult<Vec<String>> {
    let draw = |number| {
        py.check_signals()?;
        let mut signals = SignalChecker::default();
        Ok(py.detach(|| sampler.draw(number, || signals.check()))?.text)
    };
    (0..sentences).map(draw).collect()
}

pub(crate) fn mix_weights(snapshot: &Snapshot) -> Option<Vec<f64>> {
    let weights = snapshot.descriptor().segments[&SegmentKind::Lm].options.get("mix")?;
    weights.split(',').map(|weight| weight.parse().ok()).collect()
}

pub(crate) fn verify_sums(py: Python<'_>, opened: &Opened, job: Job) -> PyResult<(f64, String)> {
    let snapshot = opened.snapshot.clone();
    let worst = job.run(py, move |resources| {
        snapshot.verify_segment(SegmentKind::Lm)?;
        Ok(worst_sum(snapshot.lm()?, resources)?)
    })?;
    worst.map(|worst| (worst.miss(), worst.history)).map_err(|error| exception(&error))
}

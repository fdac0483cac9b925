use std::fmt::Write;

use anyhow::Result;
use clap::Args;
use gramstore_compiler::{grouped, printable};
use gramstore_frontend::arguments::Source;
use gramstore_frontend::output::Output;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::{Segment, SegmentKind};
use gramstore_segments::contexts::InspectContexts;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::vectors::InspectVectors;
use serde_json::{Map, Value, json};

/// Describe a version: its segments, with their options, n-gram counts and sizes
#[derive(Args)]
pub(crate) struct Info {
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    output: Output,
}

impl Info {
    pub(crate) fn run(self) -> Result<()> {
        let snapshot = self.source.open()?;
        let descriptor = snapshot.descriptor();
        let standalone_file = self.source.is_standalone_model().then(|| self.source.store.display().to_string());
        let mut text = match standalone_file {
            Some(_) => "a model without a store\n".to_owned(),
            None => {
                format!("version {}, built {} by {}\n", descriptor.version, descriptor.created, descriptor.written_by)
            }
        };
        let mut segments = Map::new();
        for (&kind, segment) in &descriptor.segments {
            let (lines, json) = describe(&snapshot, kind, segment, standalone_file.as_deref())?;
            text += &lines;
            segments.insert(kind.to_string(), json);
        }
        if standalone_file.is_none() {
            write!(text, "\ninputs")?;
        }
        for input in &descriptor.inputs {
            write!(text, "\n  {}: {}, {} rows", printable(&input.name), input.format, grouped(input.rows))?;
        }
        let json = json!({
            "version": descriptor.version,
            "created": descriptor.created,
            "segments": segments,
            "inputs": descriptor.inputs,
        });
        self.output.print([(text.trim_end(), json)])
    }
}

fn describe(
    snapshot: &Snapshot,
    kind: SegmentKind,
    segment: &Segment,
    standalone_file: Option<&str>,
) -> Result<(String, Value)> {
    let ngrams = snapshot.ngram_counts(kind);
    let components = snapshot.files()[&kind].components();
    let facts = match kind {
        SegmentKind::Lm => Vec::new(),
        SegmentKind::Counts => vec![("ranks", snapshot.counts()?.rank_forms().join(", "))],
        SegmentKind::Contexts => snapshot.contexts()?.facts(),
        SegmentKind::Vectors => snapshot.vectors()?.facts(),
    };
    let total: u64 = ngrams.iter().sum();
    let per_ngram = |bytes: u64| (total > 0).then(|| bytes as f64 / total as f64);

    let file = standalone_file.map_or(segment.file_name(kind), str::to_owned);
    let mut text =
        format!("\n{kind}: {}{}\n", if standalone_file.is_some() { "" } else { "segments/" }, printable(&file));
    for (name, value) in &segment.options {
        writeln!(text, "  {name:<18} {}", printable(value))?;
    }
    for (name, value) in &facts {
        writeln!(text, "  {name:<18} {value}")?;
    }
    for (&count, order) in ngrams.iter().zip(1..) {
        writeln!(text, "  {:<18} {:>15}", format!("{order}-grams"), grouped(count))?;
    }
    let sizes = components.iter().map(|(name, &bytes)| (name.as_str(), bytes));
    for (name, bytes) in sizes.chain([("total", segment.bytes)]) {
        let share = per_ngram(bytes).map_or(String::new(), |share| format!(" {share:>12.6} an n-gram"));
        writeln!(text, "  {name:<18} {:>15} bytes{share}", grouped(bytes))?;
    }

    let details: Map<_, _> =
        facts.into_iter().map(|(name, value)| (name.replace(' ', "_"), number_or_text(value))).collect();
    let json = json!({
        "file": file,
        "options": segment.options,
        "details": details,
        "ngrams": ngrams,
        "bytes": segment.bytes,
        "bytes_per_ngram": per_ngram(segment.bytes),
        "components": components,
    });
    Ok((text, json))
}

fn number_or_text(value: String) -> Value {
    match value.parse::<u64>() {
        Ok(number) => number.into(),
        Err(_) => value.into(),
    }
}

use std::fmt::Write;

use anyhow::Result;
use clap::Args;
use gramstore_compiler::grouped;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::{Segment, SegmentKind};
use gramstore_segments::contexts::InspectContexts;
use gramstore_segments::counts::InspectCounts;
use serde_json::{Map, Value, json};

use crate::arguments::Source;
use crate::output::Output;

/// Describe a version: its segments, their options, their n-grams and where their bytes go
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
        let mut text =
            format!("version {}, built {} by {}\n", descriptor.version, descriptor.created, descriptor.written_by);
        let mut segments = Map::new();
        for (&kind, segment) in &descriptor.segments {
            segments.insert(kind.to_string(), describe(&snapshot, kind, segment, &mut text)?);
        }
        write!(text, "\ninputs")?;
        for input in &descriptor.inputs {
            write!(text, "\n  {}: {}, {} rows", input.name, input.format, grouped(input.rows))?;
        }
        let json = json!({"version": descriptor.version, "created": descriptor.created, "segments": segments, "inputs": descriptor.inputs});
        self.output.print([(text, json)])
    }
}

fn describe(snapshot: &Snapshot, kind: SegmentKind, segment: &Segment, text: &mut String) -> Result<Value> {
    let (ngrams, components) = (snapshot.ngram_counts(kind), snapshot.files()[&kind].components());
    let facts = match kind {
        SegmentKind::Lm => Vec::new(),
        SegmentKind::Counts => vec![("ranks", snapshot.counts()?.rank_forms().join(", "))],
        SegmentKind::Contexts => snapshot.contexts()?.facts(),
    };
    let total: u64 = ngrams.iter().sum();
    let per_ngram = |bytes: u64| (total > 0).then(|| bytes as f64 / total as f64);

    writeln!(text, "\n{kind}: segments/{}", segment.file_name(kind))?;
    segment.options.iter().try_for_each(|(name, value)| writeln!(text, "  {name:<18} {value}"))?;
    facts.iter().try_for_each(|(name, value)| writeln!(text, "  {name:<18} {value}"))?;
    ngrams
        .iter()
        .zip(1..)
        .try_for_each(|(&count, order)| writeln!(text, "  {:<18} {:>15}", format!("{order}-grams"), grouped(count)))?;
    for (name, &bytes) in
        components.iter().map(|(name, bytes)| (name.as_str(), bytes)).chain([("total", &segment.bytes)])
    {
        let share = per_ngram(bytes).map_or(String::new(), |share| format!(" {share:>12.6} an n-gram"));
        writeln!(text, "  {name:<18} {:>15} bytes{share}", grouped(bytes))?;
    }
    Ok(json!({
        "file": segment.file_name(kind),
        "options": segment.options,
        "details": Map::from_iter(facts.into_iter().map(|(name, value)| (name.replace(' ', "_"), value.parse::<u64>().map_or(value.into(), Value::from)))),
        "ngrams": ngrams,
        "bytes": segment.bytes,
        "bytes_per_ngram": per_ngram(segment.bytes),
        "components": components,
    }))
}

//! The SQL tables about a store's history: `versions`, `segments`, `shards`, `runs` and `steps`. Each is read anew for
//! every scan, so that an interactive shell sees the runs of other processes.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use arrow_schema::DataType::{self, Boolean, Float64, Int64, Utf8};
use arrow_schema::{SchemaRef, TimeUnit};
use gramstore_manifest::{History, Outcome, Run, has_manifest};
use gramstore_reader::internal::{SnapshotInternals, is_damage, read_current};
use gramstore_schemas::descriptor::Descriptor;
use gramstore_schemas::paths::StorePaths;
use serde_json::{Map, Value, json};

use crate::batches::{BatchBuilder, nullable, schema};
use crate::selection::Selection;
use crate::table::Table;
use crate::version::Version;

pub(crate) const NAMES: [&str; 5] = ["versions", "segments", "shards", "runs", "steps"];

/// The name and the Arrow type of each column of a SQL table about the store's history, such as `versions` or `runs`.
type Columns = Vec<(&'static str, DataType)>;
/// A function that reads the rows of a SQL table about the store's history, such as `runs`. Each row is a JSON array
/// with one value for each column.
type Rows = fn(&Version) -> Result<Vec<Value>>;

struct ManifestTable {
    version: Version,
    schema: SchemaRef,
    rows: Rows,
}

/// Returns the SQL table `name` if it is one of those about the store's history: `versions`, `segments`, `shards`,
/// `runs` or `steps`. Otherwise returns `None`.
pub(crate) fn table(name: &str, version: &Version) -> Option<Arc<dyn Table>> {
    let table = match name {
        "versions" => ManifestTable::new(version, version_columns(), versions),
        "segments" => ManifestTable::new(version, segment_columns(), segments),
        "shards" => ManifestTable::new(version, shard_columns(), shards),
        "runs" => ManifestTable::new(version, run_columns(), runs),
        "steps" => ManifestTable::new(version, step_columns(), steps),
        _ => return None,
    };
    Some(Arc::new(table))
}

impl ManifestTable {
    fn new(version: &Version, columns: Columns, rows: Rows) -> Self {
        let schema = schema(columns.into_iter().map(|(name, kind)| nullable(name, kind)));
        Self { version: version.clone(), schema, rows }
    }

    /// Converts a table row from a JSON array to an object keyed by column name, which Arrow's JSON decoder requires.
    fn to_object(&self, row: &Value) -> Map<String, Value> {
        let names = self.schema.fields().iter().map(|field| field.name().clone());
        names.zip(row.as_array().into_iter().flatten().cloned()).collect()
    }
}

impl Table for ManifestTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn list(&self, _: usize, _: &Selection, out: &mut BatchBuilder) -> Result<()> {
        let rows = (self.rows)(&self.version)?;
        let objects: Vec<_> = rows.iter().map(|row| self.to_object(row)).collect();
        let mut decoder = arrow_json::ReaderBuilder::new(self.schema()).build_decoder()?;
        decoder.serialize(&objects)?;
        if let Some(batch) = decoder.flush()? {
            out.push_batch(&batch)?;
        }
        Ok(())
    }
}

fn utc_time() -> DataType {
    DataType::Timestamp(TimeUnit::Second, Some("+00:00".into()))
}

/// Loads the store versions that the SQL tables `versions`, `segments` and `shards` list. A store that was copied
/// without its manifest database still has its versions, but no record of its runs.
fn history(opened: &Version) -> Result<History> {
    let published = match read_current(&StorePaths::new(&opened.store)) {
        Err(gramstore_reader::Error::NotAStore { .. }) => None,
        Err(error) if is_damage(&error) && !opened.lists_all_versions => None,
        published => Some(published?),
    };
    let current = published.unwrap_or(0);
    Ok(if !opened.lists_all_versions {
        History { current, versions: vec![opened.snapshot.descriptor().clone()], runs: Vec::new() }
    } else if published.is_none() {
        History { current, versions: Vec::new(), runs: Vec::new() }
    } else if has_manifest(&opened.store)? {
        History::from_manifest(&opened.store)?
    } else {
        History::from_descriptors(&opened.store)?
    })
}

fn version_columns() -> Columns {
    vec![("version", Int64), ("created", utc_time()), ("is_current", Boolean), ("bytes", Int64), ("written_by", Utf8)]
}

fn versions(opened: &Version) -> Result<Vec<Value>> {
    let History { current, versions, .. } = history(opened)?;
    let row = |descriptor: Descriptor| {
        let bytes: u64 = descriptor.segments.values().map(|segment| segment.bytes).sum();
        json!([descriptor.version, descriptor.created, descriptor.version == current, bytes, descriptor.written_by])
    };
    Ok(versions.into_iter().map(row).collect())
}

fn segment_columns() -> Columns {
    vec![("version", Int64), ("kind", Utf8), ("file", Utf8), ("bytes", Int64), ("options", Utf8)]
}

fn segments(opened: &Version) -> Result<Vec<Value>> {
    let mut rows = Vec::new();
    for descriptor in history(opened)?.versions {
        for (&kind, segment) in &descriptor.segments {
            let options = json!(segment.options).to_string();
            rows.push(json!([descriptor.version, kind, segment.file_name(kind), segment.bytes, options]));
        }
    }
    Ok(rows)
}

fn shard_columns() -> Columns {
    vec![("version", Int64), ("name", Utf8), ("format", Utf8), ("rows", Int64), ("staged", Utf8)]
}

fn shards(opened: &Version) -> Result<Vec<Value>> {
    let mut rows = Vec::new();
    for descriptor in history(opened)?.versions {
        for input in &descriptor.inputs {
            rows.push(json!([descriptor.version, input.name, input.format, input.rows, input.staged]));
        }
    }
    Ok(rows)
}

fn numbered_runs(store: &Path) -> Result<impl Iterator<Item = (u64, Run)>> {
    Ok((1..).zip(if has_manifest(store)? { History::runs(store)? } else { Vec::new() }))
}

fn run_columns() -> Columns {
    vec![
        ("run", Int64),
        ("started", utc_time()),
        ("job", Utf8),
        ("outcome", Utf8),
        ("version", Int64),
        ("seconds", Float64),
        ("rows", Int64),
        ("bad_lines", Int64),
        ("parsed_shards", Int64),
        ("reused_shards", Int64),
        ("reused_segments", Int64),
        ("warnings", Utf8),
        ("error", Utf8),
        ("mix", Utf8),
    ]
}

fn runs(opened: &Version) -> Result<Vec<Value>> {
    Ok(numbered_runs(&opened.store)?.map(|(number, run)| run_row(number, &run)).collect())
}

fn run_row(number: u64, run: &Run) -> Value {
    let (outcome, version, error) = match &run.outcome {
        Outcome::Published(version) => ("published", Some(version), None),
        Outcome::Unchanged(version) => ("unchanged", Some(version), None),
        Outcome::Rejected(cause) => ("rejected", None, Some(cause)),
        Outcome::Failed(cause) => ("failed", None, Some(cause)),
        Outcome::Unfinished if run.stopped_by.is_some() => ("stopped", None, run.stopped_by.as_ref()),
        Outcome::Unfinished => ("unfinished", None, None),
    };
    let seconds = run.steps.iter().map(|&(_, seconds)| seconds).reduce(|sum, seconds| sum + seconds);
    let warnings = (!run.warnings.is_empty()).then(|| run.warnings.join("\n"));
    let Run { started, job, rows, bad_lines, parsed_shards, reused_shards, reused_segments, .. } = run;
    json!([
        number,
        started,
        job,
        outcome,
        version,
        seconds,
        rows,
        bad_lines,
        parsed_shards,
        reused_shards,
        reused_segments,
        warnings,
        error,
        run.mix
    ])
}

fn step_columns() -> Columns {
    vec![("run", Int64), ("step", Utf8), ("seconds", Float64)]
}

fn steps(opened: &Version) -> Result<Vec<Value>> {
    let mut rows = Vec::new();
    for (number, run) in numbered_runs(&opened.store)? {
        rows.extend(run.steps.iter().map(|(step, seconds)| json!([number, step, seconds])));
    }
    Ok(rows)
}

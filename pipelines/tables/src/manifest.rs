//! The tables of the manifest. Each is read when a query scans it, so a shell sees the runs of others.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use arrow_schema::DataType::{self, Boolean, Float64, Int64, Utf8};
use arrow_schema::{SchemaRef, TimeUnit};
use gramstore_manifest::{History, Outcome, Run};
use gramstore_reader::internal::{SnapshotInternals, read_current};
use gramstore_schemas::paths::StorePaths;
use serde_json::{Map, Value, json};

use crate::batches::{Batches, schema};
use crate::{Selection, Table, Version};

pub(crate) const NAMES: [&str; 5] = ["versions", "segments", "shards", "runs", "steps"];

/// Each row is an array with a value for each column.
type Rows = fn(&Version) -> Result<Vec<Value>>;

struct ManifestTable {
    version: Version,
    schema: SchemaRef,
    rows: Rows,
}

pub(crate) fn table(name: &str, version: &Version) -> Option<Arc<dyn Table>> {
    let time = DataType::Timestamp(TimeUnit::Second, Some("+00:00".into()));
    let (columns, rows): (Vec<(&str, DataType)>, Rows) = match name {
        "versions" => (
            vec![
                ("version", Int64),
                ("created", time),
                ("is_current", Boolean),
                ("bytes", Int64),
                ("written_by", Utf8),
            ],
            versions,
        ),
        "segments" => {
            (vec![("version", Int64), ("kind", Utf8), ("file", Utf8), ("bytes", Int64), ("options", Utf8)], segments)
        }
        "shards" => {
            (vec![("version", Int64), ("name", Utf8), ("format", Utf8), ("rows", Int64), ("staged", Utf8)], shards)
        }
        "runs" => {
            let head = [
                ("run", Int64),
                ("started", time),
                ("job", Utf8),
                ("outcome", Utf8),
                ("version", Int64),
                ("seconds", Float64),
            ];
            let tallies =
                ["rows", "bad_lines", "parsed_shards", "reused_shards", "reused_segments"].map(|name| (name, Int64));
            (head.into_iter().chain(tallies).chain([("warnings", Utf8), ("error", Utf8)]).collect(), runs)
        }
        "steps" => (vec![("run", Int64), ("step", Utf8), ("seconds", Float64)], steps),
        _ => return None,
    };
    let schema = schema(columns.into_iter().map(|(name, kind)| (name, kind, true)));
    Some(Arc::new(ManifestTable { version: version.clone(), schema, rows }))
}

impl Table for ManifestTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn list(&self, _: usize, _: &Selection, out: &mut Batches) -> Result<()> {
        let names = || self.schema.fields().iter().map(|field| field.name().clone());
        let named = |row: &Value| names().zip(row.as_array().into_iter().flatten().cloned()).collect::<Map<_, _>>();
        let mut decoder = arrow_json::ReaderBuilder::new(self.schema()).build_decoder()?;
        decoder.serialize(&(self.rows)(&self.version)?.iter().map(named).collect::<Vec<_>>())?;
        Ok(decoder.flush()?.map_or(Ok(()), |batch| out.push_batch(&batch))?)
    }
}

/// A store that was copied without its manifest still has its versions, and no runs.
fn has_manifest(store: &Path) -> bool {
    StorePaths::new(store).manifest().exists()
}

fn history(opened: &Version) -> Result<History> {
    let (store, current) = (&opened.store, read_current(&StorePaths::new(&opened.store)).unwrap_or(0));
    Ok(match StorePaths::new(store).current().exists() {
        _ if !opened.lists_all => {
            History { current, versions: vec![opened.snapshot.descriptor().clone()], runs: Vec::new() }
        }
        false => History { current, versions: Vec::new(), runs: Vec::new() },
        true if has_manifest(store) => History::from_manifest(store)?,
        true => History::from_descriptors(store)?,
    })
}

fn versions(opened: &Version) -> Result<Vec<Value>> {
    let History { current, versions, .. } = history(opened)?;
    let row = |descriptor: gramstore_schemas::descriptor::Descriptor| {
        let bytes: u64 = descriptor.segments.values().map(|segment| segment.bytes).sum();
        json!([descriptor.version, descriptor.created, descriptor.version == current, bytes, descriptor.written_by])
    };
    Ok(versions.into_iter().map(row).collect())
}

fn segments(opened: &Version) -> Result<Vec<Value>> {
    let mut rows = Vec::new();
    for descriptor in history(opened)?.versions {
        rows.extend(descriptor.segments.iter().map(|(&kind, segment)| {
            json!([
                descriptor.version,
                kind,
                segment.file_name(kind),
                segment.bytes,
                json!(segment.options).to_string()
            ])
        }));
    }
    Ok(rows)
}

fn shards(opened: &Version) -> Result<Vec<Value>> {
    let mut rows = Vec::new();
    for descriptor in history(opened)?.versions {
        rows.extend(
            descriptor
                .inputs
                .iter()
                .map(|input| json!([descriptor.version, input.name, input.format, input.rows, input.staged])),
        );
    }
    Ok(rows)
}

fn numbered_runs(store: &Path) -> Result<impl Iterator<Item = (u64, Run)>> {
    Ok((1..).zip(if has_manifest(store) { History::runs(store)? } else { Vec::new() }))
}

fn runs(opened: &Version) -> Result<Vec<Value>> {
    let row = |(number, run): (u64, Run)| {
        let (outcome, version, error) = match &run.outcome {
            Outcome::Published(version) => ("published", Some(version), None),
            Outcome::Unchanged(version) => ("unchanged", Some(version), None),
            Outcome::Rejected(cause) => ("rejected", None, Some(cause)),
            Outcome::Failed(cause) => ("failed", None, Some(cause)),
            Outcome::Unfinished => ("unfinished", None, None),
        };
        let seconds = run.steps.iter().map(|&(_, seconds)| seconds).reduce(|sum, seconds| sum + seconds);
        let warnings = (!run.warnings.is_empty()).then(|| run.warnings.join("\n"));
        let Run { started, job, rows, bad_lines, parsed_shards, reused_shards, reused_segments, .. } = &run;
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
            error
        ])
    };
    Ok(numbered_runs(&opened.store)?.map(row).collect())
}

fn steps(opened: &Version) -> Result<Vec<Value>> {
    let rows =
        |(number, run): (u64, Run)| run.steps.into_iter().map(move |(step, seconds)| json!([number, step, seconds]));
    Ok(numbered_runs(&opened.store)?.flat_map(rows).collect())
}

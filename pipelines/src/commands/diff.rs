use std::io;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_frontend::output::Output;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Counts, LanguageModel, NotListable, Options, Snapshot, Vectors};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::lm::InspectModel;
use gramstore_segments::vectors::{Entry, InspectVectors};
use rayon::prelude::*;
use serde_json::{Value, json};

/// Compare two versions: the sizes of their segments, and the n-grams added, removed and changed
#[derive(Args)]
pub(crate) struct Diff {
    /// The folder of the store
    store: PathBuf,
    /// The version to compare from
    a: u64,
    /// The version to compare to
    b: u64,
    #[command(flatten)]
    output: Output,
}

/// For one order, the number of n-grams that two store versions share, and how many of those differ in count or
/// weights.
#[derive(Default)]
struct Overlap {
    shared: u64,
    changed: u64,
}

/// The result of counting the n-grams that two segments share. The outer error means that a segment's layout cannot
/// enumerate its n-grams, and the inner error that a segment is damaged.
type Measured = Result<io::Result<Overlap>, NotListable>;

impl Overlap {
    /// Tallies one n-gram in a comparison of two store versions: as shared if the other version has it too, and also as
    /// changed if its value there differs from `listed`, its value in the version being enumerated.
    fn add<T: PartialEq>(&mut self, listed: T, other: Option<T>) {
        if let Some(other) = other {
            self.shared += 1;
            self.changed += u64::from(other != listed);
        }
    }

    /// Counts the shared and the changed n-grams of one order in two store versions. Returns `None` if both keep only
    /// hashes, so that neither can enumerate its n-grams.
    fn from_versions(kind: SegmentKind, order: usize, [a, b]: &[Snapshot; 2]) -> Result<Option<Self>> {
        let measured = match kind {
            SegmentKind::Lm => {
                let [a, b] = [a.lm()?, b.lm()?];
                Self::from_models(order, a, b).or_else(|_| Self::from_models(order, b, a))
            }
            SegmentKind::Counts => {
                let [a, b] = [a.raw().counts()?, b.raw().counts()?];
                Self::from_counts(order, a, b).or_else(|_| Self::from_counts(order, b, a))
            }
            SegmentKind::Contexts => return Ok(Some(Self::default())),
            SegmentKind::Vectors => return Ok(Some(Self::from_vectors(a.vectors()?, b.vectors()?))),
        };
        Ok(measured.ok().transpose()?)
    }

    /// Counts the word stems that two sets of word vectors share, and those whose corpus count has changed. The vectors
    /// themselves are not compared, because those of two builds have different axes.
    fn from_vectors(listed: &Vectors, other: &Vectors) -> Self {
        let mut overlap = Self::default();
        for entry in listed.entries() {
            overlap.add(entry.count(), other.entry_by_stem(entry.stem()).map(Entry::count));
        }
        overlap
    }

    fn from_models(order: usize, listed: &LanguageModel, other: &LanguageModel) -> Measured {
        let mut overlap = Self::default();
        let visited = listed.for_each_ngram(order, |words, weights| {
            overlap.add(weights, other.weights_of(words));
            Ok(())
        })?;
        Ok(visited.map(|()| overlap))
    }

    fn from_counts(order: usize, listed: &Counts, other: &Counts) -> Measured {
        let words = listed.words()?;
        let mut gram = String::new();
        let mut overlap = Self::default();
        let visited = listed.for_each_ngram(order, None, |ids, count| {
            gram.clear();
            gram.extend(ids.iter().flat_map(|&id| [words[id as usize], " "]));
            let other_count = other.count(&gram);
            overlap.add(count, (other_count > 0).then_some(other_count));
            Ok(())
        })?;
        Ok(visited.map(|()| overlap))
    }
}

impl Diff {
    pub(crate) fn run(self) -> Result<()> {
        let open = |version| Options::default().verify(true).open_version(&self.store, version);
        let versions = [open(self.a)?, open(self.b)?];
        let mut results = Vec::new();
        for &kind in SegmentKind::ALL {
            if versions.iter().any(|version| version.descriptor().segments.contains_key(&kind)) {
                results.push(compare_segment(kind, &versions)?);
            }
        }
        self.output.print(results)
    }
}

fn is_identical(kind: SegmentKind, versions: &[Snapshot; 2]) -> bool {
    let [a, b] = versions.each_ref().map(|version| Some(&version.descriptor().segments.get(&kind)?.checksum));
    a == b
}

fn compare_segment(kind: SegmentKind, versions: &[Snapshot; 2]) -> Result<(String, Value)> {
    let bytes = |version: &Snapshot| version.descriptor().segments.get(&kind).map_or(0, |segment| segment.bytes);
    let [before, after] = versions.each_ref().map(bytes);
    let identical = is_identical(kind, versions);
    let highest_order = versions.iter().map(|version| version.ngram_counts(kind).len()).max().unwrap_or(0);
    let compared = (1..=highest_order).into_par_iter().map(|order| compare_order(kind, order, versions));
    let (lines, orders): (String, Vec<Value>) = compared.collect::<Result<Vec<_>>>()?.into_iter().unzip();

    let remark = if identical { "\tidentical" } else { "" };
    let text = format!("{kind}\t{before} -> {after} bytes{remark}{lines}");
    let json = json!({
        "segment": kind,
        "bytes_before": before,
        "bytes_after": after,
        "identical": identical,
        "orders": orders,
    });
    Ok((text, json))
}

fn compare_order(kind: SegmentKind, order: usize, versions: &[Snapshot; 2]) -> Result<(String, Value)> {
    let total = |version: &Snapshot| version.ngram_counts(kind).get(order - 1).copied().unwrap_or(0);
    let [before, after] = versions.each_ref().map(total);
    let overlap = if is_identical(kind, versions) || before == 0 || after == 0 {
        Some(Overlap { shared: before.min(after), changed: 0 })
    } else {
        Overlap::from_versions(kind, order, versions)?
    };
    let mut text = format!("\n  {order}-grams\t{before} -> {after}\t");
    let mut json =
        json!({"order": order, "before": before, "after": after, "added": null, "removed": null, "changed": null});
    match overlap {
        Some(Overlap { shared, changed }) => {
            let added = after.saturating_sub(shared);
            let removed = before.saturating_sub(shared);
            text += &format!("{added} added\t{removed} removed\t{changed} changed");
            json["added"] = added.into();
            json["removed"] = removed.into();
            json["changed"] = changed.into();
        }
        None => text += "not compared: both keep only hashes, which cannot be listed",
    }
    Ok((text, json))
}

use std::io;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{NotListable, Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::lm::InspectModel;
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::output::Output;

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

/// Of the n-grams of one order: how many both versions have, and how many of those differ in value.
#[derive(Default)]
struct Overlap {
    shared: u64,
    changed: u64,
}

impl Overlap {
    fn add<T: PartialEq>(&mut self, listed: T, other: Option<T>) -> io::Result<()> {
        self.shared += u64::from(other.is_some());
        self.changed += u64::from(other.is_some_and(|other| other != listed));
        Ok(())
    }

    /// Lists one version and looks each n-gram up in the other.
    fn measure(
        kind: SegmentKind,
        order: usize,
        listed: &Snapshot,
        other: &Snapshot,
    ) -> Result<io::Result<Self>, NotListable> {
        let mut overlap = Self::default();
        let visited = match (kind, listed.lm(), other.lm(), listed.counts(), other.counts()) {
            (SegmentKind::Lm, Ok(listed), Ok(other), ..) => {
                listed.for_each_ngram(order, |words, weights| overlap.add(weights, other.weights_of(words)))?
            }
            (SegmentKind::Counts, .., Ok(listed), Ok(other)) => {
                let (words, mut gram) = (listed.words()?, String::new());
                listed.for_each_ngram(order, None, |ids, count| {
                    gram.clear();
                    gram.extend(ids.iter().flat_map(|&id| [words[id as usize], " "]));
                    overlap.add(count, Some(other.count(&gram)).filter(|&count| count > 0))
                })?
            }
            _ => Ok(()),
        };
        Ok(visited.map(|()| overlap))
    }
}

impl Diff {
    pub(crate) fn run(self) -> Result<()> {
        let open = |version| Options::default().verify(true).open_version(&self.store, version);
        let versions = [open(self.a)?, open(self.b)?];
        let is_present =
            |kind: &&SegmentKind| versions.iter().any(|version| version.descriptor().segments.contains_key(kind));
        self.output.print(
            SegmentKind::ALL
                .iter()
                .filter(is_present)
                .map(|&kind| compare(kind, &versions))
                .collect::<Result<Vec<_>>>()?,
        )
    }
}

fn compare(kind: SegmentKind, versions: &[Snapshot; 2]) -> Result<(String, Value)> {
    let segments = versions.each_ref().map(|version| version.descriptor().segments.get(&kind));
    let bytes = segments.map(|segment| segment.map_or(0, |segment| segment.bytes));
    let identical = segments[0].map(|segment| &segment.checksum) == segments[1].map(|segment| &segment.checksum);
    let totals = versions.each_ref().map(|version| version.ngram_counts(kind));
    let compare_order = |order: usize| {
        let [before, after] = totals.map(|totals| totals.get(order - 1).copied().unwrap_or(0));
        let measure = |listed: usize| Overlap::measure(kind, order, &versions[listed], &versions[1 - listed]);
        let overlap = match identical || before == 0 || after == 0 {
            true => Some(Overlap { shared: before.min(after), changed: 0 }),
            false => measure(0).or_else(|_| measure(1)).ok().transpose()?,
        };
        let mut text = format!("\n  {order}-grams\t{before} -> {after}\t");
        let mut json =
            json!({"order": order, "before": before, "after": after, "added": null, "removed": null, "changed": null});
        match overlap {
            Some(Overlap { shared, changed }) => {
                let [removed, added] = [before, after].map(|total| total.saturating_sub(shared));
                text += &format!("{added} added\t{removed} removed\t{changed} changed");
                [json["added"], json["removed"], json["changed"]] = [added, removed, changed].map(Value::from);
            }
            None => text += "not compared: both have the hash layout, which cannot be listed",
        }
        Ok((text, json))
    };
    let orders = (1..totals[0].len().max(totals[1].len()) + 1).into_par_iter().map(compare_order);
    let (lines, orders): (String, Vec<Value>) = orders.collect::<Result<Vec<_>>>()?.into_iter().unzip();
    let text =
        format!("{kind}\t{} -> {} bytes{}{lines}", bytes[0], bytes[1], if identical { "\tidentical" } else { "" });
    Ok((
        text,
        json!({"segment": kind, "bytes_before": bytes[0], "bytes_after": bytes[1], "identical": identical, "orders": orders}),
    ))
}

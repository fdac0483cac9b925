//! Estimates the disk space and time of a build. The rates come from `ops/bench billion` and `ops/bench scale`, except
//! those for vectors, which are a guess.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::options::LmLayout;

use super::plan::{InputSummary, Plan};
use crate::message::{Message, message, option};
use crate::options::{Folders, Options};
use crate::progress::steps;
use crate::read::{Content, Shard};
use crate::stage::{Staged, Table};
use crate::trie::TEXT_ORDER;
use crate::workspace::Workspace;

/// The typical size of compressed counts or text, as a fraction of the original.
const COMPRESSED_SHARE: f64 = 0.3;
const BYTES_PER_TOKEN: f64 = 5.5;
const BYTES_PER_ROW: f64 = 24.0;
/// The distinct n-grams that a token of text adds to each order above the first, on average.
const GRAMS_PER_TOKEN: f64 = 0.5;
/// The estimated disk space, in bytes, of one input row or token after it is parsed to Parquet.
const STAGED_BYTES: f64 = 4.0;
const GB: f64 = 1e9;

/// A step of a build, with its cost per n-gram.
pub(super) struct Step {
    pub(super) name: &'static str,
    /// The estimated time that a build step takes per n-gram, on one core.
    nanoseconds: f64,
    /// The estimated peak size of a build step's working data, including the uncompressed trie, in bytes per n-gram.
    working_bytes: f64,
    /// The estimated size of the segment file that a build step writes, in bytes per n-gram.
    segment_bytes: f64,
}

pub(super) const SORTING_COUNTS: Step =
    Step { name: steps::SORTING_COUNTS, nanoseconds: 250.0, working_bytes: 16.0, segment_bytes: 0.0 };
pub(super) const SORTING_MODEL: Step = Step { name: steps::SORTING_MODEL, ..SORTING_COUNTS };
pub(super) const COUNTS: Step =
    Step { name: "building the counts segment", nanoseconds: 50.0, working_bytes: 15.0, segment_bytes: 3.0 };
pub(super) const CONTEXTS: Step =
    Step { name: "building the contexts segment", nanoseconds: 420.0, working_bytes: 25.0, segment_bytes: 3.0 };
pub(super) const VECTORS: Step =
    Step { name: "building the vectors segment", nanoseconds: 300.0, working_bytes: 18.0, segment_bytes: 1.0 };
pub(super) const ESTIMATING: Step =
    Step { name: steps::ESTIMATING, nanoseconds: 180.0, working_bytes: 24.0, segment_bytes: 0.0 };
pub(super) const LAYOUT: Step =
    Step { name: steps::LAYOUT, nanoseconds: 220.0, working_bytes: 20.0, segment_bytes: 11.0 };
const LINE_LAYOUT: Step = Step { working_bytes: 14.0, segment_bytes: 9.0, ..LAYOUT };

/// The peak disk use of a build, in bytes.
#[derive(Default)]
struct Peaks {
    working_files: f64,
    store: f64,
    together: f64,
}

pub(super) struct CostEstimate {
    grams: f64,
    /// The estimated number of input rows and tokens that have yet to be parsed and saved as Parquet.
    unstaged: f64,
    steps: Vec<Step>,
}

fn grams_of_text(tokens: f64, options: &Options) -> f64 {
    tokens * GRAMS_PER_TOKEN * (options.order.unwrap_or(TEXT_ORDER) - 1) as f64
}

/// Returns the steps that a build will run, in order.
fn steps(options: &Options, has_model: bool, wants: impl Fn(SegmentKind) -> bool) -> Vec<Step> {
    let layout = || if options.lm.layout == LmLayout::Line { LINE_LAYOUT } else { LAYOUT };
    let given = has_model && wants(SegmentKind::Lm);
    let estimated = !has_model && wants(SegmentKind::Lm);
    let counted = [SegmentKind::Counts, SegmentKind::Contexts, SegmentKind::Vectors].map(wants);
    let all = [
        (given, SORTING_MODEL),
        (given, layout()),
        (estimated || counted.contains(&true), SORTING_COUNTS),
        (counted[0], COUNTS),
        (counted[1], CONTEXTS),
        (counted[2], VECTORS),
        (estimated, ESTIMATING),
        (estimated, layout()),
    ];
    all.into_iter().filter_map(|(runs, step)| runs.then_some(step)).collect()
}

impl CostEstimate {
    /// Estimates the cost of a build from the sizes of its input files alone.
    pub(super) fn before_parsing(shards: &[Shard], options: &Options) -> Self {
        let mut unstaged = 0.0;
        let mut grams = 0.0;
        for shard in shards {
            let shares =
                shard.sources().map(|source| (source, if source.is_compressed() { COMPRESSED_SHARE } else { 1.0 }));
            let bytes: f64 = shares.map(|(source, share)| source.bytes() as f64 / share).sum();
            let is_text = shard.content() == Content::Text;
            let rows = bytes / if is_text { BYTES_PER_TOKEN } else { BYTES_PER_ROW };
            unstaged += rows;
            grams += if is_text { grams_of_text(rows, options) } else { rows };
        }
        let has = |content: Content| shards.iter().any(|shard| shard.content() == content);
        let input_summary = InputSummary {
            has_model: has(Content::Weights),
            has_text: has(Content::Text),
            has_counts: has(Content::Text) || has(Content::Counts),
            lists_contexts: has(Content::Counts),
        };
        Self {
            grams,
            unstaged,
            steps: steps(options, input_summary.has_model, |kind| input_summary.gives(options, kind)),
        }
    }

    pub(super) fn from_plan(plan: &Plan, options: &Options) -> Self {
        let grams_of = |staged: &&Staged| -> f64 {
            let tokens: u64 = staged.parts.iter().map(|part| part.rows(Table::Tokens)).sum();
            grams_of_text(tokens as f64, options) + (staged.input.rows - tokens) as f64
        };
        let grams = plan.models.iter().chain(&plan.counted).map(grams_of).sum();
        Self { grams, unstaged: 0.0, steps: steps(options, plan.has_model(), |kind| plan.segments.contains_key(&kind)) }
    }

    pub(super) fn report_times(&self, workspace: &Workspace) {
        let seconds = |step: &Step| (step.name, self.grams * step.nanoseconds / 1e9 / workspace.threads as f64);
        workspace.progress.expect(&Vec::from_iter(self.steps.iter().map(seconds)));
    }

    fn peaks(&self, memory: usize) -> Peaks {
        let mut peaks = Peaks { store: self.unstaged * STAGED_BYTES, ..Peaks::default() };
        for step in &self.steps {
            // Half of the memory holds what would else be on disk.
            let working = (self.grams * step.working_bytes - memory as f64 / 2.0).max(0.0);
            peaks.store += self.grams * step.segment_bytes;
            peaks.working_files = peaks.working_files.max(working);
            peaks.together = peaks.together.max(working + peaks.store);
        }
        peaks
    }

    /// Warns if a disk seems too small for a build's estimated files, and returns whether it warned. The build
    /// continues, since repeated n-grams or skipped rows can make it far smaller than estimated.
    pub(super) fn check_disk(&self, workspace: &Workspace, folders: &Folders) -> bool {
        let (Ok(temp), Ok(store)) = (Disk::containing(&folders.temp), Disk::containing(&folders.output)) else {
            return false;
        };
        let peaks = self.peaks(workspace.memory);
        let elsewhere = message![option("temp-dir"), " takes the working files to another disk"];
        let warning = if temp.device == store.device {
            store.shortage(peaks.together, &folders.store, elsewhere)
        } else {
            let of_store = || store.shortage(peaks.store, &folders.store, "gramstore gc removes old versions");
            temp.shortage(peaks.working_files, &folders.temp, elsewhere).or_else(of_store)
        };
        if let Some(warning) = &warning {
            workspace.progress.warn_with_options(warning);
        }
        warning.is_some()
    }
}

struct Disk {
    device: u64,
    /// The space available on a file system, in bytes.
    free: f64,
}

impl Disk {
    fn containing(folder: &Path) -> io::Result<Self> {
        let space = rustix::fs::statvfs(folder)?;
        Ok(Self { device: folder.metadata()?.dev(), free: space.f_bavail as f64 * space.f_frsize as f64 })
    }

    fn shortage(&self, needed: f64, folder: &Path, help: impl Into<Message>) -> Option<Message> {
        let [needed_gb, free_gb] = [needed, self.free].map(|bytes| bytes / GB);
        let folder = folder.display();
        (needed > self.free).then(|| {
            let need = format!("this build may need about {needed_gb:.1} GB on the disk of {folder}");
            message![need, format!(", which has {free_gb:.1} GB free; "), help.into()]
        })
    }
}

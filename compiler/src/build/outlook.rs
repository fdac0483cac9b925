//! What a build is likely to take, in disk and in time. The rates are those of `ops/bench billion` and `ops/bench scale`.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::options::LmLayout;

use super::plan::Plan;
use crate::options::{Folders, Options};
use crate::read::{Content, Shard};
use crate::stage::{Staged, Table};
use crate::trie::TEXT_ORDER;
use crate::workspace::Workspace;

/// Compressors shrink counts and text to about this share.
const COMPRESSED_SHARE: f64 = 0.3;
const BYTES_PER_TOKEN: f64 = 5.5;
const BYTES_PER_ROW: f64 = 24.0;
/// The distinct n-grams that a token of text adds to each order above the first, on average.
const GRAMS_PER_TOKEN: f64 = 0.5;
/// The bytes of a staged row or token.
const STAGED_BYTES: f64 = 4.0;
const GB: f64 = 1e9;

/// What a step takes for each n-gram.
struct Rates {
    step: &'static str,
    nanoseconds: f64,
    /// At its peak, with the plain trie.
    working_bytes: f64,
    /// Of its segment.
    lasting_bytes: f64,
}

const fn rates(step: &'static str, nanoseconds: f64, working_bytes: f64, lasting_bytes: f64) -> Rates {
    Rates { step, nanoseconds, working_bytes, lasting_bytes }
}

const SORTING_COUNTS: Rates = rates("sorting counts", 250.0, 16.0, 0.0);
const SORTING_MODEL: Rates = Rates { step: "sorting the model", ..SORTING_COUNTS };
const COUNTS: Rates = rates("building the counts segment", 50.0, 15.0, 3.0);
const CONTEXTS: Rates = rates("building the contexts segment", 420.0, 29.0, 3.0);
const VECTORS: Rates = rates("building the vectors segment", 300.0, 18.0, 1.0);
const ESTIMATING: Rates = rates("estimating the model", 180.0, 24.0, 0.0);
const LINE: Rates = rates("building the lm segment", 220.0, 14.0, 9.0);
const OTHER_LAYOUTS: Rates = Rates { working_bytes: 20.0, lasting_bytes: 11.0, ..LINE };
const PUBLISHING: Rates = rates("publishing", 10.0, 0.0, 0.0);

pub(super) struct Outlook {
    grams: f64,
    /// The rows and tokens that are yet to be staged.
    unstaged: f64,
    steps: Vec<Rates>,
}

fn grams_of_text(tokens: f64, options: &Options) -> f64 {
    tokens * GRAMS_PER_TOKEN * (options.order.unwrap_or(TEXT_ORDER) - 1) as f64
}

/// In the order in which they run.
fn steps(options: &Options, has_model: bool, wants: impl Fn(SegmentKind) -> bool) -> Vec<Rates> {
    let layout = || if options.lm.layout == LmLayout::Line { LINE } else { OTHER_LAYOUTS };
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
        (true, PUBLISHING),
    ];
    all.into_iter().filter_map(|(runs, rates)| runs.then_some(rates)).collect()
}

impl Outlook {
    /// From the sizes of the files alone.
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
        let has_model = shards.iter().any(|shard| shard.content() == Content::Weights);
        let has_counts = shards.iter().any(|shard| shard.content() != Content::Weights);
        let is_default = |kind| kind == SegmentKind::Lm || (has_counts && kind != SegmentKind::Vectors);
        let wants =
            |kind| if options.segments.is_empty() { is_default(kind) } else { options.segments.contains(&kind) };
        Self { grams, unstaged, steps: steps(options, has_model, wants) }
    }

    pub(super) fn of(plan: &Plan, options: &Options) -> Self {
        let grams_of = |staged: &&Staged| -> f64 {
            let tokens: u64 = staged.parts.iter().map(|part| part.rows(Table::Tokens)).sum();
            grams_of_text(tokens as f64, options) + (staged.input.rows - tokens) as f64
        };
        let grams = plan.models.iter().chain(&plan.counted).map(grams_of).sum();
        Self { grams, unstaged: 0.0, steps: steps(options, plan.has_model(), |kind| plan.segments.contains_key(&kind)) }
    }

    pub(super) fn tell_times(&self, workspace: &Workspace) {
        let seconds = |rates: &Rates| (rates.step, self.grams * rates.nanoseconds / 1e9 / workspace.threads as f64);
        workspace.progress.expect(&Vec::from_iter(self.steps.iter().map(seconds)));
    }

    /// The most bytes that working files and the store take together, that the former take, and that the latter takes.
    fn disk(&self, memory: usize) -> [f64; 3] {
        let mut lasting = self.unstaged * STAGED_BYTES;
        let mut most_working: f64 = 0.0;
        let mut most: f64 = 0.0;
        for rates in &self.steps {
            // Half of the memory holds what would else be on disk.
            let working = (self.grams * rates.working_bytes - memory as f64 / 2.0).max(0.0);
            lasting += self.grams * rates.lasting_bytes;
            most_working = most_working.max(working);
            most = most.max(working + lasting);
        }
        [most, most_working, lasting]
    }

    /// Warns if a disk seems too small, and returns whether it has. The build goes on, as repeated n-grams or skipped rows can
    /// make it far smaller than it looks.
    pub(super) fn check_disk(&self, workspace: &Workspace, folders: &Folders) -> bool {
        let (Ok(temp), Ok(store)) = (Disk::of(&folders.temp), Disk::of(&folders.output)) else { return false };
        let [both, working, lasting] = self.disk(workspace.memory);
        let help = "--temp-dir takes the working files to another disk";
        let needs = match temp.device == store.device {
            true => vec![(store, both, &folders.store, help)],
            false => vec![
                (temp, working, &folders.temp, help),
                (store, lasting, &folders.store, "gramstore gc frees old versions"),
            ],
        };
        let Some((disk, needed, folder, help)) = needs.into_iter().find(|(disk, needed, ..)| *needed > disk.free)
        else {
            return false;
        };
        let (needed, free, folder) = (needed / GB, disk.free / GB, folder.display());
        workspace.progress.warn(&format!(
            "this build may need about {needed:.1} GB on the disk of {folder}, which has {free:.1} GB free; {help}"
        ));
        true
    }
}

struct Disk {
    device: u64,
    /// In bytes.
    free: f64,
}

impl Disk {
    fn of(folder: &Path) -> io::Result<Self> {
        let space = rustix::fs::statvfs(folder)?;
        Ok(Self { device: folder.metadata()?.dev(), free: space.f_bavail as f64 * space.f_frsize as f64 })
    }
}

//! The entry points of a build: [`compile`] runs every step, and [`stage`] only parses the inputs.

use std::collections::HashMap;
use std::path::PathBuf;

use gramstore_schemas::descriptor::{Input, SegmentKind};
use rayon::prelude::*;

use super::cost::CostEstimate;
use super::finished::Finished;
use super::limit::VocabularyLimit;
use super::mixture::compile_mixture;
use super::plan::{BuildCache, Built, Plan, WordLists, check_needs_no_counts};
use super::segments::Builder;
use crate::derive::read_stop_words;
use crate::engine::Engine;
use crate::error::{Error, Result, grouped};
use crate::message::{message, option};
use crate::options::{Folders, Options, Reading, VectorsOptions};
use crate::progress::{Progress, ShardDone};
use crate::read::{Content, Inputs, Shard, find_inputs};
use crate::sort::Cluster;
use crate::stage::{ShardCache, Staged, Stager, gather_rejects};
use crate::workspace::Workspace;

/// The result of a build: its segments and staged inputs, newly written to `Folders::output` or reused from the store.
pub struct Compiled {
    pub segments: Vec<Built>,
    /// Each input of the build, with the folder that holds its parsed (staged) rows as Parquet.
    pub shards: Vec<(Input, PathBuf)>,
    /// The file that lists the rejected input lines, if there were any.
    pub rejected: Option<PathBuf>,
    pub recipe: String,
    /// The number of a mixture's component models that were reused instead of rebuilt.
    pub reused_components: usize,
    /// Whether the language model is estimated from counts or text, instead of being given as input.
    pub(super) is_estimated: bool,
    /// Whether the model is an unchanged copy of a binary model that was given as input.
    pub(super) is_copy: bool,
}

/// The outcome of [`compile`]: new segments, or a published version of the store that is already up to date.
pub enum Compilation {
    New(Compiled),
    /// Nothing was built, because the store's published version with this number has the same inputs and options.
    Unchanged(u64),
}

impl Compilation {
    /// Unwraps a compilation's newly built segments. Panics on `Unchanged`, which occurs only with a build cache that
    /// tracks a store's published versions.
    pub(super) fn into_new(self) -> Compiled {
        match self {
            Self::New(compiled) => compiled,
            Self::Unchanged(version) => unreachable!("there is no version {version}"),
        }
    }
}

/// Builds segments from the inputs named in the build's `options`, on the current rayon pool. The output does not
/// depend on the pool or on the memory budget. Given a cache of earlier builds, only changed input shards are parsed,
/// and unaffected segments are reused. Given a cluster's SQL engine, the sorts run on it.
pub fn compile(
    options: &Options,
    folders: &Folders,
    build_cache: Option<&dyn BuildCache>,
    engine: Option<&dyn Engine>,
    progress: &dyn Progress,
) -> Result<Compilation> {
    compile_in(&Workspace::new(&folders.temp, options.memory, engine, progress)?, options, folders, build_cache)
}

pub(super) fn compile_in(
    workspace: &Workspace,
    options: &Options,
    folders: &Folders,
    build_cache: Option<&dyn BuildCache>,
) -> Result<Compilation> {
    let compile = if options.mix.is_active() { compile_mixture } else { compile_one };
    compile(workspace, options, folders, build_cache)
}

/// Resolves a build's input paths to shards to parse and at most one binary model. A store counts as a model only if it
/// is the sole input. Among other inputs it is skipped, since `*` may well match it.
fn find(workspace: &Workspace, options: &Options, folders: &Folders) -> Result<(Vec<Shard>, Option<Finished>)> {
    if let [input] = &options.inputs[..]
        && let Some(store) = Finished::from_store(input, &options.reading, workspace.progress)?
    {
        return Ok((Vec::new(), Some(store)));
    }
    let Inputs { shards, finished } = find_inputs(workspace, &options.inputs, &options.reading, folders)?;
    Ok((shards, finished.map(Finished::identify).transpose()?))
}

/// Builds one set of segments from all inputs together, as opposed to a mixture.
pub(super) fn compile_one(
    workspace: &Workspace,
    options: &Options,
    folders: &Folders,
    build_cache: Option<&dyn BuildCache>,
) -> Result<Compilation> {
    let progress = workspace.progress;
    progress.step("finding the inputs", None);
    let reading = &options.reading;
    if options.vectors != VectorsOptions::DEFAULT && !options.segments.contains(&SegmentKind::Vectors) {
        progress.warn_with_options(&message![
            "the flags ",
            option("vectors-*"),
            " have no effect unless ",
            option("segments"),
            " names vectors"
        ]);
    }
    let stop_words = read_stop_words(options, progress)?;
    let limit = VocabularyLimit::read(workspace, options)?;
    let lists = WordLists { stop_words: &stop_words, limit: limit.as_ref() };
    let (shards, finished) = find(workspace, options, folders)?;
    if shards.iter().all(|shard| shard.content() == Content::Weights) {
        check_needs_no_counts(options)?;
    }

    let cache = build_cache.map(|build_cache| ShardCache::open(&build_cache.staging()));
    let recalled = recall(&shards, reading, cache.as_ref(), folders)?;
    let same_version =
        |plan: &Plan| build_cache.map_or(Ok(None), |build_cache| build_cache.version(&plan.recipe).map_err(Error::io));
    // With nothing to build, the staged files are not even read.
    if let Some(known) = recalled.iter().map(Option::as_ref).collect::<Option<Vec<_>>>()
        && known.iter().map(|staged| staged.tally.bad_lines).sum::<u64>() <= reading.max_bad_lines
        && let Some(version) = same_version(&Plan::new(options, lists, &known, finished.as_ref())?)?
    {
        for staged in known {
            progress.shard_done(staged.reused());
        }
        return Ok(Compilation::Unchanged(version));
    }

    let missing = recalled.iter().filter(|staged| staged.is_none()).count();
    if let Some(folder) = folders.staged.as_ref().filter(|_| missing > 0) {
        let folder = folder.display();
        progress.warn(&format!("{missing} shard(s) are not in {folder} with these options, and are parsed here"));
    }
    if let Some(cluster) = Cluster::from_workspace(workspace) {
        cluster.probe()?;
    }
    let has_warned =
        missing == shards.len() && CostEstimate::before_parsing(&shards, options).check_disk(workspace, folders);
    let staged = Stager::new(workspace, reading, &folders.output, cache.as_ref()).stage_all(&shards, recalled)?;
    report_input_warnings(&shards, &staged, progress);

    let mut plan = Plan::new(options, lists, &staged.iter().collect::<Vec<_>>(), finished.as_ref())?;
    if let Some(version) = same_version(&plan)? {
        return Ok(Compilation::Unchanged(version));
    }
    let mut segments = match build_cache {
        Some(build_cache) => plan.take_reusable(build_cache, progress)?,
        None => Vec::new(),
    };
    let cost = CostEstimate::from_plan(&plan, options);
    if !has_warned {
        cost.check_disk(workspace, folders);
    }
    cost.report_times(workspace);
    let builder = Builder { workspace, options, plan: &plan, lists, folder: &folders.output };
    segments.extend(builder.build()?);
    let rejected = gather_rejects(&shards, &staged, folders.output.join("rejected.tsv"))?;
    let mut shards: Vec<_> = staged.iter().map(|shard| (shard.input.clone(), shard.folder.clone())).collect();
    if let Some((finished, lm)) = finished.as_ref().zip(segments.iter().find(|built| built.kind == SegmentKind::Lm)) {
        let (input, folder) = finished.record(&folders.output, &lm.path)?;
        progress.shard_done(ShardDone { rows: input.rows, bad_lines: 0, is_reused: lm.is_reused });
        shards.push((input, folder));
    }
    let is_estimated = !plan.has_model();
    let is_copy = finished.is_some() && limit.is_none() && options.order.is_none();
    let recipe = plan.recipe;
    Ok(Compilation::New(Compiled { segments, shards, rejected, recipe, reused_components: 0, is_estimated, is_copy }))
}

/// Looks up each input shard's already parsed (staged) form in this build's own cache, then in the folder of
/// pre-parsed shards (`Folders::staged`). A shard that must still be parsed gets `None`.
fn recall(
    shards: &[Shard],
    reading: &Reading,
    ours: Option<&ShardCache>,
    folders: &Folders,
) -> Result<Vec<Option<Staged>>> {
    let theirs = folders.staged.as_deref().map(ShardCache::open);
    let recall_one = |(number, shard): (usize, &Shard)| {
        let found = ours.map_or(Ok(None), |cache| cache.recall(shard, reading))?;
        match (found, &theirs) {
            (None, Some(theirs)) => theirs.borrow(shard, reading, &folders.output.join(format!("borrowed-{number}"))),
            (found, _) => Ok(found),
        }
    };
    shards.par_iter().enumerate().map(recall_one).collect()
}

/// Parses input files into Parquet in the folder `Folders::store`, for a later build, skipping those already there.
/// Many processes may stage into one folder at once.
pub fn stage(
    inputs: &[PathBuf],
    reading: &Reading,
    memory: usize,
    folders: &Folders,
    progress: &dyn Progress,
) -> Result<Vec<Input>> {
    let workspace = &Workspace::new(&folders.temp, memory, None, progress)?;
    let Inputs { shards, finished } = find_inputs(workspace, inputs, reading, folders)?;
    if let Some(model) = finished {
        return Err(Error::usage("a binary model needs no parsing").at(model.name).help("give it to gramstore build"));
    }
    let cache = ShardCache::open(&folders.store);
    let recalled = recall(&shards, reading, Some(&cache), folders)?;
    let staged = Stager::new(workspace, reading, &folders.output, Some(&cache)).stage_all(&shards, recalled)?;
    report_input_warnings(&shards, &staged, progress);
    Ok(staged.into_iter().map(|staged| staged.input).collect())
}

pub(super) fn report_input_warnings(shards: &[Shard], staged: &[Staged], progress: &dyn Progress) {
    /// The most warnings about input files that are shown, since thousands of files may each cause the same one.
    const MAX_WARNINGS: usize = 20;
    let all = shards
        .iter()
        .zip(staged)
        .flat_map(|(shard, staged)| staged.warnings.iter().map(move |warning| (shard, warning)));
    for (shard, warning) in all.clone().take(MAX_WARNINGS) {
        progress.warn(&format!("{}: {}", shard.source_name(warning.source), warning.message));
    }
    if let more @ 1.. = all.skip(MAX_WARNINGS).count() {
        progress.warn(&format!("{} more such warnings are not shown", grouped(more as u64)));
    }

    let mut by_content = HashMap::new();
    for input in staged.iter().map(|shard| &shard.input) {
        let twin = by_content.insert(&input.staged, &input.name);
        if let Some(twin) = twin {
            progress.warn(&format!("{twin} and {} have the same content, and both are used", input.name));
        }
    }
    if let Some(shard) = staged.iter().find(|shard| shard.tally.has_revised_words) {
        progress.warn(&format!(
            "{} has words with a joiner, a soft hyphen or İ. Readers of release 0.1 tokenize these differently and will not \
             find them; upgrade the readers",
            shard.input.name
        ));
    }
    let tagged: u64 = staged.iter().map(|shard| shard.tally.tagged_rows).sum();
    if tagged > 0 {
        let skipped = format!("skipped {} rows with part-of-speech tags; ", grouped(tagged));
        progress.note_with_options(&message![skipped, option("keep-tags"), " keeps them"]);
    }
}

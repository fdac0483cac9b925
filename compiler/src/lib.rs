//! Compiles n-gram data into segments.
//!
//! ```text
//! input ─▶ parse ─▶ stage ─▶ dictionary ─▶ load, windows ─▶ plain trie ─▶ estimate, contexts ─▶ segments
//! ```
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

mod arpa;
mod cluster;
mod contexts;
mod dictionary;
mod error;
mod estimate;
pub mod export;
pub mod fuzzing;
mod input;
mod interner;
mod load;
mod options;
mod parse;
mod prune;
mod recipe;
mod segments;
mod sort;
mod stage;
mod trie;
mod windows;

use std::collections::HashMap;
use std::path::PathBuf;

use cluster::Cluster;
pub use cluster::Engine;
pub use encoding_rs::Encoding;
pub use error::{Error, grouped};
use gramstore_schemas::descriptor::Input;
use gramstore_segments::scratch::Scratch;
pub use input::open_text;
pub use options::{ContextsOptions, Earlier, Folders, Format, Options, Progress, Prune, Reading, ShardDone};
use rayon::prelude::*;
use recipe::Plan;
pub use segments::Built;
use stage::{Allowance, Content, Shelf, Staged, Stager};

/// What a build leaves in [`Folders::output`], or has found in the store.
pub struct Compiled {
    pub segments: Vec<Built>,
    /// Each input, with the folder of its staged Parquet.
    pub shards: Vec<(Input, PathBuf)>,
    /// The file of the bad lines, if there were any.
    pub rejected: Option<PathBuf>,
    pub recipe: String,
}

pub enum Compilation {
    New(Compiled),
    /// This version was built from the same inputs and options.
    Unchanged(u64),
}

/// Runs on the current rayon pool. The same input and options give the same bytes on any pool and in any
/// amount of memory. With `earlier`, only what has changed is parsed and built. With `engine`, that does the sorts.
pub fn compile(
    options: &Options,
    folders: &Folders,
    earlier: Option<&dyn Earlier>,
    engine: Option<&dyn Engine>,
    progress: &dyn Progress,
) -> Result<Compilation, Error> {
    progress.step("finding the inputs", None);
    let stop_words = contexts::read_stop_words(options.contexts.stop_words.as_deref(), options.reading.encoding)?;
    let shards = input::find_shards(&options.inputs, &options.reading, folders, progress)?;
    recipe::check_request(options, shards.iter().all(|shard| Content::of(&shard.syntax) == Content::Weights))?;
    let scratch = Scratch::new(&folders.temp, options.memory);
    scratch.file().map_err(|error| {
        Error::new(error).at(folders.temp.display()).help("--temp-dir must be a folder that can be written")
    })?;

    let shelf = earlier.map(|earlier| Shelf::open(&earlier.staging()));
    let theirs = folders.staged.as_deref().map(Shelf::open);
    let recall = |(number, shard)| match (
        shelf.as_ref().map_or(Ok(None), |shelf| shelf.recall(shard, &options.reading)),
        &theirs,
    ) {
        (Ok(None), Some(theirs)) => {
            theirs.borrow(shard, &options.reading, &folders.output.join(format!("borrowed-{number}")))
        }
        (ours, _) => ours,
    };
    let recalled: Vec<Option<Staged>> = shards.par_iter().enumerate().map(recall).collect::<Result<_, _>>()?;
    let same_version = |plan: &Plan| earlier.and_then(|earlier| earlier.version(&plan.recipe));
    // With nothing to build, the staged files are not even read.
    if let Some(known) = recalled.iter().map(Option::as_ref).collect::<Option<Vec<_>>>()
        && known.iter().map(|staged| staged.tally.bad_lines).sum::<u64>() <= options.reading.max_bad_lines
        && let Some(version) = same_version(&Plan::new(options, &stop_words, &known)?)
    {
        known.iter().for_each(|staged| progress.shard_done(ShardDone::of(staged, true)));
        return Ok(Compilation::Unchanged(version));
    }

    if let Some(folder) = &folders.staged
        && let lacking @ 1.. = recalled.iter().filter(|staged| staged.is_none()).count()
    {
        progress.warn(&format!(
            "{lacking} shard(s) are not in {} with these options, and are parsed here",
            folder.display()
        ));
    }
    let cluster = engine.map(|engine| Cluster::new(engine, &folders.temp, progress)).transpose()?;
    let stager = Stager {
        reading: &options.reading,
        folder: &folders.output,
        shelf: shelf.as_ref(),
        memory: options.memory,
        allowance: Allowance::new(options.reading.max_bad_lines),
        progress,
    };
    let staged = stager.stage_all(&shards, recalled)?;
    report_oddities(&staged, progress);
    let mut plan = Plan::new(options, &stop_words, &staged.iter().collect::<Vec<_>>())?;
    if let Some(version) = same_version(&plan) {
        return Ok(Compilation::Unchanged(version));
    }
    let mut segments = earlier.map_or(Vec::new(), |earlier| plan.take_reusable(earlier, progress));
    let (plan, stop_words, folder) = (&plan, &stop_words, &folders.output);
    segments.extend(
        segments::Builder { scratch: &scratch, cluster: cluster.as_ref(), options, plan, stop_words, folder, progress }
            .build()?,
    );
    Ok(Compilation::New(Compiled {
        segments,
        recipe: plan.recipe.clone(),
        rejected: stage::gather_rejects(&shards, &staged, folder.join("rejected.tsv"))?,
        shards: staged.iter().map(|shard| (shard.input.clone(), shard.folder.clone())).collect(),
    }))
}

/// Parses inputs into the folder [`Folders::store`], unless they are there. Many processes may do so at once.
pub fn stage(
    inputs: &[PathBuf],
    reading: &Reading,
    memory: usize,
    folders: &Folders,
    progress: &dyn Progress,
) -> Result<Vec<Input>, Error> {
    let (shards, shelf) = (input::find_shards(inputs, reading, folders, progress)?, Shelf::open(&folders.store));
    let recalled = shards.par_iter().map(|shard| shelf.recall(shard, reading)).collect::<Result<_, _>>()?;
    let allowance = Allowance::new(reading.max_bad_lines);
    let stager = Stager { reading, folder: &folders.output, shelf: Some(&shelf), memory, allowance, progress };
    Ok(stager.stage_all(&shards, recalled)?.into_iter().map(|staged| staged.input).collect())
}

fn report_oddities(staged: &[Staged], progress: &dyn Progress) {
    let mut by_content = HashMap::new();
    for input in staged.iter().map(|shard| &shard.input) {
        if let Some(twin) = by_content.insert(&input.staged, &input.name) {
            progress.warn(&format!("{twin} and {} have the same content, and both are used", input.name));
        }
    }
    let tagged: u64 = staged.iter().map(|shard| shard.tally.tagged_rows).sum();
    if tagged > 0 {
        progress.note(&format!("skipped {} rows with part-of-speech tags; --keep-tags keeps them", grouped(tagged)));
    }
}

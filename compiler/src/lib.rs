//! Compiles n-gram data into segments.
//!
//! ```text
//! input ─▶ parse ─▶ stage ─▶ dictionary ─▶ load, windows ─▶ plain trie ─▶ estimate, contexts ─▶ segments
//! ```
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

mod arpa;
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
mod segments;
mod sort;
mod stage;
mod trie;
mod windows;

use std::path::PathBuf;

pub use encoding_rs::Encoding;
pub use error::{Error, grouped};
use gramstore_schemas::descriptor::Input;
use gramstore_segments::scratch::Scratch;
pub use input::open_text;
pub use options::{ContextsOptions, Folders, Format, Options, Progress, Prune, Reading};
pub use segments::Built;
use stage::{Content, Rejects, Stager};

/// What a build leaves in [`Folders::output`].
pub struct Compiled {
    pub segments: Vec<Built>,
    /// Each input, with the folder of its staged Parquet.
    pub shards: Vec<(Input, PathBuf)>,
    /// The number of bad lines and their file, if there were any.
    pub rejected: Option<(u64, PathBuf)>,
}

/// Runs on the current rayon pool. The same input and options give the same bytes on any pool and in any
/// amount of memory.
pub fn compile(options: &Options, folders: &Folders, progress: &dyn Progress) -> Result<Compiled, Error> {
    let stop_words = contexts::read_stop_words(options.contexts.stop_words.as_deref(), options.reading.encoding)?;
    let shards = input::find_shards(options, folders, progress)?;
    segments::check_request(options, &shards.iter().map(|shard| Content::of(&shard.syntax)).collect::<Vec<_>>())?;
    let scratch = Scratch::new(&folders.temp, options.memory);
    scratch.file().map_err(|error| {
        Error::new(error).at(folders.temp.display()).help("--temp-dir must be a folder that can be written")
    })?;

    let rejects = Rejects::new(folders.output.join("rejected.tsv"), options.reading.max_bad_lines);
    let stager = Stager {
        reading: &options.reading,
        folder: &folders.output,
        memory: options.memory,
        rejects: &rejects,
        progress,
    };
    let staged = stager.stage_all(&shards)?;
    let mut by_content = std::collections::HashMap::new();
    for input in staged.iter().map(|shard| &shard.input) {
        if let Some(twin) = by_content.insert(&input.staged, &input.name) {
            progress.warn(&format!("{twin} and {} have the same content, and both are used", input.name));
        }
    }
    let tagged: u64 = staged.iter().map(|shard| shard.tally.tagged_rows).sum();
    if tagged > 0 {
        progress.note(&format!("skipped {} rows with part-of-speech tags; --keep-tags keeps them", grouped(tagged)));
    }

    let builder =
        segments::Builder { scratch: &scratch, options, stop_words: &stop_words, folder: &folders.output, progress };
    let segments = builder.build(&staged)?;
    Ok(Compiled {
        segments,
        shards: staged.into_iter().map(|shard| (shard.input, shard.folder)).collect(),
        rejected: rejects.finish()?,
    })
}

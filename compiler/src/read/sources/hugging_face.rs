//! Skips the files that are not data in folders written by `save_to_disk` of Hugging Face's datasets library.

use std::collections::HashSet;
use std::path::PathBuf;

use super::source::{Form, Source};
use crate::progress::Progress;

/// Whether an input file is an Arrow shard of a Hugging Face dataset, such as `data-00000-of-00004.arrow`.
fn is_shard(source: &Source) -> bool {
    source.form == Form::Arrow && !is_cache(source)
}

/// Whether an input file is a cache that Hugging Face's `map`, `filter` or `shuffle` left beside a dataset: changed
/// copies of its rows, or row numbers.
fn is_cache(source: &Source) -> bool {
    source.form == Form::Arrow && source.file_name().starts_with("cache-")
}

/// Drops Hugging Face's `state.json` and cache files from the inputs in each folder that holds an Arrow dataset. A
/// cache file that the user has named stays.
pub(super) fn without_companions(mut sources: Vec<Source>, progress: &dyn Progress) -> Vec<Source> {
    let folder = |source: &Source| source.path.parent().map(PathBuf::from);
    let datasets: HashSet<_> = sources.iter().filter(|source| is_shard(source)).map(folder).collect();
    sources.retain(|source| {
        let is_companion = source.file_name() == "state.json" || (is_cache(source) && source.group.is_some());
        let is_skipped = is_companion && datasets.contains(&folder(source));
        if is_skipped {
            progress.note(&format!("skipped {}: not data", source.name));
        }
        !is_skipped
    });
    sources
}

//! From the user's paths to shards: streams of UTF-8 lines, each of a known format.

mod bounded;
mod columnar;
mod decode;
mod detect;
mod discover;
mod identity;
mod names;
mod source;

use std::path::PathBuf;

pub use decode::open_text;
pub(crate) use detect::{Syntax, detect};
pub(crate) use identity::digest;
use rayon::prelude::*;
pub(crate) use source::Source;

use crate::error::{Error, Result};
use crate::options::{Folders, Progress, Reading};

/// Lines that are parsed as one. Only an ARPA file that was cut into pieces has several sources.
pub(crate) struct Shard {
    pub(crate) sources: Vec<Source>,
    pub(crate) syntax: Syntax,
}

impl Shard {
    pub(crate) fn name(&self) -> String {
        self.sources.iter().map(|source| source.name.as_str()).collect::<Vec<_>>().join(" + ")
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.sources.iter().map(|source| source.bytes).sum()
    }
}

/// Finds the inputs, and tells the user what each was taken for.
pub(crate) fn find_shards(
    inputs: &[PathBuf],
    reading: &Reading,
    folders: &Folders,
    progress: &dyn Progress,
) -> Result<Vec<Shard>> {
    let files = discover::discover(inputs, &folders.store, progress)?;
    let examine = |file: &discover::Found| {
        let mut source = Source::open(file, reading)?;
        source.name = folders.given_name(&source.name);
        Ok((detect(&source, reading, file.is_web1t_shard)?, source, file.group))
    };
    let examined: Vec<_> = files.par_iter().map(examine).collect();

    let mut shards: Vec<Shard> = Vec::new();
    let mut first_in_folder = std::collections::HashMap::new();
    for (syntax, source, folder) in examined.into_iter().collect::<Result<Vec<_>>>()? {
        let Some(syntax) = syntax else {
            progress.warn(&format!("skipped {}: it is empty", source.name));
            continue;
        };
        let columns = match &syntax {
            Syntax::Table { table, .. } => format!(", from {}", table.header.description),
            _ => source.parquet_columns().map_or(String::new(), |columns| format!(", from {}", columns.description)),
        };
        progress.note(&format!("{}: {}{columns}", source.name, syntax.describe()));
        // Any file passes for text, so stray notes among shards would be counted without this.
        if let Some(folder) = folder {
            let (is_text, other) =
                first_in_folder.entry(folder).or_insert((syntax == Syntax::Text, source.name.clone()));
            if *is_text != (syntax == Syntax::Text) {
                let (text, data) = if *is_text { (&*other, &source.name) } else { (&source.name, &*other) };
                let error = Error::new(format!("{text} reads as text, but {data} beside it holds n-grams"));
                return Err(error.help("name the files that you mean, or pass --format"));
            }
        }
        match shards.last_mut() {
            Some(last) if syntax == Syntax::ArpaPiece && last.syntax == Syntax::Arpa => last.sources.push(source),
            _ if syntax == Syntax::ArpaPiece => {
                let error =
                    Error::new("it looks like part of an ARPA model, but has no \\data\\ header").at(&source.name);
                return Err(error.help(
                    "give the pieces of a model in order, the one with the header first; or pass --format counts",
                ));
            }
            _ => shards.push(Shard { sources: vec![source], syntax }),
        }
    }
    if shards.is_empty() {
        return Err(Error::new("the input is empty: it has no n-grams"));
    }
    let has = |wanted: fn(&Syntax) -> bool| shards.iter().any(|shard| wanted(&shard.syntax));
    if reading.years.is_some() && !has(|syntax| *syntax == Syntax::Books) {
        return Err(Error::new("--years applies to Google Books files, and no input is one"));
    }
    if has(|syntax| *syntax == Syntax::Text) && has(|syntax| !matches!(syntax, Syntax::Text | Syntax::Arpa)) {
        progress.warn("some inputs are text and some are counts; the n-grams of the text are added to the counts");
    }
    Ok(shards)
}

//! From the user's paths to shards, each of a known format.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use super::chunks::{Chunk, Outlet};
use super::formats::recognise;
use super::parser::{Content, Parser};
use super::sources::{Found, Source, discover};
use crate::error::{Error, Result};
use crate::options::{Folders, Reading};
use crate::workspace::Workspace;

pub(crate) struct Member {
    source: Source,
    pub(crate) parser: Box<dyn Parser>,
}

impl Member {
    /// `bytes` as a pipe, or as the file at `path` that has them. `None` if they are empty.
    pub(crate) fn for_fuzzing(bytes: &[u8], path: Option<&Path>, reading: &Reading) -> Result<Option<Self>> {
        let source = match path {
            Some(path) => {
                Source::open(&Found { path: path.into(), member: None, group: None, is_web1t_shard: false }, None)?
            }
            None => Source::from_bytes(bytes),
        };
        Ok(recognise(&source, reading, false)?.map(|parser| Self { source, parser }))
    }
}

/// Sources that are staged as one. Only an ARPA file that was cut into pieces has several.
pub(crate) struct Shard {
    pub(crate) members: Vec<Member>,
}

/// What reading a whole shard found out.
pub(crate) struct Summary {
    pub(crate) content: Xxh3,
    /// For ARPA, the rows of each order that the header declares.
    pub(crate) declared: Vec<u64>,
}

impl Shard {
    pub(crate) fn sources(&self) -> impl Iterator<Item = &Source> {
        self.members.iter().map(|member| &member.source)
    }

    pub(crate) fn source_name(&self, index: usize) -> &str {
        &self.members[index].source.name
    }

    pub(crate) fn name(&self) -> String {
        self.sources().map(|source| source.name.as_str()).collect::<Vec<_>>().join(" + ")
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.sources().map(|source| source.bytes).sum()
    }

    /// That of the first source.
    pub(crate) fn parser(&self) -> &dyn Parser {
        &*self.members[0].parser
    }

    pub(crate) fn content(&self) -> Content {
        self.parser().content()
    }

    /// Sends the chunks, and the count of stored bytes to `meter`. `None` if `send` stopped it by returning false.
    pub(crate) fn read(
        &self,
        meter: &(dyn Fn(u64) + Sync),
        send: &mut dyn FnMut(Chunk) -> bool,
    ) -> Result<Option<Summary>> {
        let mut out = Outlet::new(meter, send);
        let mut cutter = self.parser().cutter();
        for (index, source) in self.sources().enumerate() {
            out.source = index;
            cutter.cut(source, &mut out)?;
            if !out.is_open {
                return Ok(None);
            }
        }
        let declared = cutter.finish().map_err(|error| error.at(self.name()))?;
        Ok(Some(Summary { content: out.content, declared }))
    }
}

/// Finds the inputs, and tells the user what each was taken for.
pub(crate) fn find_shards(
    workspace: &Workspace,
    inputs: &[PathBuf],
    reading: &Reading,
    folders: &Folders,
) -> Result<Vec<Shard>> {
    let progress = workspace.progress;
    let files = discover(inputs, &folders.store, progress)?;
    let examine = |file: &Found| {
        let mut source = Source::open(file, reading.encoding)?;
        source.name = folders.given_name(&source.name);
        Ok((recognise(&source, reading, file.is_web1t_shard)?, source, file.group))
    };
    let examined: Vec<_> = files.par_iter().map(examine).collect();

    let mut shards: Vec<Shard> = Vec::new();
    let mut first_in_group = HashMap::new();
    for (parser, source, group) in examined.into_iter().collect::<Result<Vec<_>>>()? {
        let Some(parser) = parser else {
            progress.warn(&format!("skipped {}: it is empty", source.name));
            continue;
        };
        let columns = parser.columns().map_or(String::new(), |columns| format!(", from {columns}"));
        progress.note(&format!("{}: {}{columns}", source.name, parser.name()));
        // Stray notes among shards would be counted without this.
        if let Some(group) = group {
            let is_text = parser.content() == Content::Text;
            let (first_is_text, first) = first_in_group.entry(group).or_insert((is_text, source.name.clone()));
            if *first_is_text != is_text {
                let (text, data) = if is_text { (&source.name, &*first) } else { (&*first, &source.name) };
                let error = Error::input(format!("{text} reads as text, but {data} beside it holds n-grams"));
                return Err(error.help("name the files that you mean, or pass --format"));
            }
        }
        add(&mut shards, Member { source, parser })?;
    }
    if shards.is_empty() {
        return Err(Error::input("the input is empty: it has no n-grams"));
    }
    if reading.years.is_some() && !shards.iter().any(|shard| shard.parser().has_years()) {
        return Err(Error::usage("--years applies to Google Books files, and no input is one"));
    }
    let has = |content| shards.iter().any(|shard| shard.content() == content);
    if has(Content::Text) && has(Content::Counts) {
        progress.warn("some inputs are text and some are counts; the n-grams of the text are added to the counts");
    }
    Ok(shards)
}

fn add(shards: &mut Vec<Shard>, member: Member) -> Result<()> {
    if !member.parser.is_continuation() {
        shards.push(Shard { members: vec![member] });
        return Ok(());
    }
    let Some(last) = shards.last_mut().filter(|last| last.content() == member.parser.content()) else {
        let error = Error::input("it looks like part of an ARPA model, but has no \\data\\ header");
        let help = "give the pieces of a model in order, the one with the header first; or pass --format counts";
        return Err(error.at(&member.source.name).help(help));
    };
    last.members.push(member);
    Ok(())
}

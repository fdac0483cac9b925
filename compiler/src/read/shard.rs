//! Shards, which are groups of sources that are staged together, and the reading of their chunks.

use xxhash_rust::xxh3::Xxh3;

use super::chunks::{Chunk, ChunkSender, Warning};
use super::formats::recognise;
use super::parser::{Content, Parser};
use super::sources::Source;
use super::totals::{Total, take_total};
use crate::error::{Result, grouped};
use crate::options::Reading;
use crate::progress::Progress;

/// One input file of a shard (a group of files read together), with the parser for its detected format.
pub(crate) struct Member {
    pub(crate) source: Source,
    pub(crate) parser: Box<dyn Parser>,
}

impl Member {
    /// Detects the format of an input file. Returns `None` if the source is empty.
    pub(crate) fn recognise(source: Source, reading: &Reading, progress: &dyn Progress) -> Result<Option<Self>> {
        Ok(recognise(&source, reading, progress)?.map(|parser| Self { source, parser }))
    }
}

/// The input that is parsed and cached as a unit: one file, the parts of a split ARPA file, or a bundle of small files
/// of one format.
pub(crate) struct Shard {
    pub(crate) members: Vec<Member>,
}

/// What reading a shard of input files yields besides its records: a content hash, declared n-gram counts, possible
/// totals rows and warnings.
pub(crate) struct Summary {
    pub(crate) content: Xxh3,
    /// The number of n-grams of each order that an ARPA header declares. Empty for other formats.
    pub(crate) declared: Vec<u64>,
    /// The last rows of count files that are named like a total. They are withheld from parsing until the sum is known.
    pub(crate) totals: Vec<Total>,
    pub(crate) warnings: Vec<Warning>,
}

impl Shard {
    pub(crate) fn sources(&self) -> impl Iterator<Item = &Source> {
        self.members.iter().map(|member| &member.source)
    }

    pub(crate) fn source_name(&self, index: usize) -> &str {
        &self.members[index].source.name
    }

    pub(crate) fn name(&self) -> String {
        match &self.members[..] {
            [first, second, ..] if !second.parser.is_continuation() => {
                format!("{} and {} more", first.source.name, grouped(self.members.len() as u64 - 1))
            }
            _ => self.sources().map(|source| source.name.as_str()).collect::<Vec<_>>().join(" + "),
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.sources().map(|source| source.bytes()).sum()
    }

    /// Returns the parser of the shard's first input file, whose format stands for the whole shard.
    pub(crate) fn parser(&self) -> &dyn Parser {
        &*self.members[0].parser
    }

    pub(crate) fn content(&self) -> Content {
        self.parser().content()
    }

    /// Returns a cache key for all settings that decide how the shard is parsed, except its encoding.
    pub(crate) fn parse_settings_key(&self, reading: &Reading) -> String {
        let Reading { tokenizer, split_sentences, years, keep_tags, .. } = reading;
        let parsers: Vec<_> = self.members.iter().map(|member| &member.parser).collect();
        match self.content() {
            Content::Text => format!("{parsers:?} {tokenizer:?} {split_sentences}"),
            Content::Counts | Content::Weights => format!("{parsers:?} {years:?} {keep_tags}"),
        }
    }

    /// Reads this shard's input files, passing each chunk of records to the callback `send` and the number of bytes
    /// read, before decompression, to the progress callback `meter`. Returns `None` if `send` stopped the reading by
    /// returning `false`.
    pub(crate) fn read(
        &self,
        reading: &Reading,
        meter: &(dyn Fn(u64) + Sync),
        send: &mut dyn FnMut(Chunk) -> bool,
    ) -> Result<Option<Summary>> {
        let mut out = ChunkSender::new(meter, send);
        let mut declared = Vec::new();
        let mut totals = Vec::new();
        for pieces in self.members.chunk_by(|_, next| next.parser.is_continuation()) {
            let parser = &*pieces[0].parser;
            let mut cutter = parser.cutter();
            for (index, piece) in pieces.iter().enumerate() {
                cutter.cut(&piece.source, &mut out)?;
                // Check before sending the last chunk: a truncated line may fail in a parser, which would hide the
                // truncation.
                if index + 1 == pieces.len() && out.is_open() {
                    declared = cutter.finish().map_err(|error| error.at(self.name()))?;
                }
                if let Some(last) = out.last_chunk().filter(|_| parser.content() == Content::Counts) {
                    totals.extend(take_total(last, parser, reading));
                }
                out.end_source();
                if !out.is_open() {
                    return Ok(None);
                }
            }
        }
        Ok(Some(Summary { content: out.content, declared, totals, warnings: out.warnings }))
    }
}

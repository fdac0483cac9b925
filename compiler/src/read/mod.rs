//! Reads the user's input paths into rows of words.
//!
//! `sources` finds the files and unpacks them. `formats` detects each file's format from a [`sample::Sample`], and
//! returns its [`parser::Parser`]. A [`Shard`] is then cut into [`Chunk`]s of whole records, which any thread can parse
//! into [`Rows`].

mod chunks;
mod cutting;
mod documents;
pub(crate) mod formats;
mod held_out;
mod inputs;
mod key;
mod lines;
mod lists;
mod numbers;
mod parser;
mod prose;
mod rows;
mod sample;
mod sentences;
mod shard;
mod sources;
mod tabular;
mod text_reader;
mod totals;
pub(crate) mod verbatim;
mod word_list;

pub(crate) use chunks::{Chunk, Position, Warning};
pub use documents::read_documents;
pub use held_out::read_held_out;
pub(crate) use inputs::{Inputs, check_flags_for_model, find_inputs};
pub(crate) use key::Key;
pub(crate) use lists::is_chinese_or_japanese;
pub(crate) use parser::Content;
pub use prose::sentences_of as split_sentences;
pub(crate) use rows::{Parsed, Rows, Sink, Tally};
pub(crate) use shard::{Member, Shard, Summary};
pub(crate) use sources::{Source, Spool, digest, unpack};
pub use text_reader::{LineBlock, TextReader};
pub(crate) use totals::Total;
pub(crate) use word_list::{WordList, read_stop_list};

//! Compiles n-gram data into segments.
//!
//! The folders follow the data, and each uses only those before it and the files beside this one:
//!
//! ```text
//! read ─▶ stage ─▶ sort ─▶ trie ─▶ derive ─▶ build, export ─▶ kenlm
//! ```
//!
//! This crate is internal, and changes without notice. Use the `gramstore` command.

#![forbid(unsafe_code)]

mod build;
pub mod cleanup;
mod derive;
mod engine;
mod error;
pub mod export;
pub mod fuzzing;
pub mod kenlm;
mod machine;
mod message;
mod options;
mod progress;
mod read;
mod sort;
mod stage;
mod trie;
mod workspace;

pub use build::{BuildCache, Built, Compilation, Compiled, WorstSum, compile, compile_model, stage, train, worst_sum};
pub use encoding_rs::Encoding;
pub use engine::{Engine, RowGroup};
pub use error::{Error, ErrorKind, grouped, printable};
pub use gramstore_segments::CancellationToken;
pub use machine::available_memory;
pub use message::{FlagSyntax, Message, NamedOption, OptionSyntax, OptionValue, tokenizer_options};
pub use options::{
    Column, Columns, ContextsOptions, Folders, Format, Mirror, Mix, Options, Originals, Prune, Reading, Rules, Shrink,
    VectorsOptions, VocabularyOptions,
};
pub use progress::{Progress, ShardDone};
pub use read::{LineBlock, TextReader, read_documents, read_held_out, split_sentences};
pub use trie::warn_of_other_rules;
pub use workspace::Resources;

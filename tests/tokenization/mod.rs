//! Tokenization of text and of queries.

mod options;
mod revisions;

//! The Arrow schemas for staging, export and cluster sorts. In staged tables, a word id is the word's row number in the
//! vocabulary of the same part.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef};

fn schema(fields: impl IntoIterator<Item = (String, DataType)>) -> SchemaRef {
    Arc::new(Schema::new(fields.into_iter().map(|(name, kind)| Field::new(name, kind, false)).collect::<Vec<_>>()))
}

fn word_ids(order: usize) -> impl Iterator<Item = (String, DataType)> {
    (1..=order).map(|position| (format!("w{position}"), DataType::UInt32))
}

fn count() -> [(String, DataType); 1] {
    [("count".into(), DataType::UInt64)]
}

fn weights() -> [(String, DataType); 2] {
    ["logprob", "backoff"].map(|name| (name.into(), DataType::Float32))
}

pub fn staged_vocabulary() -> SchemaRef {
    schema([("word".into(), DataType::Utf8)])
}

/// Returns the Arrow schema of parsed (staged) input text: one word id in each row, with every sentence running from
/// `<s>` to `</s>`.
pub fn staged_tokens() -> SchemaRef {
    schema(word_ids(1))
}

/// Returns the Arrow schema of parsed (staged) n-gram counts: the word ids `w1` to `wN`, and `count`.
pub fn staged_counts(order: usize) -> SchemaRef {
    schema(word_ids(order).chain(count()))
}

/// Returns the Arrow schema of a parsed (staged) model's n-grams: the word ids `w1` to `wN`, `logprob` and `backoff`.
pub fn staged_weights(order: usize) -> SchemaRef {
    schema(word_ids(order).chain(weights()))
}

pub fn exported_counts() -> SchemaRef {
    schema([("n".into(), DataType::UInt8), ("gram".into(), DataType::Utf8), ("count".into(), DataType::UInt64)])
}

/// Returns the Arrow schema of the table with which a compute cluster translates the words of parsed inputs to their
/// final ids, those in the merged vocabulary.
pub fn final_ids() -> SchemaRef {
    schema([("id".into(), DataType::UInt32), ("word".into(), DataType::UInt64)])
}

/// Returns the Arrow columns `k1` to `kN` by which a compute cluster sorts n-grams: word ids packed into N 64-bit
/// integers.
fn key(limbs: usize) -> impl Iterator<Item = (String, DataType)> {
    (1..=limbs).map(|limb| (format!("k{limb}"), DataType::UInt64))
}

/// Returns the schema in which a cluster sorts counts: a key of a given number of 64-bit columns, and the column
/// `count`.
pub fn keyed_counts(limbs: usize) -> SchemaRef {
    schema(key(limbs).chain(count()))
}

/// Returns the schema in which a cluster sorts weights: a key of a given number of 64-bit columns, and the columns
/// `logprob` and `backoff`.
pub fn keyed_weights(limbs: usize) -> SchemaRef {
    schema(key(limbs).chain(weights()))
}

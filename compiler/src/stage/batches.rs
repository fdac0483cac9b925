//! Assigns ids to the words that a parser finds, and collects its rows into Arrow batches.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, RecordBatch, StringArray, UInt32Array, UInt64Array};
use gramstore_schemas::staging::Table;
use gramstore_schemas::tables;
use gramstore_segments::plain::grams::{MAX_ORDER, Weights};

use super::interner::Interner;
use crate::error::Result;
use crate::read::{Content, Parsed, Sink};

const BATCH_ROWS: usize = 1 << 15;

/// The buffered n-grams of one order: a column of word ids for each position, and a column of values.
struct Columns {
    words: Vec<Vec<u32>>,
    values: Vec<u64>,
}

/// Assigns ids to the words that one parser thread finds, and buffers its n-grams or tokens until they fill Arrow
/// batches.
pub(crate) struct Batches {
    content: Content,
    interner: Interner,
    /// The buffered word ids of the tokens of a text input. For n-gram inputs, ids only pass through here on their way
    /// to the per-order columns in the field `by_order`.
    ids: Vec<u32>,
    by_order: Vec<Columns>,
}

impl Sink for Batches {
    fn take(&mut self, parsed: &Parsed) {
        self.interner.prefetch(parsed.words().map(|(key, _)| key));
        for (key, word) in parsed.words() {
            let id = self.interner.intern_key(key, word);
            self.ids.push(id);
        }
        if self.content == Content::Text {
            return;
        }
        let mut ids = self.ids.drain(..);
        for gram in &parsed.grams {
            let columns = &mut self.by_order[gram.order - 1];
            for (column, id) in columns.words.iter_mut().zip(&mut ids) {
                column.push(id);
            }
            columns.values.push(gram.value);
        }
    }
}

fn take_ids(ids: &mut Vec<u32>) -> ArrayRef {
    let room = Vec::with_capacity(ids.len());
    Arc::new(UInt32Array::from(std::mem::replace(ids, room)))
}

impl Columns {
    fn take_batch(&mut self, content: Content) -> Result<RecordBatch> {
        let mut arrays: Vec<ArrayRef> = self.words.iter_mut().map(take_ids).collect();
        let schema = if content == Content::Weights {
            let weights: &[Weights] = bytemuck::cast_slice(&self.values);
            arrays.push(Arc::new(Float32Array::from_iter_values(weights.iter().map(|weights| weights.logprob))));
            arrays.push(Arc::new(Float32Array::from_iter_values(weights.iter().map(|weights| weights.backoff))));
            tables::staged_weights(self.words.len())
        } else {
            arrays.push(Arc::new(UInt64Array::from(self.values.clone())));
            tables::staged_counts(self.words.len())
        };
        self.values.clear();
        Ok(RecordBatch::try_new(schema, arrays)?)
    }
}

impl Batches {
    pub(crate) fn new(content: Content) -> Self {
        let by_order =
            (1..=MAX_ORDER).map(|order| Columns { words: vec![Vec::new(); order], values: Vec::new() }).collect();
        Self { content, interner: Interner::default(), ids: Vec::new(), by_order }
    }

    pub(super) fn vocabulary_memory(&self) -> usize {
        self.interner.memory()
    }

    /// Removes and returns, as an Arrow batch, the buffered rows of each table that has reached `BATCH_ROWS` rows.
    pub(super) fn take_full(&mut self) -> Result<Vec<(Table, RecordBatch)>> {
        self.take_batches(BATCH_ROWS)
    }

    /// Removes and returns all buffered rows as Arrow batches, followed by the vocabulary that their ids refer to.
    /// Later rows start a new part, with a new vocabulary.
    pub(crate) fn take_all(&mut self) -> Result<Vec<(Table, RecordBatch)>> {
        let mut batches = self.take_batches(1)?;
        let words = std::mem::take(&mut self.interner).into_words();
        let column = Arc::new(StringArray::from_iter_values(words.iter()));
        batches.push((Table::Vocabulary, RecordBatch::try_new(tables::staged_vocabulary(), vec![column])?));
        Ok(batches)
    }

    fn take_batches(&mut self, min_rows: usize) -> Result<Vec<(Table, RecordBatch)>> {
        let mut batches = Vec::new();
        if self.ids.len() >= min_rows {
            let tokens = take_ids(&mut self.ids);
            batches.push((Table::Tokens, RecordBatch::try_new(tables::staged_tokens(), vec![tokens])?));
        }
        for columns in self.by_order.iter_mut().filter(|columns| columns.values.len() >= min_rows) {
            let batch = columns.take_batch(self.content)?;
            batches.push((Table::Grams(columns.words.len()), batch));
        }
        Ok(batches)
    }
}

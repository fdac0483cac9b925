//! Collects what a parser finds into Arrow batches of word ids.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, RecordBatch, StringArray, UInt32Array, UInt64Array};
use gramstore_schemas::tables;
use gramstore_segments::grams::{MAX_ORDER, Weights};
use gramstore_segments::tokens::canonical;

use super::{Content, Table};
use crate::error::{Error, Result, excerpt};
use crate::interner::{Interner, Key};

const LONGEST_TOKEN: usize = 1 << 20;
/// Words wait until there are this many, so that their cache misses overlap.
const PENDING_WORDS: usize = 256;
const BATCH_ROWS: usize = 1 << 15;

/// What a parser saw beside its rows.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    pub(crate) positive_logprobs: u64,
    pub(crate) tagged_rows: u64,
    pub(crate) zero_counts: u64,
    pub(crate) bad_lines: u64,
}

impl Tally {
    pub(crate) fn add(self, other: Self) -> Self {
        Self {
            positive_logprobs: self.positive_logprobs + other.positive_logprobs,
            tagged_rows: self.tagged_rows + other.tagged_rows,
            zero_counts: self.zero_counts + other.zero_counts,
            bad_lines: self.bad_lines + other.bad_lines,
        }
    }
}

/// The columns of one order.
#[derive(Default)]
struct Columns {
    words: Vec<Vec<u32>>,
    values: Vec<u64>,
}

pub(crate) struct Rows {
    pub(crate) tally: Tally,
    content: Content,
    interner: Interner,
    /// Keys, each with the end of its text in `long_words`.
    pending: Vec<(Key, usize)>,
    long_words: Vec<u8>,
    /// How many of `pending` belong to finished rows.
    finished: usize,
    /// The order and the value of each finished n-gram.
    grams: Vec<(usize, u64)>,
    ids: Vec<u32>,
    by_order: Vec<Columns>,
}

impl Rows {
    pub(crate) fn new(content: Content) -> Self {
        let by_order =
            (1..=MAX_ORDER).map(|order| Columns { words: vec![Vec::new(); order], values: Vec::new() }).collect();
        let (tally, interner) = Default::default();
        Self {
            tally,
            content,
            interner,
            pending: vec![],
            long_words: vec![],
            finished: 0,
            grams: vec![],
            ids: vec![],
            by_order,
        }
    }

    /// Adds the first `len` bytes of `tail` to the current row.
    #[inline]
    pub(crate) fn push_word(&mut self, mut tail: &[u8], len: usize) -> Result<()> {
        if tail.first() == Some(&b'<') {
            tail = canonical(&tail[..len]);
        }
        let key = Key::new(tail, len);

        if !key.is_inline() {
            if len > LONGEST_TOKEN {
                return Err(Error::new(format!(
                    "the token {} is longer than {} MiB",
                    excerpt(tail),
                    LONGEST_TOKEN >> 20
                )));
            }
            self.long_words.extend_from_slice(&tail[..len]);
        }
        self.pending.push((key, self.long_words.len()));
        Ok(())
    }

    /// Forgets the words of the current row.
    pub(super) fn abandon_row(&mut self) {
        self.pending.truncate(self.finished);
        self.long_words.truncate(self.pending.last().map_or(0, |&(_, end)| end));
    }

    #[inline]
    pub(crate) fn finish_gram(&mut self, value: u64) -> Result<()> {
        match self.pending.len() - self.finished {
            0 => return Err(Error::new("expected an n-gram and a count, found only a number")),
            order @ ..=MAX_ORDER => self.grams.push((order, value)),
            order => {
                return Err(Error::new(format!("the n-gram has {order} words, and the highest order is {MAX_ORDER}")));
            }
        }
        self.finish_sentences();
        Ok(())
    }

    /// A count of 0 says that the n-gram is absent.
    #[inline]
    pub(crate) fn finish_count(&mut self, count: u64) -> Result<()> {
        if count > 0 {
            return self.finish_gram(count);
        }
        self.tally.zero_counts += 1;
        self.abandon_row();
        Ok(())
    }

    #[inline]
    pub(crate) fn finish_sentences(&mut self) {
        self.finished = self.pending.len();
        if self.finished >= PENDING_WORDS {
            self.resolve();
        }
    }

    fn resolve(&mut self) {
        self.interner.prefetch(self.pending.iter().map(|&(key, _)| key));
        let mut start = 0;
        for (key, end) in self.pending.drain(..) {
            self.ids.push(self.interner.intern_key(key, &self.long_words[std::mem::replace(&mut start, end)..end]));
        }
        self.long_words.clear();
        self.finished = 0;
        if self.content != Content::Text {
            let mut ids = self.ids.drain(..);
            for (order, value) in self.grams.drain(..) {
                let columns = &mut self.by_order[order - 1];
                columns.words.iter_mut().zip(&mut ids).for_each(|(column, id)| column.push(id));
                columns.values.push(value);
            }
        }
    }

    pub(super) fn vocabulary_memory(&self) -> usize {
        self.interner.memory()
    }

    /// The batches that are full; or with `ends_part` all of them, and then the vocabulary that they use.
    pub(crate) fn take_batches(&mut self, ends_part: bool) -> Result<Vec<(Table, RecordBatch)>> {
        self.resolve();
        let least = if ends_part { 1 } else { BATCH_ROWS };
        let take_ids = |ids: &mut Vec<u32>| {
            Arc::new(UInt32Array::from(std::mem::replace(ids, Vec::with_capacity(ids.len())))) as ArrayRef
        };
        let mut batches = Vec::new();
        if self.ids.len() >= least {
            batches
                .push((Table::Tokens, RecordBatch::try_new(tables::staged_tokens(), vec![take_ids(&mut self.ids)])?));
        }
        for Columns { words, values } in self.by_order.iter_mut().filter(|columns| columns.values.len() >= least) {
            let mut arrays: Vec<ArrayRef> = words.iter_mut().map(take_ids).collect();
            let schema = if self.content == Content::Weights {
                let weights: &[Weights] = bytemuck::cast_slice(values);
                arrays.push(Arc::new(Float32Array::from_iter_values(weights.iter().map(|weights| weights.logprob))));
                arrays.push(Arc::new(Float32Array::from_iter_values(weights.iter().map(|weights| weights.backoff))));
                tables::staged_weights(words.len())
            } else {
                arrays.push(Arc::new(UInt64Array::from(values.clone())));
                tables::staged_counts(words.len())
            };
            values.clear();
            batches.push((Table::Grams(words.len()), RecordBatch::try_new(schema, arrays)?));
        }
        if ends_part {
            let words = std::mem::take(&mut self.interner).into_words();
            let column = Arc::new(StringArray::from_iter_values(words.iter()));
            batches.push((Table::Vocabulary, RecordBatch::try_new(tables::staged_vocabulary(), vec![column])?));
        }
        Ok(batches)
    }
}

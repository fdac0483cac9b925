//! The buffer to which a parser adds the words and values that it finds.

use std::ops::{AddAssign, Range};

use gramstore_segments::plain::grams::MAX_ORDER;
use gramstore_segments::text::{UNKNOWN, canonical};

use super::key::Key;
use super::lines::Line;
use super::verbatim;
use crate::error::{Error, Result, excerpt};
use crate::options::{Reading, Rules};

pub(super) const MAX_TOKEN_BYTES: usize = 1 << 20;
/// The number of words to buffer before looking them up, so that the cache misses of the lookups overlap.
const PENDING_WORDS: usize = 256;

#[inline]
pub(super) fn check_token(token: &[u8]) -> Result<()> {
    if token.len() <= MAX_TOKEN_BYTES {
        return Ok(());
    }
    Err(Error::limit(format!("the token {} is longer than {} MiB", excerpt(token), MAX_TOKEN_BYTES >> 20)))
}

/// Statistics collected while parsing input, such as the numbers of bad lines and of rows with a zero count.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally {
    pub(crate) positive_logprobs: u64,
    pub(crate) tagged_rows: u64,
    pub(crate) zero_counts: u64,
    pub(crate) bad_lines: u64,
    /// Whether the input text has words that the current tokenizer splits or spells differently from its first
    /// revision.
    pub(crate) has_revised_words: bool,
    /// The number of parsed n-gram rows whose count is above 0.
    #[serde(skip)]
    pub(crate) count_rows: u64,
    /// The wrapping sum of all parsed n-gram counts, for checking whether a last row named "total" is their total.
    #[serde(skip)]
    pub(crate) sum: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.positive_logprobs += other.positive_logprobs;
        self.tagged_rows += other.tagged_rows;
        self.zero_counts += other.zero_counts;
        self.bad_lines += other.bad_lines;
        self.has_revised_words |= other.has_revised_words;
        self.count_rows += other.count_rows;
        self.sum = self.sum.wrapping_add(other.sum);
    }
}

pub(crate) struct Gram {
    pub(crate) order: usize,
    /// The n-gram's count, or the bits of its log probability and backoff.
    pub(crate) value: u64,
}

/// A batch of words parsed from the input, in order. For counts or an ARPA model, the field `grams` groups them into
/// n-grams.
#[derive(Default)]
pub(crate) struct Parsed {
    /// Each parsed word's lookup key, with the offset at which its text ends in the field `long_words`. That buffer
    /// holds only the words too long to fit in a key.
    keys: Vec<(Key, usize)>,
    long_words: Vec<u8>,
    pub(crate) grams: Vec<Gram>,
}

impl Parsed {
    /// Returns each parsed word's lookup key and text. The text is empty for a short word, which the key itself holds.
    #[inline]
    pub(crate) fn words(&self) -> impl Iterator<Item = (Key, &[u8])> {
        let mut start = 0;
        self.keys.iter().map(move |&(key, end)| {
            let word = &self.long_words[start..end];
            start = end;
            (key, word)
        })
    }
}

/// Receives the words and n-grams parsed from an input file, a few hundred words at a time.
pub(crate) trait Sink {
    fn take(&mut self, parsed: &Parsed);
}

/// Buffers the words and n-grams that an input parser finds, and passes them to a `Sink` in batches.
pub(crate) struct Rows<'a> {
    pub(crate) tally: Tally,
    pending: Parsed,
    /// How many of the buffered words belong to completely parsed rows. Later ones are discarded if their row is bad.
    finished: usize,
    is_verbatim: bool,
    sink: &'a mut dyn Sink,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(sink: &'a mut dyn Sink, reading: &Reading) -> Self {
        Self {
            tally: Tally::default(),
            pending: Parsed::default(),
            finished: 0,
            is_verbatim: reading.rules == Rules::Kenlm,
            sink,
        }
    }

    /// Appends a word, the first `len` bytes of the slice `tail`, to the n-gram or sentence being parsed.
    #[inline]
    pub(crate) fn push_word(&mut self, mut tail: &[u8], len: usize) -> Result<()> {
        if tail.first() == Some(&b'<') {
            let marker = canonical(&tail[..len]);
            tail = if self.is_verbatim && marker != UNKNOWN.as_bytes() { tail } else { marker };
        }
        if self.is_verbatim && !verbatim::is_plain(&tail[..len]) {
            let word = verbatim::escaped(&tail[..len]);
            return self.push_key(word.as_bytes(), word.len());
        }
        self.push_key(tail, len)
    }

    #[inline(always)]
    fn push_key(&mut self, tail: &[u8], len: usize) -> Result<()> {
        let key = Key::new(tail, len);
        if !key.is_inline() {
            check_token(&tail[..len])?;
            self.pending.long_words.extend_from_slice(&tail[..len]);
        }
        self.pending.keys.push((key, self.pending.long_words.len()));
        Ok(())
    }

    #[inline]
    pub(crate) fn push_field(&mut self, line: Line, field: Range<usize>) -> Result<()> {
        let (tail, len) = line.tail_from(field);
        self.push_word(tail, len)
    }

    /// Splits a line or a cell at white space, and appends each word to the n-gram being parsed.
    #[inline]
    pub(crate) fn push_fields(&mut self, line: Line) -> Result<()> {
        let mut fields = line.fields();
        while let Some(field) = fields.next_range() {
            self.push_field(line, field)?;
        }
        Ok(())
    }

    /// Discards the words buffered for the input row being parsed, as when it turns out to be malformed.
    pub(crate) fn abandon_row(&mut self) {
        let Parsed { keys, long_words, .. } = &mut self.pending;
        keys.truncate(self.finished);
        long_words.truncate(keys.last().map_or(0, |&(_, end)| end));
    }

    #[inline]
    pub(crate) fn finish_gram(&mut self, value: u64) -> Result<()> {
        match self.pending.keys.len() - self.finished {
            0 => return Err(Error::input("expected an n-gram and a count, found only a number")),
            order @ ..=MAX_ORDER => self.pending.grams.push(Gram { order, value }),
            order => {
                return Err(Error::limit(format!(
                    "the n-gram has {order} words, and the highest order is {MAX_ORDER}"
                )));
            }
        }
        self.keep_words();
        Ok(())
    }

    /// Ends the current row as an n-gram with the given count. A count of 0 means that the n-gram is absent, so the row
    /// is dropped.
    #[inline]
    pub(crate) fn finish_count(&mut self, count: u64) -> Result<()> {
        if count > 0 {
            self.finish_gram(count)?;
            self.tally.count_rows += 1;
            self.tally.sum = self.tally.sum.wrapping_add(count);
            return Ok(());
        }
        self.tally.zero_counts += 1;
        self.abandon_row();
        Ok(())
    }

    /// Commits the parsed words buffered so far, so that a later bad row does not discard them. Flushes a full buffer.
    #[inline]
    pub(crate) fn keep_words(&mut self) {
        self.finished = self.pending.keys.len();
        if self.finished >= PENDING_WORDS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        self.sink.take(&self.pending);
        self.pending.keys.clear();
        self.pending.long_words.clear();
        self.pending.grams.clear();
        self.finished = 0;
    }

    pub(crate) fn finish(mut self) -> Tally {
        self.flush();
        self.tally
    }
}

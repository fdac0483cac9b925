//! Turns text into tokens between sentence markers. A marker in the text ends the sentence, and is not duplicated.

use gramstore_segments::text::{BEGIN, END, canonical};

use super::lines::{Line, lines};
use super::prose::sentences_of;
use super::rows::{MAX_TOKEN_BYTES, Rows, check_token};
use crate::error::Result;
use crate::options::Reading;

/// Tokenizes a document and adds its words to the parser's output, with each line as a sentence between `<s>` and
/// `</s>`.
pub(crate) fn push_document(text: &[u8], reading: &Reading, rows: &mut Rows) -> Result<()> {
    check_tokens(text, reading)?;
    lines(text).try_for_each(|line| push_checked(line, reading, rows))
}

#[inline]
pub(crate) fn push_line(line: Line, reading: &Reading, rows: &mut Rows) -> Result<()> {
    check_tokens(line.text(), reading)?;
    push_checked(line, reading, rows)
}

/// Fails if a token of `text` is too long. This runs before any token is added, because a bad text must add nothing,
/// and a long text must not be buffered until its end.
#[inline]
fn check_tokens(text: &[u8], reading: &Reading) -> Result<()> {
    if text.len() <= MAX_TOKEN_BYTES {
        return Ok(());
    }
    reading.tokenizer.try_for_each(&String::from_utf8_lossy(text), |token| check_token(token.as_bytes()))
}

#[inline]
fn push_checked(line: Line, reading: &Reading, rows: &mut Rows) -> Result<()> {
    let mut sentence = Sentence { rows, is_open: false };
    if reading.tokenizer.is_plain() && !reading.split_sentences {
        let mut fields = line.fields();
        while let Some(word) = fields.next_range() {
            let (tail, len) = line.tail_from(word);
            sentence.push(tail, len)?;
        }
        return sentence.end();
    }
    let text = String::from_utf8_lossy(line.text());
    let tally = &mut sentence.rows.tally;
    tally.has_revised_words = tally.has_revised_words || reading.tokenizer.differs_from_first_revision(&text);
    let mut push_one = |text: &str| {
        reading.tokenizer.try_for_each(text, |token| sentence.push(token.as_bytes(), token.len()))?;
        sentence.end()
    };
    if reading.split_sentences { sentences_of(&text).try_for_each(push_one) } else { push_one(&text) }
}

/// Adds words to [`Rows`], with `<s>` before and `</s>` after each sentence.
struct Sentence<'r, 'a> {
    rows: &'r mut Rows<'a>,
    is_open: bool,
}

impl Sentence<'_, '_> {
    /// Appends the word in the first `len` bytes of the slice `tail` to the current sentence, after `<s>` if it is the
    /// first. A `<s>` or `</s>` in the input ends the sentence instead.
    #[inline]
    fn push(&mut self, tail: &[u8], len: usize) -> Result<()> {
        if [BEGIN.as_bytes(), END.as_bytes()].contains(&canonical(&tail[..len])) {
            return self.end();
        }
        if !self.is_open {
            self.rows.push_word(BEGIN.as_bytes(), BEGIN.len())?;
            self.is_open = true;
        }
        self.rows.push_word(tail, len)?;
        self.rows.keep_words();
        Ok(())
    }

    #[inline]
    fn end(&mut self) -> Result<()> {
        if self.is_open {
            self.rows.push_word(END.as_bytes(), END.len())?;
            self.rows.keep_words();
            self.is_open = false;
        }
        Ok(())
    }
}

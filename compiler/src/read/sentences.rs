//! From a line of text to sentences. Markers that are already there end a sentence and are not doubled.

use gramstore_segments::tokens::{BEGIN, END, canonical, prose_tokens};

use super::lines::Line;
use super::rows::Rows;
use crate::error::Result;
use crate::options::Reading;

pub(crate) fn push_line(line: Line, reading: &Reading, rows: &mut Rows) -> Result<()> {
    let mut is_open = false;
    let mut push = |tail: &[u8], len: usize| {
        let is_word = ![BEGIN.as_bytes(), END.as_bytes()].contains(&canonical(&tail[..len]));
        if is_word != is_open {
            let marker = if is_word { BEGIN } else { END };
            rows.push_word(marker.as_bytes(), marker.len())?;
            is_open = is_word;
        }
        if is_word { rows.push_word(tail, len) } else { Ok(()) }
    };
    if reading.tokenize {
        for token in prose_tokens(&String::from_utf8_lossy(line.text())) {
            push(token.as_bytes(), token.len())?;
        }
    } else {
        let mut fields = line.fields();
        while let Some(word) = fields.next_range() {
            let (tail, len) = line.tail_from(word);
            push(tail, len)?;
        }
    }
    push(END.as_bytes(), END.len())?;
    rows.keep_words();
    Ok(())
}

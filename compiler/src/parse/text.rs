//! Text: a sentence a line. Sentence markers that are already there end a sentence and are not doubled.

use gramstore_segments::tokens::{BEGIN, END, canonical, prose_tokens};

use super::Line;
use crate::error::Result;
use crate::stage::Rows;

pub(super) fn parse_sentence(line: Line, tokenize: bool, rows: &mut Rows) -> Result<()> {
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
    if tokenize {
        prose_tokens(&String::from_utf8_lossy(line.text()))
            .try_for_each(|token| push(token.as_bytes(), token.len()))?;
    } else {
        let mut fields = line.fields();
        while let Some(word) = fields.next_range() {
            push(&line.tail[word.start..], word.len())?;
        }
    }
    push(END.as_bytes(), END.len())?;
    rows.finish_sentences();
    Ok(())
}

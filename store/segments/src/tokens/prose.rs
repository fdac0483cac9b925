//! Tokens of running text, where punctuation has no spaces around it.

use super::{BEGIN, END, UNKNOWN, canonical};

/// Splits raw prose into words and single marks. A word is letters and digits, which may be joined
/// by single apostrophes or hyphens; in a number also by a point or a comma. Markers stay whole,
/// in their canonical form.
pub fn prose_tokens(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let (token, after) = rest.split_at(prose_token_len(rest)?);
        rest = after;
        str::from_utf8(canonical(token.as_bytes())).ok()
    })
}

/// The marker that a text starts with, in either of its spellings.
pub(super) fn leading_marker(text: &str) -> Option<&'static str> {
    let is_start =
        |marker: &&str| text.get(..marker.len()).is_some_and(|start| canonical(start.as_bytes()) == marker.as_bytes());
    if text.starts_with('<') { [BEGIN, END, UNKNOWN].into_iter().find(is_start) } else { None }
}

fn prose_token_len(text: &str) -> Option<usize> {
    if let Some(marker) = leading_marker(text) {
        return Some(marker.len());
    }
    let in_word = |c: char| c.is_alphanumeric() || c == '_' || is_combining_mark(c);
    let mut chars = text.char_indices().peekable();
    let (_, mut previous) = chars.next()?;
    if !in_word(previous) {
        return Some(previous.len_utf8());
    }
    while let Some((position, c)) = chars.next() {
        let next = chars.peek().map_or(' ', |&(_, next)| next);
        let joins = match c {
            '\'' | '’' | '-' => in_word(next),
            '.' | ',' => previous.is_ascii_digit() && next.is_ascii_digit(),
            _ => in_word(c),
        };
        if !joins {
            return Some(position);
        }
        previous = c;
    }
    Some(text.len())
}

fn is_combining_mark(c: char) -> bool {
    !c.is_ascii() && unicode_normalization::char::is_combining_mark(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prose_is_split_at_punctuation() {
        let found: Vec<_> = prose_tokens("\"Don't,\u{a0}well-known--cafe\u{301}: $1,000.50. <UNK>हिन्दी").collect();
        let expected = "\" Don't , well-known - - cafe\u{301} : $ 1,000.50 . <unk> हिन्दी";
        assert_eq!(found.join(" "), expected);
    }
}

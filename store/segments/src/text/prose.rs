//! Tokenizes running text, in which punctuation is not separated by spaces.

use super::{BEGIN, END, Revision, UNKNOWN, canonical};

/// Splits prose into words and single punctuation characters. A word consists of letters and digits, which may be
/// joined by single apostrophes or hyphens, and between digits also by a point or a comma. Markers such as `<s>` stay
/// whole, and are returned in their canonical form.
pub fn prose_tokens(text: &str, revision: Revision) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let (token, after) = rest.split_at(prose_token_len(rest, revision)?);
        rest = after;
        str::from_utf8(canonical(token.as_bytes())).ok()
    })
}

/// Returns the canonical form of the marker that `text` starts with, such as `<s>` for `<S>`, or `None` if there is
/// none.
pub(super) fn leading_marker(text: &str) -> Option<&'static str> {
    let is_start =
        |marker: &&str| text.get(..marker.len()).is_some_and(|start| canonical(start.as_bytes()) == marker.as_bytes());
    if text.starts_with('<') { [BEGIN, END, UNKNOWN].into_iter().find(is_start) } else { None }
}

fn prose_token_len(text: &str, revision: Revision) -> Option<usize> {
    if let Some(marker) = leading_marker(text) {
        return Some(marker.len());
    }
    let in_word = |c: char| c.is_alphanumeric() || c == '_' || is_combining_mark(c);
    let first = text.chars().next()?;
    if !in_word(first) {
        return Some(first.len_utf8());
    }
    // Rule WB4 of UAX #29: a format character belongs to the character before it, and the other rules skip it.
    let is_skipped = |c: char| revision >= Revision::Second && is_format_character(c);
    let mut chars = text.char_indices().skip(1).filter(|&(_, c)| !is_skipped(c)).peekable();
    let mut previous = first;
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

/// Whether `c` is an invisible character that does not end a word: a joiner, a tag, or one with `Word_Break=Format`,
/// such as the soft hyphen and the bidirectional marks. The zero-width space, U+200B, does end a word.
#[inline]
pub(super) fn is_format_character(c: char) -> bool {
    !c.is_ascii()
        && matches!(
            u32::from(c),
            0xAD | 0x61C
                | 0x180E
                | 0x200C..=0x200F
                | 0x202A..=0x202E
                | 0x2060..=0x2064
                | 0x2066..=0x206F
                | 0xFEFF
                | 0xFFF9..=0xFFFB
                | 0x13430..=0x1343F
                | 0x1BCA0..=0x1BCA3
                | 0x1D173..=0x1D17A
                | 0xE0001
                | 0xE0020..=0xE007F
        )
}

fn is_combining_mark(c: char) -> bool {
    !c.is_ascii() && unicode_normalization::char::is_combining_mark(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tokenized(text: &str, revision: Revision) -> String {
        prose_tokens(text, revision).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn prose_is_split_at_punctuation() {
        let text = "\"Don't,\u{a0}well-known--cafe\u{301}: $1,000.50. <UNK>हिन्दी";
        let expected = "\" Don't , well-known - - cafe\u{301} : $ 1,000.50 . <unk> हिन्दी";
        assert_eq!(tokenized(text, Revision::First), expected);
        assert_eq!(tokenized(text, Revision::Second), expected);
    }

    #[test]
    fn format_characters_stay_inside_words_from_the_second_revision_on() {
        for word in ["می\u{200c}رود", "ශ්\u{200d}රී", "അവന്\u{200d}", "Fähr\u{ad}mann", "Nord-\u{ad}Ost", "1\u{200e},5"]
        {
            assert_eq!(tokenized(&format!("({word})"), Revision::Second), format!("( {word} )"));
            assert!(prose_tokens(word, Revision::First).count() > 1, "{word}");
        }
        assert_eq!(tokenized("a\u{200b}b \u{200c}c", Revision::Second), "a \u{200b} b \u{200c} c");
    }
}

//! How text becomes tokens, in input and in queries alike.

pub use crate::cpu::is_separator;
use crate::cpu::separators;

pub const BEGIN: &str = "<s>";
pub const END: &str = "</s>";
pub const UNKNOWN: &str = "<unk>";

/// The token itself, or the marker that it stands for.
#[inline(always)]
pub fn canonical(token: &[u8]) -> &[u8] {
    if token.first() != Some(&b'<') {
        return token;
    }
    match token {
        b"<S>" => BEGIN.as_bytes(),
        b"</S>" => END.as_bytes(),
        b"<UNK>" => UNKNOWN.as_bytes(),
        _ => token,
    }
}

pub fn is_marker(token: &str) -> bool {
    [BEGIN, END, UNKNOWN].contains(&token)
}

/// The tokens of `text`, with markers in their canonical form.
#[inline]
pub fn tokens(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    Fields::new(text).map(canonical)
}

/// The stretches of text between spaces, tabs, CRs and LFs.
#[derive(Clone)]
pub struct Fields<'a> {
    text: &'a [u8],
    /// The start of the 64 bytes that `edges` describes.
    block: usize,
    /// A bit for each position not yet passed where a field starts or ends.
    edges: u64,
    /// Whether the last byte of the block is in a field.
    open: u64,
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn new(text: &'a [u8]) -> Self {
        let mut fields = Self { text, block: 0, edges: 0, open: 0 };
        fields.load();
        fields
    }

    #[inline(always)]
    fn load(&mut self) {
        let inside = !separators(&self.text[self.block..]);
        self.edges = inside ^ (inside << 1 | self.open);
        self.open = inside >> 63;
    }

    #[inline(always)]
    fn next_edge(&mut self) -> Option<usize> {
        while self.edges == 0 {
            if self.block + 64 > self.text.len() {
                return None;
            }
            self.block += 64;
            self.load();
        }
        let edge = self.block + self.edges.trailing_zeros() as usize;
        self.edges &= self.edges - 1;
        Some(edge)
    }

    /// The position of the next field.
    #[inline(always)]
    pub fn next_range(&mut self) -> Option<std::ops::Range<usize>> {
        Some(self.next_edge()?..self.next_edge()?)
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.next_range().map(|range| &self.text[range])
    }
}

/// Splits raw prose into words and single marks. A word is letters and digits, which may be joined
/// by single apostrophes or hyphens; in a number also by a point or a comma. Markers stay whole,
/// in their canonical form.
pub fn prose_tokens(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let token;
        (token, rest) = rest.split_at(prose_token_len(rest)?);
        str::from_utf8(canonical(token.as_bytes())).ok()
    })
}

fn prose_token_len(text: &str) -> Option<usize> {
    let marker =
        |marker: &&str| text.get(..marker.len()).is_some_and(|start| canonical(start.as_bytes()) == marker.as_bytes());
    if let Some(marker) = [BEGIN, END, UNKNOWN].into_iter().find(marker) {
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
    use rand::Rng;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn fields_match_a_plain_split() {
        seeded(600, |rng| {
            let alphabet = b" \t\r\n\x0b\x0c\0\xa0\x85abcdefgh";
            let first = rng.random_range(0..6);
            let text: Vec<u8> =
                (0..rng.random_range(0..200)).map(|_| alphabet[rng.random_range(first..alphabet.len())]).collect();
            let expected: Vec<_> =
                text.split(|byte| b" \t\r\n".contains(byte)).filter(|field| !field.is_empty()).collect();
            assert_eq!(Fields::new(&text).collect::<Vec<_>>(), expected);
        });
    }

    #[test]
    fn only_the_three_markers_change_case() {
        let found: Vec<_> = tokens(b"<S> <UNK> </S> <Unk> The").collect();
        assert_eq!(found, [&b"<s>"[..], b"<unk>", b"</s>", b"<Unk>", b"The"]);
    }

    #[test]
    fn prose_is_split_at_punctuation() {
        let found: Vec<_> = prose_tokens("\"Don't,\u{a0}well-known--cafe\u{301}: $1,000.50. <UNK>हिन्दी").collect();
        let expected = "\" Don't , well-known - - cafe\u{301} : $ 1,000.50 . <unk> हिन्दी";
        assert_eq!(found.join(" "), expected);
    }
}

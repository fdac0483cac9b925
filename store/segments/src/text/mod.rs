//! Tokenization, shared by input text and queries.

mod prose;
mod revision;
mod tokenizer;

pub use prose::prose_tokens;
pub use revision::Revision;
pub use tokenizer::{NormalForm, Split, Tokenizer, WithTokenizer};

pub use crate::cpu::is_separator;
use crate::cpu::separators;

pub const BEGIN: &str = "<s>";
pub const END: &str = "</s>";
pub const UNKNOWN: &str = "<unk>";

/// Maps the upper-case markers `<S>`, `</S>` and `<UNK>` to lower case, and returns any other token unchanged.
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

/// Splits `text` on space, tab, CR and LF, and converts markers to their [`canonical`] form.
#[inline]
pub fn tokens(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    Fields::new(text).map(canonical)
}

/// An iterator over the fields of a text: the runs of bytes between spaces, tabs, CRs and LFs.
#[derive(Clone)]
pub struct Fields<'a> {
    text: &'a [u8],
    /// The offset in the input text of the 64-byte block that is being scanned for white space, and that the bit mask
    /// of token boundaries describes.
    block: usize,
    /// A bit for each byte of the current 64-byte block at which a whitespace-separated field starts or ends. A bit is
    /// cleared once the iterator has passed it.
    edges: u64,
    /// 1 if the current 64-byte block ends inside a whitespace-separated field, which may go on in the next block; else
    /// 0.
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

    /// Returns the byte range of the next whitespace-separated field, or `None` at the end of the text.
    #[inline(always)]
    pub fn next_range(&mut self) -> Option<std::ops::Range<usize>> {
        let start = self.next_edge()?;
        let end = self.next_edge()?;
        Some(start..end)
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.next_range().map(|range| &self.text[range])
    }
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
}

//! Escapes words of arbitrary bytes, which KenLM's programs accept, so that a build can handle them as UTF-8.
//!
//! The last 256 code points, which are for private use, each encode one byte. Two kinds of byte are escaped: those that
//! are not valid UTF-8, and those of one of these code points in the input.

use std::borrow::Cow;

const FIRST_ESCAPE: u32 = 0x10_FF00;
/// The first UTF-8 byte of every private-use code point that stands for an escaped raw byte.
const LEAD: u8 = 0xF4;

/// Whether `text` surely needs no escaping of raw bytes: it is valid UTF-8, and has no code point from U+100000 up,
/// where the escapes are.
#[inline]
pub(crate) fn is_plain(text: &[u8]) -> bool {
    text.is_ascii() || (str::from_utf8(text).is_ok() && memchr::memchr(LEAD, text).is_none())
}

/// Converts a word of arbitrary bytes to UTF-8, by writing each invalid byte as a private-use code point. `unescaped`
/// reverses the conversion.
#[cold]
pub(crate) fn escaped(word: &[u8]) -> String {
    let escape =
        |&byte: &u8| char::from_u32(FIRST_ESCAPE + u32::from(byte)).expect("it is at most the last code point");
    let mut text = String::new();
    for chunk in word.utf8_chunks() {
        for character in chunk.valid().chars() {
            match u32::from(character) {
                ..FIRST_ESCAPE => text.push(character),
                _ => text.extend(character.encode_utf8(&mut [0; 4]).as_bytes().iter().map(escape)),
            }
        }
        text.extend(chunk.invalid().iter().map(escape));
    }
    text
}

/// Returns a word's original bytes, by decoding the private-use code points that `escaped` put in place of raw bytes.
pub(crate) fn unescaped(word: &str) -> Cow<'_, [u8]> {
    if !word.as_bytes().contains(&LEAD) {
        return word.as_bytes().into();
    }
    let mut bytes = Vec::new();
    for character in word.chars() {
        match u32::from(character).checked_sub(FIRST_ESCAPE) {
            Some(byte) => bytes.push(byte as u8),
            None => bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    bytes.into()
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn any_bytes_come_back() {
        let pieces: [&[u8]; 7] =
            [b"a", b"\xE9", "é".as_bytes(), "\u{10FFE9}".as_bytes(), "\u{10FEFF}".as_bytes(), b"\xF4", b"\x8F"];
        let mut rng = SmallRng::seed_from_u64(0);
        for _ in 0..2000 {
            let len = rng.random_range(0..6);
            let word: Vec<u8> = (0..len).flat_map(|_| pieces.choose(&mut rng).unwrap().to_vec()).collect();
            let text = escaped(&word);
            assert_eq!(unescaped(&text), word);
            assert!(!is_plain(&word) || text.as_bytes() == word);
        }
    }
}

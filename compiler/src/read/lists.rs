//! Turns the lists in a column of JSON, Parquet or Arrow into the text of a cell.
//!
//! The items of the innermost list are either the tokens of one sentence or sentences themselves. An outer list always
//! has a line break between its inner ones.

use gramstore_segments::text::Fields;

use super::sample::{NEARLY_ALL, share};

/// The length in bytes above which an item of a list-valued cell is taken for a sentence rather than a token. Few words
/// are longer, and few sentences in a script without spaces are shorter.
const MAX_WORD_BYTES: usize = 24;
/// Decides how a list of Chinese or Japanese strings in a JSON, Parquet or Arrow input is read. Up to this mean length
/// in characters, the strings are the words of one sentence; above it, each is a sentence. Words have about two
/// characters on average, and even short chat messages have more.
const MAX_MEAN_WORD_CHARACTERS: f64 = 2.5;
/// The JSON keys and column names that say who speaks in a turn of a dialogue.
const SPEAKER_KEYS: [&str; 6] = ["role", "from", "speaker", "author", "sender", "user"];
/// The JSON keys and column names whose values are single words, even in a transcript that names each word's speaker.
const WORD_KEYS: [&str; 5] = ["word", "words", "token", "tokens", "form"];

/// Whether a character is a Han character or kana.
pub(crate) fn is_chinese_or_japanese(c: char) -> bool {
    matches!(u32::from(c), 0x3005 | 0x3040..=0x30FF | 0x3400..=0x9FFF | 0xF900..=0xFAFF | 0x20000..=0x3FFFF)
}

/// Whether the values at the dotted `path` are turns of a dialogue, because a key beside them names the speaker.
fn are_turns(path: &str, all_paths: &[String]) -> bool {
    let Some((parent, key)) = path.rsplit_once('.') else { return false };
    let list = parent.rsplit('.').next().unwrap_or(parent);
    let sibling =
        |other: &String| Some(other.strip_prefix(parent)?.strip_prefix('.')?.split('.').next()?.to_lowercase());
    let siblings: Vec<String> = all_paths.iter().filter_map(sibling).collect();
    // Beside `to`, `from` is the offset of a token.
    let is_span = siblings.iter().any(|key| key == "to");
    let is_speaker = |key: &String| SPEAKER_KEYS.contains(&key.as_str()) && !(is_span && key == "from");
    !WORD_KEYS.contains(&key) && !WORD_KEYS.contains(&list) && siblings.iter().any(is_speaker)
}

/// Returns whether the strings of a list in an input record look like the tokens of one sentence, not like sentences.
fn are_tokens(items: &[&str]) -> bool {
    let ends_sentence = |item: &str| item.ends_with(['。', '！', '？']) && item.chars().count() > 1;
    let is_token =
        |item: &str| item.len() <= MAX_WORD_BYTES && Fields::new(item.as_bytes()).count() <= 1 && !ends_sentence(item);
    let unspaced = || items.iter().filter(|item| item.starts_with(is_chinese_or_japanese));
    let characters: usize = unspaced().map(|item| item.chars().count()).sum();
    let are_clauses = 2 * unspaced().count() > items.len()
        && characters as f64 > MAX_MEAN_WORD_CHARACTERS * unspaced().count() as f64;
    share(items, is_token) >= NEARLY_ALL && !are_clauses
}

/// The bytes written between items and between inner lists when a list in JSON, Parquet or Arrow is flattened to text.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Separators {
    /// The byte written between the items of an innermost list when a list-valued cell is flattened to text.
    pub(crate) items: u8,
    /// The byte written between one inner list and the next when a cell of nested lists is flattened to text.
    pub(crate) lists: u8,
}

impl Separators {
    /// Returns separators that put the same byte between list items and between lists when a cell is flattened to text.
    pub(crate) const fn all(separator: u8) -> Self {
        Self { items: separator, lists: separator }
    }

    /// Chooses how the lists in the text column at the dotted `path` are joined: with spaces if the sampled list items
    /// are tokens, and with line breaks if they are sentences. The list `all_paths` names all columns.
    pub(crate) fn for_documents(path: &str, all_paths: &[String], items: &[&str]) -> Self {
        let is_named_words = path.split('.').any(|key| WORD_KEYS.contains(&key));
        let are_short = share(items, |item| Fields::new(item.as_bytes()).count() <= 1) >= NEARLY_ALL;
        let are_words = (is_named_words && are_short) || (are_tokens(items) && !are_turns(path, all_paths));
        Self { items: if are_words { b' ' } else { b'\n' }, lists: b'\n' }
    }
}

/// Flattens the values of one JSON, Parquet or Arrow cell into a text buffer, with separators between list items.
pub(crate) struct CellWriter<'a> {
    out: &'a mut Vec<u8>,
    /// The offset in the output buffer at which this cell's text starts. No separator is written there.
    start: usize,
    separators: Separators,
    is_in_new_list: bool,
}

impl<'a> CellWriter<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>, separators: Separators) -> Self {
        Self { start: out.len(), out, separators, is_in_new_list: false }
    }

    /// Notes that a nested list begins in the cell, so that the next value follows the list separator and not the item
    /// one.
    pub(crate) fn begin_list(&mut self) {
        self.is_in_new_list = true;
    }

    /// Starts the next value of the cell being flattened: writes a separator if needed, and returns the buffer to
    /// append the value to.
    pub(crate) fn next_value(&mut self) -> &mut Vec<u8> {
        if self.out.len() > self.start {
            self.out.push(if self.is_in_new_list { self.separators.lists } else { self.separators.items });
        }
        self.is_in_new_list = false;
        self.out
    }
}

//! Warns about text in a script that is written without spaces, whose clauses would be counted as words.

use gramstore_segments::Words;
use gramstore_segments::text::{Split, Tokenizer};

use crate::message::{message, option};
use crate::progress::Progress;
use crate::read::is_chinese_or_japanese;

/// How many vocabulary words are sampled, at even intervals, to detect text that was not segmented into words.
const SAMPLE_WORDS: usize = 10_000;
/// A token with this many Chinese or Japanese characters, not counting the katakana of loanwords, is taken for an
/// unsegmented clause, since few words are so long.
const MIN_CLAUSE_CHARACTERS: usize = 6;
/// A token with this many Thai, Lao, Burmese or Khmer letters and marks is taken for an unsegmented clause, since few
/// words are so long.
const MIN_CLAUSE_LETTERS: usize = 18;
/// The share of clause-length tokens in a vocabulary above which its text is reported as not segmented into words.
/// Clauses seldom repeat, so they fill such a vocabulary, while real long words stay below this share.
const MAX_CLAUSE_SHARE: f64 = 0.25;

fn is_southeast_asian(c: char) -> bool {
    matches!(u32::from(c), 0xE00..=0xEFF | 0x1000..=0x109F | 0x1780..=0x17FF)
}

fn is_clause(word: &str) -> bool {
    let is_katakana = |c: char| matches!(u32::from(c), 0x30A0..=0x30FF);
    word.chars().filter(|&c| is_chinese_or_japanese(c) && !is_katakana(c)).count() >= MIN_CLAUSE_CHARACTERS
        || word.chars().filter(|&c| is_southeast_asian(c)).count() >= MIN_CLAUSE_LETTERS
}

/// Warns if many of the words that the tokenizer produced are whole clauses, as in Chinese or Thai text that has no
/// spaces between words.
pub(super) fn warn_if_unsegmented(words: &Words, tokenizer: Tokenizer, progress: &dyn Progress) {
    if tokenizer.split == Split::Characters {
        return;
    }
    let ids = (0..words.len() as u32).step_by(words.len() / SAMPLE_WORDS + 1);
    let sample = ids.map(|id| words.get(id)).filter(|word| word.starts_with(char::is_alphabetic));
    let clauses = sample.clone().filter(|word| is_clause(word)).count();
    if clauses as f64 > MAX_CLAUSE_SHARE * sample.count() as f64 {
        let is_prose = tokenizer.split == Split::Prose;
        let instead = if is_prose { message![" instead of ", option("tokenize")] } else { "".into() };
        progress.warn_with_options(&message![
            "the text is in a script without spaces, so whole clauses are counted as words; pass ",
            option("characters"),
            instead,
            ", or segment the text into words first",
        ]);
    }
}

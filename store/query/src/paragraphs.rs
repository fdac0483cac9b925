//! Recognises paragraphs by the sentence boundaries inside them.
//!
//! The compiler's splitter decides where `--split-sentences` cuts. A warning needs only a lower bound, so this module
//! counts the boundaries that are beyond doubt.

/// Marks that end a sentence with or without a space after them.
const FULL_WIDTH_TERMINATORS: [char; 3] = ['。', '！', '？'];
/// Punctuation marks that end a sentence if a space follows. Unlike a full stop, they never end an abbreviation.
const TERMINATORS: [char; 6] = ['!', '?', '؟', '।', '۔', '።'];
/// Closing quotes and brackets, which may stand between a sentence's final punctuation and the space after it.
const CLOSERS: [char; 7] = ['"', '\'', '”', '’', '»', ')', ']'];
/// Lower-case abbreviations that are often followed by a name, so that a capital after their full stop starts no
/// sentence.
const ABBREVIATIONS: [&str; 3] = ["vs", "cf", "viz"];

/// Returns whether a full stop after a given word may mark an abbreviation, as in a title, an initial or `e.g.`.
fn may_be_abbreviation(word: &str) -> bool {
    let word = word.trim_start_matches(|c: char| !c.is_alphanumeric());
    word.starts_with(char::is_uppercase)
        || word.contains('.')
        || word.chars().count() == 1
        || ABBREVIATIONS.contains(&word)
}

/// Returns whether a sentence clearly ends between two adjacent whitespace-separated words.
fn is_boundary(field: &str, next: &str) -> bool {
    let Some(initial) = next.chars().find(|c| c.is_alphanumeric()) else { return false };
    if !initial.is_alphabetic() || initial.is_lowercase() {
        return false;
    }
    let field = field.trim_end_matches(CLOSERS);
    match field.strip_suffix('.') {
        Some(word) => !may_be_abbreviation(word),
        None => field.ends_with(TERMINATORS) || field.ends_with(FULL_WIDTH_TERMINATORS),
    }
}

/// Counts the places inside a text where one sentence clearly ends and another starts.
pub(crate) fn count_sentence_boundaries(text: &str) -> usize {
    let fields = text.split_whitespace();
    let between_fields = fields.clone().zip(fields.skip(1)).filter(|&(field, next)| is_boundary(field, next));
    let within_fields = text.split(FULL_WIDTH_TERMINATORS).skip(1).filter(|rest| rest.starts_with(char::is_alphabetic));
    between_fields.count() + within_fields.count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_clear_boundaries_count() {
        for (text, boundaries) in [
            ("The ferry left. \"Did it sink?\" It did not!", 2),
            ("The ferry left . It sank .", 1),
            ("今日は晴れ。明日は雨。", 1),
            ("यह घर है। वह नदी है।", 1),
            ("Mr. J. Smith vs. Jones, e.g. Ann, paid 3.50 etc. at no. 5.", 0),
            ("\"Why?\" she asked.", 0),
            ("", 0),
        ] {
            assert_eq!(count_sentence_boundaries(text), boundaries, "{text}");
        }
    }
}

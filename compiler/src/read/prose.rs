//! Splits running prose into sentences, by the rules of Unicode (UAX #29).
//!
//! Those rules end a sentence at every full stop before a capital, so this module adds exceptions for initials and
//! common titles.

use unicode_segmentation::UnicodeSegmentation;

/// Abbreviations that a name follows, and that hardly ever end a sentence.
const TITLES: [&str; 26] = [
    "Mr", "Mrs", "Ms", "Messrs", "Mme", "Mlle", "Dr", "Prof", "St", "Mt", "Rev", "Hon", "Gen", "Col", "Capt", "Lt",
    "Sgt", "Sen", "Rep", "Gov", "Pres", "Sra", "Fig", "vs", "cf", "viz",
];

/// Returns whether `text` ends in the full stop of a title, an initial, or an abbreviation such as `e.g.` or `U.S.`.
fn ends_in_abbreviation(text: &str) -> bool {
    let Some(before) = text.trim_end().strip_suffix('.') else { return false };
    let word = before.rsplit(|c: char| !c.is_alphanumeric() && !".'’".contains(c)).next().unwrap_or_default();
    let is_letter = |part: &str| part.chars().count() == 1 && part.chars().all(char::is_alphabetic);
    let is_initial = is_letter(word) && word != "I" && word.chars().all(char::is_uppercase);
    let is_dotted = word.contains('.') && word.split('.').all(is_letter) && !["a.m", "p.m"].contains(&word);
    TITLES.contains(&word) || is_initial || is_dotted
}

/// Brackets and quotation marks that always open.
const OPENING_MARKS: &str = "([{（［｛「『〈《【〔〖〘〚〝｢„‚";
/// Quotation marks that close in some languages, such as German. They open if the next word follows without a space.
const AMBIGUOUS_QUOTES: &str = "“‘«‹";

/// Returns the length of the candidate sentence `piece` without trailing opening quotes and brackets, which UAX #29
/// leaves with the preceding sentence as it does closing ones. The flag `is_in_quotes` says whether the last straight
/// quote of `piece` opens a quotation.
fn len_without_opening_marks(piece: &str, is_in_quotes: bool) -> usize {
    let trimmed = piece.trim_end();
    let touches_next_word = trimmed.len() == piece.len();
    let opens = |c: char| {
        let may_open = AMBIGUOUS_QUOTES.contains(c) || (matches!(c, '"' | '＂') && is_in_quotes);
        OPENING_MARKS.contains(c) || (may_open && touches_next_word)
    };
    if trimmed.ends_with(opens) { trimmed.trim_end_matches(opens).len() } else { piece.len() }
}

/// Splits a line of running text into sentences, which are consecutive slices of it.
pub fn sentences_of(text: &str) -> impl Iterator<Item = &str> {
    let mut start = 0;
    let mut is_in_quotes = false;
    text.split_sentence_bound_indices().filter_map(move |(offset, mut piece)| {
        is_in_quotes ^= piece.matches(['"', '＂']).count() % 2 == 1;
        if offset + piece.len() < text.len() {
            piece = &piece[..len_without_opening_marks(piece, is_in_quotes)];
            // Punctuation inside a word, as in a URL with a query, does not end a sentence.
            let is_within_word = piece.trim_end_matches(['"', '\'', ')']).ends_with(|c: char| c.is_ascii_graphic());
            if piece.is_empty() || is_within_word || ends_in_abbreviation(piece) {
                return None;
            }
        }
        // French puts a space before a closing guillemet, which UAX #29 would leave to the next sentence.
        let rest = &text[offset + piece.len()..];
        let after_guillemet =
            rest.strip_prefix('»').filter(|after| after.chars().next().is_none_or(char::is_whitespace));
        let end = text.len() - after_guillemet.map_or(rest, str::trim_start).len();
        let sentence = text.get(start..end).filter(|sentence| !sentence.is_empty())?;
        start = end;
        Some(sentence)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sentences_end_at_marks_but_not_at_abbreviations() {
        let sentences = [
            "Mr. J. R. Smith paid $3.50 at 5 p.m. ",
            "\"Why?\" ",
            "So did I. ",
            "The U.S. Senate, e.g. its clerk, read a.org/?Q=1 too! ",
            "今日は晴れ。",
            "It isn't. ",
            "Ask Dr.",
        ];
        assert_eq!(sentences_of(&sentences.concat()).collect::<Vec<_>>(), sentences);
    }

    #[test]
    fn an_opening_quote_starts_the_next_sentence_and_a_closing_one_ends_its_own() {
        let sentences = [
            "船が着いた。",
            "「『早く』乗れ。」",
            "（雨だ。）",
            "“快点！”",
            "他走了。",
            "\"好。\"",
            "她笑了。",
            "「 Er rief. ",
            "„Komm her.“ ",
            "Dann ging er. ",
            "« Il part. » ",
            "Elle rit : « Non. »",
        ];
        assert_eq!(sentences_of(&sentences.concat()).collect::<Vec<_>>(), sentences);
    }
}

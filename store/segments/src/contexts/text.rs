//! Relatedness of whole texts. `docs/relatedness.md` states the method.

use std::collections::HashMap;

use super::compare::Cells;
use super::{Contexts, Phrase, Relatedness, is_stop_token};
use crate::tokens::prose_tokens;

/// Cells that are held at a time, which bounds the memory for long texts.
const MOST_CELLS: usize = 1 << 22;

/// What a related word is worth beside an equal one. Unrelated words still score about 0.4 by GTM, so at
/// full weight the cells blur more than they add. This is the best value on the STS benchmark's dev set.
const RELATED_WEIGHT: f64 = 0.4;

struct Word {
    stem: String,
    phrase: Option<Phrase>,
    /// The bigram that it forms with the next word, if that was chosen as a phrase.
    starts_bigram: Option<Phrase>,
}

/// The words of a text that are not stop tokens.
pub(super) struct Text {
    words: Vec<Word>,
    /// All tokens in lower case, to compare texts that have nothing else.
    stop_tokens: Vec<String>,
}

/// The words and phrases of a text that the other text lacks.
#[derive(Default)]
pub(super) struct Leftover {
    pub(super) phrases: Vec<Option<Phrase>>,
    /// How many words each stands for.
    weights: Vec<f64>,
}

impl Contexts {
    pub(super) fn parse_text(&self, text: &str) -> Text {
        let (mut parsed, mut run_start) = (Text { words: Vec::new(), stop_tokens: Vec::new() }, 0);
        for token in prose_tokens(text) {
            if is_stop_token(token, |lower| self.stop_list.contains(lower)) {
                self.choose_phrases(&mut parsed.words[run_start..]);
                run_start = parsed.words.len();
                parsed.stop_tokens.push(token.to_lowercase());
            } else {
                let stem = self.normalizer.normalize(token);
                parsed.words.push(Word { phrase: self.phrase(&[&stem]), stem, starts_bigram: None });
            }
        }
        self.choose_phrases(&mut parsed.words[run_start..]);
        parsed
    }

    /// Takes the most frequent bigram of a run, and goes on to both sides of it. That is the same as taking
    /// the bigrams by falling count wherever both words are still free.
    fn choose_phrases(&self, run: &mut [Word]) {
        let bigram = |(start, pair): (usize, &[Word])| Some((start, self.phrase(&[&pair[0].stem, &pair[1].stem])?));
        let mut frequent: Vec<_> = run.windows(2).enumerate().filter_map(bigram).collect();
        frequent.retain(|(_, bigram)| bigram.frequency >= self.phrase_threshold);
        frequent.sort_by_key(|(_, bigram)| std::cmp::Reverse(bigram.frequency));
        for (start, bigram) in frequent {
            if run[start.saturating_sub(1)..=start + 1].iter().all(|word| word.starts_bigram.is_none()) {
                run[start].starts_bigram = Some(bigram);
            }
        }
    }

    pub(super) fn compare_texts(&self, a: &Text, b: &Text) -> Relatedness {
        let known = [a, b].map(|text| text.words.iter().any(|word| word.phrase.is_some()));
        // Texts of one length are ordered by their words, so that the score is symmetric.
        let stems = |text| Text::stems(text).collect::<Vec<_>>();
        let (shorter, longer) = if (a.words.len(), stems(a)) <= (b.words.len(), stems(b)) { (a, b) } else { (b, a) };
        let (m, n) = (shorter.words.len() as f64, longer.words.len() as f64);
        if m == 0.0 {
            let equal = n == 0.0 && !a.stop_tokens.is_empty() && a.stop_tokens == b.stop_tokens;
            return Relatedness { score: u8::from(equal).into(), known };
        }
        let (rows, columns) = (shorter.without(longer), longer.without(shorter));
        let mut sum = m - rows.weights.iter().sum::<f64>();
        let width = columns.phrases.len().max(1);
        let height = (MOST_CELLS / width).max(1);
        for (phrases, weights) in rows.phrases.chunks(height).zip(rows.weights.chunks(height)) {
            let cells = self.phrase_matrix(Cells::Mixed, phrases, &columns.phrases, false);
            sum += cells
                .chunks(width)
                .zip(weights)
                .map(|(row, weight)| weight * RELATED_WEIGHT * best_average(row))
                .sum::<f64>();
        }
        Relatedness { score: (sum * (m + n) / (2.0 * m * n)).clamp(0.0, 1.0), known }
    }
}

impl Text {
    fn stems(&self) -> impl Iterator<Item = &str> {
        self.words.iter().map(|word| word.stem.as_str())
    }

    /// What is left once each word of `other` has removed one equal word. A phrase that loses a word
    /// leaves the other one.
    pub(super) fn without(&self, other: &Self) -> Leftover {
        let mut unmatched: HashMap<&str, usize> = HashMap::new();
        other.stems().for_each(|stem| *unmatched.entry(stem).or_default() += 1);
        let is_left = |stem| unmatched.get_mut(stem).filter(|count| **count > 0).map(|count| *count -= 1).is_none();
        let mut is_left: Vec<bool> = self.stems().map(is_left).collect();
        let mut leftover = Leftover::default();
        for (index, word) in self.words.iter().enumerate() {
            if is_left[index] {
                let bigram = word.starts_bigram.filter(|_| std::mem::take(&mut is_left[index + 1]));
                leftover.phrases.push(bigram.or(word.phrase));
                leftover.weights.push(if bigram.is_some() { 2.0 } else { 1.0 });
            }
        }
        leftover
    }
}

/// The average of the cells that are at or above the row's mean plus its standard deviation; 0 if none is.
fn best_average(row: &[f64]) -> f64 {
    let mean = row.iter().sum::<f64>() / row.len() as f64;
    let deviation = (row.iter().map(|cell| (cell - mean).powi(2)).sum::<f64>() / row.len() as f64).sqrt();
    // The greater of two cells is exactly at the bound, and rounding must not decide.
    let (count, sum) = row
        .iter()
        .filter(|&&cell| cell >= mean + deviation - 1e-12)
        .fold((0.0, 0.0), |(count, sum), cell| (count + 1.0, sum + cell));
    if count > 0.0 { sum / count } else { 0.0 }
}

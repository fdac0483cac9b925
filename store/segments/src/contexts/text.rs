//! Relatedness of whole texts. `docs/relatedness.md` states the method.

use std::collections::HashMap;

use super::compare::{Formula, Threads};
use super::{Contexts, Phrase};
use crate::relatedness::Relatedness;
use crate::relatedness::is_stop_token;
use crate::text::prose_tokens;

/// Cells that are held at a time, which bounds the memory for long texts.
const MAX_CELLS: usize = 1 << 22;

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
        let mut parsed = Text { words: Vec::new(), stop_tokens: Vec::new() };
        let mut run_start = 0;
        for token in prose_tokens(&self.tokenizer.apply_to_str(text), self.tokenizer.revision) {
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
        let m = shorter.words.len() as f64;
        let n = longer.words.len() as f64;
        if m == 0.0 {
            let equal = n == 0.0 && !a.stop_tokens.is_empty() && a.stop_tokens == b.stop_tokens;
            return Relatedness { score: u8::from(equal).into(), known };
        }
        let rows = shorter.without(longer);
        let columns = longer.without(shorter);
        let mut sum = m - rows.weights.iter().sum::<f64>();
        let width = columns.phrases.len().max(1);
        let height = (MAX_CELLS / width).max(1);
        for (phrases, weights) in rows.phrases.chunks(height).zip(rows.weights.chunks(height)) {
            let cells = self.phrase_matrix(Formula::Mixed, phrases, &columns.phrases, Threads::Caller);
            let rows = cells.chunks(width).zip(weights);
            sum += rows.map(|(row, weight)| weight * RELATED_WEIGHT * best_average(row)).sum::<f64>();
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
        let mut is_left = self.unmatched_by(other);
        let mut leftover = Leftover::default();
        for (index, word) in self.words.iter().enumerate() {
            if !is_left[index] {
                continue;
            }
            if let Some(bigram) = word.starts_bigram
                && is_left[index + 1]
            {
                is_left[index + 1] = false;
                leftover.phrases.push(Some(bigram));
                leftover.weights.push(2.0);
            } else {
                leftover.phrases.push(word.phrase);
                leftover.weights.push(1.0);
            }
        }
        leftover
    }

    /// For each word, whether it is left once each word of `other` has removed the first equal one.
    fn unmatched_by(&self, other: &Self) -> Vec<bool> {
        let mut unused: HashMap<&str, usize> = HashMap::new();
        for stem in other.stems() {
            *unused.entry(stem).or_default() += 1;
        }
        let mut is_left = vec![true; self.words.len()];
        for (stem, is_left) in self.stems().zip(&mut is_left) {
            if let Some(count @ 1..) = unused.get_mut(stem) {
                *count -= 1;
                *is_left = false;
            }
        }
        is_left
    }
}

/// The average of the cells that are at or above the row's mean plus its standard deviation; 0 if none is.
fn best_average(row: &[f64]) -> f64 {
    let mean = row.iter().sum::<f64>() / row.len() as f64;
    let deviation = (row.iter().map(|cell| (cell - mean).powi(2)).sum::<f64>() / row.len() as f64).sqrt();
    /// The greater of two cells is exactly at the bound, and rounding must not decide.
    const ROUNDING: f64 = 1e-12;
    let mut count = 0.0;
    let mut sum = 0.0;
    for &cell in row {
        if cell >= mean + deviation - ROUNDING {
            count += 1.0;
            sum += cell;
        }
    }
    if count > 0.0 { sum / count } else { 0.0 }
}

//! Relatedness of whole texts. `docs/relatedness.md` states the method.

use std::collections::HashMap;

use super::compare::{Formula, Threads};
use super::{Contexts, Phrase};
use crate::relatedness::Relatedness;
use crate::relatedness::is_stop_token;
use crate::text::prose_tokens;

/// The maximum number of pairs of words or bigrams to score for relatedness at a time when two texts are compared,
/// which bounds the memory for long texts.
const MAX_CELLS: usize = 1 << 22;

/// The weight in two texts' score of a word that is only related to the other text's, where an equal word has weight 1.
/// Unrelated words still score about 0.4 by the Google trigram method (GTM), so at full weight they add more noise than
/// signal. This is the best value on the STS benchmark's dev set.
const RELATED_WEIGHT: f64 = 0.4;

struct Word {
    stem: String,
    phrase: Option<Phrase>,
    /// The bigram of this word and the next, if it is frequent enough and was chosen to be compared as one unit when
    /// two texts are scored for relatedness.
    starts_bigram: Option<Phrase>,
}

/// A text prepared for relatedness scoring, with its stop tokens (stop words, numbers and punctuation) separated from
/// its other words.
pub(super) struct Text {
    words: Vec<Word>,
    /// The text's stop words, numbers and punctuation in lower case, used to compare texts that have no other words.
    stop_tokens: Vec<String>,
}

/// The words and bigrams of one text that remain after removing the words that it shares with the other text.
#[derive(Default)]
pub(super) struct Unmatched {
    pub(super) phrases: Vec<Option<Phrase>>,
    /// The weight in two texts' relatedness score of each word or bigram that has no equal in the other text, which is
    /// its number of words: 1 or 2.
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

    /// Marks the frequent, non-overlapping bigrams to be compared as single units in scoring two texts' relatedness, in
    /// a run of words without stop tokens.
    ///
    /// The method takes the most frequent bigram and recurses on both sides of it. That is equivalent to what this
    /// does: it takes bigrams by decreasing count wherever both words are still free.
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
        // Texts of equal length are ordered by their words, so that the score is symmetric.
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

    /// Returns this text's words and bigrams that remain after each word of the text `other` has removed one equal
    /// word. If a bigram loses one word, its other word remains on its own.
    pub(super) fn without(&self, other: &Self) -> Unmatched {
        let mut is_left = self.unmatched_by(other);
        let mut unmatched = Unmatched::default();
        for (index, word) in self.words.iter().enumerate() {
            if !is_left[index] {
                continue;
            }
            if let Some(bigram) = word.starts_bigram
                && is_left[index + 1]
            {
                is_left[index + 1] = false;
                unmatched.phrases.push(Some(bigram));
                unmatched.weights.push(2.0);
            } else {
                unmatched.phrases.push(word.phrase);
                unmatched.weights.push(1.0);
            }
        }
        unmatched
    }

    /// Returns a flag for each word of this text: `true` if it remains after each word of the text `other` has removed
    /// the first equal word.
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

/// Returns the average of a word's or bigram's best relatedness scores against another text: those in its row of the
/// score matrix that are at least one standard deviation above its mean. Returns 0 if there are none.
fn best_average(row: &[f64]) -> f64 {
    let mean = row.iter().sum::<f64>() / row.len() as f64;
    let deviation = (row.iter().map(|cell| (cell - mean).powi(2)).sum::<f64>() / row.len() as f64).sqrt();
    /// The allowance for rounding when a score is compared with the mean plus one standard deviation. Of two scores,
    /// the larger is exactly at that threshold.
    const TOLERANCE: f64 = 1e-12;
    let mut count = 0.0;
    let mut sum = 0.0;
    for &cell in row {
        if cell >= mean + deviation - TOLERANCE {
            count += 1.0;
            sum += cell;
        }
    }
    if count > 0.0 { sum / count } else { 0.0 }
}

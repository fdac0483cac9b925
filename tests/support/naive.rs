//! Simple, slow reference implementations of counting, estimation and relatedness, for tests to compare with.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::{CountMap, Gram, gram};

/// Counts the n-grams of `sentences` up to `order`, with `<s>` and `</s>` around each sentence.
pub fn count_text(sentences: &[String], order: usize) -> CountMap {
    let mut counts = CountMap::new();
    for tokens in sentences.iter().map(|sentence| gram(&format!("<s> {sentence} </s>"))) {
        for window in (1..=order).flat_map(|len| tokens.windows(len)) {
            *counts.entry(window.to_vec()).or_default() += 1;
        }
    }
    counts
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weights {
    pub logprob: f32,
    pub backoff: f32,
}

/// A reference backoff model: a map from each n-gram to its log10 weights.
#[derive(Debug, Default, PartialEq)]
pub struct Model(pub BTreeMap<Gram, Weights>);

impl Model {
    pub fn order(&self) -> usize {
        self.0.keys().map(Vec::len).max().unwrap()
    }

    /// Returns `word` if it is in the vocabulary, and `<unk>` otherwise.
    pub fn known(&self, word: &str) -> String {
        if self.0.contains_key(&gram(word)) { word.to_owned() } else { "<unk>".to_owned() }
    }

    /// Returns the log10 probability of the last of `words`, and the length of the n-gram that matched. Unknown words
    /// must already be mapped by [`Self::known`].
    pub fn score(&self, words: &[String], order: usize) -> (f64, u32) {
        let words = &words[words.len().saturating_sub(order)..];
        match self.0.get(words) {
            Some(weights) => (weights.logprob.into(), words.len() as u32),
            None if words.len() == 1 => (-100.0, 1),
            None => {
                let (logprob, matched) = self.score(&words[1..], order);
                let backoff = self.0.get(&words[..words.len() - 1]).map_or(0.0, |history| history.backoff);
                (logprob + f64::from(backoff), matched)
            }
        }
    }

    pub fn to_arpa(&self) -> String {
        let rows = |order: usize| self.0.iter().filter(move |(gram, _)| gram.len() == order);
        let mut text = "\\data\\\n".to_owned();
        for order in 1..=self.order() {
            text += &format!("ngram {order}={}\n", rows(order).count());
        }
        for order in 1..=self.order() {
            text += &format!("\n\\{order}-grams:\n");
            for (gram, Weights { logprob, backoff }) in rows(order) {
                text += &format!("{logprob}\t{}\t{backoff}\n", gram.join(" "));
            }
        }
        text + "\n\\end\\\n"
    }

    pub fn from_arpa(text: &str) -> Self {
        let mut model = Self::default();
        for line in text.lines().filter(|line| line.contains('\t')) {
            let fields: Vec<&str> = line.split('\t').collect();
            let logprob = fields[0].parse().unwrap();
            let backoff = fields.get(2).map_or(0.0, |backoff| backoff.parse().unwrap());
            model.0.insert(gram(fields[1]), Weights { logprob, backoff });
        }
        model
    }
}

/// Returns Kneser-Ney's adjusted counts. N-grams of the top order, and n-grams that start a sentence, keep their
/// counts. Every other n-gram gets the number of distinct words that precede it.
fn adjusted_counts(counts: &CountMap, order: usize) -> CountMap {
    let mut adjusted = counts.clone();
    adjusted.retain(|gram, _| gram.len() == order || gram[0] == "<s>");
    for gram in counts.keys().filter(|gram| gram.len() > 1) {
        *adjusted.entry(gram[1..].to_vec()).or_default() += 1;
    }
    adjusted.extend([(gram("<s>"), 0), (gram("<unk>"), 0)]);
    adjusted
}

/// Returns the discounts for counts of 1, 2, and 3 or more, or fixed fallbacks if an estimate is out of range.
fn discounts(grams: &[(&Gram, u64)]) -> [f64; 3] {
    let with = |wanted: u64| grams.iter().filter(|&&(_, count)| count == wanted).count() as f64;
    let y = with(1) / (with(1) + 2.0 * with(2));
    let estimated = [1, 2, 3].map(|k| k as f64 - (k + 1) as f64 * y * with(k + 1) / with(k));
    let is_valid = estimated.iter().zip(1..).all(|(discount, k)| (0.0..=f64::from(k)).contains(discount));
    if is_valid { estimated } else { [0.5, 1.0, 1.5] }
}

/// Estimates an interpolated modified Kneser-Ney model with the conventions of `lmplz`. `prune` has a count threshold
/// for each order.
pub fn kneser_ney(counts: &CountMap, prune: &[u64]) -> Model {
    let order = prune.len();
    let adjusted = adjusted_counts(counts, order);
    let is_kept = |gram: &Gram| (gram.len() == 1 && gram[0].starts_with('<')) || counts[gram] > prune[gram.len() - 1];
    let vocabulary = adjusted.keys().filter(|gram| gram.len() == 1 && is_kept(gram)).count() - 1;

    let mut probabilities: BTreeMap<Gram, f64> = BTreeMap::new();
    let mut backoffs: BTreeMap<Gram, f64> = BTreeMap::new();
    for len in 1..=order {
        let grams: Vec<(&Gram, u64)> =
            adjusted.iter().filter(|(gram, _)| gram.len() == len).map(|(gram, &count)| (gram, count)).collect();
        let discounts = discounts(&grams);
        let own = |gram: &Gram, count: u64| {
            if count > 0 && is_kept(gram) { count as f64 - discounts[count.min(3) as usize - 1] } else { 0.0 }
        };
        for siblings in grams.chunk_by(|(a, _), (b, _)| a[..len - 1] == b[..len - 1]) {
            let total = siblings.iter().map(|&(_, count)| count).sum::<u64>() as f64;
            let backoff = 1.0 - siblings.iter().map(|&(gram, count)| own(gram, count)).sum::<f64>() / total;
            let (first, _) = siblings[0];
            backoffs.insert(first[..len - 1].to_vec(), backoff);
            for &(gram, count) in siblings.iter().filter(|(gram, _)| is_kept(gram)) {
                let lower = if len == 1 { 1.0 / vocabulary as f64 } else { probabilities[&gram[1..]] };
                probabilities.insert(gram.clone(), own(gram, count) / total + backoff * lower);
            }
        }
    }
    probabilities.insert(gram("<s>"), 1.0);

    let mut model = Model::default();
    for (gram, probability) in probabilities {
        let backoff = backoffs.get(&gram).map_or(0.0, |backoff| backoff.log10());
        model.0.insert(gram, Weights { logprob: probability.log10() as f32, backoff: backoff as f32 });
    }
    model
}

/// A reference implementation of the TrWP and GTM relatedness measures, without stemming.
#[derive(Default)]
pub struct Related {
    pub frequencies: BTreeMap<String, f64>,
    pub contexts: BTreeMap<String, BTreeMap<String, f64>>,
    ends: BTreeMap<(String, String), f64>,
}

impl Related {
    pub fn new(counts: &CountMap, stop_list: &BTreeSet<String>) -> Self {
        let is_stop =
            |word: &String| stop_list.contains(word) || word.starts_with('<') || !word.chars().any(char::is_alphabetic);
        let mut related = Self::default();
        for (gram, &count) in counts {
            let words: Vec<String> = gram.iter().map(|word| word.to_lowercase()).collect();
            match words.len() {
                1 | 2 => *related.frequencies.entry(words.join(" ")).or_default() += count as f64,
                3 | 4 => related.add_contexts(&words, count as f64, is_stop),
                _ => {}
            }
        }
        related
    }

    /// Records the contexts in one 3-gram or 4-gram. The phrase is at its start, middle or end, and the other two words
    /// are the phrase's context.
    fn add_contexts(&mut self, words: &[String], count: f64, is_stop: impl Fn(&String) -> bool + Copy) {
        let len = words.len();
        let starts_with_stop = is_stop(&words[0]);
        let ends_with_stop = is_stop(&words[len - 1]);
        if len == 3 && !starts_with_stop && !ends_with_stop {
            *self.ends.entry((words[0].clone(), words[2].clone())).or_default() += count;
        }
        for (start, is_dropped) in [(0, ends_with_stop), (1, starts_with_stop && ends_with_stop), (2, starts_with_stop)]
        {
            let end = start + len - 2;
            let phrase = &words[start..end];
            if !is_dropped && !phrase.iter().all(is_stop) {
                let context = [&words[..start], &words[end..]].concat().join(" ");
                *self.contexts.entry(phrase.join(" ")).or_default().entry(context).or_default() += count;
            }
        }
    }

    fn words(&self) -> impl Iterator<Item = (&String, f64)> {
        self.frequencies
            .iter()
            .filter(|(phrase, _)| !phrase.contains(' ') && !phrase.starts_with('<'))
            .map(|(word, &count)| (word, count))
    }

    pub fn trwp(&self, p: &str, q: &str) -> f64 {
        if p == q {
            return 1.0;
        }
        let (Some(fp), Some(fq)) = (self.frequencies.get(p), self.frequencies.get(q)) else { return 0.0 };
        let (Some(of_p), Some(of_q)) = (self.contexts.get(p), self.contexts.get(q)) else { return 0.0 };
        let common: Vec<(f64, f64)> = of_p.iter().filter_map(|(context, &a)| Some((a, *of_q.get(context)?))).collect();
        if common.is_empty() {
            return 0.0;
        }
        let strength = |&(a, b): &(f64, f64)| (a / fp).min(b / fq) / (a / fp).max(b / fq) * (a + b);
        let mean = common.iter().map(strength).sum::<f64>() / common.len() as f64;
        let deviation =
            (common.iter().map(|pair| (strength(pair) - mean).powi(2)).sum::<f64>() / common.len() as f64).sqrt();
        let kept = common.iter().filter(|pair| (strength(pair) - mean).abs() <= deviation + 1e-9 * mean);
        let rs: f64 = kept.map(|(a, b)| a.min(*b) / a.max(*b) * (a + b)).sum();
        let cosine = common.len() as f64 / ((of_p.len() * of_q.len()) as f64).sqrt();
        let total: f64 = self.words().map(|(_, count)| count).sum();
        (-2.0 * (fp.max(*fq) / (rs * cosine)).ln() / (total / fp.min(*fq)).ln()).exp().clamp(0.0, 1.0)
    }

    pub fn gtm(&self, p: &str, q: &str) -> f64 {
        if p == q {
            return 1.0;
        }
        let ends = |a: &str, b: &str| self.ends.get(&(a.to_owned(), b.to_owned())).copied().unwrap_or(0.0);
        let mean = (ends(p, q) + ends(q, p)) / 2.0;
        if mean == 0.0 {
            return 0.0;
        }
        let (Some(fp), Some(fq)) = (self.frequencies.get(p), self.frequencies.get(q)) else { return 0.0 };
        let largest = self
            .words()
            .filter(|(word, _)| word.chars().any(char::is_alphabetic))
            .map(|(_, count)| count)
            .fold(0.0, f64::max);
        let x = mean * largest * largest / (fp * fq * fp.min(*fq));
        let x = if x > 1.0 { x } else { 1.01 };
        (x.ln() / (-2.0 * (fp.min(*fq) / largest).ln())).clamp(0.0, 1.0)
    }
}
